"""What a user would otherwise build, tuned on the very data that it is scored on.

Each rival takes a recording (samples,), frames (count, n) or images (count, height, width), and
the bits to spend on a sample. It returns the reconstruction, with NaN where the data has NaN.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn, idctn
from scipy.signal import resample_poly
from scipy.special import xlogy

from keras_onebit.arrays import real_array
from keras_onebit.errors import OneBitError

# The modulator's floor (in standard deviations), inertia, growth and shrinkage.
_FIRST_SETTINGS = (0.1, 0.6, 1.5, 0.9)
_CHOICES = (
    np.geomspace(1e-4, 2, 21).tolist(),
    (0.0, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.95),
    (1.0, 1.15, 1.3, 1.5, 1.75, 2.0, 2.5),
    (0.5, 0.65, 0.75, 0.83, 0.9, 0.95),
)
_TUNING_BITS = 2**16
_TAPS = 17
_RUN_IN = 128


def delta_modulation(data: np.ndarray, rate: float) -> np.ndarray:
    """An adaptive delta modulator with a fitted smoother: one comparator and a DAC.

    It compares the signal, resampled to the bit rate, with `e + inertia (e − e_before)`, and moves
    e from there by one step. The step grows after three equal bits and shrinks after a change,
    down to a floor. Frames and the rows of images follow each other as one signal.
    """
    return _standardised(_tuned_modulation, data, rate)


def level_crossing(data: np.ndarray, rate: float) -> np.ndarray:
    """A level-crossing converter with an ideal entropy coder, straight lines and a fitted smoother.

    It sends an event whenever the signal reaches another of some evenly spaced levels: the samples
    since the last event, and the levels moved. The levels are as close as the bits allow. The
    coder's statistics cost no bits, which flatters it on short recordings.
    """
    return _standardised(_tuned_crossings, data, rate)


def transform_coding(data: np.ndarray, rate: float) -> np.ndarray:
    """An ADC, a DCT, a uniform quantiser with a dead zone, and an ideal entropy coder.

    Blocks have up to 128 samples, or 16 × 16 pixels. The coder's statistics cost no bits.
    """
    return _standardised(_tuned_transform, data, rate)


def _standardised(
    rival: Callable[[np.ndarray, np.ndarray, float], np.ndarray], data: np.ndarray, rate: float
) -> np.ndarray:
    """Run `rival` on data of unit variance, with straight lines across the gaps."""
    data = real_array("data", data, allow_missing=True)
    if not 0 < rate < math.inf:
        raise OneBitError(f"rate must be a positive number of bits a sample; got {rate!r}.")
    present = ~np.isnan(data)
    known = data[present]
    if not known.size or known.min() == known.max():
        return data.copy()
    mean, deviation = known.mean(), known.std()
    filled = np.interp(np.arange(data.size), np.flatnonzero(present), (known - mean) / deviation)
    estimate = rival(filled.reshape(data.shape), present, rate).reshape(data.shape)
    return np.where(present, estimate * deviation + mean, np.nan)


def _tuned_modulation(data: np.ndarray, present: np.ndarray, rate: float) -> np.ndarray:
    ratio = max(Fraction(rate).limit_denominator(1024), Fraction(1, 8192))
    up, down = ratio.as_integer_ratio()

    def modulator(signal: np.ndarray, counted: np.ndarray) -> Callable[..., np.ndarray]:
        seen = resample_poly(signal, up, down, padtype="edge")

        def run(*settings: float) -> np.ndarray:
            track = resample_poly(_modulate(seen, *settings), down, up, padtype="edge")
            return _smoothed(track[None, : len(signal)], signal, counted)

        return run

    share = math.ceil(_TUNING_BITS / max(rate, 1) / 8)
    excerpt = np.concatenate([part[:share] for part in np.array_split(data[present], 8)])
    trial = modulator(excerpt, np.ones(len(excerpt), bool))
    loss = cache(lambda settings: np.sum((trial(*settings) - excerpt) ** 2))
    best: tuple[float, ...] = _FIRST_SETTINGS
    for _ in range(3):
        for i, choices in enumerate(_CHOICES):
            best = min([best, *((*best[:i], c, *best[i + 1 :]) for c in choices)], key=loss)
    return modulator(data.ravel(), present.ravel())(*best)


def _modulate(
    signal: np.ndarray, floor: float, inertia: float, growth: float, shrinkage: float
) -> np.ndarray:
    """e after each bit. For speed, stretches run side by side, each after a run-in of its own."""
    stretch = min(len(signal), max(512, len(signal) // 512))
    padded = np.pad(signal, (_RUN_IN, -len(signal) % stretch), mode="edge")
    track = sliding_window_view(padded, _RUN_IN + stretch)[::stretch].T.copy()
    level = before = track[0].copy()
    step, last, run = np.full((3, len(level)), [[floor], [0], [0]])
    ceiling = max(floor, np.ptp(signal))
    for now in track:
        guess = level + inertia * (level - before)
        sign = np.where(now >= guess, 1.0, -1.0)
        run = (sign == last) * (run + 1)
        factor = np.where(run, np.where(run > 1, growth, 1.0), shrinkage)
        step = np.minimum(np.maximum(step * factor, floor), ceiling)
        level, before, last = guess + sign * step, level, sign
        now[:] = level
    return track[_RUN_IN:].T.ravel()[: len(signal)]


def _smoothed(tracks: np.ndarray, signal: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """The sum of `tracks`, each through the filter that brings the sum nearest to `signal`."""
    # Many taps would learn few samples by heart.
    reach = min(_TAPS // 2, int(counted.sum()) // (64 * len(tracks)))
    padded = np.pad(tracks, [(0, 0), (reach, reach)], mode="edge")
    rows = np.flatnonzero(counted)
    rows = rows[:: 1 + len(rows) // 2**18]
    windows = np.hstack(list(sliding_window_view(padded, 2 * reach + 1, axis=1)[:, rows]))
    taps = np.linalg.lstsq(windows.T @ windows, windows.T @ signal[rows], rcond=None)[0]
    return np.sum(list(map(np.correlate, padded, np.split(taps, len(tracks)))), axis=0)


def _tuned_crossings(data: np.ndarray, present: np.ndarray, rate: float) -> np.ndarray:
    signal = data.ravel()
    fine, coarse = 2.0**-24, 2 * np.abs(signal).max()
    for _ in range(14):
        spacing = math.sqrt(fine * coarse)
        fits = _event_bits(*_crossings(signal / spacing)) <= rate * present.sum()
        fine, coarse = (fine, spacing) if fits else (spacing, coarse)
    (times, levels), samples = _crossings(signal / coarse), np.arange(len(signal))
    held = levels[np.searchsorted(times, samples, "right") - 1]
    return _smoothed(np.stack([np.interp(samples, times, levels), held]), signal, present.ravel())


def _crossings(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples at which `signal` has crossed a new whole number, and that number."""
    below = np.floor(signal)
    times = np.flatnonzero(np.diff(below)) + 1
    levels = np.r_[np.rint(signal[0]), below[times] + (below[times] < below[times - 1])]
    is_new = np.diff(levels, prepend=np.inf) != 0
    return np.r_[0, times][is_new], levels[is_new]


