"""The quality that a user asks of a SAR sensor, and the search for the resolution that gives it."""

import math
import numbers
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache

import numpy as np

from keras_onebit.codec.passes import Passes
from keras_onebit.errors import OneBitError
from keras_onebit.sensors.sar.frames import CODES, CODES_AN_OCTAVE, code_for, opening, resolution_of

DEFAULT_RATE = 2.0
#: With no quality given, a short recording may take this many bytes a channel.
_FEWEST_BYTES = 32
_SAMPLED_FRAMES = 128
_SHORT_SAMPLES, _NEARBY = 2**15, (-8, 16)
# An error above this many resolutions comes from onsets that the rule waited through.
_MOST_USUAL_ERROR = 2.0
_ERROR_OF_MISSED_EVENTS = 16.0
_FINEST_FOR_ERROR = 3 * CODES_AN_OCTAVE
_ONE_DECIBEL, _NEIGHBOURS = 10 ** (-1 / 20), 48
# Another processor's decoder rounds differently.
_ROUNDING_MARGIN = 1 - 1e-4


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
            if not (is_number and 0 < value < math.inf):
                raise OneBitError(f"{name} must be a number above 0; got {value!r}.")
            object.__setattr__(self, name, float(value))

    @property
    def given(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def refuse_for_fixed_rate(self) -> None:
        for name in self.given:
            raise OneBitError(
                f"This model has a fixed number of bits a sample, and takes no {name}. Leave it "
                "out, or use pretrained:universal, which encodes at any quality."
            )

    def opening_for(self, channel: Passes) -> int:
        """That of all the channel's frames."""
        if self.max_error is not None:
            return _for_max_error(channel, self.max_error)
        if self.error is not None:
            return _for_error(channel, self.error)
        if self.bits_per_sample is not None:
            return _for_rate(channel, self.bits_per_sample)
        rate = max(DEFAULT_RATE, 8 * _FEWEST_BYTES / channel.size)
        found = _for_rate(channel, rate)
        # Twice the bits are enough to compare every sample, so that a trigger's pulses come back.
        has_missed = channel.rough_error(found) > _ERROR_OF_MISSED_EVENTS * resolution_of(found)
        return _for_rate(channel, 2 * rate) if has_missed and not channel.is_flat else found


def _for_max_error(channel: Passes, bound: float) -> int:
    code = min(code_for(channel.in_own_unit(bound)), channel.coarsest)
    if code < channel.finest and not channel.is_flat:
        raise _too_fine(channel, "max_error", bound)
    return opening(max(code, channel.finest), is_bounded=True)


def _for_rate(channel: Passes, rate: float) -> int:
    def search(is_bounded: bool) -> int | None:
        def fits(part: Passes, code: int) -> bool:
            return part.bits(opening(code, is_bounded)) <= rate * part.size

        start = code_for(channel.slope() / 2 ** min(rate, 32))
        code = _search(channel, fits, start, channel.finest, channel.coarsest)
        return None if code is None else opening(code, is_bounded)

    found = search(is_bounded=False)
    if found is None:
        least = channel.bits(opening(channel.coarsest)) / channel.size
        raise OneBitError(
            f"{channel.name} takes {least:.2g} bits a sample even at the coarsest resolution, and "
            f"{rate:g} are allowed. Raise bits_per_sample, or give a longer recording."
        )
    if channel.size <= _SHORT_SAMPLES and channel.faults.noise is None:
        found = _best_neighbour(channel, found, rate)
    # With bits to spare, comparing every sample may serve clicks and steps better.
    if rate > 2 and (error := channel.rough_error(found)) > _MOST_USUAL_ERROR * resolution_of(
        found
    ):
        bounded = search(is_bounded=True)
        if bounded is not None and channel.rough_error(bounded) < error:
            return bounded
    return found


def _best_neighbour(channel: Passes, found: int, rate: float) -> int:
    """In a short recording, luck with a few onsets counts for more than a step in resolution."""
    codes = (found % CODES + np.arange(*_NEARBY)).clip(channel.finest, channel.coarsest)
    bits, errors = channel.trials(opening(codes))
    return opening(int(codes[np.argmin(np.where(bits <= rate * channel.size, errors, np.inf))]))


def _for_error(channel: Passes, asked: float) -> int:
    target = channel.in_own_unit(asked) * _ROUNDING_MARGIN
    error = cache(Passes.error)
    start = min(max(code_for(target), channel.finest), channel.coarsest)

    def search(is_bounded: bool, finest: int) -> int | None:
        def meets(part: Passes, code: int) -> bool:
            return error(part, opening(code, is_bounded)) <= target

        code = _search(channel, meets, start, channel.coarsest, finest)
        if code is None:
            return None
        # One missed onset can move a short recording's error by decibels, so others may be nearer.
        best = opening(code, is_bounded)
        for other in range(code + 2, min(code + _NEIGHBOURS, channel.coarsest)):
            if error(channel, best) >= _ONE_DECIBEL * target:
                break
            if error(channel, best) < error(channel, opening(other, is_bounded)) <= target:
                best = opening(other, is_bounded)
        return best

    # No resolution finds a lone spike that passes while the rule waits, but a bound does.
    found = search(False, max(start - _FINEST_FOR_ERROR, channel.finest))
    found = search(True, channel.finest) if found is None else found
    if found is None:
        raise _too_fine(channel, "error", asked)
    return found


def _too_fine(channel: Passes, name: str, asked: float) -> OneBitError:
    least = math.ldexp(float(resolution_of(channel.finest)), channel.octaves)
    return OneBitError(
        f"{channel.name} would need more than the sensor's 24 bits for the {name} {asked:g}. "
        f"Give at least {1.01 * least:.3g}."
    )


def _search(
    channel: Passes, is_good: Callable[[Passes, int], bool], start: int, best: int, worst: int
) -> int | None:
    """A good code beside a bad one, towards `best`. Some frames of a long channel find it first."""
    step = CODES_AN_OCTAVE
    if (part := channel.thinned(_SAMPLED_FRAMES)) is not channel:
        near = _boundary(lambda code: is_good(part, code), start, step, best, worst)
        start, step = worst if near is None else near, 2
    return _boundary(lambda code: is_good(channel, code), start, step, best, worst)


def _boundary(
    is_good: Callable[[int], bool], start: int, step: int, best: int, worst: int
) -> int | None:
    """Neither the rate nor the error is smooth in the code, so this brackets and then bisects."""
    low, high = sorted((best, worst))
    here = min(max(start, low), high)
    was_good = is_good(here)
    end = best if was_good else worst
    while True:
        if here == end:
            return here if was_good else None
        there = min(max(here + (step if end > here else -step), low), high)
        if is_good(there) != was_good:
            break
        here, step = there, 2 * step
    good, bad = (here, there) if was_good else (there, here)
    while abs(good - bad) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if is_good(middle) else (good, middle)
    return good
