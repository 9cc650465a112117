"""The model: comparators, an unrolled decoder and the user's units."""

from typing import Any, cast

import keras
import numpy as np

from keras_onebit import pairs
from keras_onebit.codec.stored import Origin
from keras_onebit.layers.graphs.bank import BankGraph
from keras_onebit.models.graph import ModelGraph
from keras_onebit.sensors.bank.sensor import Bank
from keras_onebit.signals.mixture import MixturePrior


@keras.saving.register_keras_serializable(package="keras_onebit")
class OneBitModel(ModelGraph):
    """A one-bit encoder with its decoder. `build_model` and `load_model` make one.

    Calling it runs both, on real bits and with gradients.
    """

    @property
    def origin(self) -> Origin:
        """Weights that come from another model bring no labels, but show the kind of signal."""
        if self._origin.kind == "nothing" and (kind := self.units.calibrated_on()) != "nothing":
            self._origin = Origin(kind, "stored" if self.units.rotates() else "identity")
        return self._origin

    @origin.setter
    def origin(self, origin: Origin) -> None:
        self._origin = origin

    def adopt(self, bank: Bank) -> None:
        """Set the comparators of a model with a bank, from arrays in the user's units."""
        cast(BankGraph, self.sensor_graph).adopt(bank)

    def adopt_prior(self, prior: MixturePrior) -> None:
        """Take in the prior that the model was built for. It also sets the model's units."""
        assert self.prior is not None
        self.units.mean.assign(pairs.split_if_complex(prior.mean))
        self.units.scale.assign(prior.deviation)
        self.prior.assign_named(prior.components.truncated(self.settings.mixture[1]).arrays())

    def encode(
        self,
        x: Any,
        *,
        noise: float | None = None,
        flip: float = 0.0,
        seed: int = 0,
        noise_variance: float | None = None,
    ) -> np.ndarray:
        """Frames (batch, n) to packed bits, uint8 (batch, ceil(m / 8)); a set bit means +1.

        Args:
            x: frames in the user's units. A single frame (n,) gives a single row of bits.
            noise: simulate Gaussian noise before the comparators, this many dB below the
                variance of Φx over the batch.
            flip: simulate this share of bits inverted after the encoder.
            seed: of those faults.
            noise_variance: in the place of `noise`, the variance of the noise before a
                comparator; with complex bits, of both parts together.
        """
        return self.codec().encode(
            x, noise=noise, flip=flip, seed=seed, noise_variance=noise_variance
        )
