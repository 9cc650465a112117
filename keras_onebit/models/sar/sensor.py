"""One comparator behind a sample-and-hold, which compares each sample for as long as that pays."""

import hashlib
from functools import cached_property
from typing import Any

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
        count, (levels, noise) = len(frames), self._in_ticks(frames, openings, noise)
        samples = self.length if samples is None else samples
        plan = self._plan(count, openings, min(room or self.width, self.width), samples)
        run = Run(plan, levels, noise, None, self._blank_rows(count))
        run_rule(self.tables, self.length, run)
        return run.frames

    def explore(
        self, frames: np.ndarray, openings: Any, noise: np.ndarray | None, jitter: np.ndarray | None
    ) -> tuple[np.ndarray, Trace, np.ndarray]:
        """The levels, the trace and the network's features, with `jitter` on its outputs."""
        count, (levels, noise) = len(frames), self._in_ticks(frames, openings, noise)
        trace = np.empty((count, FIT_ROWS, self.length), np.int32)
        features = np.empty((*frames.shape, FEATURES), np.int32)
        plan = self._plan(count, openings, self.width, self.length)
        run = Run(plan, levels, noise, jitter, self._blank_rows(count), trace, features)
        run_rule(self.tables, self.length, run)
        return levels, Trace(*trace.swapaxes(0, 1)), features

    def draw_noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Comparator noise of unit variance for `count` frames."""
        return rng.standard_normal((count, NOISE_A_SAMPLE * self.length), np.float32)

    def follow(self, rows: np.ndarray, thresholds: np.ndarray | None = None) -> np.ndarray:
        """The `Trace` of any rows, as (count, `REPLAY_ROWS`, n)."""
        openings, trace = (
            layout.openings_of(rows),
            np.empty((len(rows), REPLAY_ROWS, self.length), np.int32),
        )
        is_guarded = layout.guard_of(openings) != layout.UNGUARDED
        samples = np.where(is_guarded, layout.samples_of(rows), self.length)
        plan = self._plan(len(rows), openings, layout.ends_of(rows), samples)
        run = Run(plan, None, None, None, np.ascontiguousarray(rows), trace, None, thresholds)
        run_rule(self.tables, self.length, run)
        return trace

    def comparisons(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those that were sent, which a check that holds is not."""
        thresholds = np.zeros((len(rows), 8 * self.width), np.int32)
        used = Trace(*self.follow(rows, thresholds).swapaxes(0, 1)).used
        openings = layout.openings_of(rows)
        is_guarded = layout.guard_of(openings) != layout.UNGUARDED
        firsts = np.where(is_guarded, layout.OPENING_BITS, layout.UNGUARDED_OPENING_BITS)
        places = np.arange(8 * self.width) - firsts[:, None]
        is_made = (places >= 0) & (places < used.sum(axis=1, keepdims=True))
        samples = np.repeat(np.arange(used.size), used.ravel())
        ticks = layout.resolution_of(openings) / layout.TICKS
        bits = np.unpackbits(rows, axis=1).view(bool)
        return samples, thresholds[is_made] * ticks[samples // self.length], bits[is_made]

    def _in_ticks(
        self, frames: np.ndarray, openings: Any, noise: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        openings = np.broadcast_to(openings, len(frames))
        levels = np.ascontiguousarray(layout.to_levels(frames, openings))
        return levels, None if noise is None else layout.to_levels(noise, openings)

    def _plan(self, count: int, openings: Any, sizes: Any, samples: Any) -> np.ndarray:
        plan = np.empty((count, 3), np.int32)
        plan[:, 0], plan[:, 1], plan[:, 2] = openings, sizes, np.minimum(samples, self.length)
        return plan

    def _blank_rows(self, count: int) -> np.ndarray:
        return np.zeros((count, self.width), np.uint8)


def corrected(rows: np.ndarray, trace: np.ndarray, correction: np.ndarray) -> np.ndarray:
    """The frames, given their trace and the decoder's correction, which stays inside the guard."""
    known, openings = Trace(*trace.swapaxes(0, 1)), layout.openings_of(rows)[:, None]
    is_guarded = layout.guard_of(openings) != layout.UNGUARDED
    reach = np.where(is_guarded, layout.USUAL_REACH / layout.TICKS, np.inf)
    frames = known.estimate / layout.TICKS + np.clip(correction, -reach, reach)
    frames *= layout.resolution_of(openings)
    frames[known.is_held == 0] = np.nan
    return frames
