"""The tracker and the paced sensor as the tables that their C cores read."""

import math
from pathlib import Path
from typing import Any, cast

import numpy as np

from keras_onebit.exporting.c import fixed_rate_draft, write_checked
from keras_onebit.exporting.c_text import Core, Tables
from keras_onebit.exporting.job import Job
from keras_onebit.models.tracking.interpolation import PHASES, taps
from keras_onebit.models.tracking.paced.rule import INVERSES, OPENING_COMPARISONS, POWERS
from keras_onebit.models.tracking.paced.sensor import Paced
from keras_onebit.models.tracking.tracker.rule import MEMORY
from keras_onebit.models.tracking.tracker.sensor import Tracker
from keras_onebit.sensors.counts import LOWEST


def write(job: Job, folder: Path) -> dict[str, Any]:
    sensor = cast(Tracker | Paced, job.model.sensor())
    draft = fixed_rate_draft(job, core_of(sensor), sensor, sensor.counts)
    return write_checked(draft, job.name, folder)


def core_of(sensor: Tracker | Paced) -> Core:
    return _tracker(sensor) if isinstance(sensor, Tracker) else _paced(sensor)


def _tracker(tracker: Tracker) -> Core:
    tables, length, bits = tracker.tables(), tracker.length, tracker.bits
    # Where the comparisons fall on a coarser grid than 1/32 of a sample, time is counted on that.
    phases = bits // math.gcd(length, bits)
    phases = PHASES if PHASES % phases else phases
    time_step, time_rest = divmod(2 * phases * length, 2 * bits)
    own: Tables = {"time_step": time_step, "time_rest": time_rest}
    indices = taps(length, bits)[0]
    # The comparisons after the opening that meet no end. The core's outer loop needs the last one.
    inner = [i for i in range(MEMORY, bits - 1) if indices[i, 3] - indices[i, 0] == 3]
    own |= {"inner_start": min(inner, default=0), "inner_end": max(inner, default=-1) + 1}
    own |= {"rise": int(tables["rise"][0]), "rows": tables["rows"], "steps": tables["steps"]}
    own |= _interpolation(phases)

    # The velocity and the threshold are clipped to int16, and the baseline lies among thresholds.
    _, _, push, inertia, spring, drift = np.abs(tables["rows"].astype(np.int64)).T
    step, height = int(tables["steps"].max()), -2 * LOWEST
    force = 8 * (inertia * -LOWEST + push * step) + spring * height
    others = (
        drift.max() * height,
        128 * step,
        int(np.abs(taps(1, phases)[1]).sum(axis=1).max()) * -LOWEST,
    )

    def replay(sent: np.ndarray) -> np.ndarray:
        return tracker.follow(sent[:, :bits]).thresholds.sum(axis=1, dtype=np.int64)

    return Core(__package__, "tracker", own, int(max(force.max(), *others)), replay, ("rule",))


def _paced(sensor: Paced) -> Core:
    tables, clock = sensor.tables(), sensor.clock
    names = "first_scale", "first_mean", "zoom", "centre", "keep"
    own: Tables = dict(zip(names, tables["constants"].tolist(), strict=True))
    own |= {"stride": clock.stride, "spare": clock.spare, "opening_bits": OPENING_COMPARISONS}
    # The last comparison is a segment of its own, and moves nothing.
    segments = [
        (run.stop, tables["gains"][budget], tables["biases"][budget], tables["rates"][stage])
        for run, budget, stage in list(clock.segments())[:-1]
    ]
    own |= _interpolation(clock.ticks) | {"segments": np.array(segments, np.int16)}
    own |= {"powers": POWERS.astype(np.int16), "inverses": INVERSES.astype(np.uint8)}
    own |= {"rows": tables["rows"], "opening": tables["opening"]}

    def replay(sent: np.ndarray) -> np.ndarray:
        trace = sensor.follow(sent[:, : sensor.bits])
        return (trace.thresholds + trace.times).sum(axis=1, dtype=np.int64) + clock.total

    largest = max(clock.total << 12, clock.total * int(tables["gains"].max()), 2**25)
    return Core(__package__, "paced", own, largest, replay, ("rule",))


def _interpolation(phases: int) -> Tables:
    """What `core/rule.c` needs to read between the samples. The outer two weights are negative."""
    weights = np.abs(taps(1, phases)[1])[1:].astype(np.uint8)
    return {"phases": phases} | ({"weights": weights} if phases > 1 else {})
