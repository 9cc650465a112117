"""The decoder behind a SAR sensor."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.layers.named import NamedWeights
from keras_onebit.layers.network.patches import Patches
from keras_onebit.models.sar.frames import TICKS
from keras_onebit.models.sar.running import DECODER_ROWS, Trace
from keras_onebit.models.sar.spectral import HINTS, Spectra
from keras_onebit.models.scanning import clip

_CHANNELS, _PATCH, _BIN_UNITS = 48, 4, 12
_INPUTS = 10 * _PATCH + 2
#: The layers take these in turn.
_DILATIONS, _HOPS = ((1, 2), (1, 4), (2, 1)), (32, 128)
_STEP = 0.3


class SarNet(NamedWeights):
    """Corrects the sensor's own estimates, from the bits that came after each sample.

    It works in units of the resolution, and never sees the level. Each layer is a convolutional
    network on patches of four samples. Each but the first also takes short-time spectra of the
    estimates, finds the bins that hold only noise, and may subtract those. That adapts to the
    recording as a transform coder does, where a convolution cannot.
    """

    rate = 4e-3

    def __init__(self, layers: int, seed: int) -> None:
        super().__init__(dtype="float32")
        self.depth, rng = layers, np.random.default_rng(seed)
        self.factors: dict[str, Any] = {}

        def add_dense(name: str, inputs: int, outputs: int, gain: float) -> None:
            kernel = rng.normal(size=(inputs, outputs)) * gain / inputs**0.5
            for key, value in ((name, kernel), (f"{name}_bias", np.zeros(outputs))):
                self.factors[key] = self.add_array(key, value)

        add_dense("inlet", _INPUTS, _CHANNELS, 1)
        for layer in range(layers):
            if layer:
                add_dense(f"nudge_{layer}", _CHANNELS, _PATCH, 0)
                add_dense(f"bins_{layer}", HINTS, _BIN_UNITS, 1)
                add_dense(f"share_{layer}", _BIN_UNITS, 1, 0.3)
                add_dense(f"noise_{layer}", 2 * _PATCH, _CHANNELS, 1)
                add_dense(f"gain_{layer}", _CHANNELS, _PATCH, 0)
            for block in range(2):
                add_dense(f"wide_{layer}_{block}", 3 * _CHANNELS, _CHANNELS, 1.4)
                add_dense(f"mix_{layer}_{block}", _CHANNELS, _CHANNELS, 0.5)
            add_dense(f"outlet_{layer}", _CHANNELS, _PATCH, 0)
        self.built = True

    def corrections(self, weights: Mapping[str, Any], trace: tf.Tensor) -> Iterator[tf.Tensor]:
        """After each layer, what to add to the estimates, (batch, n), in resolutions.

        Args:
            weights: the `factors`, as variables, tensors or arrays.
            trace: int32 (batch, `DECODER_ROWS`, n), for any n that the hops divide.
        """
        known, length = Trace(*tf.unstack(trace, DECODER_ROWS, axis=1)), trace.shape[2]
        patches, is_free = Patches((length,)), _floats(known.is_free)
        cut, join = patches.cut, patches.join

        def dense(name: str, inputs: tf.Tensor) -> tf.Tensor:
            return tf.matmul(inputs, weights[name]) + weights[f"{name}_bias"]

        slopes = _floats(_differences(known.estimate)) * (is_free / TICKS)
        log_deviation = _natural_log(known.log_deviation)
        deviation = tf.exp(tf.minimum(log_deviation, 2.5))
        size = _STEP * (1 + 0.3 * deviation)
        features = [cut(each * is_free) for each in _features(known, slopes, log_deviation)]
        for reflection in (known.first_reflection, known.second_reflection):
            features.append(cut(_floats(reflection))[:, :1] / 2**14)
        hidden, correction = dense("inlet", tf.concat(features, axis=-1)), 0.0

        for layer in range(self.depth):
            if layer:
                nudge = join(dense(f"nudge_{layer}", hidden)) * size
                spectra = Spectra(slopes + _differences(nudge), _HOPS[layer % len(_HOPS)])
                hints, log_power = spectra.hints(deviation * deviation * is_free)
                units = tf.nn.relu(dense(f"bins_{layer}", hints * 0.5))
                noise = spectra.filtered(tf.sigmoid(dense(f"share_{layer}", units) - log_power))
                seen = [cut(_squeezed(each, 2)) for each in (noise, noise + correction - nudge)]
                hidden += dense(f"noise_{layer}", tf.concat(seen, axis=-1))
            for block, dilation in enumerate(_DILATIONS[layer % len(_DILATIONS)]):
                name = f"wide_{layer}_{block}"
                wide = patches.convolve(hidden, weights[name], dilation) + weights[f"{name}_bias"]
                hidden += dense(f"mix_{layer}_{block}", tf.nn.relu(wide))
            correction += join(dense(f"outlet_{layer}", hidden)) * size
            if layer:
                correction -= noise * (0.5 + _STEP * join(dense(f"gain_{layer}", hidden)))
            yield correction * is_free


def _features(known: Trace, slopes: tf.Tensor, log_deviation: tf.Tensor) -> list[tf.Tensor]:
    miss, used = _floats(known.estimate - known.prediction) / TICKS, _floats(known.used)
    log_scale = _natural_log(known.log_scale)
    return [
        _squeezed(miss * tf.exp(-log_scale), 2),
        _squeezed(miss, 4),
        _squeezed(slopes, 4),
        _squeezed(slopes, 24),
        _squeezed(_differences(slopes), 4),
        log_scale * 0.5,
        log_deviation,
        tf.minimum(used, 1.0),
        tf.minimum(used, 4.0) * 0.5,
        _floats(known.open_side),
    ]


def _floats(values: tf.Tensor) -> tf.Tensor:
    return tf.cast(values, tf.float32)


def _natural_log(log_ticks: tf.Tensor) -> tf.Tensor:
    """From the rule's logarithm of ticks to that of resolutions, within a range that is usual."""
    log = (_floats(log_ticks) - 32 * math.log2(TICKS)) * (math.log(2) / 32)
    return clip(log, -4.0, 6.0)


def _differences(values: tf.Tensor) -> tf.Tensor:
    return values - tf.concat([values[:, :1], values[:, :-1]], axis=1)


def _squeezed(values: tf.Tensor, knee: float) -> tf.Tensor:
    """A straight line near zero, which bends at about `knee` and never passes ±2."""
    return 2 * values * tf.math.rsqrt(knee * knee + values * values)
