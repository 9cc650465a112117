"""The `.hea` file of a WFDB record.

The package wfdb takes longer to import than a record takes to encode. It also reads the rate
`1e3` as 1, and the unit `µV` as V.
"""

import re
from dataclasses import dataclass
from pathlib import Path

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD = re.compile(
    rf"[^\s/]+(?:/(?P<segments>\d+))?\s+(?P<signals>\d+)"
    rf"(?:\s+(?P<rate>{_NUMBER})(?:[/(]\S*)?(?:\s+(?P<frames>\d+)(?:\s.*)?)?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>[^\s/\\]+)\s+(?P<format>\d+)"
    r"(?:x(?P<each>\d+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>-?\d+)\))?(?:/?(?P<unit>[^\s\d(]\S*|(?<=/)\S*))?"
    r"(?P<converter>(?:\s+-?\d+){0,5}))?(?:\s+(?P<name>.*))?"
)
_SEGMENT = re.compile(r"([^\s/\\]+)\s+(\d+)")


@dataclass(frozen=True)
class Signal:
    """One signal line. A frame holds `each` samples of it, and `offset` bytes precede the first."""

    file: str
    format: int
    each: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    name: str


@dataclass(frozen=True)
class Header:
    """A record of `signals`, or of `segments` by name and length. 0 `frames` means unknown."""

    path: Path
    rate: float
    frames: int
    signals: list[Signal]
    segments: list[tuple[str, int]]


def read_header(path: Path) -> Header:
    """Parse the file, with the format's defaults. Raises ValueError for a faulty line."""
    data = path.read_bytes()
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    lines = [line for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]
    record = _parsed(_RECORD, lines[0] if lines else "")
    count = int(record["segments"] or record["signals"])
    if len(lines) <= count:
        raise ValueError(f"its header lists {len(lines) - 1} of {count} signals or segments")
    signals, segments = [], []
    for line in lines[1 : count + 1]:
        if record["segments"]:
            segment = _parsed(_SEGMENT, line)
            segments.append((segment[1], int(segment[2])))
        else:
            signals.append(_signal(_parsed(_SIGNAL, line)))
    return Header(path, float(record["rate"] or 250), int(record["frames"] or 0), signals, segments)


def _parsed(pattern: re.Pattern[str], line: str) -> re.Match[str]:
    if match := pattern.fullmatch(line):
        return match
    raise ValueError(f"its header has the line {line[:60]!r}")


def _signal(line: re.Match[str]) -> Signal:
    converter = (line["converter"] or "").split()  # its resolution, its zero, and more
    return Signal(
        file=line["file"],
        format=int(line["format"]),
        each=int(line["each"] or 0) or 1,
        skew=int(line["skew"] or 0),
        offset=int(line["offset"] or 0),
        gain=float(line["gain"] or 0) or 200,
        baseline=int(line["baseline"] or (converter[1] if converter[1:] else 0)),
        unit=line["unit"] or "mV",
        name=line["name"] or "",
    )
