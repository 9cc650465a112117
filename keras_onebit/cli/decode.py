"""`onebit decode`: bit files, or a device's packets or bare frames, to recordings or pictures."""

import argparse
import os
import re
from dataclasses import replace
from pathlib import Path

from keras_onebit import limits
from keras_onebit.cli import live, options, transfer
from keras_onebit.codec.base import Codec
from keras_onebit.codec.opening import load_codec
from keras_onebit.codec.receiving import parser_for
from keras_onebit.codec.streaming import decode_bits
from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import SUFFIX, BitFile, bit_files_in, has_header, open_bit_file
from keras_onebit.files.outputs import check_output, new_files
from keras_onebit.files.picture_writers import PICTURE_WRITERS, fits_png
from keras_onebit.files.writers import WRITERS
from keras_onebit.readers.labels import NO_LABELS, Labels

_PROBE_BYTES = 2**16
_MAX_BAUD = 10**8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="the model that encoded the bits, or its folder")
    add("input", metavar="INPUT", help="a bit file, a folder of them, or a stream")
    add(
        "-o",
        "--out",
        type=Path,
        required=True,
        metavar="OUT",
        help="a .npy, .csv or .wav file, or for a picture .png or .tif; for a folder of bit files, "
        "a new folder",
    )
    add("--layers", type=int, metavar="L", help="stop after L layers (default: all)")
    add("--sparsity", type=int, metavar="K", help="non-zeros that a BIHT model keeps")
    add(
        "--format",
        choices=[suffix[1:] for suffix in WRITERS],
        help="the format of the files in an output folder (default: npy, or png for pictures)",
    )
    add(
        "--baud",
        type=int,
        metavar="RATE",
        help="with --packets, the speed of the port INPUT",
    )
    options.add_labels(parser)
    options.add_overwrite(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--raw", action="store_true", help="the input is a device's packed frames, with no header")
    add(
        "--packets",
        action="store_true",
        help="the input is a device's packets, from a file, a pipe or a serial port; "
        "INPUT may be - for standard input, and OUT - for CSV on standard output",
    )


def run(args: argparse.Namespace) -> None:
    model_files, labels = transfer.model_files(args.model), options.labels(args)
    if args.layers is not None:
        limits.whole_number("--layers", args.layers, 1, limits.MAX_LAYERS)
    if args.baud is not None:
        limits.whole_number("--baud", args.baud, 1, _MAX_BAUD)
        if not args.packets or args.input == live.STANDARD:
            raise OneBitError("--baud needs --packets, and a port such as /dev/ttyUSB0 or COM3.")
    if args.packets:
        _check_stream(args, model_files)
        model = load_codec(args.model)
        transfer.note(model.headerless_note)
        live.receive(model, args)
        return
    if live.STANDARD in (args.input, str(args.out)):
        raise OneBitError("Only --packets takes - for standard input or output. Name a file.")
    args.input = Path(args.input)
    is_folder = args.input.is_dir()
    paths = _bit_files_in(args) if is_folder else [_one_file(args)]
    inputs = [*model_files, *paths]
    check_output(args.out, inputs, args.overwrite, is_folder)
    if args.raw and has_header(args.input):
        raise OneBitError(f"{args.input} begins with a {SUFFIX} header. Decode it without --raw.")
    sources = [] if args.raw else [_labelled(open_bit_file(path), labels) for path in paths]

    model = load_codec(args.model)
    if args.raw:
        _refuse_packets(model, args.input)
        sources = [model.bare_frames(args.input, labels)]
        transfer.note(model.headerless_note)
    folder = args.out if is_folder else args.out.parent
    names = [_name(source, args) if is_folder else Path(args.out.name) for source in sources]
    samples = sum(source.header.samples for source in sources)
    with (
        new_files(folder, names, inputs, args.overwrite) as out,
        transfer.progress_bar(samples) as bar,
    ):
        decoding = {"layers": args.layers, "sparsity": args.sparsity, "progress": bar}
        written = [
            decode_bits(model, source, out / name, **decoding)
            for source, name in zip(sources, names, strict=True)
        ]
    for header, name in zip(written, names, strict=True):
        is_even = not header.timeline or header.timeline.is_even(header.channel_samples)
        if name.suffix.lower() == ".npy" and not is_even:
            transfer.note(f"{name} holds no times, and this recording has pauses. A .csv has them.")
    transfer.note_if_direction_only(model.settings)
    contents = f"{len(written)} file(s)" if is_folder else f"shape {written[0].shape}"
    print(f"Wrote {args.out}: {contents}, {sum(each.samples for each in written):,} samples.")


def _labelled(source: BitFile, labels: Labels) -> BitFile:
    header = source.header
    if header.depth and labels != NO_LABELS:
        raise OneBitError(f"{source.path} holds a picture. Leave out --sample-rate and --unit.")
    channels = (replace(c, unit=labels.unit_for(source.path, c.unit)) for c in header.channels)
    rate = labels.rate_for(source.path, header.sample_rate)
    if rate and header.timeline and not header.sample_rate:
        header = replace(header, timeline=header.timeline.at_rate(rate))
    return replace(source, header=replace(header, sample_rate=rate, channels=tuple(channels)))


def _one_file(args: argparse.Namespace) -> Path:
    transfer.check_files([args.input])
    _check_format(args, args.out.suffix.lower())
    return args.input


def _check_format(args: argparse.Namespace, suffix: str) -> None:
    if suffix not in WRITERS:
        raise OneBitError(f"-o must end in one of {', '.join(WRITERS)}; got {args.out}.")
    if args.format and suffix != f".{args.format}":
        raise OneBitError(f"--format {args.format} contradicts -o {args.out}. Leave --format out.")


def _check_stream(args: argparse.Namespace, model_files: list[Path]) -> None:
    source = Path("/dev/stdin" if args.input == live.STANDARD else args.input)
    if args.input != live.STANDARD and not args.baud:  # COM3 is no file
        if re.fullmatch(r"(?i)(\\\\\.\\)?COM\d+", args.input) and not os.path.isfile(source):
            raise OneBitError(f"{args.input} is a serial port of Windows. Give its --baud.")
        if source.is_dir() or not source.exists():
            raise OneBitError(f"{source} does not exist, or is a folder. Check the name.")
        if source.is_file() and has_header(source):
            raise OneBitError(f"{source} is a {SUFFIX} file. Decode it without --packets.")
    if args.out.suffix.lower() in PICTURE_WRITERS:
        raise OneBitError("Packets state no picture's size and depth. Write .npy or .csv.")
    _check_format(args, ".csv" if str(args.out) == live.STANDARD else args.out.suffix.lower())
    if str(args.out) != live.STANDARD:
        inputs = model_files if args.baud else [*model_files, source]
        check_output(args.out, inputs, overwrite=True)  # The receiver takes the next free name.


def _refuse_packets(model: Codec, path: Path) -> None:
    """Taken for bare frames, they would decode to noise in silence."""
    parser = parser_for(model)
    with path.open("rb") as file:
        parser.feed(file.read(_PROBE_BYTES))
    if parser.has_found_any:
        raise OneBitError(f"{path} holds packets, not bare frames. Decode it with --packets.")


def _bit_files_in(args: argparse.Namespace) -> list[Path]:
    if args.raw:
        raise OneBitError(f"--raw takes one file, and {args.input} is a folder.")
    if args.out.suffix.lower() in WRITERS:
        raise OneBitError(
            f"{args.input} is a folder, so -o must name a folder too. "
            f"Choose the files' format with --format {args.out.suffix.lower()[1:]}."
        )
    return bit_files_in(args.input)


def _name(source: BitFile, args: argparse.Namespace) -> Path:
    """That of a bit file's output, inside the output folder."""
    usual = "npy" if source.header.depth is None else "png" if fits_png(source.header) else "tif"
    return Path(str(source.path)).relative_to(args.input).with_suffix(f".{args.format or usual}")
