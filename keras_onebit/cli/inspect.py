"""`onebit inspect`: what a model, a bit file or a data file holds."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from keras_onebit.cli import console, options
from keras_onebit.errors import OneBitError
from keras_onebit.files import bit_file
from keras_onebit.models import family_of_varying_frames
from keras_onebit.readers import open_recordings, pixels
from keras_onebit.readers.labels import NO_LABELS, Labels
from keras_onebit.readers.summary import summarise, timeline_facts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a model, a bit file, a data file or folder, or tfds:NAME")
    add("--channel", metavar="NAME|INDEX", help="a channel, several, or all (default: the first)")
    options.add_missing(parser)
    options.add_labels(parser)
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> None:
    facts = _facts(args.file, args.channel, options.labels(args))
    if args.json:
        print(json.dumps(facts))
        return
    width = max(map(len, facts))
    text = "\n".join(
        f"{key.replace('_', ' '):{width}}  {_shown(value)}" for key, value in facts.items()
    )
    console.print_text(text)


def _facts(name: str, channel: str | None, labels: Labels) -> dict[str, Any]:
    path = Path(name)
    is_model = path.suffix.lower() == ".keras" or name.startswith("pretrained:")
    if path.is_dir():
        from keras_onebit.codec.stored import MODEL_FILE  # a data file need not wait for h5py

        is_model |= (path / MODEL_FILE).is_file()
    is_bits = path.is_file() and (
        path.suffix.lower() == bit_file.SUFFIX or bit_file.has_header(path)
    )
    if not (is_model or is_bits):
        recordings = [labels.fill(each) for each in open_recordings([name], channel or 0)]
        return {"kind": "data", **summarise(recordings)}
    if channel is not None or labels != NO_LABELS:
        given = {"channel": channel, **asdict(labels)}
        option = next(name.replace("_", "-") for name in given if given[name] is not None)
        raise OneBitError(f"--{option} is for data files, and {path} is not one. Leave it out.")
    if is_model:
        from keras_onebit.codec.opening import load_codec

        return {"kind": "model", **load_codec(name).describe()}
    return _bit_facts(path)


def _bit_facts(path: Path) -> dict[str, Any]:
    source = bit_file.open_bit_file(path)
    header = source.header
    facts = {
        "kind": "bits",
        "version": header.version,
        **{key: getattr(header, key) for key in ("fingerprint", "length", "bits", "shape")},
    }
    counts = {"samples": header.samples, "frames": header.frames}
    if header.depth:
        picture = {"depth": header.depth, "type": pixels.TYPES[header.depth].__name__}
        picture |= {"block": header.framing.sides[0], "grid": header.grid}
        return facts | picture | counts | {"bytes": path.stat().st_size}

    names = [channel.name for channel in header.channels]
    is_converted = header.ratio != 1 or any(channel.exponent for channel in header.channels)
    missing = sum(channel.stretches.missing for channel in header.channels)
    later = {
        "channels": names,
        "coded_sample_rate": header.coded_rate,
        "coded_unit": _one_or_all(
            [channel.coded_unit or channel.unit for channel in header.channels]
        ),
        "coded_samples": len(names) * header.coded_samples,
    }
    return {
        **facts,
        "sample_rate": header.sample_rate,
        "channel": _one_or_all(names),
        "unit": _one_or_all([channel.unit for channel in header.channels]),
        **(later if is_converted or len(names) > 1 else {}),
        **counts,
        **({"missing": missing} if missing else {}),
        **timeline_facts(header.timeline),
        **(_varying_facts(source) if header.varies else {}),
        "bytes": path.stat().st_size,
    }


def _varying_facts(source: bit_file.BitFile) -> dict[str, Any]:
    facts = family_of_varying_frames().frame_facts(source)
    rate = bit_file.frame_bits(source) / source.header.samples
    return {"bits_a_sample": rate} | {name: _one_or_all(each) for name, each in facts.items()}


def _one_or_all(values: list[Any]) -> Any:
    return values if len(values) > 1 else values[0]


def _shown(value: Any) -> str:
    if value is None or value == "":
        return "-"
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value)) or "-"
    if isinstance(value, dict):
        return ", ".join(f"{key} {_shown(inner)}" for key, inner in value.items()) or "-"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "".join(letter if letter.isprintable() else "?" for letter in str(value))
