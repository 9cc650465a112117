"""The sample rate and the unit that a user gives for data that states none."""

import math
import numbers
from dataclasses import dataclass, replace

from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.readers.recording import Recording
from keras_onebit.files.readers.units import same_unit


@dataclass(frozen=True)
class Labels:
    sample_rate: float | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        rate, unit = self.sample_rate, self.unit
        if rate is not None and not (isinstance(rate, numbers.Real) and 0 < rate < math.inf):
            raise OneBitError(f"sample_rate must be a number of hertz above 0; got {rate!r}.")
        if unit is not None and not (isinstance(unit, str) and unit.strip()):
            raise OneBitError(f"unit must be a name such as mV; got {unit!r}.")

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
        """The recording with these labels, where it has none of its own."""
        rate = self.rate_for(recording.source, recording.sample_rate)
        unit = self.unit_for(recording.source, recording.unit)
        return replace(recording, sample_rate=rate, unit=unit)


NO_LABELS = Labels()
