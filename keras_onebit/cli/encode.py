"""`onebit encode`: recordings or pictures to bit files, or one to packets."""

import argparse
import shlex
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

from keras_onebit.cli import bit_file_names, options, transfer
from keras_onebit.cli.console import print_text
from keras_onebit.codec.base import Codec
from keras_onebit.codec.opening import load_codec
from keras_onebit.codec.streaming import Encoding, Errors, encode_recording
from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged
from keras_onebit.files.bit_file import SUFFIX, frame_bits, open_bit_file
from keras_onebit.files.header import Header
from keras_onebit.files.outputs import check_output, new_files
from keras_onebit.limits import whole_number
from keras_onebit.link import packets
from keras_onebit.readers.bundles import Bundle

_MOST_PACKET_BYTES = 2**16 - 1
_LISTED_CHANNELS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model file, or the folder that holds it")
    add("inputs", nargs="+", metavar="INPUT", help="data files, folders of them, or tfds:NAME")
    add(
        "-o",
        "--out",
        type=Path,
        required=True,
        metavar="F.1bit",
        help="the bit file; for several recordings, a new folder",
    )
    add("--packets", action="store_true", help="write the packets that a device would send")
    add("--packet-bytes", type=int, metavar="N", help="with --packets, the most bytes of one")
    add("--channel", metavar="NAME|INDEX", help=options.CHANNEL_HELP)
    options.add_labels(parser)
    options.add_missing(parser)
    add(
        "--convert",
        action="store_true",
        help="resample to the model's sample rate; decode brings the input's back",
    )
    add("--interpolate", action="store_true", help="give gaps back as straight lines, not as NaN")
    options.add_overwrite(parser)
    options.add_quality(parser)


def run(args: argparse.Namespace) -> None:
    inputs = [*transfer.model_files(args.model), *args.inputs]
    quality, labels = options.quality(args), options.labels(args)
    if args.packets and args.out.suffix.lower() == SUFFIX:
        raise OneBitError(f"Packets are no {SUFFIX} file. Give -o a name like capture.bin.")
    if args.packet_bytes is not None:
        whole_number("--packet-bytes", args.packet_bytes, 1, _MOST_PACKET_BYTES)
        if not args.packets:
            raise OneBitError("--packet-bytes needs --packets, since a bit file has no packets.")
    if args.out.is_file():  # before a long file is read
        check_output(args.out, inputs, args.overwrite)

    model = load_codec(args.model)
    errors: list[Errors] = []
    how = Encoding(
        quality,
        interpolate=args.interpolate,
        convert=args.convert,
        for_packets=args.packets,
        packet_bytes=args.packet_bytes,
        tell_errors=errors.append if model.can_decode else None,
    )
    bundles = model.bundles(args.inputs, args.channel, labels, how)
    recordings = [recording for bundle in bundles for recording in bundle.channels]
    if args.packets:
        _check_one_link(bundles)
    firsts = [bundle.channels[0] for bundle in bundles]
    is_folder = not args.packets and _writes_folder(args, [each.source for each in firsts])
    if is_folder:
        check_output(args.out, inputs, args.overwrite, is_folder=True)
        folder, names = args.out, bit_file_names.names_in_folder(firsts, args.inputs)
    else:
        folder = args.out.parent
        names = bit_file_names.told_apart([Path(args.out.name)] * len(firsts), firsts)
    samples, size, headers = sum(recording.size for recording in recordings), 0, []
    frames = own_bits = 0  # Those of frames that vary in size are what --bits-per-sample counts.
    with (
        new_files(folder, names, inputs, args.overwrite) as out,
        transfer.progress_bar(samples) as bar,
    ):
        how = replace(how, progress=bar)
        for bundle, name in zip(bundles, names, strict=True):
            with staged(out / name) as draft:
                with draft.open("wb") as file:
                    if args.packets:
                        header, count = model.send(file, bundle, how)
                    else:
                        header = encode_recording(model, bundle, file, how)
                if not args.packets:
                    stored = open_bit_file(draft)  # which checks that it can be read
                    count = header.frames
                    own_bits += frame_bits(stored) if header.varies else 0
                frames += count
                size += draft.stat().st_size
            headers.append(header)
    transfer.note_if_direction_only(model.settings)
    if changes := dict.fromkeys(change for header in headers for change in _changes(header)):
        print_text(f"Converted {', '.join(changes)}.")
    if args.packets:
        _note_labels(model, headers[0])
    written = args.out if is_folder else " and ".join(str(folder / name) for name in names)
    files = f"{len(bundles)} file(s), " if is_folder else ""
    channels = f"{len(recordings)} channels, " if len(recordings) > len(bundles) else ""
    bare = f", or {own_bits / samples:.3g} without the header" if own_bits else ""
    print_text(
        f"Wrote {written}: {files}{channels}{samples:,} samples in {frames:,} "
        f"{'packets' if args.packets else 'frames'}, "
        f"{size:,} bytes ({8 * size / samples:.3g} bits a sample{bare})."
    )
    _print_errors(errors)


