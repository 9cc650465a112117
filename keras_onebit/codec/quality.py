"""The quality that a user asks for, of a sensor whose frames vary in size."""

import math
import numbers
from dataclasses import asdict, dataclass

from keras_onebit.errors import OneBitError


@dataclass(frozen=True)
class Quality:
    """At most one of the three is given. The errors are in the signal's unit."""

    bits_per_sample: float | None = None
    error: float | None = None
    max_error: float | None = None

    def __post_init__(self) -> None:
        if len(self.given) > 1:
            raise OneBitError(f"Give only one of {' and '.join(self.given)}.")
        for name, value in self.given.items():
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (is_number and (0 < value < math.inf or (name, value) == ("max_error", 0))):
                least = "from 0 on" if name == "max_error" else "above 0"
                raise OneBitError(f"{name} must be a number {least}; got {value!r}.")
            object.__setattr__(self, name, float(value))

    @property
    def given(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    @property
    def is_lossless(self) -> bool:
        return self.max_error == 0

    def refuse_for_fixed_rate(self) -> None:
        for name in self.given:
            raise OneBitError(
                f"This model has a fixed number of bits a sample, and takes no {name}. Leave it "
                "out, or use pretrained:universal, which encodes at any quality."
            )
