"""Decoded signals as `.npy`, `.csv` and `.wav` files, written block by block."""

import csv
import datetime
import io
import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from keras_onebit.files.header import GROWING, Channel, Header
from keras_onebit.files.picture_writers import PICTURE_WRITERS
from keras_onebit.files.wav import type_of, write_wav
from keras_onebit.readers.recording import regrouped
from keras_onebit.readers.timeline import Timeline

_CSV_BLOCK = 2**16

Blocks = Iterable[np.ndarray]


def write_signal(path: Path, header: Header, blocks: Blocks, name: str, **options: Any) -> None:
    """Write flat `blocks` in the format of `path`'s suffix. Messages call the file `name`.

    The blocks are all float32 or all float64, and `.npy` and `.csv` keep that precision.
    Those of an `.npy` may also be complex. A picture's are whole rows, in the type of its depth.
    `options` are those of the format's writer.
    """
    with path.open("wb") as file:
        WRITERS[path.suffix.lower()](file, header, blocks, name, **options)


def _write_npy(file: BinaryIO, header: Header, blocks: Blocks, name: str) -> None:
    def describe(shape: tuple[int, ...]) -> None:
        # NumPy leaves room in the header for the first axis to grow.
        file.seek(0)
        description = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, description)
        file.seek(0, io.SEEK_END)

    dtype, blocks = type_of(blocks)
    done = 0
    describe(header.shape)
    for block in blocks:
        file.write(block.astype(dtype).tobytes())
        done += block.size
        if header.shape[0] == GROWING:
            describe((done // len(header.channels), *header.shape[1:]))
            file.flush()


def _write_csv(file: BinaryIO, header: Header, blocks: Blocks, name: str) -> None:
    """A recording has a named column for each channel. A stack is one bare row for each frame."""
    count = len(header.channels)
    is_recording = len(header.shape) == 2 if count > 1 else max(header.shape) == header.samples
    is_recording &= header.depth is None
    width = count if is_recording else math.prod(header.shape[1:])
    clock = _clock(header) if is_recording else None
    dtype, blocks = type_of(blocks)
    row_format = ",".join(["%.9g" if dtype == np.float32 else "%r"] * width)
    if is_recording:
        titles, line = list(map(_title, header.channels)), io.StringIO()
        if clock:
            titles.insert(0, _title(clock.heading))
            row_format = f"{clock.format},{row_format}"
        # Spreadsheets in many locales split at semicolons.
        quoting = csv.QUOTE_ALL if ";" in "".join(titles) else csv.QUOTE_MINIMAL
        csv.writer(line, lineterminator="\n", quoting=quoting).writerow(titles)  # type: ignore[arg-type]
        file.write(line.getvalue().encode())
    done, size = 0, width * max(1, _CSV_BLOCK // width)
    # A live block must not wait for the next one.
    for group in ([block] for block in blocks) if header.shape[0] == GROWING else [blocks]:
        for block in regrouped(group, size):
            rows = block.reshape(-1, width)
            if clock:
                rows = np.column_stack([clock.cells(done + np.arange(len(rows))), rows])
            text = f"{row_format}\n" * len(rows) % tuple(rows.reshape(-1).tolist())
            file.write(text.replace(".0,", ",").replace(".0\n", "\n").encode())  # counts stay whole
            done += len(rows)
        file.flush()


class _Clock(NamedTuple):
    """The time column. `cells` gives its values for the samples with some indices."""

    heading: Channel
    format: str
    cells: Callable[[np.ndarray], np.ndarray]


def _clock(header: Header) -> _Clock | None:
    timeline, rate = header.timeline, header.sample_rate
    if timeline is None:
        return _Clock(Channel("time", "s"), "%.15g", lambda rows: rows / rate) if rate else None
    if timeline.as_dates:
        with suppress(ValueError):  # from a date in which day and month could be swapped
            return _dates(timeline, datetime.datetime.fromisoformat(timeline.epoch))
    unit = ("s" + f" since {timeline.epoch}" * bool(timeline.epoch)) if rate else ""
    is_far_from_zero = max(map(abs, timeline.times)) > 1e11 * timeline.step
    return _Clock(Channel("time", unit), "%.17g" if is_far_from_zero else "%.15g", timeline.at)


def _dates(timeline: Timeline, epoch: datetime.datetime) -> _Clock:
    """ISO 8601, with milliseconds where those are enough."""
    milliseconds = 1e3 * np.array([timeline.step, *timeline.times])
    is_whole = np.allclose(milliseconds, np.rint(milliseconds), 0, 1e-6) and milliseconds[0] > 0.5
    unit, ticks = ("ms", 1e3) if is_whole else ("us", 1e6) if timeline.step > 1e-5 else ("ns", 1e9)
    local = epoch.replace(tzinfo=None)
    zone = epoch.isoformat().removeprefix(local.isoformat())

    def cells(samples: np.ndarray) -> np.ndarray:
        since = np.rint(timeline.at(samples) * ticks).astype(f"m8[{unit}]")
        return (np.datetime64(local).astype(f"M8[{unit}]") + since).astype(str).astype(object)

    return _Clock(Channel("time"), f"%s{zone}", cells)


def _title(channel: Channel) -> str:
    """The column's heading, such that no program takes it for a sample or a formula."""

    from keras_onebit.readers.text.cells import Kind, kind_of  # which only a CSV needs

    name = channel.name if kind_of(channel.name) is Kind.TEXT else f"channel {channel.name}"
    title = f"{name.strip()} ({channel.unit})" if channel.unit else name
    title = re.sub(r"[\x00-\x1f\x7f]", " ", title).strip()
    return re.sub(r"(?:^|(?<=;))\s*(?=[-=+@])", "'", title)


WRITERS: dict[str, Callable[..., None]] = {
    ".npy": _write_npy,
    ".csv": _write_csv,
    ".wav": write_wav,
    **PICTURE_WRITERS,
}