def _print_errors(errors: list[Errors]) -> None:
    """A line for each channel. Of many, only each unit's worst get one."""
    listed = errors if len(errors) <= _LISTED_CHANNELS else _worst(errors)
    if len(listed) < len(errors):
        print_text(f"The worst of {len(errors):,} channels:")
    for name, unit, *sizes in listed:
        typical, largest = (f"{size:.3g} {unit}".strip() for size in sizes)
        whose = f"{name}: the" if len(errors) > 1 else "The"
        print_text(f"{whose} root-mean-square error is {typical}, and the largest error {largest}.")


def _worst(errors: list[Errors]) -> list[Errors]:
    worst = []
    for unit in dict.fromkeys(each.unit for each in errors):
        alike = [each for each in errors if each.unit == unit]
        worst += [max(alike, key=attrgetter(size)) for size in ("root_mean_square", "largest")]
    return list(dict.fromkeys(worst))


def _check_one_link(bundles: list[Bundle]) -> None:
    if len(bundles) > 1:
        raise OneBitError(
            f"The input holds {len(bundles)} recordings, and --packets takes one. "
            "Name one file, and channels of one sample rate."
        )
    if (count := len(bundles[0].channels)) > packets.MAX_CHANNELS:
        raise OneBitError(
            f"A link carries at most {packets.MAX_CHANNELS} channels; got {count}. "
            "Choose some with --channel."
        )


def _changes(header: Header) -> list[str]:
    changes = (
        [f"{header.sample_rate:g} Hz to {header.coded_rate:g} Hz"] if header.ratio != 1 else []
    )
    changes += [f"{each.unit} to {each.coded_unit}" for each in header.channels if each.exponent]
    if not header.varies and any(each.zero or each.gain != 1 for each in header.channels):
        changes.append("the values to the model's range")
    return changes


def _note_labels(model: Codec, header: Header) -> None:
    """Packets state no rate and no unit, so `decode` takes them to be the model's."""
    units = {each.coded_unit or each.unit for each in header.channels}
    flags = [f"--sample-rate {header.coded_rate:.9g}"] if header.coded_rate else []
    flags *= header.coded_rate != model.sample_rate
    flags += [f"--unit {shlex.quote(unit)}" for unit in units - {"", model.unit} if len(units) == 1]
    if flags:
        transfer.note(f"Packets carry no labels. Decode them with {' '.join(flags)}.")


def _writes_folder(args: argparse.Namespace, sources: list[str]) -> bool:
    if args.out.suffix.lower() != SUFFIX:
        return len(sources) > 1 or (Path(args.inputs[0]).is_dir() and Path(sources[0]).is_file())
    if (count := len(set(sources))) > 1:
        raise OneBitError(
            f"The input holds {count} recordings, and a bit file holds one.\n"
            "Give -o a folder, which will get a bit file for each."
        )
    return False
