"""When each sample of a recording was taken: its start, its pauses, and any restarts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

#: How far off a sample's time may come back, in steps: from an exact clock, and from any other.
_LEAST_SLACK, _MOST_SLACK = 0.01, 0.5
#: Sample rates that differ by less than this share count as the same.
RATE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Timeline:
    """Sample `rows[i]` was taken at `times[i]`, and those up to the next such row follow evenly.

    Times are in seconds if the recording has a sample rate, and otherwise as its file had them.

    Attributes:
        step: The time from one sample to the next.
        epoch: The moment that is time 0, in ISO 8601 if that is certain, or else as it was written.
        as_dates: Whether the file gave a date with each sample, and not a number.
    """

    step: float
    rows: tuple[int, ...] = (0,)
    times: tuple[float, ...] = (0.0,)
    epoch: str = ""
    as_dates: bool = False

    @classmethod
    def following(cls, clock: Iterable[np.ndarray], step: float) -> "Timeline":
        """The timeline of a column of times, which comes in blocks and may hold NaN.

        It takes a new row wherever the clock has left its even course by more than it jitters.
        """
        rows: list[int] = []
        times: list[float] = []
        done, latest, slack = 0, math.nan, 0.0
        for block in clock:
            places = np.flatnonzero(np.isfinite(block))
            # Rows that share a stamp came in one packet, and only the first was taken at that time.
            places = places[np.diff(block[places], prepend=latest) != 0]
            places, stamps, done = done + places, block[places], done + len(block)
            if not places.size:
                continue
            if not rows:
                rows, times = [0], [float(stamps[0] - step * places[0])]
            latest, slack = stamps[-1], slack or _slack(places, stamps, step)
            if np.abs(stamps - times[-1] - step * (places - rows[-1])).max() <= slack:
                continue
            for place, stamp in zip(places.tolist(), stamps.tolist(), strict=True):
                if abs(stamp - times[-1] - step * (place - rows[-1])) > slack:
                    rows.append(place)
                    times.append(stamp)
        return cls(step, tuple(rows), tuple(times))

    def __hash__(self) -> int:
        return len(self.rows)  # Thousands of channels may share one with millions of rows.

    def at(self, samples: np.ndarray) -> np.ndarray:
        """The times of the samples with these indices."""
        rows, times = self._arrays
        latest = np.searchsorted(rows, samples, side="right") - 1
        return times[latest] + (samples - rows[latest]) * self.step

    def at_rate(self, rate: float) -> "Timeline":
        """In seconds, for a clock of unknown unit whose samples are known to have this rate."""
        unit = 1 / (rate * self.step)
        # A clock runs a little fast or slow, which must not move a start that is far from 0.
        decimal = 10.0 ** round(math.log10(unit))
        start = self.times[0] * (decimal if abs(decimal / unit - 1) < 0.05 else unit)
        times = tuple(start + (time - self.times[0]) * unit for time in self.times)
        return replace(self, step=1 / rate, times=times)

    def is_even(self, samples: int) -> bool:
        """Whether the samples lie about where their start and their rate alone would put them."""
        rows, times = self._arrays
        drift = np.abs(times - times[0] - self.step * rows).max()
        return bool(drift <= self.step * max(1, RATE_TOLERANCE * samples))

    def is_valid(self) -> bool:
        rows, times = self._arrays
        return bool(
            0 < self.step < math.inf
            and (rows.shape == times.shape and rows[0] == 0 and np.all(np.diff(rows) > 0))
            and np.isfinite(times).all()
        )

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.rows, np.int64), np.array(self.times, np.float64)


def _slack(places: np.ndarray, stamps: np.ndarray, step: float) -> float:
    """Enough for a clock's rounding and jitter, or 0 if there are too few stamps to tell."""
    if places.size < 2:
        return 0.0
    spacings = np.diff(places)
    jitter = np.quantile(np.abs(np.diff(stamps) - step * spacings), 0.9, method="lower")
    return float(np.clip(4 * jitter, _LEAST_SLACK * step, _MOST_SLACK * step * np.median(spacings)))
