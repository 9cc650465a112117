"""The tracker's tables, and its rule in NumPy. `Tracker` gives the equations."""

from typing import NamedTuple

import numpy as np

from keras_onebit.models.tracking.rules import Table, Tables, nearest
from keras_onebit.sensors.counts import HIGHEST, LOWEST

#: The columns of the table `rows`.
GROWTH, JUMP, PUSH, INERTIA, SPRING, DRIFT = range(6)
#: The bits that a context holds, and the number of such histories.
MEMORY = 4
HISTORIES = 1 << MEMORY
#: Contexts below this belong to a frame's first comparisons.
OPENING_CONTEXTS = 2 * HISTORIES
#: The scale s runs from 0 to `SCALES - 1`, in four bands.
SCALES = 128
BAND = 32
#: The entry of the table `steps` that counts as a usual step.
USUAL = 16

FORMS = {
    "rows": Table(
        (OPENING_CONTEXTS + 2 * HISTORIES * SCALES // BAND, 6), "int8", [-128] * DRIFT + [0], 127
    ),
    "steps": Table((64,), "int16", 1, HIGHEST),
    "rise": Table((1,), "int16", 0, HIGHEST),
}
SHAPES = {name: form.shape for name, form in FORMS.items()}


class Trace(NamedTuple):
    """What happened at each comparison. Thresholds and steps are in counts."""

    bits: np.ndarray
    thresholds: np.ndarray
    steps: np.ndarray


def row_histories() -> tuple[np.ndarray, np.ndarray]:
    """For each row of the table: its bits, the newest lowest, and how many there are."""
    rows = np.arange(SHAPES["rows"][0])
    depth = np.log2(rows.clip(2, HISTORIES)).astype(int)
    return rows % (1 << depth), depth


def delta_tables(finest: float = 200, coarsest: float = 6000) -> dict[str, np.ndarray]:
    """Untrained tables: a search for the level, and then an adaptive delta modulator.

    Its steps run from `finest` to `coarsest` counts. The defaults suit those of `fit_counts`.
    """
    history, depth = row_histories()
    sign = 2 * (history & 1) - 1
    changes = np.where(sign > 0, ~history, history) % (1 << depth)  # where older bits differ
    rows = np.zeros(SHAPES["rows"], np.int8)
    rows[:, GROWTH] = np.select([changes % 8 == 0, changes % 4 == 2], [12, -5])
    rows[:, JUMP] = rows[:, PUSH] = 32 * sign
    rows[:, INERTIA] = 38
    rows[:OPENING_CONTEXTS] = 0
    rows[:OPENING_CONTEXTS, GROWTH] = np.where(changes[:OPENING_CONTEXTS] == 0, -2, -17)
    rows[:OPENING_CONTEXTS, JUMP] = 50 * sign[:OPENING_CONTEXTS]
    steps = np.geomspace(finest, coarsest, SHAPES["steps"][0])
    return nearest(FORMS, {"rows": rows, "steps": steps, "rise": np.array([coarsest / 5])})


def run_rule(tables: Tables, given: np.ndarray) -> Trace:
    """Run one rule, or several that are stacked along the tables' first axis.

    `given` is (m, rules or 1, batch). It holds the levels to compare (int32), or the bits that
    were sent (bool). The trace is (m, rules, batch).
    """
    rows = tables["rows"].reshape(-1, SHAPES["rows"][1]).T.astype(np.int32, order="C")
    steps = tables["steps"].repeat(2).astype(np.int32)
    rise = tables["rise"].reshape(-1, 1).astype(np.int32)
    shape = (len(rise), given.shape[-1])
    trace = Trace(
        bits=np.empty((len(given), *shape), bool),
        thresholds=np.empty((len(given), *shape), np.int32),
        steps=np.empty((len(given), *shape), np.int32),
    )

    def full(value: int | np.ndarray) -> np.ndarray:
        """NumPy is quickest on whole arrays of one shape and type."""
        return np.full(shape, value, np.int32)

    rule = np.arange(len(rise))[:, None]
    first_row, first_step = full(rule * SHAPES["rows"][0]), full(rule * SCALES)
    rise = full(rise)
    zero, top = full(0), full(SCALES - 1)
    lowest, highest = full(LOWEST), full(HIGHEST)
    threshold = velocity = baseline = zero
    context, scale = full(1), top
    for i, (now, bit, compared, step) in enumerate(zip(given, *trace, strict=True)):
        compared[:] = threshold
        bit[:] = now if given.dtype == bool else now >= threshold
        height = threshold - baseline
        row = context = context + context + bit
        if i >= MEMORY:
            context &= HISTORIES - 1
            band_start = scale & -BAND
            if_high = (rise - height) >> 31 & HISTORIES  # the sign bit is quicker than a comparison
            row = context + band_start + if_high + OPENING_CONTEXTS
        growth, jump, push, inertia, spring, drift = rows.take(row + first_row, 1, mode="wrap")
        scale = np.minimum(np.maximum(scale + growth, zero), top)
        steps.take(scale + first_step, out=step, mode="wrap")
        velocity = (((inertia * velocity + push * step) << 3) - spring * height) >> 9
        velocity = np.minimum(np.maximum(velocity, lowest), highest)
        baseline = baseline + (drift * height >> 8)
        threshold = threshold + velocity + (jump * step >> 6)
        threshold = np.minimum(np.maximum(threshold, lowest), highest)
    return trace
