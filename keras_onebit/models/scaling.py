"""The link between the user's units and the unit variance at which the layers work."""

from typing import Any

import keras
import numpy as np

from keras_onebit.errors import warn
from keras_onebit.sensors.bank import Sensing

_RANGE_MARGIN = 2.0
_OUTPUT_MARGIN = 3.0
_QUIET_MARGIN = 10.0


class _Exact(keras.layers.Layer):
    """Holds float64 constants: an offset can be millions of times the signal."""

    def _constant(self, name: str, shape: tuple[int, ...], value: float = 0.0) -> keras.Variable:
        return self.add_weight(
            name=name,
            shape=shape,
            initializer=keras.initializers.Constant(value),
            dtype="float64",
            autocast=False,
            trainable=False,
        )


class Units(_Exact):
    """`frame = mean + scale * (coefficients @ basis)`, and the range that training covered."""

    def __init__(self, length: int, density: float, has_basis: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        scale = density**0.5
        self.mean = self._constant("mean", (length,))
        self.scale = self._constant("scale", (), scale)
        # The next three are in units of `scale`.
        self.peak = self._constant("peak", (), 5 / scale)
        self.loudest = self._constant("loudest", (), 3.0)
        self.quietest = self._constant("quietest", ())
        self.basis: keras.Variable | None = None
        if has_basis:
            self.basis = self.add_weight(
                name="basis", shape=(length, length), initializer="identity", trainable=False
            )
        self.built = True

    def normalise(self, frames: np.ndarray) -> np.ndarray:
        return (frames - self.mean.numpy()) / self.scale.numpy()

    def output_bound(self) -> Any:
        """No decoded sample is further from the mean than this, in units of `scale`."""
        return self.peak * _OUTPUT_MARGIN

    def record_range(self, frames: np.ndarray) -> None:
        peak, loudness, variation = self._levels(frames)
        self.peak.assign(peak)
        self.loudest.assign(loudness)
        self.quietest.assign(variation.min())

    def warn_if_out_of_range(self, frames: np.ndarray) -> None:
        peak, loudness, variation = self._levels(frames)
        mean, reach = self.mean.numpy().mean(), self.peak.numpy() * self.scale.numpy()
        if max(peak / self.peak.numpy(), loudness / self.loudest.numpy()) > _RANGE_MARGIN:
            side = "far outside"
        elif 1e-12 * peak < variation.max() < self.quietest.numpy() / _QUIET_MARGIN:
            side = "far weaker than"
        else:
            return
        warn(
            f"The input is {side} the training range ({mean - reach:.4g} to {mean + reach:.4g}) "
            "and will decode badly. Check its units and offset, or train on data like it."
        )

    def _levels(self, frames: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The largest sample, the largest RMS of a frame, and the variation within each frame."""
        with np.errstate(over="ignore", invalid="ignore"):
            signals = self.normalise(frames)
            loudness = np.sqrt(np.square(signals).mean(axis=1).max())
            return np.abs(signals).max(), loudness, frames.std(axis=1) / self.scale.numpy()


class Hardware(_Exact):
    """The arrays of fixed comparators, exactly as the user gave them."""

    def __init__(self, bits: int, length: int, has_feedback: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.phi = self._constant("phi", (bits, length))
        self.thresholds = self._constant("thresholds", (bits,))
        self.feedback = self._constant("feedback", (bits, bits)) if has_feedback else None
        self.built = True

    def write(self, sensing: Sensing) -> None:
        self.phi.assign(sensing.phi)
        self.thresholds.assign(sensing.thresholds)
        if self.feedback is not None:
            self.feedback.assign(sensing.feedback)

    def read(self) -> Sensing:
        feedback = None if self.feedback is None else self.feedback.numpy()
        return Sensing(self.phi.numpy(), self.thresholds.numpy(), feedback)
