"""The ladder in NumPy."""

import hashlib

import numpy as np

from keras_onebit.sensors.sensor import FixedRateSensor
from keras_onebit.signals.ranges import Range


def repeats(length, bits):
    return np.eye(length)[np.arange(bits) % length]


class Ladder(FixedRateSensor):
    """A flash converter: every sample meets a few fixed levels."""

    def __init__(self, settings, weights):
        units, self.phi = (
            Range.from_weights(weights["units"]),
            repeats(settings.length, settings.bits),
        )
        self.levels = weights["encoder"]["value"].astype(float) * units.scale
        self.levels += self.phi @ units.mean

    def measure(self, frames):
        return frames @ self.phi.T

    def compare(self, frames, noise=None):
        return self.measure(frames) + (0 if noise is None else noise) >= self.levels

    def thresholds_for(self, bits):
        return np.tile(self.levels, (len(bits), 1))

    @property
    def fingerprint(self):
        return hashlib.sha256(b"ladder" + self.levels.tobytes()).hexdigest()[:32]
