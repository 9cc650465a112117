"""Comparators fitted to the data, one stage after another, by least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np

from keras_onebit.models.bank.sensor import Bank
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.matrices import Regression, principal_axes, random_frame, unit_rows

_DITHERS = (0.0, 0.3, 0.6, 1.0, 1.5)
_AXES_PER_BIT = (0.06, 0.12, 0.18, 0.25, 0.5, 0.75, 1.0, 1.5)
# The power of its variance by which an axis is turned down, lest the strongest decide every bit.
_WHITENINGS = (0.0, 0.15, 0.3)
_SEARCH_FRAMES = 8192

#: Rows of Φ, and their offsets.
_Comparators = tuple[np.ndarray, np.ndarray]


def from_signs(signs: np.ndarray, targets: np.ndarray) -> Regression:
    """The ridge keeps stuck or repeated comparators, and small data sets, from mattering."""
    floor = 1e-4 * len(signs) + 0.01 * signs.shape[1]
    return Regression.fit(signs.astype(np.float32), targets, 0.0, floor)


def fit_stages(
    signals: np.ndarray,
    bits: int,
    stage_starts: Sequence[int],
    faults: Faults,
    rng: np.random.Generator,
    *,
    use_thresholds: bool = True,
    buildable: Callable[[np.ndarray], np.ndarray] = np.asarray,
    rows: np.ndarray | None = None,
) -> Bank:
    """Comparators for `signals` (count, n), in the signals' own units.

    Each stage looks along the leading principal axes of what the earlier bits leave unexplained,
    and its thresholds sit at the estimate from those bits, plus a dither. A small search picks
    the number of axes, their weights and the dither. `buildable` turns unit rows into the nearest
    that the hardware can have, so that each stage makes up for the rounding of those before.
    Given `rows`, those are Φ, and only the thresholds and the feedback are fitted.
    """
    count, length = signals.shape
    phi, thresholds, feedback = np.zeros((bits, length)), np.zeros(bits), np.zeros((bits, bits))
    sent, received = np.zeros((count, bits)), np.zeros((count, bits))
    estimate = Regression(np.zeros((0, length)), signals.mean(axis=0) * use_thresholds)
    for start, end in zip(stage_starts, [*stage_starts[1:], bits], strict=True):
        if start:
            estimate = from_signs(received[:, :start], signals)
        # The encoder knows its own bits; only the decoder sees the flipped ones.
        residual = signals - estimate(sent[:, :start])
        noise = faults.draw_noise(rng, (count, end - start))
        flips = faults.draw_flips(rng, noise.shape)
        stage = _Stage(signals, residual, noise, flips, buildable)
        if rows is None:
            own, offsets = stage.search(rng, _DITHERS if use_thresholds else (0.0,))
        else:
            own, offsets = stage.place(rows[start:end], rng)
        phi[start:end] = own
        thresholds[start:end] = offsets + own @ estimate.bias
        feedback[start:end, :start] = own @ estimate.matrix.T
        sent[:, start:end] = stage.fire(own, offsets)
        received[:, start:end] = sent[:, start:end] * flips
    return Bank(phi, thresholds, feedback if len(stage_starts) > 1 else None)


@dataclass(frozen=True)
class _Stage:
    signals: np.ndarray
    residual: np.ndarray
    noise: np.ndarray
    flips: np.ndarray
    buildable: Callable[[np.ndarray], np.ndarray]

    def fire(self, rows: np.ndarray, offsets: np.ndarray, count: int | None = None) -> np.ndarray:
        margins = self.residual[:count] @ rows.T - offsets
        if self.noise[0].any():
            margins += self.noise[:count] * (self.signals[:count] @ rows.T).std(axis=0)
        return np.where(margins >= 0, 1.0, -1.0)

    def unexplained(self, rows: np.ndarray, offsets: np.ndarray) -> float:
        """What these comparators' bits leave of the residual's energy."""
        residual = self.residual[:_SEARCH_FRAMES]
        signs = self.fire(rows, offsets, len(residual)) * self.flips[: len(residual)]
        return float(np.square(residual - from_signs(signs, residual)(signs)).sum())

    def place(self, rows: np.ndarray, rng: np.random.Generator) -> _Comparators:
        """Offsets for given rows. Comparators that share a row divide its values evenly."""
        measured = self.residual[:_SEARCH_FRAMES] @ rows.T
        pattern, even = rng.normal(size=len(rows)) * measured.std(axis=0), np.zeros(len(rows))
        groups = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        for group in np.flatnonzero(np.bincount(groups) > 1):
            members = np.flatnonzero(groups == group)
            shares = (np.arange(len(members)) + 0.5) / len(members)
            pattern[members], even[members] = 0, np.quantile(measured[:, members[0]], shares)
        choices = [even + dither * pattern for dither in _DITHERS]
        return rows, min(choices, key=partial(self.unexplained, rows))

    def search(self, rng: np.random.Generator, dithers: Sequence[float]) -> _Comparators:
        """The rows and offsets whose bits explain most of the residual."""
        size = self.noise.shape[1]
        covariance = self.residual.T @ self.residual / len(self.residual)
        variances, axes = principal_axes(covariance)
        counts = sorted({min(max(round(size * share), 1), len(axes)) for share in _AXES_PER_BIT})
        frames = {count: random_frame(rng, size, count) for count in counts}
        pattern = rng.normal(size=size)

        def comparators(count: int, whitening: float, dither: float) -> _Comparators:
            rows = unit_rows((frames[count] / variances[:count] ** whitening) @ axes[:count])[0]
            rows = self.buildable(rows)
            return rows, dither * pattern * np.sqrt(np.abs((rows @ covariance * rows).sum(axis=1)))

        @cache
        def unexplained(choice: tuple[int, float, float]) -> float:
            return self.unexplained(*comparators(*choice))

        count, _, dither = min(product(counts, _WHITENINGS[1:2], dithers), key=unexplained)
        return comparators(*min(product(counts, _WHITENINGS, [dither]), key=unexplained))
