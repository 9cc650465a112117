"""The `.hea` file of a WFDB record.

The package wfdb takes longer to import than a record takes to encode. It also reads the rate
`1e3` as 1, and the unit `µV` as V.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from keras_onebit.errors import OneBitError
from keras_onebit.readers.libraries import encoding_of

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD = re.compile(
    rf"[^\s/]+(?:/(?P<segments>\d+))?\s+(?P<signals>\d+)"
    rf"(?:\s+(?P<rate>{_NUMBER})(?:[/(]\S*)?(?:\s+(?P<frames>\d+)(?:\.0*)?(?P<start>\s.*)?)?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d+)"
    r"(?:x(?P<each>\d+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>{_NUMBER})\))?"
    r"(?:(?:/|(?=[^\s\d(.,]))(?P<unit>\S*))?"
    rf"(?P<converter>(?:\s+{_NUMBER}){{0,5}}))?(?:\s+(?P<name>(?(gain)|(?![-+.]?\d)).*))?"
)
_SEGMENT = re.compile(r"(\S+)\s+(\d+)")


@dataclass(frozen=True)
class Signal:
    """One signal line. A frame holds `each` samples of it, and `offset` bytes precede the first.

    Many programs write a `checksum` of 0 for none.
    """

    file: str
    format: int
    each: int
    skew: int
    offset: int
    gain: float
    baseline: float
    checksum: int
    unit: str
    name: str


@dataclass(frozen=True)
class Header:
    """A record of `signals`, or of `segments` by name and length. 0 `frames` means unknown.

    Its `epoch` is the date and time of its start, or the time alone, or "".
    """

    path: Path
    rate: float
    frames: int
    epoch: str
    signals: list[Signal]
    segments: list[tuple[str, int]]

    def beside(self, name: str) -> Path:
        """The file that the header names. It may lead into a subfolder, but not out of its own."""
        if Path(name).anchor or ".." in Path(name).parts:
            raise OneBitError(
                f"{self.path} names {name}, and files outside a header's folder are not read.\n"
                "Copy or link that file into the folder, and correct its name in the header."
            )
        return self.path.parent / name


def read_header(path: Path, default_rate: float = 250) -> Header:
    """Parse the file, with the format's defaults."""
    data = path.read_bytes()
    text = data.decode(encoding_of(data), errors="replace").removeprefix("\ufeff")
    lines = [line for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]
    record = _parsed(path, _RECORD, lines[0] if lines else "")
    count = int(record["segments"] or record["signals"])
    if len(lines) <= count:
        raise ValueError(f"its header lists {len(lines) - 1} of {count} signals or segments")
    signals, segments = [], []
    for line in lines[1 : count + 1]:
        if record["segments"]:
            segment = _parsed(path, _SEGMENT, line)
            segments.append((segment[1], int(segment[2])))
        else:
            signals.append(_signal(_parsed(path, _SIGNAL, line)))
    # A file has one offset, which only the first of its signals needs to state.
    offsets = {one.file: one.offset for one in reversed(signals) if one.offset}
    signals = [replace(one, offset=offsets.get(one.file, 0)) for one in signals]
    rate = float(record["rate"] or default_rate)
    return Header(path, rate, int(record["frames"] or 0), _epoch(record), signals, segments)


def _epoch(record: re.Match[str]) -> str:
    """The hours may be left out. A time or a date of all zeros stands for none."""
    time, date, *_ = [*str(record["start"] or "").split(), "", ""]
    time = ("0:" if time.count(":") == 1 else "") + time + ("" if "." in time else ".0")
    with suppress(ValueError):
        return datetime.strptime(f"{date} {time}", "%d/%m/%Y %H:%M:%S.%f").isoformat()
    with suppress(ValueError):
        if time.strip("0:."):
            return datetime.strptime(time, "%H:%M:%S.%f").time().isoformat()
    return ""


def _parsed(path: Path, pattern: re.Pattern[str], line: str) -> re.Match[str]:
    if match := pattern.fullmatch(line):
        return match
    raise OneBitError(f"{path}: {line[:60]!r} is not a line of a WFDB header.\nCorrect it.")


def _signal(line: re.Match[str]) -> Signal:
    converter = (line["converter"] or "").split()
    _, zero, _, checksum, *_ = map(float, [*converter, *"0000"])
    return Signal(
        file=line["file"],
        format=int(line["format"]),
        each=int(line["each"] or 0) or 1,
        skew=int(line["skew"] or 0),
        offset=int(line["offset"] or 0),
        gain=float(line["gain"] or 0) or 200,
        baseline=float(line["baseline"] or zero),
        checksum=int(checksum),
        unit=line["unit"] or "mV",
        name=line["name"] or "",
    )
