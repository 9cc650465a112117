"""Converted decoders in the user's cache folder. Whatever goes wrong there costs only time."""

import hashlib
import inspect
import json
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import platformdirs

from keras_onebit.codec.stored import StoredModel
from keras_onebit.errors import OneBitError
from keras_onebit.files.atomic import staged

#: What the converter prints before its answer, since libraries may print too.
ANSWER = b"\0decoder\0"
_PACKAGE = Path(__file__).parents[1]
_SOURCES = ("*.py", "layers/**/*.py", "models/**/*.py", "sensors/*.py")
_LIBRARIES = ("tensorflow", "tensorflow-cpu", "keras", "ai-edge-litert")
_CONVERTER = "keras_onebit.models"
_CONVERTER_HERE = "keras_onebit.models.building:converted"
_KEPT_FILES = 64
_CHECKSUM_BYTES = 32


def decoder_for(stored: StoredModel) -> bytes:
    """The decoder from the cache, or else converted in another process.

    A registered decoder may be a class of a script or a notebook. No other process can import
    that, and no file shows when it changes. So it is converted here, where TensorFlow is loaded.
    """
    if stored.settings.row.decoder.is_registered:
        return resolve_name(_CONVERTER_HERE)(stored)
    with suppress(OSError, RuntimeError):  # the second, if the user has no home folder
        path = _path(stored)
        entry = path.read_bytes()
        content = entry[:-_CHECKSUM_BYTES]
        if entry[-_CHECKSUM_BYTES:] == _checksum(path, content):
            return content
    content = convert_apart(stored)
    keep(stored, content)
    return content


def keep(stored: StoredModel, content: bytes) -> None:
    """Add a decoder, and drop those that were used longest ago."""
    if stored.settings.row.decoder.is_registered:
        return
    with suppress(OSError, RuntimeError, OneBitError):
        path = _path(stored)
        with staged(path) as draft:
            draft.write_bytes(content + _checksum(path, content))
        entries = sorted(path.parent.glob(f"*{path.suffix}"), key=os.path.getatime)
        for entry in entries[:-_KEPT_FILES]:
            entry.unlink()


def can_convert() -> bool:
    return find_spec("tensorflow") is not None


def convert_apart(stored: StoredModel) -> bytes:
    """Convert in a fresh process, so that this one stays small and can fork."""
    if not can_convert():
        raise OneBitError(
            "This model brings no converted decoder, and converting it needs TensorFlow.\n"
            "Run 'onebit export MODEL --format codec -o DIR' where TensorFlow is installed, and "
            'use DIR here. Or get the full install: pip install ".[all]"'
        )
    paths = os.pathsep.join([*filter(None, map(str, sys.path)), str(_PACKAGE.parent)])
    child = subprocess.run(
        [sys.executable, "-P", "-m", _CONVERTER],
        input=pickle.dumps((stored, stored.settings.row.decoder)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": paths, "KERAS_BACKEND": "tensorflow"},
    )
    answer = child.stdout.partition(ANSWER)[2]
    if child.returncode == 0 and answer:
        return answer
    last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    raise OneBitError(
        answer.decode(errors="replace")
        or f"The decoder could not be converted ({last_line or f'status {child.returncode}'}).\n"
        "Its first use needs a working TensorFlow: try python -c 'import tensorflow'."
    )


def _path(stored: StoredModel) -> Path:
    """Named by all that the decoder depends on: settings, weights, our code and the libraries."""
    digest = hashlib.sha256(json.dumps(stored.settings.as_json()).encode())
    for part in sorted(stored.weights):
        for name, array in sorted(stored.weights[part].items()):
            digest.update(f"{part}.{name} {array.dtype} {array.shape}".encode() + array.tobytes())
    sources = {file for pattern in _SOURCES for file in _PACKAGE.glob(pattern)}
    sources.update(Path(inspect.getfile(type(stored.settings.family))).parent.rglob("*.py"))
    for source in sorted(sources):
        digest.update(source.read_bytes())
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            digest.update(f"{library} {metadata.version(library)}".encode())
    return platformdirs.user_cache_path("keras-onebit", False) / f"{digest.hexdigest()}.decoder"


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
