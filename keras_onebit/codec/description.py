"""What a model and its codec both offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_onebit.arrays import packed_rows
from keras_onebit.codec.stored import Origin
from keras_onebit.errors import OneBitError
from keras_onebit.sensors.sensor import Sensor
from keras_onebit.settings import Settings

if TYPE_CHECKING:
    from keras_onebit.codec.base import Codec


class Description(ABC):
    """The members that a model and a codec share. All values are in the user's units."""

    @property
    @abstractmethod
    def settings(self) -> Settings: ...

    @property
    @abstractmethod
    def origin(self) -> Origin: ...

    @abstractmethod
    def codec(self) -> "Codec":
        """What encodes and decodes with the present weights."""

    def sensor(self) -> Sensor:
        """The comparators in the user's units."""
        return self.codec().sensor()

    @abstractmethod
    def encode(self, x: Any, *_: Any, **options: Any) -> np.ndarray: ...

    @abstractmethod
    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray: ...

    @property
    def length(self) -> int:
        """n, the samples in a frame. A complex sample counts as two."""
        return self.settings.length

    @property
    def bits(self) -> int:
        """m, the bits for a frame."""
        return self.settings.bits

    @property
    def depth(self) -> int:
        """The number of the decoder's layers."""
        return self.settings.layers

    @property
    def architecture(self) -> str:
        """The name that `build_model` was given, such as `lg_rfpi`."""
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
        """That of the training data in hertz, or `None` if it stated none."""
        return self.origin.sample_rate

    @property
    def unit(self) -> str:
        """That of the training data, or the empty string if it stated none."""
        return self.origin.unit

    @property
    def sensing_matrix(self) -> np.ndarray:
        """Φ, float64 (m, n), so that the bits are `x @ sensing_matrix.T >= thresholds_for(bits)`.

        A tracker, and a bank with `matrix="sign"` or `"int8"`, first round x to int16 counts, and
        this holds for the rounded x. A paced sensor has no fixed Φ, and raises an error. For a
        complex model, x holds the real parts and then the imaginary ones, and so do the bits.
        """
        return self._fixed_array("phi")

    @property
    def thresholds(self) -> np.ndarray:
        """A bank's b, (m,). For the other sensors, use `thresholds_for`."""
        return self._fixed_array("thresholds")

    @property
    def feedback(self) -> np.ndarray:
        """A bank's G, (m, m), so that its thresholds are `b + G r`.

        It is strictly lower triangular for real bits, and zero if there is only one stage.
        """
        if self.sensor().fixed_arrays().keys() == {"phi", "thresholds"}:
            return np.zeros((self.bits, self.bits))
        return self._fixed_array("feedback")

    def _fixed_array(self, name: str) -> np.ndarray:
        if (array := self.sensor().fixed_arrays().get(name)) is None:
            raise OneBitError(self.sensor().advice)
        return array.copy()

    def thresholds_for(self, bits: Any) -> np.ndarray:
        """What each of the packed `bits` was compared with, (batch, m), in the user's units.

        Threshold i depends on the bits before i alone.
        """
        return self._replayed(self.sensor().thresholds_for, bits)

    def times_for(self, bits: Any) -> np.ndarray:
        """When each of the packed `bits` was taken, (batch, m), in samples from the frame's start.

        Bit i says whether the signal at time i reached threshold i, and time i depends on the
        bits before i alone. A tracker's times are even. A bank has none, and raises an error.
        """
        return self._replayed(self.sensor().times_for, bits)

    def _replayed(self, replay: Callable[[np.ndarray], np.ndarray], bits: Any) -> np.ndarray:
        rows = replay(np.unpackbits(packed_rows(bits, self.bits), 1, self.bits).view(bool))
        return rows[0] if np.ndim(bits) == 1 else rows

    @property
    def fingerprint(self) -> str:
        """A hash of the encoder. Models that share it can decode each other's bits."""
        return self.sensor().fingerprint

    def describe(self) -> dict[str, Any]:
        """The facts that `onebit inspect` prints."""
        facts, origin = self.settings.as_json(), asdict(self.origin)
        del facts["stage_starts"], origin["digests"]
        return facts | {
            "stages": self.settings.stages,
            "recovers": self.measure,
            "trained_on": origin.pop("kind"),
            **origin,
            "fingerprint": self.fingerprint,
            "format_version": self.codec().stored.format_version,
        }
