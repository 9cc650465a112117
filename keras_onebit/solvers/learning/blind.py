"""The comparators' errors from their bits alone.

An iteration of VAMP estimates the signals, and says how each bit's likelihood would rise with its
measurement. That gives a Newton step for the errors, and the next iteration uses those.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from keras_onebit.solvers.learning.ambiguities import Ambiguities, likeliest_tilt
from keras_onebit.solvers.learning.evidence import Evidence
from keras_onebit.solvers.learning.found import Found
from keras_onebit.solvers.learning.gross_faults import gross_faults
from keras_onebit.solvers.learning.passing import Passing
from keras_onebit.solvers.problem_setup import Setup

ROUNDS = 30
_WARM_ROUNDS = 7  # before the first step
_RATE, _SHORTER, _TURNED_BACK = 0.65, 0.6, -0.5  # the last is a cosine
_FRAMES_A_COLUMN = 2  # with fewer, Φ stays as it is drawn


class _Steps:
    """Damped steps, which become shorter whenever one turns back on the one before."""

    def __init__(self) -> None:
        self._rate, self._place, self._step = _RATE, np.zeros(1), np.zeros(1)

    def towards(self, target: np.ndarray, now: np.ndarray) -> np.ndarray:
        step = now - self._place
        lengths = np.linalg.norm(step) * np.linalg.norm(self._step)
        if np.sum(step * self._step) < _TURNED_BACK * lengths:
            self._rate *= _SHORTER
        self._place, self._step = now, step
        return now + self._rate * (target - now)


class Blind:
    """Learns from one portion of frames after another, and keeps the evidence of the earlier."""

    def __init__(self, drawing: Setup, learns_rows: bool) -> None:
        bits, length = drawing.rows.shape
        self._drawing, self._ambiguities = drawing, Ambiguities(drawing)
        has_enough = len(drawing.signs) >= _FRAMES_A_COLUMN * length
        self._learns_rows = learns_rows and has_enough and self._ambiguities.shows_rows
        self._earlier: tuple[Evidence, Evidence] | None = None
        self.found = Found(drawing.rows, np.zeros(bits), np.zeros(bits))

    def learn(self, portion: Setup, advance: Callable[[], Any]) -> None:
        # The errors add to any known noise, so VAMP estimates the sum.
        passing = Passing(replace(portion, rows=self.found.rows, noise=None))
        passing.shifts = self.found.shifts + self.found.stuck
        for _ in range(_WARM_ROUNDS):
            first = passing.advance()
            advance()
        if self._earlier is None:
            shifts, stuck = gross_faults(portion, first.margins, first.doubt)
            self.found = replace(self.found, shifts=shifts, stuck=stuck)

        steps = _Steps(), _Steps()
        for _ in range(_WARM_ROUNDS, ROUNDS):
            passing.shifts = self.found.shifts + self.found.stuck
            evidence = self._evidence(passing)
            self._step(*evidence, *steps)
            if self._learns_rows:
                passing.move_rows(self.found.rows)
            advance()
        self._earlier = evidence
        self._settle(passing)

    def _evidence(self, passing: Passing) -> tuple[Evidence, Evidence]:
        """On the thresholds and on the rows, from one more iteration and all earlier portions."""
        found, on_shifts, on_rows = self.found, Evidence(), Evidence()
        for messages in passing.iterate():
            on_shifts = on_shifts.plus(Evidence.on_thresholds(messages))
            if self._learns_rows:
                on_rows = on_rows.plus(Evidence.on_rows(messages, found.rows))
        on_shifts = on_shifts.about_zero(found.shifts[:, None])
        if self._learns_rows:
            on_rows = on_rows.of_complex_rows() if self._drawing.has_complex_rows else on_rows
            on_rows = on_rows.about_zero(found.rows - self._drawing.rows)
        if self._earlier is None:
            return on_shifts, on_rows
        return on_shifts.plus(self._earlier[0]), on_rows.plus(self._earlier[1])

    def _step(
        self, on_shifts: Evidence, on_rows: Evidence, shift_steps: _Steps, row_steps: _Steps
    ) -> None:
        found, drawing, rows = self.found, self._drawing, self.found.rows
        shifts = shift_steps.towards(on_shifts.likeliest()[:, 0], found.shifts)
        shifts = self._ambiguities.plausible_shifts(shifts) * (found.stuck == 0)
        if self._learns_rows:
            errors = row_steps.towards(on_rows.likeliest(), rows - drawing.rows)
            thresholds = drawing.offsets[0] + shifts
            rows = drawing.rows + self._ambiguities.plausible_row_errors(errors, thresholds)
        self.found = replace(found, rows=rows, shifts=shifts)

    def _settle(self, passing: Passing) -> None:
        """Take the signals' size, the noise and the tilt from a last iteration."""
        parts = [
            (each.estimates * each.unit, each.variance * each.unit**2, each.noise * each.unit**2)
            for each in passing.iterate()
        ]
        estimates, variances, noises = map(np.vstack, zip(*parts, strict=True))
        rows, drawing = self.found.rows, self._drawing
        if self._learns_rows:
            rows = drawing.rows + self._ambiguities.without_misfit(rows - drawing.rows)
        if self._learns_rows and self._ambiguities.has_tilt:
            thresholds = drawing.offsets[0] + self.found.shifts
            tilt = likeliest_tilt(estimates, rows - drawing.rows, thresholds)
            rows = rows + np.outer(thresholds, tilt)
        deviation = (np.square(estimates).mean() + variances.mean()) ** 0.5
        self.found = replace(self.found, rows=rows, deviation=deviation, noise=np.median(noises))
