"""Keras's own calls on a model, which are refused where they would give a wrong result."""

from abc import abstractmethod
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.errors import OneBitError
from keras_onebit.layers.scaling import Units
from keras_onebit.models.base import BaseModel


class CallableModel(BaseModel):
    """A model that Keras can call, fit and export as a function of float32 signals."""

    units: Units

    @abstractmethod
    def _signal_shapes(self) -> tuple[tuple[int | None, ...], tuple[int, ...]]:
        """The shape of any signal that `call` takes, and that of the smallest."""

    def check_float32(self, what: str, remedy: str) -> None:
        """Refuse `what`, which works in float32, if the signal would drown in its offset."""
        signals = self.units.range()
        if not signals.fits_float32:
            raise OneBitError(
                f"{what} works in float32, which cannot hold this model's signal of size "
                f"{signals.scale:.3g} on an offset of {abs(signals.mean).max():.3g}.\n"
                f"{remedy}, or subtract the offset from the data and train again."
            )

    def _check_call(self, training: bool) -> None:
        """`call` begins with this, so that it also holds inside a user's model or loop."""
        with tf.init_scope():
            if not tf.executing_eagerly():  # the weights have no values to look at
                return
            self.check_float32("Keras", "Use the model's encode and decode")
            is_new = self.origin.kind == self.units.calibrated_on() == "nothing"
        if training and is_new and self.trainable_weights:
            raise OneBitError(
                "This model is new, and gradients alone would train it badly: its units, its "
                "comparators and its first estimate have not been fitted to any data.\n"
                "Call ko.train(model, data) first, or instead."
            )

    def export(
        self,
        filepath: Any,
        format: str = "tf_saved_model",
        verbose: bool | None = None,
        input_signature: Any = None,
        **options: Any,
    ) -> None:
        """As in Keras: signals to their reconstructions. `ko.export` writes the two ends apart."""
        shape, smallest = self._signal_shapes()
        self(np.zeros((1, *smallest), np.float32))  # Keras exports only what has been called
        signature = input_signature or [tf.TensorSpec((None, *shape), tf.float32, "signal")]
        super().export(filepath, format, verbose, signature, **options)

    # Keras keeps a traced `call` when the weights change. It asks for these on every use.

    def make_train_function(self, force: bool = False) -> Any:
        self._check_call(training=True)
        return super().make_train_function(force)

    def make_test_function(self, force: bool = False) -> Any:
        self._check_call(training=False)
        return super().make_test_function(force)

    def make_predict_function(self, force: bool = False) -> Any:
        self._check_call(training=False)
        return super().make_predict_function(force)
