"""Whether decoded frames agree with their bits as well as they would over a clean link."""

import warnings
from collections.abc import Callable

import numpy as np

from keras_onebit.codec.description import Description
from keras_onebit.errors import ContradictionWarning
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import sparse_signals

# The share of a frame's bits that may be contradicted beyond what clean probes show. Probes of
# recordings are the model's own output, and easier for it than real ones, above all with a K.
_SPARSE_SLACK, _DATA_SLACK, _DATA_SLACK_WITH_K = 0.02, 0.08, 0.2
_SPARE_BITS = 2
# The share of a batch that may be above the limit.
_SPARSE_STRAYS, _DATA_STRAYS = 0.015, 0.05
_PROBES = 256


class Agreement:
    """`clean(frames)` gives the contradicted shares of frames that were encoded and decoded."""

    def __init__(self, model: Description, clean: Callable[[np.ndarray], np.ndarray], k: int):
        self._model, self._clean = model, clean
        self._levels = [k] if model.needs_sparsity else model.settings.sparsity
        self._on_data = model.origin.kind == "data"
        on_data = _DATA_SLACK_WITH_K if model.needs_sparsity else _DATA_SLACK
        self._slack = (on_data if self._on_data else _SPARSE_SLACK) + _SPARE_BITS / model.bits
        self._slack += model.settings.row.decoder.bearable_flips
        self._usual: float | None = None

    def check(self, packed: np.ndarray, frames: np.ndarray, shares: np.ndarray) -> None:
        """Warn if too many `shares` of contradicted bits are too high. Only then are probes run."""
        strays = len(shares) * (_DATA_STRAYS if self._on_data else _SPARSE_STRAYS)
        if np.count_nonzero(shares > self._slack) <= strays:
            return
        is_suspect = shares > self._slack + 2 * self._expected(frames, shares)
        if not self._model.recovers_amplitude:  # silence sets every bit, which no direction does
            is_suspect &= ~np.unpackbits(packed, axis=1, count=self._model.bits).all(axis=1)
        if is_suspect.sum() > strays:
            warnings.warn(ContradictionWarning(int(is_suspect.sum())), stacklevel=3)

    def _expected(self, frames: np.ndarray, shares: np.ndarray) -> float:
        if self._on_data:
            best = np.argsort(shares)[: -(-len(shares) // 4)][:_PROBES]
            return float(np.median(self._clean(frames[best])))
        if self._usual is None:
            rng, length = Stream.VALIDATION.rng(), self._model.length
            paired = self._model.settings.complex_signals
            probes = sparse_signals(rng, _PROBES, length, self._levels, paired)
            self._usual = float(np.percentile(self._clean(probes), 95))
        return self._usual
