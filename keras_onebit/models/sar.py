"""The model of a SAR sensor: the rule's tables, and a network that decodes its trace."""

from itertools import islice
from typing import Any, NoReturn

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.errors import OneBitError
from keras_onebit.layers.named import NamedWeights
from keras_onebit.layers.sar_net import SarNet
from keras_onebit.models.base import BaseModel
from keras_onebit.sensors.sar.fit import untrained_tables
from keras_onebit.sensors.sar.running import DECODER_ROWS
from keras_onebit.signals.streams import Stream


class SarTables(NamedWeights):
    """The rule's two layers, in whole numbers. No gradient of the decoder trains them."""

    def __init__(self, seed: int) -> None:
        super().__init__(dtype="float32")
        first = untrained_tables(Stream.WEIGHTS.rng(seed))
        self.tables = {name: self.add_array(name, first[name], trainable=False) for name in first}
        self.built = True


@keras.saving.register_keras_serializable(package="keras_onebit")
class SarModel(BaseModel):
    """A model with `encoder="sar"`. Its `codec()` also takes whole recordings."""

    def _add_parts(self) -> None:
        self.encoder = SarTables(self._settings.seed)
        self.decoder = SarNet(self._settings.layers, self._settings.seed)

    def _weight_groups(self) -> dict[str, list[keras.Variable]]:
        return {"thresholds": self.encoder.weights}

    def encode(self, x: Any, **options: Any) -> np.ndarray:
        """Frames (batch, n) to rows of bytes, with the options of the codec's `encode`."""
        return self.codec().encode(x, **options)

    def correction(self, weights: Any, trace: tf.Tensor, depth: int) -> tf.Tensor:
        """What the first `depth` layers add to the trace's estimates, in resolutions."""
        return list(islice(self.decoder.corrections(weights, trace), depth))[-1]

    def codec_graphs(self) -> list[tuple[Any, list[tf.TensorSpec]]]:
        weights = self.decoder.arrays()

        def decode(trace: tf.Tensor, depth: tf.Tensor) -> tf.Tensor:
            return tf.gather(tf.stack(list(self.decoder.corrections(weights, trace))), depth - 1)

        trace = tf.TensorSpec((None, DECODER_ROWS, self.length), tf.int32)
        return [(decode, [trace, tf.TensorSpec((), tf.int32)])]

    def call(self, *_: Any, **__: Any) -> NoReturn:
        raise OneBitError(
            "A SAR model needs a resolution, and so cannot be called, fitted or exported as a "
            "Keras function of frames. Use its encode and decode, ko.train and ko.export."
        )

    __call__ = fit = export = call
