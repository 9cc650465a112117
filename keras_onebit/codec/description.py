"""What a model and its codec both offer."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any

import numpy as np

from keras_onebit.arrays import packed_rows
from keras_onebit.codec.stored import Origin, to_config
from keras_onebit.sensors.sensor import Sensor
from keras_onebit.settings import Settings


class Description(ABC):
    @property
    @abstractmethod
    def settings(self) -> Settings: ...

    @property
    @abstractmethod
    def origin(self) -> Origin: ...

    @abstractmethod
    def sensor(self) -> Sensor:
        """The comparators in the user's units."""

    @abstractmethod
    def encode(
        self, x: Any, *, noise: float | None = None, flip: float = 0.0, seed: int = 0
    ) -> np.ndarray: ...

    @abstractmethod
    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray: ...

    @property
    def length(self) -> int:
        return self.settings.length

    @property
    def bits(self) -> int:
        return self.settings.bits

    @property
    def depth(self) -> int:
        return self.settings.layers

    @property
    def architecture(self) -> str:
        return self.settings.architecture

    @property
    def recovers_amplitude(self) -> bool:
        return self.settings.row.amplitude

    @property
    def measure(self) -> str:
        return self.settings.row.measure

    @property
    def needs_sparsity(self) -> bool:
        return self.settings.row.decoder.needs_sparsity

    @property
    def sample_rate(self) -> float | None:
        return self.origin.sample_rate

    @property
    def unit(self) -> str:
        return self.origin.unit

    @property
    def sensing_matrix(self) -> np.ndarray:
        """Φ, (m, n): `bit = x @ sensing_matrix.T >= thresholds_for(bits)`."""
        return self.sensor().phi.copy()

    @property
    def thresholds(self) -> np.ndarray:
        """b, (m,), in the user's units."""
        return self.sensor().as_bank().thresholds.copy()

    @property
    def feedback(self) -> np.ndarray:
        """G, (m, m), in the user's units: `r = sign(Φx - b - G r)`. Zero with one stage."""
        feedback = self.sensor().as_bank().feedback
        return np.zeros((self.bits, self.bits)) if feedback is None else feedback.copy()

    def thresholds_for(self, bits: Any) -> np.ndarray:
        """What each of the packed `bits` was compared with, (batch, m), in the user's units.

        Threshold i depends on the bits before i alone.
        """
        fired = np.unpackbits(packed_rows(bits, self.bits), axis=1, count=self.bits).view(bool)
        thresholds = self.sensor().thresholds_for(fired)
        return thresholds[0] if np.ndim(bits) == 1 else thresholds

    @property
    def fingerprint(self) -> str:
        """Equal for models with the same comparators, which can decode each other's bits."""
        return self.sensor().fingerprint

    def describe(self) -> dict[str, Any]:
        """The facts that `onebit inspect` prints."""
        config = to_config(self.settings, self.origin)
        facts, origin = config["settings"], asdict(self.origin)
        del facts["stage_starts"], origin["digests"]
        return facts | {
            "stages": self.settings.stages,
            "recovers": self.measure,
            "trained_on": origin.pop("kind"),
            **origin,
            "fingerprint": self.fingerprint,
            "format_version": config["format_version"],
        }