def _event_bits(times: np.ndarray, levels: np.ndarray) -> float:
    """Each move is coded relative to the last one's direction. As in `_entropy`, all but the first
    few bits of a large move go uncoded.
    """
    moves = np.diff(levels)
    moves *= np.sign(np.r_[1, moves[:-1]])
    uncoded = np.maximum(np.frexp(moves)[1] - 4, 0)
    symbols = (np.diff(times) * 64 + uncoded) * 32 + np.ldexp(moves, -uncoded).astype(int)
    counts = np.unique(symbols, return_counts=True)[1]
    return (xlogy(len(moves), len(moves)) - xlogy(counts, counts).sum()) / math.log(
        2
    ) + uncoded.sum()


def _tuned_transform(data: np.ndarray, present: np.ndarray, rate: float) -> np.ndarray:
    stack = np.atleast_2d(data)
    sizes = np.array(stack.shape[1:])
    counts = -(-sizes // (128 if len(sizes) == 1 else 16))
    sides = -(-sizes // counts)
    padded = np.pad(stack, [(0, 0), *((0, extra) for extra in counts * sides - sizes)], mode="edge")
    blocks = padded.reshape(len(stack), *np.column_stack([counts, sides]).ravel())
    inner = tuple(range(2, blocks.ndim, 2))
    last = tuple(range(-len(sides), 0))
    spectra = np.moveaxis(dctn(blocks, axes=inner, norm="ortho"), inner, last)
    coded = _quantised(spectra.reshape(-1, sides.prod()), rate * present.sum())
    blocks = idctn(np.moveaxis(coded.reshape(spectra.shape), last, inner), axes=inner, norm="ortho")
    return blocks.reshape(padded.shape)[tuple(map(slice, stack.shape))]


def _quantised(spectra: np.ndarray, budget: float) -> np.ndarray:
    """Coefficients (blocks, size) at the finest step whose code fits `budget` bits."""
    # A histogram of few values understates their entropy, so coefficients of like size share one.
    ranks = np.argsort(np.argsort(np.mean(spectra**2, axis=0)))
    tables = ranks * max(1, min(len(ranks), spectra.size // 512)) // len(ranks)
    sizes = np.abs(spectra)
    results = []
    for rounding in (0.5, 0.4, 0.3):
        fine, coarse = sizes.max() * 2.0**-40, sizes.max() * 4
        for _ in range(14):
            step = math.sqrt(fine * coarse)
            cost = _entropy(np.floor(sizes / step + rounding), spectra < 0, tables)
            fine, coarse = (step, coarse) if cost > budget else (fine, step)
        results.append(np.copysign(np.floor(sizes / coarse + rounding) * coarse, spectra))
    return min(results, key=lambda result: np.sum((result - spectra) ** 2))


def _entropy(levels: np.ndarray, negative: np.ndarray, tables: np.ndarray) -> float:
    """Bits for whole `levels` and their signs. All but a level's first four bits go uncoded."""
    uncoded = np.maximum(np.frexp(levels)[1] - 4, 0)
    symbols = 2 * (8 * uncoded + np.ldexp(levels, -uncoded).astype(int)) + (negative & (levels > 0))
    kinds = symbols.max() + 1
    counts = np.bincount((tables * kinds + symbols).ravel(), minlength=(tables.max() + 1) * kinds)
    totals = counts.reshape(-1, kinds).sum(axis=1)
    return (xlogy(totals, totals).sum() - xlogy(counts, counts).sum()) / math.log(2) + uncoded.sum()
