"""`onebit encode`: recordings to bit files."""

import argparse
import os
from collections import Counter
from pathlib import Path

from keras_onebit.cli import transfer
from keras_onebit.codec.frozen import load_codec
from keras_onebit.codec.stored import model_file
from keras_onebit.codec.streaming import encode_recording
from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged
from keras_onebit.files.bit_file import SUFFIX, has_header
from keras_onebit.files.readers import Recording, open_recordings
from keras_onebit.files.readers.files import named_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a model file, or the folder that holds it")
    add("inputs", nargs="+", metavar="INPUT", help="data files, folders of them, or tfds:NAME")
    add(
        "-o",
        "--out",
        type=Path,
        required=True,
        metavar="F.1bit",
        help="the bit file; for several recordings, a new folder",
    )
    add("--channel", metavar="NAME|INDEX", help="the channel to encode (default: the first)")
    add("--interpolate", action="store_true", help="bridge missing samples with straight lines")


def run(args: argparse.Namespace) -> None:
    model_path = model_file(args.model)
    paths = [named_file(Path(name)) for name in args.inputs if not name.startswith("tfds:")]
    if args.out.is_file():
        transfer.check_output(args.out, [model_path, *paths], is_folder=False)
        _check_replaceable(args.out)

    model = load_codec(model_path)
    recordings = open_recordings(args.inputs, args.channel, length=model.length, split="test")
    is_folder = _writes_folder(args, recordings)
    transfer.check_output(args.out, paths, is_folder)
    names = _names(recordings) if is_folder else [Path()]
    samples, frames, size = sum(recording.size for recording in recordings), 0, 0
    with transfer.destination(args.out, is_folder) as out, transfer.progress_bar(samples) as bar:
        for recording, name in zip(recordings, names, strict=True):
            with staged(out / name) as draft, draft.open("wb") as file:
                frames += encode_recording(
                    model, recording, file, interpolate=args.interpolate, progress=bar
                ).frames
            size += (out / name).stat().st_size
    transfer.note_if_direction_only(model.settings)
    files = f"{len(recordings)} file(s), " if is_folder else ""
    print(
        f"Wrote {args.out}: {files}{samples:,} samples in {frames:,} frames, {size:,} bytes "
        f"({8 * size / samples:.3g} bits a sample)."
    )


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
    names = [file.relative_to(shared).with_suffix(SUFFIX) for file in files]
    # Some file systems do not tell upper from lower case.
    ((name, count),) = Counter(str(name).casefold() for name in names).most_common(1)
    if count > 1:
        raise OneBitError(f"{count} inputs would all become {name}. Rename them, or encode apart.")
    return names
