"""What a user says about data: its sample rate, its unit, and the marks of missing samples."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.units import same_unit


@dataclass(frozen=True)
class Labels:
    """`missing` is given as a number or several, and kept as a tuple."""

    sample_rate: float | None = None
    unit: str | None = None
    missing: Any = None

    def __post_init__(self) -> None:
        rate, unit = self.sample_rate, self.unit
        if rate is not None and not (isinstance(rate, numbers.Real) and 0 < rate < math.inf):
            raise OneBitError(f"sample_rate must be a number of hertz above 0; got {rate!r}.")
        if unit is not None and not (isinstance(unit, str) and unit.strip()):
            raise OneBitError(f"unit must be a name such as mV; got {unit!r}.")
        if self.missing is not None:
            marks = self.missing if np.iterable(self.missing) else [self.missing]
            if not all(isinstance(mark, numbers.Real) for mark in marks):
                raise OneBitError(f"missing must be a number such as -9999; got {self.missing!r}.")
            object.__setattr__(self, "missing", tuple(map(float, marks)) or None)

    def rate_for(self, source: object, stated: float | None) -> float | None:
        given = self.sample_rate and float(self.sample_rate)
        if stated and given and not math.isclose(stated, given, rel_tol=1e-6):
            warn(f"{source} states its sample rate, {stated:g} Hz, so {given:g} Hz is not used.")
        return stated or given

    def unit_for(self, source: object, stated: str) -> str:
        given = (self.unit or "").strip()
        if stated and given and not same_unit(stated, given):
            warn(f"{source} states its unit, {stated}, so {given} is not used.")
        return stated or given

    def fill(self, recording: Recording) -> Recording:
        """The recording with these labels, where it states none, and with NaN for its marks."""
        if self.sample_rate and (recording.is_rate_guessed or not recording.sample_rate):
            recording = at_rate(recording, float(self.sample_rate))
        self.rate_for(recording.source, recording.sample_rate)
        if self.missing:
            recording = replace(recording, pieces=partial(self._unmarked, recording))
        return replace(recording, unit=self.unit_for(recording.source, recording.unit))

    def _unmarked(self, recording: Recording, samples: int) -> Iterator[np.ndarray]:
        with np.errstate(over="ignore"):
            rounded = np.array(self.missing, np.float32)  # as a file of float32 holds them
        marks = [*self.missing, *rounded[np.isfinite(rounded)].tolist()]
        for piece in recording.pieces(samples):
            yield np.where(np.isin(piece, marks), np.nan, piece)


def at_rate(recording: Recording, rate: float) -> Recording:
    """The recording at this rate, whatever it had. Its times follow."""
    timeline = recording.timeline and recording.timeline.at_rate(rate)
    return replace(recording, sample_rate=rate, is_rate_guessed=False, timeline=timeline)


NO_LABELS = Labels()
