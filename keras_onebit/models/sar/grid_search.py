"""The search for the even grid under a channel's levels, which are its distinct values in order.

Only the `Grid` that it finds is stored. A worse guess only makes a file larger.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files.grid import Grid, rounded

_MOST_STEPS = 2**24 - 1
#: A few levels fit some fine grid by chance. A grid counts only if that is less likely than this.
_CHANCE = 1e-4
_MOST_CANDIDATES = 2**21

#: A scale, a divisor and a factor; and the same with a shift before and an offset after them.
Ratio = tuple[float, float, float]
Formula = tuple[float, float, float, float, float]


class Fit(NamedTuple):
    """Levels that lie near `centre + step * (counts + bend * counts**2)`, and their rounding."""

    counts: np.ndarray
    step: float
    centre: float
    bend: float = 0.0
    printed: str = ""
    single: bool = False


def find_grid(name: str, blocks: Callable[[], Iterable[np.ndarray]]) -> Grid:
    """The coarsest grid that gives back every finite sample that `blocks()` yields.

    Raises:
        OneBitError: If the samples of the channel `name` lie on none.
    """
    levels = _levels(blocks())
    if len(levels) < 2:
        return Grid(offset=float(levels[0]) if len(levels) else 0.0)
    if len(levels) <= _MOST_STEPS + 1:
        with np.errstate(all="ignore"):  # what overflows fails the last check
            for fit in _fits(levels):
                if grid := _exact_grid(levels, fit):
                    return grid
    raise OneBitError(
        f"{name} cannot be coded exactly: its samples lie on no even grid, or on one with more "
        "than 2^24 steps from the least to the largest. Round the samples to the converter's "
        "step, or give a max_error above 0."
    )


def binary_step(blocks: Iterable[np.ndarray]) -> float:
    """The largest power of two of which all samples are multiples."""
    least = math.inf
    for block in blocks:
        fractions, exponents = np.frexp(block[block != 0])
        digits = np.ldexp(fractions, 53).astype(np.int64)
        least = np.ldexp((digits & -digits).astype(float), exponents - 53).min(initial=least)
    return float(least) if least < math.inf else 1.0


def _levels(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """The distinct values in rising order. It stops once there are more than a grid can have."""
    levels, waiting, size = np.empty(0), [], 0
    for block in blocks:
        waiting.append(np.unique(np.asarray(block, float)))
        size += len(waiting[-1]) + 1
        # Waiting for as many as there are keeps the sorting from growing with the length squared.
        if size > min(len(levels), 2**22):
            levels, waiting, size = np.unique(np.concatenate([levels, *waiting])), [], 0
            if len(levels) > _MOST_STEPS + 1:
                break
    return np.unique(np.concatenate([levels, *waiting])) + 0.0


def _exact_grid(levels: np.ndarray, fit: Fit) -> Grid | None:
    """The formula that misses the fewest levels, with corrections for those."""
    some = levels[_telling(levels, 1024)]
    best, fewest = None, math.inf
    for formula in _formulas(levels, fit):
        grid = Grid(*formula, fit.bend, fit.printed, fit.single)
        counts = grid.counts(some)
        if not np.all(np.diff(counts) > 0):
            continue
        misses = int(np.count_nonzero(grid.values(counts) != some))
        if misses < fewest:
            best, fewest = grid, misses
        if not misses:
            break
    if best is None:
        return None

    counts = best.counts(levels)
    corrections = levels.view(np.int64) - best.values(counts).view(np.int64)
    (missed,) = np.nonzero(corrections)
    grid = replace(
        best,
        corrected=tuple(np.diff(counts[missed], prepend=0).astype(int).tolist()),
        corrections=tuple(corrections[missed].tolist()),
    )
    is_exact = np.array_equal(grid.values(counts[missed]), levels[missed])
    return grid if is_exact and np.all(np.diff(counts) > 0) else None


def _spread(size: int, most: int) -> np.ndarray:
    """Indices from the first to the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def _telling(levels: np.ndarray, number: int) -> np.ndarray:
    """Indices of levels from all over, and of those near 0, whose last bits are the finest."""
    ranks = np.geomspace(1, len(levels), number).round().astype(int) - 1
    return np.union1d(_spread(len(levels), number), np.argsort(np.abs(levels))[ranks])


