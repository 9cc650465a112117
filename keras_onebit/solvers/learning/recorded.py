"""Recorded frames, as problems of a size whose messages fit into memory."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from keras_onebit.solvers.problem_setup import Setup, set_up

BITS_AT_ONCE, _FEWEST_AT_ONCE = 25_000_000, 128
_BITS_THAT_TELL_APART = 64  # with fewer, different signals often give the same frame


class Recorded:
    """The arguments of `solve`, and any `signals` that gave the bits.

    The frames are dealt out to `portions`, so that each of those spans the whole recording.
    """

    def __init__(self, phi: Any, r: Any, thresholds: Any, signals: Any = None, **known: Any):
        self._phi, self._known, self._signals = phi, known, signals
        # A list or a sparse matrix cannot be dealt out, and is checked whole.
        self._r, self._thresholds = r, thresholds
        is_batch = isinstance(r, np.ndarray) and r.ndim > 1 and r.size
        count, bits = (len(r), r[0].size * (1 + np.iscomplexobj(r))) if is_batch else (1, 1)
        self.portions = math.ceil(count / max(BITS_AT_ONCE // bits, _FEWEST_AT_ONCE))
        self.first, self.signals = self._portion(0)

    def others(self) -> Iterator[Setup]:
        """The portions after the first."""
        return (self._portion(index)[0] for index in range(1, self.portions))

    def _portion(self, index: int) -> tuple[Setup, Any]:
        r, thresholds, signals = self._r, self._thresholds, self._signals
        if self.portions > 1:
            dealt = slice(index, None, self.portions)
            if np.shape(thresholds) == r.shape:
                thresholds = np.asarray(thresholds)[dealt]
            r, signals = r[dealt], None if signals is None else signals[dealt]
        setup = set_up(self._phi, r, thresholds, matrix_free=True, **self._known)
        setup = replace(setup, signs=setup.signs.astype(np.int8)).without_dead_rows()
        if setup.signs.shape[1] < _BITS_THAT_TELL_APART or signals is not None:
            return setup, signals
        # A repeated frame adds no evidence, and would be predicted from its own copy.
        packed = np.ascontiguousarray(np.packbits(setup.signs > 0, axis=1))
        _, firsts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)
        return setup.frames(np.sort(firsts)), None
