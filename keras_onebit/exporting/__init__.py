"""Exports. Each format is a module whose `write` fills a folder and checks what it wrote."""

import os
import tempfile
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from keras_onebit.errors import OneBitError
from keras_onebit.exporting import placing
from keras_onebit.exporting.formats import DEFAULT_NAME, FORMATS, check_request
from keras_onebit.files.outputs import files_among
from keras_onebit.readers.labels import Labels

if TYPE_CHECKING:
    from keras_onebit.models.base import BaseModel

__all__ = ["export"]


def export(
    model: "BaseModel",
    directory: str | os.PathLike[str],
    format: str = "savedmodel",
    *,
    layers: int | None = None,
    sparsity: int | None = None,
    quantize: str | None = None,
    data: Any = None,
    channel: str | int | Sequence[str | int] | None = None,
    missing: float | Sequence[float] | None = None,
    name: str = DEFAULT_NAME,
    overwrite: bool = False,
    new_encoder: bool = False,
) -> dict[str, Any]:
    """Write `model` for deployment, once the files have run and agreed with it.

    Nothing is replaced unasked, and a failed export leaves nothing behind.

    Args:
        model: from `build_model` or `load_model`.
        directory: the output folder. A SavedModel goes into its next free numbered folder.
        format: "savedmodel" for TF Serving, "tflite" for LiteRT, or "codec" for a folder that
            `load_codec` opens with no TensorFlow installed. Three more hold only the encoder: "c"
            for any firmware, "micro" for TFLite Micro, and "sensing" for comparators in hardware.
        layers: export only the first layers of the decoder.
        sparsity: K for a BIHT decoder; by default the largest that it was built for.
        quantize: float16 or int8, for the matrices of the tflite format.
        data: signals to check on, as `evaluate` takes them. By default they are synthetic.
            Nothing of them goes into the files.
        channel: which channels of the data to read; by default all.
        missing: a number that marks a missing sample in the data, such as -9999.
        name: the prefix of the c format's files and symbols.
        overwrite: replace the files of an earlier export. A SavedModel never replaces another.
        new_encoder: allow a SavedModel whose encoder is not that of the folder's newest version.

    Returns:
        A report of plain values that JSON can hold: `path`, `files`, the facts of the model, and
        the results of the `check`. docs/server.md lists its keys.
    """
    # The command checks its arguments through this package before it waits for TensorFlow.
    from keras_onebit.exporting.job import prepare

    if not isinstance(directory, str | os.PathLike):
        raise OneBitError(f"directory must be the name of a folder; got {directory!r}.")
    check_request(format, quantize, name)
    directory, row, labels = Path(directory), FORMATS[format], Labels(missing=missing)
    placing.check_folder(directory, row.file_names(name), files_among(data), overwrite)
    job = prepare(model, format, layers, sparsity, quantize, data, channel, name, labels)
    if row.is_numbered and not new_encoder:
        placing.check_same_encoder(directory, model.fingerprint)
    with tempfile.TemporaryDirectory(prefix="onebit-export-") as scratch:
        draft = Path(scratch)
        writer = model.settings.family.exports.get(format, f"{__name__}.{format}")
        findings = import_module(writer).write(job, draft)
        files = {
            file.relative_to(draft).as_posix(): file.stat().st_size
            for file in sorted(draft.rglob("*"))
            if file.is_file()
        }
        if row.is_numbered:
            kept = None if new_encoder else model.fingerprint
            directory = placing.add_version(draft, directory, kept)
        else:
            placing.add_files(draft, directory, row.file_names(name) if overwrite else ())
    inputs = {"signals": job.signals, "frames": len(job.frames)}
    return job.manifest() | {"path": str(directory), "files": files, "check": inputs | findings}