def _fits(levels: np.ndarray) -> list[Fit]:
    """The grids that the levels lie on, the coarsest first."""
    if not np.isfinite(levels[-1] - levels[0]):
        return []
    # A grid that is just too fine must be found as such, or a distorted one would stand in for it.
    found, most_steps = [], int(1.1 * _MOST_STEPS)
    for printed, single, errors in _roundings(levels):
        fit = _coarsest(levels, errors, most_steps)
        if printed or single:
            fit = fit or _bent(levels, errors, most_steps)
        if fit:
            found.append(fit._replace(printed=printed, single=single))
            # Larger errors could always save a step on the way to a far level, and no bit with it.
            most_steps = int(0.9 * np.ptp(fit.counts))
    found += _common_divisors(levels)
    found = [fit for fit in found if np.ptp(fit.counts) <= _MOST_STEPS]
    return sorted(found, key=lambda fit: np.ptp(fit.counts))


def _roundings(levels: np.ndarray) -> Iterator[tuple[str, bool, np.ndarray]]:
    """Each way in which the levels may have been rounded, and how far it may have moved each."""
    last_bit = np.full(len(levels), np.spacing(np.abs(levels).max()))
    errors = 4 * last_bit
    yield "", False, errors
    single = np.array_equal(rounded(levels, "", True), levels)
    if single:
        errors = errors + np.spacing(np.abs(levels).astype(np.float32)).astype(float) / 2
        yield "", True, errors
    if last_digits := _last_digits(levels, errors):
        printed = max(last_digits, key=lambda key: np.log(last_digits[key]).sum())
        yield printed, single, errors + last_digits[printed] / 2
    # Several roundings leave more: of an offset far above the levels, or of sums in float32.
    yield "", single, 2.0**12 * last_bit
    yield "", single, 2.0**30 * last_bit


