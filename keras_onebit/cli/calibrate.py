"""`onebit calibrate`: a device's real comparators, from the bits that it has recorded."""

import argparse
import math
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from keras_onebit.cli import console, options, transfer
from keras_onebit.codec.base import Codec
from keras_onebit.codec.opening import load_codec
from keras_onebit.codec.receiving import parser_for
from keras_onebit.codec.stored import MODEL_FILE
from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged
from keras_onebit.files.bit_file import BitFile, bit_files_in, filled, has_header, open_bit_file
from keras_onebit.files.outputs import check_output
from keras_onebit.files.problems import read_problem, read_signals
from keras_onebit.files.sensing_file import write_sensing
from keras_onebit.readers.labels import NO_LABELS
from keras_onebit.readers.libraries import check_loadable
from keras_onebit.signals.mixture import load_prior


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="PROBLEM|MODEL",
        help="an .npz or .mat file as for solve, which may also hold the known inputs as signals; "
        "or a trained bank",
    )
    add(
        "bits",
        nargs="*",
        type=Path,
        metavar="BITS",
        help="after a model: one device's bit files, folders of them, or captured packets",
    )
    add(
        "-o",
        "--out",
        type=Path,
        required=True,
        metavar="OUT",
        help="for a problem, an .npz file of phi and thresholds; for a model, a new folder",
    )
    options.add_overwrite(parser)
    add("--prior", type=Path, metavar="FILE", help="for a problem: a prior that fit_prior made")
    add(
        "--signals",
        choices=("rows", "columns"),
        help="for a problem: how r is laid out, if it is square",
    )
    add("--raw", action="store_true", help="for a model: BITS are packed frames, with no header")


def run(args: argparse.Namespace) -> None:
    if args.bits:
        _model(args)
    else:
        _problem(args)


def _problem(args: argparse.Namespace) -> None:
    path = Path(args.source)
    if args.raw or path.suffix.lower() not in (".npz", ".mat"):
        raise OneBitError("Give a problem as an .npz or .mat file, or a model and its bit files.")
    if args.out.suffix.lower() != ".npz":
        raise OneBitError(f"-o must end in .npz; got {args.out}.")
    inputs = [path, *([args.prior] if args.prior else [])]
    transfer.check_files(inputs)
    check_output(args.out, inputs, args.overwrite)
    problem = read_problem(path, args.signals)
    if problem.thresholds is not None and problem.thresholds.ndim > 1:
        raise OneBitError(
            f"{path} has thresholds for each frame, and a sensing file holds only fixed ones. "
            "Use ko.calibrate, in Python."
        )
    check_loadable(path, math.prod(problem.phi.shape))  # a sparse phi is written in full
    signals, prior = read_signals(path, problem), args.prior and load_prior(args.prior)

    console.load_tensorflow()
    from keras_onebit.solvers.learning.calibration import calibrate

    found = calibrate(
        *(problem.phi, problem.r, problem.thresholds, signals, prior, problem.noise_variance),
        shape=problem.shape,
    )
    check_output(args.out, inputs, args.overwrite)  # it may have appeared in the meantime
    with staged(args.out) as draft:
        write_sensing(draft, found)
    console.print_text(f"{found.report}\nWrote {args.out}: phi and thresholds.")


def _model(args: argparse.Namespace) -> None:
    if args.prior or args.signals:
        raise OneBitError("--prior and --signals are for a problem file. Leave them out.")
    if args.out.suffix.lower() in (".npz", ".keras"):
        raise OneBitError(f"For a model, -o must name a folder; got {args.out}.")
    paths = [
        file for path in args.bits for file in (bit_files_in(path) if path.is_dir() else [path])
    ]
    transfer.check_files(paths)
    inputs, target = [*transfer.model_files(args.source), *paths], args.out / MODEL_FILE
    check_output(args.out, inputs, args.overwrite, is_folder=True)
    check_output(target, inputs, args.overwrite)
    codec = load_codec(args.source)
    if not (calibration := codec.settings.family.calibration):
        raise OneBitError(
            "Only a bank of comparators for frames can be calibrated, and this model is "
            f"'{codec.settings.family.flags()}'."
        )
    packed = np.concatenate([_frames(codec, path, args.raw) for path in paths])

    console.load_tensorflow()
    model, report = resolve_name(calibration)(codec, packed)
    check_output(target, inputs, args.overwrite)  # it may have appeared in the meantime
    with staged(target) as draft:
        model.save(draft)
    console.print_text(
        f"{report}\nWrote {target}, which keeps the fingerprint {model.fingerprint}."
    )


def _frames(codec: Codec, path: Path, is_raw: bool) -> np.ndarray:
    """Those of all channels. A bit file and packets are known by their marks."""
    if has_header(path):
        source = open_bit_file(path)
        codec.check_encoder(source)
        return _all_frames(source)
    parser = parser_for(codec, transfer.note)
    arrivals = parser.feed(path.read_bytes()) + parser.feed(b"")
    if frames := [arrival.frame for arrival in arrivals if arrival.frame is not None]:
        return filled(frames, -(-codec.bits // 8))
    if not is_raw:
        raise OneBitError(
            f"{path} is no bit file, and has no packets of this model. For bare frames, give --raw."
        )
    return _all_frames(codec.bare_frames(path, NO_LABELS))


def _all_frames(source: BitFile) -> np.ndarray:
    header = source.header
    channels = range(len(header.channels))
    return np.concatenate([next(source.batches(header.channel_frames, each)) for each in channels])
