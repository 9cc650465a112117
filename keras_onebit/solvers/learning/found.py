"""The comparators that were found, and what of them the bits do not decide."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from keras_onebit import pairs
from keras_onebit.errors import OneBitError
from keras_onebit.sensors.matrices import unit_rows
from keras_onebit.solvers.problem_setup import Setup

_UNKNOWN_GAIN = 0.33  # an uncertainty from which the drawn thresholds tell no size
_AGREEING = 2.5  # times that uncertainty
_LEAST_GAIN = 0.5  # below it a comparator hardly follows its row
_TELLING_NOISE = 0.1  # of the measurements' deviation, from which known noise tells their size
# Thresholds hold no amplitude below this share of that deviation, unless they decide so many bits.
_FAINT, _FEWEST_DECIDED = 0.15, 10
_NO_SIZE = (
    "Nothing tells the signals' size, so the thresholds are for recorded signals whose RMS norm "
    "is 1. For real units, give known signals or a fitted prior."
)


@dataclass(frozen=True)
class Found:
    """What the bits say of the comparators of a `Setup`, which is called the drawing.

    Attributes:
        rows: Φ, which is the drawing's own object as long as it is unchanged.
        shifts: the thresholds' errors.
        stuck: what puts a stuck comparator's threshold out of the signals' reach, or 0.
        deviation: the signals' RMS, which is about that of their measurements.
        noise: its usual variance, as it was estimated.
        gain_uncertainty: as in the `Report`.
        assumption: what the user has to be told.
    """

    rows: Any
    shifts: np.ndarray
    stuck: np.ndarray
    deviation: float = 1.0
    noise: float = 0.0
    gain_uncertainty: float = 0.0
    assumption: str = ""

    def at_likeliest_gain(self, drawing: Setup) -> "Found":
        """Larger thresholds give the same bits for larger signals, so a yardstick has to tell."""
        if len(drawing.offsets) > 1:  # thresholds that move are one
            return self
        drawn = drawing.offsets[0] * (self.stuck == 0)
        real = drawn + self.shifts
        scale, uncertainty, assumption = 1.0, np.inf, ""
        # A comparator gives the same bits at any gain, so each is compared at its drawing's.
        gains = np.ones(1) if drawing.matrix_free else np.sum(self.rows * drawing.rows, axis=1)
        alike = real / np.maximum(gains, _LEAST_GAIN)
        if drawn @ alike > 0:  # the errors are unrelated to the drawn thresholds, but for chance
            scale = (drawn @ drawn) / (drawn @ alike)
            uncertainty = np.sqrt(np.square(scale * alike - drawn).mean() / (drawn @ drawn))
        if uncertainty < _UNKNOWN_GAIN:
            # A prior's size is believed, unless the drawing says that these signals have another.
            if drawing.prior_fixes_level and abs(scale - 1) < _AGREEING * uncertainty:
                return self
        else:
            scale, assumption = self._scale_without_drawing(drawing)
            uncertainty = 0.0
        return Found(
            self.rows,
            scale * real - drawn,
            scale * self.stuck,
            scale * self.deviation,
            scale**2 * self.noise,
            float(uncertainty),
            assumption,
        )

    def _scale_without_drawing(self, drawing: Setup) -> tuple[float, str]:
        """From the prior's power or from the noise's, and else an assumption."""
        if prior := drawing.fitted:
            return (np.square(prior.centre).mean() + prior.deviation**2) ** 0.5 / self.deviation, ""
        if drawing.usual_noise and self.noise**0.5 > _TELLING_NOISE * self.deviation:
            return (drawing.usual_noise / self.noise) ** 0.5, ""
        if drawing.amplitude:
            raise OneBitError(
                "The drawn thresholds and the noise are so small that the bits cannot show the "
                "overall gain. Give known signals or a fitted prior. For directions alone, leave "
                "out thresholds and noise_variance."
            )
        return 1 / (self.deviation * drawing.rows.shape[1] ** 0.5), _NO_SIZE

    def without_faint_thresholds(self, drawing: Setup) -> "Found":
        """Where the drawing gives only directions, they would promise an amplitude in vain."""
        size = np.sqrt(np.square(self.shifts).mean()) / self.deviation
        if drawing.amplitude or size > min(_FAINT, np.pi * _FEWEST_DECIDED / len(self.shifts)):
            return self
        rows, is_stuck = self.rows, self.stuck != 0
        if is_stuck.any() and not drawing.matrix_free:
            if drawing.complex_bits:  # I and Q share a row
                is_stuck = is_stuck | np.roll(is_stuck, len(is_stuck) // 2)
            rows = rows * ~is_stuck[:, None]
        return Found(rows, 0 * self.shifts, 0 * self.stuck, self.deviation)

    def turn(self, drawing: Setup) -> float:
        """The RMS error of Φ's entries over their own RMS, without the rows' gains."""
        if self.rows is drawing.rows:
            return 0.0
        cosines = np.sum(unit_rows(self.rows)[0] * drawing.rows, axis=1)[self.stuck == 0]
        return float(np.sqrt(max(1 / np.square(cosines).mean() - 1, 0)))

    def applied_to(self, setup: Setup) -> Setup:
        """The same bits, behind these comparators."""
        rows, lengths = (self.rows, 1.0) if setup.matrix_free else unit_rows(self.rows)
        offsets = (setup.offsets + self.shifts + self.stuck) / lengths
        return replace(setup, rows=rows, offsets=offsets, thresholded=bool(offsets.any()))

    def as_given(self, phi: Any, thresholds: Any, drawing: Setup) -> dict[str, Any]:
        """The user's own arrays, with the errors added."""
        lengths = drawing.given_lengths
        alive, shifts = lengths > 0, np.zeros(lengths.shape)
        shifts[alive] = (self.shifts + self.stuck) * lengths[alive]
        shifts = pairs.joined(shifts) if drawing.complex_bits else shifts
        given = np.asarray(0.0 if thresholds is None else thresholds)
        if given.ndim and given.shape[-1] != len(shifts):  # in an operator's own axes
            shifts = shifts.reshape(given.shape if given.size == len(shifts) else given.shape[1:])
        if self.rows is not drawing.rows:
            rows = np.zeros((len(lengths), drawing.rows.shape[1]))
            rows[alive] = self.rows * lengths[alive, None]
            phi = pairs.complex_matrix(rows, drawing.paired, drawing.complex_bits)
        return {"phi": phi, "thresholds": given + shifts}
