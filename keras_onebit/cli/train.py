"""`onebit train`: data to a model, its figures on held-out data, and pictures."""

import argparse
import math
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from keras_onebit import limits
from keras_onebit.architectures import ARCHITECTURES
from keras_onebit.cli import console, options, transfer
from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged
from keras_onebit.files.readers import Recording, open_recordings
from keras_onebit.sensors.bank import read_sensing
from keras_onebit.settings import DEFAULT_LENGTH, GROUPS, MODEL_FILE, resolve
from keras_onebit.signals.bases import BASES
from keras_onebit.signals.sources import Source, SparseSource, TrackSource
from keras_onebit.signals.tracks import tracks_of

_CHECKPOINT = "checkpoint.npz"
_MODEL_OPTIONS = (
    *("length", "bits", "layers", "sparsity", "basis", "stages"),
    *("noise", "flip", "freeze", "paper", "seed"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--arch", required=True, choices=list(ARCHITECTURES), help="l_* recover direction only")
    options.add_data(parser)
    add("--length", type=int, metavar="N", help="samples a frame (default: 128, or an image's)")
    add("--bits", type=int, metavar="M", help="comparator bits a frame (default: 512)")
    add("--layers", type=int, metavar="L", help="decoder layers (default: 30, or 12 for AMP)")
    add(
        "--sparsity",
        type=int,
        nargs="+",
        metavar="K",
        help="non-zeros of the synthetic signals; BIHT keeps the largest K",
    )
    add("--steps", type=int, default=200, help="optimiser steps a round (default: 200)")
    add("--batch-size", type=int, default=64, metavar="B", help="over all workers (default: 64)")
    add("--basis", choices=["auto", *BASES], default="auto", help="in which frames are sparse")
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
    out = args.out or Path("runs", args.arch)
    chosen: dict[str, Any] = {name: getattr(args, name) for name in _MODEL_OPTIONS}
    sensing = None if args.sensing is None else read_sensing(args.sensing)
    limits.whole_number("--steps", args.steps, 1, limits.MAX_STEPS)
    limits.whole_number("--batch-size", args.batch_size, 2, limits.MAX_BATCH)
    files = options.data_files(args)
    # The frame length may still come from the data, so the longest stands in for it.
    open_length = bool(files) and args.length is None and sensing is None
    stand_in: dict[str, Any] = {"length": _longest_frame(args.bits)} if open_length else {}
    settings = resolve(args.arch, sensing=sensing, **(chosen | stand_in))
    _check_output(out, args.resume, args.overwrite)

    # Workers have to find each other before TensorFlow does any work, as it may for a reader.
    strategy = _strategy() if os.environ.get("TF_CONFIG") else None
    source: Source = SparseSource(settings.length, settings.sparsity)
    if files:
        recordings, length = _open(files, args.channel, None if open_length else settings.length)
        source, chosen["length"] = TrackSource(tracks_of(recordings), length), length
        resolve(args.arch, sensing=sensing, **chosen)
        _check_held_out(source, args.noise)
    if args.overwrite and (strategy is None or _is_chief(strategy)):
        # Or a --resume after an early break would take the old run for this one.
        (out / _CHECKPOINT).unlink(missing_ok=True)
    strategy = strategy or _strategy()

    from keras_onebit.evaluation.report import write_report
    from keras_onebit.models import build_model
    from keras_onebit.training import train

    model = build_model(args.arch, sensing=args.sensing, **chosen)
    began = time.monotonic()
    try:
        history = train(
            model,
            source,
            steps=args.steps,
            batch_size=args.batch_size,
            checkpoint=out / _CHECKPOINT,
            resume=args.resume,
            strategy=strategy,
        )
        if not _is_chief(strategy):
            return
        training = {"steps": args.steps, "seconds": time.monotonic() - began, "history": history}
        (out / "report.json").unlink(missing_ok=True)
        with staged(out / MODEL_FILE) as draft:
            model.save(draft)
        report = write_report(out, model, source, training)
    except KeyboardInterrupt:
        flag = "--resume in place of --overwrite" if args.overwrite else "--resume"
        raise KeyboardInterrupt(f"Run the same command with {flag} to go on.") from None
    transfer.note_if_direction_only(model)
    _print(report, out)


def _check_output(out: Path, resume: bool, overwrite: bool) -> None:
    transfer.check_writable_folder(out)
    has_checkpoint = (out / _CHECKPOINT).exists()
    if overwrite or (resume and has_checkpoint):
        return
    if (out / MODEL_FILE).exists():
        raise OneBitError(
            f"{out} already holds a trained model, without which its bit files cannot be decoded.\n"
            "Choose another --out, or replace it with --overwrite."
        )
    if has_checkpoint:
        raise OneBitError(
            f"{out} holds an unfinished run. Go on with --resume, or start again with --overwrite."
        )


def _longest_frame(bits: int | None) -> int:
    bits = limits.whole_number("bits", 1 if bits is None else bits, 1, limits.MAX_BITS)
    return min(limits.MAX_LENGTH, limits.MAX_MATRIX_ENTRIES // bits)


def _check_held_out(source: Source, noise: float | None) -> None:
    """Fail now, and not in the report after a long run."""
    frames = source.validation_frames(2**20)
    if frames.min() == frames.max():
        raise OneBitError(
            "The held-out tenth of the data is constant, so no model can be scored on it. "
            "Check the channel, or cut off the flat end."
        )
    if noise is not None and len(frames) < 2:
        raise OneBitError(
            "--noise is relative to the variance over frames, and only one is held out. "
            "Give more data."
        )


def _strategy() -> Any:
    console.load_tensorflow()
    from keras_onebit.training.cluster import default_strategy

    return default_strategy()


def _is_chief(strategy: Any) -> bool:
    from keras_onebit.training.cluster import is_chief

    return is_chief(strategy)


def _open(
    files: Sequence[str], channel: str | None, length: int | None
) -> tuple[list[Recording], int]:
    """The recordings and the frame length. Only images settle the length themselves."""
    recordings = open_recordings(files, channel, length=length, split="train")
    shape = max((recording.shape for recording in recordings), key=len)
    if length is None and len(shape) == 2:
        return _open(files, channel, DEFAULT_LENGTH)
    if length is None and len(shape) > 2:
        length = math.prod(shape[1:])
        transfer.note(f"Each image of shape {shape[1:]} is one frame of {length} samples.")
    return recordings, length or DEFAULT_LENGTH


def _print(report: dict[str, Any], out: Path) -> None:
    model, baseline = report["model"], report["baseline"]
    print(f"{report['measure'].capitalize()} NMSE in dB, from real bits, on held-out signals:")
    console.print_table(
        [
            "",
            "frames",
            f"{model['architecture']} ({model['layers']} layers)",
            "worst frame",
            f"tuned {baseline['name']} ({baseline['iterations']} iterations)",
        ],
        [
            [row[key] for key in ("name", "frames", "nmse_db", "worst_db", "baseline_db")]
            for row in report["results"]
        ],
    )
    print(f"Wrote model.keras, error_by_layer.png, reconstruction.png and report.json to {out}.")
