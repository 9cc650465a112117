"""WFDB records, the format of PhysioNet."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.readers.libraries import check_loadable, parsing, require
from keras_onebit.files.readers.recording import Recording

_KIND = "WFDB record"


def read_record(path: Path, length: int | None) -> list[Recording]:
    """List the signals of the record whose header is `path`, each at its own rate."""
    with parsing(path, _KIND):
        header = _header(path)
        layout = next(iter(_segments(path, header)), header)
        if not layout.n_sig or header.sig_len == 0:
            raise OneBitError(f"{path} is empty: its header lists no samples.")
        channels = []
        for index, per_frame in enumerate(layout.samps_per_frame):
            # The header may leave the length out, and then only the signal file tells.
            samples = header.sig_len * per_frame if header.sig_len else _signal(path, index).size
            check_loadable(path, samples)
            channels.append(
                Recording(
                    source=str(path),
                    shape=(samples,),
                    channel=(layout.sig_name[index] or "").strip() or str(index),
                    sample_rate=float(header.fs * per_frame) or None,
                    unit=layout.units[index] or "",
                    pieces=partial(_pieces, path, index, samples),
                )
            )
    return channels


def record_parts(path: Path) -> set[Path]:
    """The other files of the record whose header is `path`: segment headers and signal files."""
    with parsing(path, _KIND):
        header = _header(path)
        names = [f"{name}.hea" for name in getattr(header, "seg_name", ())]
        for part in (header, *_segments(path, header)):
            names += getattr(part, "file_name", None) or ()
    return {path.with_name(name) for name in names}


def _wfdb() -> ModuleType:
    return require("wfdb", "wfdb", "WFDB records")


def _record_name(path: Path) -> str:
    # Absolute, because wfdb takes some relative names for the addresses of cloud storage.
    return str(path.absolute().with_suffix(""))


def _header(path: Path) -> Any:
    return _wfdb().rdheader(_record_name(path))


def _segments(path: Path, header: Any) -> Iterator[Any]:
    for name in getattr(header, "seg_name", ()):
        if name != "~":
            yield _header(path.with_name(f"{name}.hea"))


def _signal(path: Path, index: int) -> np.ndarray:
    record = _wfdb().rdrecord(_record_name(path), channels=[index], smooth_frames=False)
    return record.e_p_signal[0]


def _pieces(path: Path, index: int, samples: int, _: int) -> Iterator[np.ndarray]:
    with parsing(path, _KIND):
        signal = _signal(path, index)
        if signal.size != samples:
            raise ValueError(f"the header promises {samples} samples; found {signal.size}")
    yield signal
