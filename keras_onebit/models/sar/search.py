"""The search for the resolution that gives the quality which a user asks for."""

import math
from collections.abc import Callable

from keras_onebit.codec.quality import Quality
from keras_onebit.errors import OneBitError
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.frames import code_for, resolution_of
from keras_onebit.models.sar.passes import Passes

DEFAULT_RATE = 2.0
_SAMPLED_FRAMES = 128
# Another processor's decoder rounds differently.
_ROUNDING_MARGIN = 1 - 1e-4


def opening_for(quality: Quality, channel: Passes) -> int:
    """That of all the channel's frames."""
    if quality.is_lossless:
        return _for_no_error(channel)
    if quality.max_error is not None:
        return _for_max_error(channel, quality.max_error)
    if quality.error is not None:
        return _for_error(channel, quality.error)
    # With no quality given, even the shortest recording has the room for a frame.
    least = 8 * (layout.FEWEST_BYTES + channel.wrapping) / max(channel.coded_samples, 1)
    return _for_rate(channel, quality.bits_per_sample or max(DEFAULT_RATE, least))


def _for_no_error(channel: Passes) -> int:
    """A bit file's channel comes as counts already. Packets can state only a resolution."""
    step = channel.binary_step()
    code, most = code_for(step) - layout.CODES_AN_OCTAVE, step * layout.MOST_STEPS
    if not (0 <= code < layout.CODES and -most <= channel.low and channel.high < most):
        raise OneBitError(
            f"{channel.name} cannot be sent exactly. Packets carry no scale, so they need counts "
            "of 24 bits with a sign. Give the converter's counts, or write a bit file."
        )
    return channel.opening(code, layout.EXACT)


def _for_max_error(channel: Passes, bound: float) -> int:
    code = min(code_for(channel.in_own_unit(bound)), channel.coarsest)
    if code < channel.finest:
        raise _too_fine(channel, "max_error", bound)
    return channel.opening(code, layout.TIGHT)


def _for_rate(channel: Passes, rate: float) -> int:
    if not channel.coded_samples:
        return channel.opening(channel.coarsest)

    def fits(part: Passes, code: int) -> bool:
        return part.bits(part.opening(code)) <= rate * part.coded_samples

    start = code_for(channel.slope() / 2 ** min(rate, 32))
    code = _search(channel, fits, start, channel.finest, channel.coarsest)
    if code is None:
        least = channel.bits(channel.opening(channel.coarsest)) / channel.coded_samples
        raise OneBitError(
            f"{channel.name} takes {least:.2g} bits a sample even at the coarsest resolution, and "
            f"{rate:g} are allowed. Raise bits_per_sample, or give a longer recording."
        )
    is_on_an_offset = channel.keeps_unit and channel.has_offset and channel.low < channel.high
    if code == channel.finest and is_on_an_offset:
        raise OneBitError(
            f"{channel.name} lies on an offset of {channel.low:.3g}, which leaves too little of "
            "the sensor's 24 bits for its signal. Subtract the offset, or write a bit file, which "
            "does that itself."
        )
    return channel.opening(code)


def _for_error(channel: Passes, asked: float) -> int:
    target = channel.in_own_unit(asked) * _ROUNDING_MARGIN

    def meets(part: Passes, code: int) -> bool:
        return part.error(part.opening(code)) <= target

    code = _search(channel, meets, code_for(target), channel.coarsest, channel.finest)
    if code is None:
        raise _too_fine(channel, "error", asked)
    return channel.opening(code)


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
    step = layout.CODES_AN_OCTAVE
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
