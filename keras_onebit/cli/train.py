"""`onebit train`: data to a model, its figures on held-out data, and pictures."""

import argparse
import os
from pathlib import Path
from typing import Any

from keras_onebit import limits
from keras_onebit.cli import console, options, transfer
from keras_onebit.codec.stored import model_file, read_model
from keras_onebit.decoders import DECODERS, architectures
from keras_onebit.errors import OneBitError
from keras_onebit.models import FAMILIES
from keras_onebit.settings import DEFAULT_STEPS, GROUPS, MATRICES
from keras_onebit.signals.bases import BASES
from keras_onebit.training.request import Request
from keras_onebit.training.run_folder import RunFolder

_MODEL_OPTIONS = (
    *("length", "bits", "layers", "sparsity", "basis", "stages", "encoder", "matrix"),
    *("noise", "flip", "freeze", "paper", "seed", "prior", "noise_variance", "block"),
)
_LENGTH_HELP = (
    "samples a frame (default: 4096 for sar, and otherwise 128 or an image's; without --arch and "
    "--bits, on long recordings, 512 for a tracker and 1024 for paced)"
)
_BITS_HELP = (
    "comparator bits a frame, for a fixed rate (default: 512; without --arch, 2 a sample for a "
    "tracker or paced; 1 a pixel for a block)"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--arch",
        choices=list(architectures()),
        help="l_* recover direction only (default: the best for the data and the other options)",
    )
    add(
        "--from",
        dest="start",
        metavar="MODEL",
        help="train on from this model or pretrained:NAME, and keep its encoder",
    )
    add(
        "--new-encoder",
        action="store_true",
        help="with --from: the encoder learns too, so devices need a new export",
    )
    options.add_data(parser)
    options.add_labels(parser)
    add(
        "--encoder",
        choices=list(FAMILIES),
        help="tracker: one comparator; paced: it also chooses its times; sar: it compares each "
        "sample for as long as that pays, and has no --bits (default: bank with --arch; otherwise, "
        "on recordings, sar, or a tracker with --bits)",
    )
    add("--matrix", choices=MATRICES, help="the entries of a bank's matrix (default: float)")
    add("--length", type=int, metavar="N", help=_LENGTH_HELP)
    add(
        "--block",
        type=int,
        metavar="B",
        help="cut pictures of any sizes into blocks of B × B pixels, each a frame (default: 16, "
        "if they are large or differ in size)",
    )
    add("--bits", type=int, metavar="M", help=_BITS_HELP)
    depths = ", ".join(f"{name} {decoder.depth}" for name, decoder in DECODERS.items())
    add(
        "--layers",
        type=int,
        metavar="L",
        help=f"decoder layers (default: {depths}; 8 with --prior; 6 for blocks; 30 with --paper)",
    )
    add(
        "--sparsity",
        type=int,
        nargs="+",
        metavar="K",
        help="non-zeros of the synthetic signals; BIHT keeps the largest K (default for 128 "
        "samples: 8 16 24 32 for rfpi, or 16 24 32 with --paper; 8 16 24 32 40 for amp and vamp; "
        "otherwise 16)",
    )
    add("--steps", type=int, default=DEFAULT_STEPS, help="optimiser steps a round (default: 200)")
    add(
        "--batch-size",
        type=int,
        metavar="B",
        help="frames a step, over all workers (default: 64; for net, 32 images, or 4 to 64 frames "
        "that hold 8192 samples; 4 crops of pictures in blocks)",
    )
    add("--basis", choices=["auto", *BASES], help="in which frames are sparse (default: auto)")
    add(
        "--stages",
        type=int,
        metavar="S",
        help="groups of comparators with feedback (default: 1, or 16 for blocks)",
    )
    options.add_faults(parser)
    add("--sensing", type=Path, metavar="FILE.npz", help="fixed hardware: train only the decoder")
    add(
        "--prior",
        type=Path,
        metavar="FILE",
        help="with --sensing: a prior that ko.fit_prior(...).save wrote, for lg_vamp",
    )
    add(
        "--noise-variance",
        type=float,
        metavar="V",
        help="with --sensing: that of the noise before a comparator, or of I and Q together",
    )
    add("--freeze", nargs="+", choices=GROUPS, help="what must not learn")
    add("--paper", action="store_true", help="the paper's layers, trained on soft signs")
    add("--seed", type=int, help="of the weights and the batches (default: 0)")
    add("-o", "--out", type=Path, metavar="DIR", help="the output folder (default: runs/ARCH)")
    again = parser.add_mutually_exclusive_group().add_argument
    again("--resume", action="store_true", help="go on from the checkpoint in the output folder")
    again("--overwrite", action="store_true", help="replace a run in the output folder")


def run(args: argparse.Namespace) -> None:
    given = {name: value for name in _MODEL_OPTIONS if (value := getattr(args, name)) is not None}
    given = {name: value for name, value in given.items() if value or name not in ("flip", "paper")}
    if args.new_encoder and args.start is None:
        raise OneBitError("--new-encoder needs --from. A new model always gets a new encoder.")
    limits.whole_number("--steps", args.steps, 1, limits.MAX_STEPS)
    if args.batch_size is not None:
        limits.whole_number("--batch-size", args.batch_size, 2, limits.MAX_BATCH)
    start = None if args.start is None else read_model(args.start)
    data, labels = options.data(args), options.labels(args)
    request = Request(args.arch, given, args.sensing, data, args.channel, labels, start)

    # Workers have to find each other before TensorFlow does any work, as it may for a reader.
    strategy = _strategy() if os.environ.get("TF_CONFIG") else None
    settings, source = request.open(transfer.note)
    folder = RunFolder(args.out or Path("runs", settings.architecture), args.resume, args.overwrite)
    files = [args.sensing, args.prior, args.start and model_file(args.start), *(args.data or ())]
    folder.check([name for name in files if name])
    if strategy is None:
        folder.begin()
    try:
        report = folder.train(
            request,
            settings,
            source,
            strategy or _strategy(),
            new_encoder=args.new_encoder if start else None,
            steps=args.steps,
            batch_size=args.batch_size,
        )
    except KeyboardInterrupt:
        flag = "--resume in place of --overwrite" if args.overwrite else "--resume"
        raise KeyboardInterrupt(f"Run the same command with {flag} to go on.") from None
    if report is not None:
        transfer.note_if_direction_only(settings)
        console.print_text(settings.family.trial_class().run_table(report))
        print(f"Wrote model.keras, report.json and three pictures to {folder.path}.")
        if start:
            _note_encoder(start.sensor().fingerprint == report["model"]["fingerprint"], args.start)


def _note_encoder(is_kept: bool, start: str) -> None:
    if is_kept:
        console.print_text(f"Its encoder is that of {start}, whose bits it decodes.")
    else:
        console.print_text(f"Its encoder is new, so it decodes no bits of {start}. Export it anew.")


def _strategy() -> Any:
    console.load_tensorflow()
    from keras_onebit.training.cluster import default_strategy

    return default_strategy()