def _last_digits(levels: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
    """The shortest formats of each kind that print the levels, and each level's last digit."""
    first_digits = 10 ** np.floor(np.log10(np.abs(levels).clip(1e-290)))
    found = {}
    for kind, units, precisions in (
        ("f", np.ones(len(levels)), range(20)),
        ("g", 10 * first_digits, range(1, 15)),
    ):
        for precision in precisions:
            digits = units / 10.0**precision
            if np.all(np.abs(np.rint(levels / digits) * digits - levels) <= errors):
                some = levels[_spread(len(levels), 64)]
                printed = f".{precision}{kind}"
                if np.all(np.abs(rounded(some, printed, False) - some) <= errors.max()):
                    found[printed] = digits
                break
    return found


def _common_divisors(levels: np.ndarray) -> Iterator[Fit]:
    """The grids of whole multiples of a power of two or of ten, which hold for any few levels."""
    distances = levels - levels[0]
    wholes = [np.ldexp(distances, 62 - np.frexp(distances[-1])[1])]
    for decimals in range(1, 10):
        if np.array_equal(levels.round(decimals), levels):
            wholes.append(distances * 10.0**decimals)
            break
    for whole in wholes:
        multiples = np.rint(whole).astype(np.int64)
        counts = multiples / np.gcd.reduce(multiples)
        if 1 <= counts[-1] <= _MOST_STEPS:
            counts, step = counts - (counts[-1] + 1) // 2, distances[-1] / counts[-1]
            yield Fit(counts, step, levels[0] - step * counts[0])


def _coarsest(levels: np.ndarray, errors: np.ndarray, most_steps: int) -> Fit | None:
    """Tries all steps, an octave at a time, from the smallest gap between two levels down."""
    gaps, gap_errors, span = np.diff(levels), errors[1:] + errors[:-1], levels[-1] - levels[0]
    # Distances are measured from a precise level with a close neighbour: all near ones, some far.
    anchor = np.argmin(np.log(gaps) + np.log(gap_errors))
    distances = np.abs(levels - levels[anchor])
    ranks = np.unique(np.geomspace(1, len(levels) - 1, 400).round().astype(int))
    others = np.argsort(distances)[ranks]

    high = np.min(gaps + gap_errors)
    while high > 0 and span / high <= most_steps + 0.5:
        low = max(high / 2, span / (most_steps + 1))
        if _is_chance(span / high, gap_errors / high):
            return None
        for step in _steps(distances[others], errors[others] + errors[anchor], low, high):
            fit = _line(levels, errors, np.rint((levels - levels[anchor]) / step))
            if fit is None or np.ptp(fit.counts) > most_steps:
                continue
            # A wide gap that comes again, as in the two halves of a sine, is no new evidence.
            strides = np.diff(fit.counts)
            is_new = strides <= 8
            is_new[np.unique(strides, return_index=True)[1]] = True
            if not _is_chance(span / step, gap_errors[is_new] / step):
                return fit
        high /= 2
    return None


def _bent(levels: np.ndarray, errors: np.ndarray, most_steps: int) -> Fit | None:
    """A grid whose step changes so slowly that each gap still tells its number of steps."""
    gaps = np.diff(levels)
    step = gaps[gaps <= 1.5 * gaps.min()].mean()
    counts = np.append(0, np.cumsum(np.rint(gaps / step)))
    if len(levels) < 64 or not counts[-1] <= most_steps:
        return None
    if _is_chance(counts[-1], (errors[1:] + errors[:-1]) / step):
        return None
    counts -= (counts[-1] + 1) // 2
    curvature, slope, _ = np.polyfit(counts, (levels - levels[0]) / step, 2)
    # Least squares give the bend only nearly, so the errors must leave some room.
    return _line(levels, 1.25 * errors, counts, float(curvature / slope))


def _is_chance(steps: float, gap_errors: np.ndarray) -> bool:
    """Whether random gaps might fit one of so many grids, within errors that are given in steps."""
    odds = np.log(np.minimum(2 * gap_errors, 1))
    return bool(np.log(steps) + odds.sum() - odds.min() > np.log(_CHANCE))  # one gap sets the step


def _steps(distances: np.ndarray, errors: np.ndarray, low: float, high: float) -> np.ndarray:
    """A few of the steps from `high` to `low` of which each distance is a multiple, in its error.

    It keeps intervals of steps. A distance splits each into one for every multiple it could be.
    """
    lows, highs = np.array([low]), np.array([high])
    for distance, error in zip(distances, errors, strict=True):
        if 2 * error >= lows[-1]:  # any step would do
            continue
        fewest = np.ceil((distance - error) / highs).clip(1)
        ways = (np.floor((distance + error) / lows) - fewest + 1).clip(0).astype(int)
        if not 0 < ways.sum() <= _MOST_CANDIDATES:
            return np.empty(0)
        multiples = np.repeat(fewest - (np.cumsum(ways) - ways), ways) + np.arange(ways.sum())
        lows = np.maximum(np.repeat(lows, ways), (distance - error) / multiples)
        highs = np.minimum(np.repeat(highs, ways), (distance + error) / multiples)
    return (lows / 2 + highs / 2)[_spread(len(lows), 5)]


def _line(
    levels: np.ndarray, errors: np.ndarray, counts: np.ndarray, bend: float = 0.0
) -> Fit | None:
    """The line that passes each level within its error, by bisection of its slope."""
    if not np.all(np.diff(counts) > 0):
        return None
    counts = counts - (counts[0] + counts[-1] + 1) // 2
    places = counts + bend * counts * counts
    middle = levels[len(levels) // 2]
    floors, ceilings = levels - middle - errors, levels - middle + errors
    step = (levels[-1] - levels[0]) / np.ptp(places)
    reach = (errors[0] + errors[-1]) / np.ptp(places)
    for _ in range(40):
        line = step * places
        below, above = np.argmax(floors - line), np.argmin(ceilings - line)
        least, most = floors[below] - line[below], ceilings[above] - line[above]
        reach /= 2
        if below == above or reach < np.spacing(step) / 2:
            break
        step += reach if below > above else -reach
    return Fit(counts, step, middle + (least + most) / 2, bend) if least <= most else None


def _formulas(levels: np.ndarray, fit: Fit) -> Iterator[Formula]:
    """Guesses at the formula that made the levels, the simplest first."""
    to_zero = np.rint(fit.centre / fit.step)
    farthest, nearest = np.argmax(np.abs(levels)), np.argmin(np.abs(levels))
    through_zero = levels[farthest] / (fit.counts[farthest] + to_zero)
    steps = [fit.step, through_zero] if abs(through_zero / fit.step - 1) < 1e-5 else [fit.step]

    # Counts times a step, over a gain, or times a reference voltage over the full scale.
    ratios = [(scale, 1.0, 1.0) for scale in _near(steps)]
    ratios += [(1.0, gain, 1.0) for gain in _near([1 / step for step in steps])]
    powers_of_ten = [10.0**n for n in range(1, 10)]
    for divisor in powers_of_ten + [2.0**n - 1 for n in range(7, 25)]:
        reference = float(f"{steps[-1] * divisor:.6g}")
        ratios += [(reference, divisor, 1.0), (1.0, divisor, reference)]
    ratios += [(float(f"{steps[-1] * 2**n:.4g}") / 2**n, 1.0, 1.0) for n in range(7, 25)]
    ratios = [
        (scale, divisor, factor)
        for scale, divisor, factor in dict.fromkeys(ratios)
        if divisor > 0 and abs(scale / divisor * factor / fit.step - 1) < 1e-5
    ]
    for ratio in ratios:
        yield float(to_zero), *ratio, 0.0
    yield float(to_zero), float(fit.step), 1.0, 1.0, float(fit.centre - to_zero * fit.step)
    yield 0.0, float(fit.step), 1.0, 1.0, float(fit.centre)
    if fit.printed or fit.single:  # their rounding hides the last bits of the line
        return

    # EDF adds a fraction to the counts, and then scales them.
    for scale in _near([fit.step]):
        shift = levels[nearest] / scale - fit.counts[nearest]
        for rounded_shift in np.unique([np.rint(shift * 2.0**n) / 2.0**n for n in range(20, 53)]):
            yield float(rounded_shift), scale, 1.0, 1.0, 0.0

    # An offset after scaling: the last bits then depend on which count was 0. That is near the
    # value 0, at a round value, or half of a converter's range above a round value.
    mantissas = np.arange(-999, 1000)
    decades = np.floor(np.log10(fit.step)) + np.arange(7)
    round_shifts = (fit.centre - np.outer(10**decades, mantissas).ravel()) / fit.step
    round_shifts = np.rint(round_shifts[np.abs(round_shifts - np.rint(round_shifts)) < 1e-4])
    shifts = [round_shifts - half for half in (0, 2**11, 2**15, 2**23)]
    shifts.append(to_zero + np.arange(-(2**16), 2**16))
    some = np.random.default_rng(0).permutation(_telling(levels, 128))
    for scale, divisor, factor in ratios:
        if divisor not in powers_of_ten:
            ratio = scale, divisor, factor
            yield from _with_offsets(levels[some], fit.counts[some], np.hstack(shifts), ratio)


def _near(numbers: list[float]) -> list[float]:
    """Short decimals near the numbers, and then the floats beside them."""
    near = [float(f"{number:.{digits}g}") for digits in (4, 7, 11) for number in numbers]
    near += [float(x + n * np.spacing(x)) for n in (0, 1, -1, 2, -2, 3, -3) for x in numbers]
    return list(dict.fromkeys(near))


def _with_offsets(
    levels: np.ndarray, counts: np.ndarray, shifts: np.ndarray, ratio: Ratio
) -> Iterator[Formula]:
    """A few of the shifts for which one offset gives each level to its last bit."""
    scale, divisor, factor = ratio
    nearest = np.argmin(np.abs(levels))  # which has lost the fewest bits of the offset
    offsets = levels[nearest] - (counts[nearest] + shifts) * scale / divisor * factor
    for level, count in zip(levels, counts, strict=True):
        is_exact = (count + shifts) * scale / divisor * factor + offsets == level
        shifts, offsets = shifts[is_exact], offsets[is_exact]
        if not len(shifts):
            return
    for at in _spread(len(shifts), 16):
        yield float(shifts[at]), *ratio, float(offsets[at])
