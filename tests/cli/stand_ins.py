"""Models that need no training, for the commands that move bits."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

from keras_onebit.codec.fixed_rate import FixedRateCodec
from keras_onebit.codec.stored import Origin
from keras_onebit.settings import resolve

SIGNS = np.random.default_rng(0).choice([-0.5, 0.5], 203)


class SignModel(FixedRateCodec):
    """Keeps the sign of each sample, so that signals of ±0.5 come back exactly."""

    length = bits = 20
    fingerprint = "ab" * 16
    recovers_amplitude = can_decode = True
    sample_rate, unit = None, ""
    range = SimpleNamespace(fits_float32=True, placing=lambda mean, deviation: (0.0, 1.0))
    origin = Origin("data")
    _sensor = SimpleNamespace(fast_batch=1)
    __setattr__ = object.__setattr__  # so that a test can change its labels

    def __init__(self):
        super().__init__(stored=None, convert=None)

    @property
    def settings(self):
        return resolve("lg_amp" if self.recovers_amplitude else "l_amp")

    def encode(self, frames):
        self.last_frame = frames[-1]
        return np.packbits(frames >= 0, axis=1)

    def encode_and_watch(self, frames, faults, seed):
        return self.encode(frames), {}

    def decode(self, bits, layers=None, sparsity=None):
        return np.unpackbits(bits, axis=1, count=self.bits).astype(np.float32) - 0.5


class ExactModel(SignModel):
    """Its bits are the samples themselves, so that any error is that of the way there and back."""

    bits = 20 * 64
    sample_rate, unit = 360.0, "mV"

    def encode(self, frames):
        return frames.view(np.uint8)

    def decode(self, bits, layers=None, sparsity=None):
        return bits.view(np.float64)


def stand_in(model, monkeypatch):
    Path("m.keras").write_text("a stand-in")
    for command in ("encode", "decode"):
        monkeypatch.setattr(f"keras_onebit.cli.{command}.load_codec", lambda _: model)
    return model
