"""A converted decoder in a folder, as the shipped models and `--format codec` have it.

This is a released format: docs/install.md lists its files, and its graph's inputs and outputs.
"""

import gzip
import hashlib
import json
import zlib
from pathlib import Path
from typing import Any

from keras_onebit.codec.engine import FOR_FEW_ROWS
from keras_onebit.codec.stored import StoredModel, read_model
from keras_onebit.errors import OneBitError

#: The graph takes frames of bits in version 1, a SAR rule's trace in 2, and grids of blocks in 3.
VERSION = 3
MANIFEST = "codec.json"
#: The graph for all batches, and one that some decoders add for batches of one or two frames.
GRAPHS = ("decoder.tflite.gz", "decoder_few.tflite.gz")
_MOST_MANIFEST_BYTES = 2**20
_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    EOFError,
    RecursionError,
    gzip.BadGzipFile,
    zlib.error,
)


def write_decoder(folder: Path, model: Path, content: bytes, facts: dict[str, Any]) -> None:
    """`content` is the engine's for the file `model`. The `facts` are for people to read."""
    digests = {"model": _digest(model.read_bytes())}
    for name, graph in zip(GRAPHS, content.split(FOR_FEW_ROWS), strict=False):
        (folder / name).write_bytes(gzip.compress(graph, mtime=0))
        digests[name] = _digest(graph)
    version = read_model(model).settings.family.export_version(has_decoder=True, holds_rule=False)
    manifest = facts | {"format": "codec", "format_version": version, "sha256": digests}
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="ascii")


def read_decoder(folder: Path, model: Path, stored: StoredModel) -> bytes:
    """The engine's content, if it is whole and was made from `stored`'s file, `model`."""
    remedy = "Copy the whole folder again, or write it anew with 'onebit export --format codec'."
    try:
        with (folder / MANIFEST).open("rb") as file:
            manifest = json.loads(file.read(_MOST_MANIFEST_BYTES))
        if (version := manifest["format_version"]) > VERSION:
            raise OneBitError(
                f"{folder} has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade keras-onebit."
            )
        digests = manifest["sha256"]
        if digests["model"] != _digest(model.read_bytes()):
            raise OneBitError(f"The decoder in {folder} was not made from {model.name}.\n{remedy}")
        names = GRAPHS if GRAPHS[1] in digests else GRAPHS[:1]
        graphs = [_unpacked(folder / name, _most_bytes(stored)) for name in names]
        if list(map(_digest, graphs)) != [digests[name] for name in names]:
            raise ValueError
    except OneBitError:
        raise
    except FileNotFoundError as error:
        raise OneBitError(f"{error.filename} is missing.\n{remedy}") from error
    except _DAMAGE as error:
        raise OneBitError(f"The decoder in {folder} is damaged.\n{remedy}") from error
    return FOR_FEW_ROWS.join(graphs)


def _most_bytes(stored: StoredModel) -> int:
    """Far more than this model's graph can hold: its weights, and matrices made of them."""
    settings, parts = stored.settings, stored.weights.values()
    weights = sum(array.nbytes for part in parts for array in part.values())
    entries = settings.length * (settings.bits + settings.length)
    return min(2**26 + 8 * weights + 64 * entries * settings.needs_matrix, 2**31)


def _unpacked(path: Path, most_bytes: int) -> bytes:
    with gzip.open(path) as file:
        content = file.read(most_bytes + 1)
    if len(content) > most_bytes:
        raise OneBitError(
            f"{path} expands beyond {most_bytes:,} bytes, which is more than this model needs."
            "\nWrite the folder anew with 'onebit export --format codec'."
        )
    return content


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
