"""`onebit encode`: recordings or pictures to bit files, or one to packets."""

import argparse
import os
from collections import Counter
from pathlib import Path

from keras_onebit.cli import options, transfer
from keras_onebit.cli.console import print_text
from keras_onebit.codec.frozen import Codec
from keras_onebit.codec.opening import load_codec
from keras_onebit.codec.stored import model_file
from keras_onebit.codec.streaming import encode_recording
from keras_onebit.errors import OneBitError
from keras_onebit.files import packets
from keras_onebit.files.atomic import staged
from keras_onebit.files.bit_file import SUFFIX, frame_bits, has_header, open_bit_file
from keras_onebit.files.bundles import Bundle, bundles_of
from keras_onebit.files.capture import turn_into_packets
from keras_onebit.files.complex_frames import open_signals
from keras_onebit.files.header import Header
from keras_onebit.files.labels import NO_LABELS, Labels
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.files import named_file
from keras_onebit.files.readers.pictures import open_pictures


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
    add("--channel", metavar="NAME|INDEX", help=options.CHANNEL_HELP)
    options.add_labels(parser)
    add(
        "--convert",
        action="store_true",
        help="bring the sample rate and unit to the model's; decode brings them back",
    )
    add("--interpolate", action="store_true", help="bridge missing samples with straight lines")
    options.add_quality(parser)


def run(args: argparse.Namespace) -> None:
    model_path, quality, labels = (
        model_file(args.model),
        options.quality(args),
        options.labels(args),
    )
    paths = [named_file(Path(name)) for name in args.inputs if not name.startswith("tfds:")]
    if args.packets and args.out.suffix.lower() == SUFFIX:
        raise OneBitError(f"Packets are no {SUFFIX} file. Give -o a name like capture.bin.")
    if args.out.is_file():
        transfer.check_output(args.out, [model_path, *paths], is_folder=False)
        _check_replaceable(args.out)

    model = load_codec(args.model)
    bundles = _bundles(model, args, labels)
    recordings = [recording for bundle in bundles for recording in bundle.channels]
    if args.packets:
        _check_one_link(bundles)
    firsts = [bundle.channels[0] for bundle in bundles]
    is_folder = not args.packets and _writes_folder(args, firsts)
    transfer.check_output(args.out, paths, is_folder)
    names = _names(firsts) if is_folder else [Path()]
    samples, size, headers = sum(recording.size for recording in recordings), 0, []
    own_bits = 0  # of frames that vary in size, which is what --bits-per-sample counts
    how = {"quality": quality, "interpolate": args.interpolate, "convert": args.convert}
    with transfer.destination(args.out, is_folder) as out, transfer.progress_bar(samples) as bar:
        for bundle, name in zip(bundles, names, strict=True):
            with staged(out / name) as draft:
                with draft.open("wb") as file:
                    header = encode_recording(
                        model, bundle, file, progress=bar, for_packets=args.packets, **how
                    )
                own_bits += frame_bits(open_bit_file(draft)) if header.varies else 0
                if args.packets:
                    turn_into_packets(draft)
                size += draft.stat().st_size
            headers.append(header)
    transfer.note_if_direction_only(model.settings)
    if changes := dict.fromkeys(change for header in headers for change in _changes(header)):
        print_text(f"Converted {', '.join(changes)}.")
    files = f"{len(bundles)} file(s), " if is_folder else ""
    channels = f"{len(recordings)} channels, " if len(recordings) > len(bundles) else ""
    frames = (
        f"{sum(header.frames for header in headers):,} {'packets' if args.packets else 'frames'}"
    )
    wrapping = "as a bit file's frames" if args.packets else "without the header"
    bare = f", or {own_bits / samples:.3g} {wrapping}" if own_bits else ""
    print(
        f"Wrote {args.out}: {files}{channels}{samples:,} samples in {frames}, "
        f"{size:,} bytes ({8 * size / samples:.3g} bits a sample{bare})."
    )


def _bundles(model: Codec, args: argparse.Namespace, labels: Labels) -> list[Bundle]:
    """What goes into each bit file."""
    if model.settings.block:
        if args.convert or args.interpolate or labels != NO_LABELS:
            raise OneBitError(
                "This model takes pictures, which have no sample rate, unit or gaps. Leave out "
                "--convert, --interpolate, --sample-rate and --unit."
            )
        return [Bundle([each]) for each in open_pictures(args.inputs, args.channel, "test")]
    is_complex = model.settings.complex_signals
    recordings = open_signals(
        args.inputs, args.channel, length=model.length, split="test", is_complex=is_complex
    )
    return bundles_of([labels.fill(each) for each in recordings])


def _check_one_link(bundles: list[Bundle]) -> None:
    if len(bundles) > 1:
        raise OneBitError(
            f"The input holds {len(bundles)} recordings, and --packets takes one. Name one file."
        )
    if (count := len(bundles[0].channels)) > packets.MAX_CHANNELS:
        raise OneBitError(
            f"A link carries at most {packets.MAX_CHANNELS} channels; got {count}. "
            "Choose some with --channel."
        )


def _changes(header: Header) -> list[str]:
    units = [f"{each.unit} to {each.coded_unit}" for each in header.channels if each.exponent]
    if header.ratio == 1:
        return units
    return [f"{header.sample_rate:g} Hz to {header.coded_rate:g} Hz", *units]


def _check_replaceable(output: Path) -> None:
    """An input may span files that nobody named, like a WFDB record. So replace only our own."""
    if output.suffix.lower() == SUFFIX or has_header(output):
        return
    with output.open("rb") as file:
        if file.read(len(packets.MARKER_V2)) not in (b"", packets.MARKER_V2):
            raise OneBitError(f"{output} exists and is not a bit file or packets. Change -o.")


def _writes_folder(args: argparse.Namespace, recordings: list[Recording]) -> bool:
    if args.out.suffix.lower() != SUFFIX:
        source = Path(recordings[0].source)
        return len(recordings) > 1 or (Path(args.inputs[0]).is_dir() and source.is_file())
    if len(recordings) > 1:
        raise OneBitError(
            f"The input holds {len(recordings)} recordings, and a bit file holds one.\n"
            "Give -o a folder, which will get a bit file for each."
        )
    return False


def _names(recordings: list[Recording]) -> list[Path]:
    """Each bit file's name: its input's, below the folder that all inputs share."""
    files = [Path(os.path.abspath(recording.source)) for recording in recordings]
    if not all(file.is_file() for file in files):
        return [Path(f"{number:06d}{SUFFIX}") for number in range(len(files))]
    shared = os.path.commonpath([file.parent for file in files])
    unpacked = (file.with_suffix("") if file.suffix.lower() == ".gz" else file for file in files)
    names = [file.relative_to(shared).with_suffix(SUFFIX) for file in unpacked]
    # Some file systems do not tell upper from lower case.
    ((name, count),) = Counter(str(name).casefold() for name in names).most_common(1)
    if count > 1:
        raise OneBitError(f"{count} inputs would all become {name}. Rename them, or encode apart.")
    return names
