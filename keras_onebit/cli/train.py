"""`onebit train`: data to a model, its figures on held-out data, and pictures."""

import argparse
import os
from pathlib import Path
from typing import Any

from keras_onebit import limits
from keras_onebit.architectures.decoders import architectures
from keras_onebit.architectures.sensors import encoders, matrices
from keras_onebit.cli import console, options, transfer
from keras_onebit.settings import DEFAULT_STEPS, GROUPS
from keras_onebit.signals.bases import BASES
from keras_onebit.training.request import Request
from keras_onebit.training.run_folder import RunFolder

_MODEL_OPTIONS = (
    *("length", "bits", "layers", "sparsity", "basis", "stages", "encoder", "matrix"),
    *("noise", "flip", "freeze", "paper", "seed"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--arch",
        choices=list(architectures()),
        help="l_* recover direction only (default: the best for the data and the other options)",
    )
    options.add_data(parser)
    add(
        "--encoder",
        choices=encoders(),
        help="tracker: one comparator; paced: it also chooses its times; sar: it compares each "
        "sample for as long as that pays, and has no --bits (with --arch: bank)",
    )
    add("--matrix", choices=matrices(), help="the entries of a bank's matrix (default: float)")
    add("--length", type=int, metavar="N", help="samples a frame (default: 128, or an image's)")
    add("--bits", type=int, metavar="M", help="comparator bits a frame (default: 512)")
    add("--layers", type=int, metavar="L", help="decoder layers (default: 30; AMP 12; net 3)")
    add(
        "--sparsity",
        type=int,
        nargs="+",
        metavar="K",
        help="non-zeros of the synthetic signals; BIHT keeps the largest K",
    )
    add("--steps", type=int, default=DEFAULT_STEPS, help="optimiser steps a round (default: 200)")
    add("--batch-size", type=int, metavar="B", help="over all workers (default: up to 64)")
    add("--basis", choices=["auto", *BASES], help="in which frames are sparse (default: auto)")
    add("--stages", type=int, metavar="S", help="groups of comparators with feedback (default: 1)")
    options.add_faults(parser)
    add("--sensing", type=Path, metavar="FILE.npz", help="fixed hardware: train only the decoder")
    add("--freeze", nargs="+", choices=GROUPS, default=(), help="what must not learn")
    add("--paper", action="store_true", help="the paper's layers, trained on soft signs")
    add("--seed", type=int, default=0, help="of the weights and the batches (default: 0)")
    add("-o", "--out", type=Path, metavar="DIR", help="the output folder (default: runs/ARCH)")
    again = parser.add_mutually_exclusive_group().add_argument
    again("--resume", action="store_true", help="go on from the checkpoint in the output folder")
    again("--overwrite", action="store_true", help="replace a run in the output folder")


def run(args: argparse.Namespace) -> None:
    given = {name: value for name in _MODEL_OPTIONS if (value := getattr(args, name)) is not None}
    limits.whole_number("--steps", args.steps, 1, limits.MAX_STEPS)
    if args.batch_size is not None:
        limits.whole_number("--batch-size", args.batch_size, 2, limits.MAX_BATCH)
    request = Request(args.arch, given, args.sensing, options.data(args), args.channel)

    # Workers have to find each other before TensorFlow does any work, as it may for a reader.
    strategy = _strategy() if os.environ.get("TF_CONFIG") else None
    settings, source = request.open(transfer.note)
    folder = RunFolder(args.out or Path("runs", settings.architecture), args.resume, args.overwrite)
    folder.check()
    if strategy is None:
        folder.begin()
    try:
        report = folder.train(
            settings,
            request.hardware,
            source,
            strategy or _strategy(),
            steps=args.steps,
            batch_size=args.batch_size,
        )
    except KeyboardInterrupt:
        flag = "--resume in place of --overwrite" if args.overwrite else "--resume"
        raise KeyboardInterrupt(f"Run the same command with {flag} to go on.") from None
    if report is not None:
        transfer.note_if_direction_only(settings)
        _print(report, folder.path)


def _strategy() -> Any:
    console.load_tensorflow()
    from keras_onebit.training.cluster import default_strategy

    return default_strategy()


def _print(report: dict[str, Any], out: Path) -> None:
    model, baseline = report["model"], report["baseline"]
    iterations = baseline["iterations"]
    rival = f"tuned {baseline['name']}"
    if iterations:
        rival += f" ({iterations} iterations)"
    print(f"{report['measure'].capitalize()} NMSE in dB, from real bits, on held-out signals:")
    console.print_table(
        [
            "",
            "frames",
            f"{model['architecture']} ({model['layers']} layers)",
            "worst frame",
            rival,
        ],
        [
            [row[key] for key in ("name", "frames", "nmse_db", "worst_db", "baseline_db")]
            for row in report["results"]
        ],
    )
    print(f"Wrote model.keras, report.json and three pictures to {out}.")
