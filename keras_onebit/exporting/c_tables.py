"""An integer sensor as the tables that its C core reads."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.sensors.bank.integer import IntegerBank, feedback_blocks
from keras_onebit.sensors.counts import LOWEST
from keras_onebit.sensors.interpolation import PHASES, taps
from keras_onebit.sensors.paced.rule import INVERSES, OPENING_COMPARISONS, POWERS
from keras_onebit.sensors.paced.sensor import Paced
from keras_onebit.sensors.sensor import Sensor
from keras_onebit.sensors.tracker.rule import MEMORY
from keras_onebit.sensors.tracker.sensor import Tracker

#: Numbers become macros, and arrays become tables of their own type.
Tables = dict[str, int | np.ndarray]


@dataclass(frozen=True)
class Core:
    """The name of its files in `core/`, its tables, and a bound on all that it computes.

    A core that can run comparison by comparison has a `replay`. From the frames' bits, padded to
    whole bytes, it works out the sums that the self-test expects of `core/NAME_replay.h`.
    """

    name: str
    tables: Tables
    largest: int
    replay: Callable[[np.ndarray], np.ndarray] | None = None
    needs: tuple[str, ...] = ()  # other files of `core/`, which go before its own

    def table_bytes(self) -> list[int]:
        return [table.nbytes for table in self.tables.values() if isinstance(table, np.ndarray)]


def core_for(sensor: Sensor) -> Core:
    core = _CORES[type(sensor)](sensor)
    if core.largest >= 2**31:
        raise OneBitError(
            f"A sum of this encoder can reach {core.largest:,}, which does not fit 32 bits. "
            "Train it with shorter frames, or with --matrix sign."
        )
    return core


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

    return Core("tracker", own, int(max(force.max(), *others)), replay, ("rule",))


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
    return Core("paced", own, largest, replay, ("rule",))


def _interpolation(phases: int) -> Tables:
    """What `core/rule.c` needs to read between the samples. The outer two weights are negative."""
    weights = np.abs(taps(1, phases)[1])[1:].astype(np.uint8)
    return {"phases": phases} | ({"weights": weights} if phases > 1 else {})


def _bank(bank: IntegerBank) -> Core:
    phi, thresholds, feedback = bank.whole.phi, bank.whole.thresholds, bank.whole.feedback
    moved = np.abs(thresholds) + (0 if feedback is None else np.abs(feedback).sum(axis=1))
    signs, has_feedback = bool((np.abs(phi) == 1).all()), len(bank.stage_starts) > 1
    tables: Tables = {
        "signs": int(signs),
        "feedback": int(has_feedback),
        "matrix": np.packbits(phi > 0, axis=1) if signs else phi.astype(np.int8),
        "thresholds": thresholds.clip(-(2**31), 2**31 - 1).astype(np.int32),
    }
    if feedback is not None and has_feedback:
        entries, shifts = feedback_blocks(feedback)
        # A row ends with its last block that is not all zero.
        is_kept = np.abs(entries).sum(axis=2)[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
        tables["blocks"] = is_kept.sum(axis=1).astype(np.uint16)
        tables["moves"] = np.concatenate([entries, shifts], axis=2)[is_kept].astype(np.int8)
    return Core("bank", tables, int(max(np.abs(phi).sum(axis=1).max() * -LOWEST, moved.max())))


_CORES: dict[type, Callable[[Any], Core]] = {Tracker: _tracker, Paced: _paced, IntegerBank: _bank}
