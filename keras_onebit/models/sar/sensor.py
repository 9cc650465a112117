"""One comparator behind a sample-and-hold, which compares each sample for as long as that pays."""

import hashlib
from functools import cached_property
from typing import Any, cast

import numpy as np

from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.running import (
    FIT_ROWS,
    NOISE_A_SAMPLE,
    REPLAY_ROWS,
    Run,
    Trace,
    run_rule,
)
from keras_onebit.models.sar.tables import FEATURES, Tables, checked
from keras_onebit.sensors.sensor import Sensor

#: A frame's length is a multiple of this, which is the decoder's longest hop.
LENGTH_STEP = 128


class Sar(Sensor):
    """Its frames are uint8 rows as wide as the largest, which `frames.py` describes."""

    advice = (
        "A SAR sensor has no fixed number of comparisons, and so no matrix and no rows of "
        "thresholds or times. Use the codec's comparisons(data)."
    )

    def __init__(self, length: int, tables: Tables) -> None:
        self.length, self.tables = length, checked(tables)
        self.width = layout.largest_bits(length) // 8

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(b"sar\0\0\0\0\1" + self.length.to_bytes(8, "little"))
        for table in self.tables.values():
            digest.update(table.astype("<i4").tobytes())
        return digest.hexdigest()[:32]

    def frame_bits(self, length: int) -> int:
        return layout.largest_bits(length)

    def encode(
        self,
        frames: np.ndarray,
        openings: Any,
        samples: Any = None,
        noise: np.ndarray | None = None,
        room: int | None = None,
    ) -> np.ndarray:
        """Frames (count, n) to their rows. A frame that is full ends early.

        Args:
            openings: one for all frames, or one for each.
            samples: how many of each frame to take, if not all.
            noise: from `draw_noise`, in the frames' unit, for each frame or one for all.
            room: the most bytes of a frame, if that is less than a row's.
        """
        samples = self.length if samples is None else samples
        run = self._writing(frames, openings, samples, noise, min(room or self.width, self.width))
        run_rule(self.tables, self.length, run)
        return run.frames

    def explore(
        self, frames: np.ndarray, openings: Any, noise: np.ndarray | None, jitter: np.ndarray | None
    ) -> tuple[np.ndarray, Trace, np.ndarray]:
        """The levels, the trace and the network's features, with `jitter` on its outputs."""
        run = self._writing(frames, openings, self.length, noise, self.width)
        features = np.empty((*frames.shape, FEATURES), np.int32)
        trace = self._traced(run._replace(jitter=jitter, features=features), FIT_ROWS)
        return cast(np.ndarray, run.levels), trace, features

    def draw_noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Comparator noise of unit variance for `count` frames."""
        return rng.standard_normal((count, NOISE_A_SAMPLE * self.length), np.float32)

    def follow(self, rows: np.ndarray, thresholds: np.ndarray | None = None) -> Trace:
        """Replays any rows. Each part of the trace is (count, n)."""
        openings = layout.openings_of(rows)
        samples = np.where(layout.is_guarded(openings), layout.samples_of(rows), self.length)
        plan = self._plan(len(rows), openings, layout.ends_of(rows), samples)
        run = Run(plan, None, None, None, np.ascontiguousarray(rows), thresholds=thresholds)
        return self._traced(run, REPLAY_ROWS)

    def comparisons(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those that were sent, which a check that holds is not."""
        thresholds = np.zeros((len(rows), 8 * self.width), np.int32)
        used = self.follow(rows, thresholds).used
        openings = layout.openings_of(rows)
        is_guarded = layout.is_guarded(openings)
        firsts = np.where(is_guarded, layout.OPENING_BITS, layout.UNGUARDED_OPENING_BITS)
        places = np.arange(8 * self.width) - firsts[:, None]
        is_made = (places >= 0) & (places < used.sum(axis=1, keepdims=True))
        samples = np.repeat(np.arange(used.size), used.ravel())
        ticks = layout.resolution_of(openings) / layout.TICKS
        bits = np.unpackbits(rows, axis=1).view(bool)
        return samples, thresholds[is_made] * ticks[samples // self.length], bits[is_made]

    def _writing(
        self, frames: np.ndarray, openings: Any, samples: Any, noise: np.ndarray | None, room: int
    ) -> Run:
        plan = self._plan(len(frames), openings, room, samples)
        levels = np.ascontiguousarray(layout.to_levels(frames, plan[:, 0]))
        noise = None if noise is None else layout.to_levels(noise, plan[:, 0])
        return Run(plan, levels, noise, None, np.zeros((len(frames), self.width), np.uint8))

    def _plan(self, count: int, openings: Any, sizes: Any, samples: Any) -> np.ndarray:
        plan = np.empty((count, 3), np.int32)
        plan[:, 0], plan[:, 1], plan[:, 2] = openings, sizes, np.minimum(samples, self.length)
        return plan

    def _traced(self, run: Run, trace_rows: int) -> Trace:
        trace = np.empty((len(run.plan), trace_rows, self.length), np.int32)
        run_rule(self.tables, self.length, run._replace(trace=trace))
        return Trace(*trace.swapaxes(0, 1))


def corrected(rows: np.ndarray, trace: Trace, correction: np.ndarray) -> np.ndarray:
    """The frames, given their trace and the decoder's correction, which stays inside the guard."""
    openings = layout.openings_of(rows)[:, None]
    reach = np.where(layout.is_guarded(openings), layout.USUAL_REACH / layout.TICKS, np.inf)
    frames = trace.estimate / layout.TICKS + np.clip(correction, -reach, reach)
    frames *= layout.resolution_of(openings)
    frames[trace.is_held == 0] = np.nan
    return frames
