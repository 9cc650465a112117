"""How a signal is cut into frames, and joined again: a recording in runs, a picture in blocks."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Framing:
    """Frames with these `sides`: (n,) of a recording, or (block, block) of a picture.

    It cuts as many of an array's last axes as it has sides, and keeps any axes before them.
    """

    sides: tuple[int, ...]

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """How many frames cover each axis."""
        return tuple(-(-size // side) for size, side in zip(shape, self.sides, strict=True))

    def cut(self, values: np.ndarray, *, repeat: bool = True) -> np.ndarray:
        """(..., *grid, samples a frame). A frame that reaches past the end is filled.

        The last sample keeps the filling in a model's range, where zeros may be far outside.
        """
        axes = len(self.sides)
        batch, shape = values.shape[:-axes], values.shape[-axes:]
        missing = [(0, -size % side) for size, side in zip(shape, self.sides, strict=True)]
        filled = np.pad(values, [(0, 0)] * len(batch) + missing, "edge" if repeat else "constant")
        grid = self.grid(shape)
        split = filled.reshape(*batch, *np.ravel([grid, self.sides], order="F"))
        frames = np.moveaxis(split, self._within_frames(), range(-axes, 0))
        return frames.reshape(*batch, *grid, math.prod(self.sides))

    def join(self, frames: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The reverse of `cut`. What lies beyond `shape` is dropped."""
        axes = len(self.sides)
        batch, grid = frames.shape[: -axes - 1], frames.shape[-axes - 1 : -1]
        split = frames.reshape(*batch, *grid, *self.sides)
        filled = np.moveaxis(split, range(-axes, 0), self._within_frames())
        inside = (slice(None),) * len(batch) + tuple(slice(size) for size in shape)
        return filled.reshape(*batch, *np.multiply(grid, self.sides))[inside]

    def _within_frames(self) -> range:
        """Once each axis is split into its frames and their samples: the axes of the samples."""
        return range(1 - 2 * len(self.sides), 0, 2)
