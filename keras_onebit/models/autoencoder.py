"""The model: comparators, an unrolled decoder and the user's units."""

from functools import partial
from typing import Any, cast

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.codec.description import Description
from keras_onebit.codec.frozen import Codec
from keras_onebit.codec.stored import FORMAT_VERSION, Origin, StoredModel, from_config, to_config
from keras_onebit.errors import warn
from keras_onebit.layers.graphs.bank import BankGraph
from keras_onebit.models.conversion import convert_decoder
from keras_onebit.models.derived import WeightCache
from keras_onebit.models.graph import ModelGraph
from keras_onebit.sensors.bank.sensor import Bank
from keras_onebit.sensors.sensor import Sensor
from keras_onebit.settings import Settings


@keras.saving.register_keras_serializable(package="keras_onebit")
class OneBitModel(ModelGraph, Description):
    """A one-bit encoder with its decoder. `build_model` and `load_model` make one.

    Calling it runs both, on real bits and with gradients.
    """

    def __init__(self, settings: Settings, origin: Origin | None = None, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self._origin = origin or Origin()
        self._read_version = FORMAT_VERSION
        self._codec = WeightCache[Codec](self.weights)

    @classmethod
    def without_weights(cls, stored: StoredModel, **kwargs: Any) -> "OneBitModel":
        """The model that `stored` describes, with its initial weights."""
        model = cls(stored.settings, stored.origin, **kwargs)
        model._read_version = stored.format_version
        model.set_frozen(stored.frozen)
        return model

    @property
    def _format_version(self) -> int:
        return self._read_version

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def origin(self) -> Origin:
        """Weights that come from another model bring no labels, but show the kind of signal."""
        if self._origin.kind == "nothing" and (kind := self.units.calibrated_on()) != "nothing":
            self._origin = Origin(kind, "stored" if self.units.rotates() else "identity")
        return self._origin

    @origin.setter
    def origin(self, origin: Origin) -> None:
        self._origin = origin

    def stored(self) -> StoredModel:
        """A copy of the present weights."""
        weights = {part: layer.arrays() for part, layer in self.parts().items()}
        return StoredModel(self.settings, self.origin, weights, self.frozen(), self._read_version)

    def codec(self) -> Codec:
        """What encodes and decodes with the present weights."""
        return self._codec.get(lambda: Codec(self.stored(), partial(convert_decoder, self)))

    def sensor(self) -> Sensor:
        return self.codec().sensor()

    def adopt(self, bank: Bank) -> None:
        """Set the comparators of a model with a bank, from arrays in the user's units."""
        cast(BankGraph, self.sensor_graph).adopt(bank)

    def encode(
        self, x: Any, *, noise: float | None = None, flip: float = 0.0, seed: int = 0
    ) -> np.ndarray:
        """Frames (batch, n) to packed bits, uint8 (batch, ceil(m / 8)); a set bit means +1.

        Args:
            x: frames in the user's units. A single frame (n,) gives a single row of bits.
            noise: simulate Gaussian noise before the comparators, this many dB below the
                variance of Φx over the batch.
            flip: simulate this share of bits inverted after the encoder.
            seed: of those faults.
        """
        return self.codec().encode(x, noise=noise, flip=flip, seed=seed)

    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray:
        """Packed bits to frames (batch, n): unit vectors from an `l_*` model.

        They are float32, or float64 if the training data's offset is too large for that.

        Args:
            bits: as `encode` returns them.
            layers: stop after this many layers.
            sparsity: K for a BIHT model; by default the largest that it was built for.
        """
        return self.codec().decode(bits, layers, sparsity)

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        with tf.init_scope():
            if tf.executing_eagerly():
                self.units.range().warn_if_coarse("Calling the model")
        return super().call(x, training)

    def fit(self, *arguments: Any, **options: Any) -> Any:
        """As in Keras, for a model that `ko.train` has calibrated."""
        if self.origin.kind == "nothing":
            warn(
                "This model has not been calibrated: its units, basis and first estimate do not "
                "suit the data, and fit will train it badly. Call ko.train first, or instead."
            )
        return super().fit(*arguments, **options)

    def export(
        self,
        filepath: Any,
        format: str = "tf_saved_model",
        verbose: bool | None = None,
        input_signature: Any = None,
        **options: Any,
    ) -> None:
        """As in Keras: frames to their reconstructions. `ko.export` writes the two ends apart."""
        signature = input_signature or [tf.TensorSpec((None, self.length), tf.float32, "signal")]
        self(np.zeros((1, self.length), np.float32))  # Keras exports only what has been called
        super().export(filepath, format, verbose, signature, **options)

    def get_config(self) -> dict[str, Any]:
        return {"name": self.name, **to_config(self.settings, self.origin, self.frozen())}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "OneBitModel":
        return cls.without_weights(from_config(config), name=config["name"])
