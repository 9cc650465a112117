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
from keras_onebit.codec.stored import read_model
from keras_onebit.errors import OneBitError

#: In version 2, which only a SAR model has, the graph takes the rule's trace and not the bits.
VERSION = 2
MANIFEST = "codec.json"
#: The graph for all batches, and one that some decoders add for batches of one or two frames.
GRAPHS = ("decoder.tflite.gz", "decoder_few.tflite.gz")


def write_decoder(folder: Path, model: Path, content: bytes, facts: dict[str, Any]) -> None:
    """`content` is the engine's for the file `model`. The `facts` are for people to read."""
    digests = {"model": _digest(model.read_bytes())}
    for name, graph in zip(GRAPHS, content.split(FOR_FEW_ROWS), strict=False):
        (folder / name).write_bytes(gzip.compress(graph, mtime=0))
        digests[name] = _digest(graph)
    version = read_model(model).settings.sensor_row.export_version
    manifest = facts | {"format": "codec", "format_version": version, "sha256": digests}
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="ascii")


def read_decoder(folder: Path, model: Path) -> bytes:
    """The engine's content, if it is whole and was made from the file `model`."""
    remedy = "Copy the whole folder again, or write it anew with 'onebit export --format codec'."
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if (version := manifest["format_version"]) > VERSION:
            raise OneBitError(
                f"{folder} has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade keras-onebit."
            )
        digests = manifest["sha256"]
        if digests["model"] != _digest(model.read_bytes()):
            raise OneBitError(f"The decoder in {folder} was not made from {model.name}.\n{remedy}")
        names = GRAPHS if GRAPHS[1] in digests else GRAPHS[:1]
        graphs = [gzip.decompress((folder / name).read_bytes()) for name in names]
        if list(map(_digest, graphs)) != [digests[name] for name in names]:
            raise ValueError
    except OneBitError:
        raise
    except FileNotFoundError as error:
        raise OneBitError(f"{error.filename} is missing.\n{remedy}") from error
    except (ValueError, LookupError, TypeError, EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise OneBitError(f"The decoder in {folder} is damaged.\n{remedy}") from error
    return FOR_FEW_ROWS.join(graphs)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
