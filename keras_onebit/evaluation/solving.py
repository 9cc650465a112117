"""`solve` in the place of a model's decoder, as its rival on the same bits."""

from typing import Any

import numpy as np

from keras_onebit import pairs
from keras_onebit.arrays import packed_rows
from keras_onebit.codec.frozen import Codec
from keras_onebit.models import OneBitModel
from keras_onebit.signals.mixture import MixturePrior
from keras_onebit.solvers import any_matrix
from keras_onebit.solvers.problem_setup import set_up


class _SolvingCodec(Codec):
    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray:
        settings, packed = self.settings, packed_rows(bits, self.bits)
        phi, thresholds = self.sensing_matrix, self.thresholds_for(packed)
        r = np.unpackbits(packed, axis=1, count=self.bits) * 2.0 - 1
        prior, noise = self._prior() if settings.mixture else None, settings.noise_variance
        if settings.complex_signals and prior is None:  # the sparse prior gains from the pairs
            phi = pairs.joined(phi[: self.bits // 2]).conj()
            r, thresholds = pairs.joined(r), pairs.joined(thresholds)
        elif noise:
            noise /= self.sensor().parts
        # A rival is scored on every frame, also where `solve` would refuse to answer.
        setup = set_up(phi, r, thresholds, noise, prior, matrix_free=True)
        return setup.as_given(any_matrix.unchecked(setup))

    def _prior(self) -> MixturePrior:
        """A real one, for frames that hold both parts of a complex signal."""
        components, units = self.stored.prior_source().components, self.range
        means = units.mean + units.scale * components.means
        return MixturePrior(components.chances, means, units.scale**2 * components.covariances())


def solving_twin(model: OneBitModel) -> Codec:
    codec = model.codec()
    return _SolvingCodec(codec.stored, codec.convert)
