"""The link between the user's units and the unit variance at which the layers work."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.errors import OneBitError
from keras_onebit.layers.named import FullPrecision
from keras_onebit.signals.ranges import Range

_OUTPUT_MARGIN = 3.0
_UNCALIBRATED_LOUDEST = 3.0


def exact_weight(layer: FullPrecision, name: str, value: Any) -> keras.Variable:
    """A float64 constant, since an offset can be millions of times the signal."""
    return layer.add_array(name, np.asarray(value), dtype="float64", trainable=False)


class Units(FullPrecision):
    """`frame = mean + scale * (coefficients @ basis)`, and the range that training covered."""

    def __init__(self, length: int, density: float, has_basis: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        scale = self._sparse_scale = density**0.5
        self.mean = exact_weight(self, "mean", np.zeros(length))
        self.scale = exact_weight(self, "scale", scale)
        # The next three are in units of `scale`.
        self.peak = exact_weight(self, "peak", 5 / scale)
        self.loudest = exact_weight(self, "loudest", _UNCALIBRATED_LOUDEST)
        self.quietest = exact_weight(self, "quietest", 0.0)
        self.basis: keras.Variable | None = None
        if has_basis:
            self.basis = self.add_weight(
                name="basis", shape=(length, length), initializer="identity", trainable=False
            )
        self.built = True

    def range(self) -> Range:
        exact = (self.mean, self.scale, self.peak, self.loudest, self.quietest)  # not the basis
        return Range.from_weights({weight.name: weight.numpy() for weight in exact})

    def normalise(self, frames: np.ndarray) -> np.ndarray:
        return (frames - self.mean.numpy()) / self.scale.numpy()

    def normalise_tensor(self, frames: tf.Tensor) -> tf.Tensor:
        """The same in the type of `frames`. The mean goes in two parts, to keep all its digits."""
        coarse = tf.cast(self.mean, frames.dtype)
        fine = tf.cast(self.mean - tf.cast(coarse, tf.float64), frames.dtype)
        return (frames - coarse - fine) / tf.cast(self.scale, frames.dtype)

    def rotates(self) -> bool:
        """Whether there is a basis other than the identity."""
        if self.basis is None:
            return False
        basis = self.basis.numpy()
        return np.count_nonzero(basis) != len(basis) or bool((basis.diagonal() != 1).any())

    def calibrated_on(self) -> str:
        """The kind of signal: "nothing", "sparse" or "data"."""
        if self.loudest.numpy() == _UNCALIBRATED_LOUDEST:
            return "nothing"
        return "sparse" if np.isclose(self.scale.numpy(), self._sparse_scale) else "data"

    def output_bound(self) -> Any:
        """No decoded sample is further from the mean than this, in units of `scale`."""
        return self.peak * _OUTPUT_MARGIN

    def fit_scale(self, frames: np.ndarray) -> None:
        """Set the scale, once the mean is set."""
        with np.errstate(over="ignore"):
            scale = np.sqrt(np.mean(np.square(frames - self.mean.numpy())))
        if (frames == frames[0]).all():
            raise OneBitError(
                "The data is constant, so there is nothing to learn. Check the channel."
            )
        if not 1e-30 < scale < 1e30 or np.abs(frames).max() > 1e30:
            raise OneBitError("The data does not fit float32. Give it in other units.")
        self.scale.assign(scale)

    def record_range(self, frames: np.ndarray) -> None:
        covering = self.range().covering(frames)
        for name in ("peak", "loudest", "quietest"):
            getattr(self, name).assign(getattr(covering, name))
