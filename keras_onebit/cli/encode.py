"""`onebit encode`: recordings to bit files."""

import argparse
import os
from collections import Counter
from pathlib import Path

from keras_onebit.cli import options, transfer
from keras_onebit.cli.console import print_text
from keras_onebit.codec.opening import load_codec
from keras_onebit.codec.stored import model_file
from keras_onebit.codec.streaming import encode_recording
from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged
from keras_onebit.files.bit_file import SUFFIX, frame_bits, has_header, open_bit_file
from keras_onebit.files.bundles import bundles_of
from keras_onebit.files.header import Header
from keras_onebit.files.readers import Recording, open_recordings
from keras_onebit.files.readers.files import named_file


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
    add("--channel", metavar="NAME|INDEX|all", help="what to encode (default: the first channel)")
    add(
        "--convert",
        action="store_true",
        help="bring the sample rate and unit to the model's; decode brings them back",
    )
    add("--interpolate", action="store_true", help="bridge missing samples with straight lines")
    options.add_quality(parser)


def run(args: argparse.Namespace) -> None:
    model_path, quality = model_file(args.model), options.quality(args)
    paths = [named_file(Path(name)) for name in args.inputs if not name.startswith("tfds:")]
    if args.out.is_file():
        transfer.check_output(args.out, [model_path, *paths], is_folder=False)
        _check_replaceable(args.out)

    model = load_codec(args.model)
    recordings = open_recordings(args.inputs, args.channel, length=model.length, split="test")
    bundles = bundles_of(recordings, args.channel)
    firsts = [bundle.channels[0] for bundle in bundles]
    is_folder = _writes_folder(args, firsts)
    transfer.check_output(args.out, paths, is_folder)
    names = _names(firsts) if is_folder else [Path()]
    samples, size, headers = sum(recording.size for recording in recordings), 0, []
    own_bits = 0  # of frames that vary in size, which is what --bits-per-sample counts
    how = {"quality": quality, "interpolate": args.interpolate, "convert": args.convert}
    with transfer.destination(args.out, is_folder) as out, transfer.progress_bar(samples) as bar:
        for bundle, name in zip(bundles, names, strict=True):
            with staged(out / name) as draft, draft.open("wb") as file:
                headers.append(encode_recording(model, bundle, file, progress=bar, **how))
            size += (out / name).stat().st_size
            own_bits += frame_bits(open_bit_file(out / name)) if headers[-1].varies else 0
    transfer.note_if_direction_only(model.settings)
    if changes := dict.fromkeys(change for header in headers for change in _changes(header)):
        print_text(f"Converted {', '.join(changes)}.")
    files = f"{len(bundles)} file(s), " if is_folder else ""
    channels = f"{len(recordings)} channels, " if len(recordings) > len(bundles) else ""
    frames = sum(header.frames for header in headers)
    bare = f", or {own_bits / samples:.3g} without the header" if own_bits else ""
    print(
        f"Wrote {args.out}: {files}{channels}{samples:,} samples in {frames:,} frames, "
        f"{size:,} bytes ({8 * size / samples:.3g} bits a sample{bare})."
    )


def _changes(header: Header) -> list[str]:
    units = [f"{each.unit} to {each.coded_unit}" for each in header.channels if each.exponent]
    if header.ratio == 1:
        return units
    return [f"{header.sample_rate:g} Hz to {header.coded_rate:g} Hz", *units]


def _check_replaceable(output: Path) -> None:
    """An input may span files that nobody named, like a WFDB record. So replace only bit files."""
    if output.suffix.lower() != SUFFIX and output.stat().st_size and not has_header(output):
        raise OneBitError(f"{output} exists and is not a bit file. Give -o a name like F{SUFFIX}.")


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
