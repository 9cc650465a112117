"""Short-time spectra as matrix products, in which a network tells a signal from its noise."""

from functools import cache

import numpy as np
import tensorflow as tf

#: What `Spectra.hints` gives for each bin.
HINTS = 7
_FLOOR = 0.02
_BLUR = 1.5


@cache
def _matrices(hop: int) -> tuple[np.ndarray, ...]:
    """Analysis and synthesis, each real and imaginary, under sine windows that overlap by half.

    The analysis takes a signal's slopes, whose lowest frequencies leak far less, and sums them.
    """
    times, frequencies = np.arange(2 * hop), _frequencies(hop)
    window = np.sin(np.pi * (times + 0.5) / (2 * hop))
    waves = np.exp(-1j * np.outer(times, frequencies)) * window[:, None] / hop**0.5
    analysis = waves / (1 - 0.97 * np.exp(-1j * frequencies))
    parts = (analysis.real, analysis.imag, waves.real.T, waves.imag.T, window[:, None] ** 2 / hop)
    return tuple(np.ascontiguousarray(part, np.float32) for part in parts)


def _frequencies(hop: int) -> np.ndarray:
    return np.pi * (np.arange(hop) + 0.5) / hop


def _blur(size: int) -> np.ndarray:
    """Each column is a bell that sums to one."""
    bells = np.exp(-0.5 * np.square((np.arange(size)[:, None] - np.arange(size)) / _BLUR))
    return (np.where(bells > 1e-6, bells, 0) / bells.sum(axis=0)).astype(np.float32)


class Spectra:
    """Those of the signals with these `slopes` (batch, n), as (batch, windows, bins)."""

    def __init__(self, slopes: tf.Tensor, hop: int) -> None:
        self._length, self._hop = slopes.shape[1], hop
        self._count = self._length // hop + 1
        windows = self._windows(slopes)
        self._real, self._imaginary = (self._times(windows, each) for each in _matrices(hop)[:2])

    def hints(self, variances: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Logarithms for each bin, (all bins, `HINTS`), and that of the power around it.

        They are of its power, of that blurred in frequency, in time, in both and over the whole
        frame, of the noise that the samples' `variances` lead to expect, and of its frequency.
        """
        power = self._real * self._real + self._imaginary * self._imaginary + _FLOOR
        around = self._times(power, _blur(self._hop))
        noise = self._times(self._windows(variances), _matrices(self._hop)[4]) + _FLOOR
        local = [
            tf.math.log(each) for each in (power, around, *map(self._lasting, (power, around)))
        ]
        shared = [tf.math.log(tf.reduce_mean(power, axis=1, keepdims=True)), tf.math.log(noise)]
        shared.append(np.log(_frequencies(self._hop), dtype=np.float32))
        zeros = tf.nn.relu(-power)  # TFLite would fold `zeros_like` for a batch of one
        hints = tf.stack([*local, *(each + zeros for each in shared)], axis=-1)
        return tf.reshape(hints, (-1, HINTS)), tf.reshape(local[1], (-1, 1))

    def filtered(self, gains: tf.Tensor) -> tf.Tensor:
        """The signals (batch, n) with a gain on each bin."""
        gains, hop = tf.reshape(gains, (-1, self._count, self._hop)), self._hop
        real, imaginary = _matrices(hop)[2:4]
        windows = self._times(self._real * gains, real)
        windows += self._times(self._imaginary * gains, imaginary)
        return tf.reshape(windows[:, 1:, :hop] + windows[:, :-1, hop:], (-1, self._length))

    def _windows(self, signals: tf.Tensor) -> tf.Tensor:
        padded = tf.pad(signals, [(0, 0), (self._hop, self._hop)])
        hops = tf.reshape(padded, (-1, self._count + 1, self._hop))
        return tf.concat([hops[:, :-1], hops[:, 1:]], axis=-1)

    def _lasting(self, power: tf.Tensor) -> tf.Tensor:
        by_bin = tf.reshape(tf.transpose(power, (0, 2, 1)), (-1, self._count))
        blurred = tf.reshape(tf.matmul(by_bin, _blur(self._count)), (-1, self._hop, self._count))
        return tf.transpose(blurred, (0, 2, 1))

    def _times(self, rows: tf.Tensor, matrix: np.ndarray) -> tf.Tensor:
        product = tf.matmul(tf.reshape(rows, (-1, len(matrix))), matrix)
        return tf.reshape(product, (-1, self._count, matrix.shape[1]))
