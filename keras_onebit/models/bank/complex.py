"""A bank with two comparators for each complex measurement, one for I and one for Q."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from keras_onebit import pairs
from keras_onebit.models.bank.sensor import Bank
from keras_onebit.sensors.sensor import FixedRateSensor, Weights
from keras_onebit.settings import Settings


def firing_order(bits: int) -> np.ndarray:
    """The bits of I and then those of Q, as indices in the order I₀, Q₀, I₁, Q₁, ..."""
    return np.arange(bits).reshape(2, -1).T.ravel()


def bit_order(bits: int) -> np.ndarray:
    """The indices that undo `firing_order`."""
    return np.argsort(firing_order(bits))


@dataclass(frozen=True, eq=False)
class ComplexBank(FixedRateSensor):
    """Its bits are all those of I, and then all those of Q.

    With feedback a bit of I waits for earlier ones of Q, so the comparators fire in another order.

    Attributes:
        inner: the real comparators, in `firing_order`.
    """

    inner: Bank
    parts = 2
    advice = Bank.advice

    @classmethod
    def of(
        cls,
        phi: np.ndarray,
        thresholds: np.ndarray,
        feedback: np.ndarray | None,
        complex_signals: bool,
    ) -> "ComplexBank":
        order = firing_order(2 * len(phi))
        if feedback is not None:
            feedback = pairs.real_matrix(feedback, True, True)[np.ix_(order, order)]
        rows = pairs.real_matrix(phi, complex_signals, True)
        return cls(Bank(rows[order], pairs.split(thresholds)[order], feedback))

    @classmethod
    def from_weights(cls, settings: Settings, weights: Weights) -> "ComplexBank":
        return cls(Bank.from_weights(settings, weights))

    def measure(self, frames: np.ndarray) -> np.ndarray:
        return self.inner.measure(frames)[:, bit_order(len(self.inner.phi))]

    def compare(self, frames: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        bits = len(self.inner.phi)
        noise = None if noise is None else noise[:, firing_order(bits)]
        return self.inner.compare(frames, noise)[:, bit_order(bits)]

    def thresholds_for(self, bits: np.ndarray) -> np.ndarray:
        count = len(self.inner.phi)
        return self.inner.thresholds_for(bits[:, firing_order(count)])[:, bit_order(count)]

    def fixed_arrays(self) -> dict[str, np.ndarray]:
        order = bit_order(len(self.inner.phi))
        arrays = {name: array[order] for name, array in self.inner.fixed_arrays().items()}
        return arrays | ({"feedback": arrays["feedback"][:, order]} if "feedback" in arrays else {})

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(f"complex {self.inner.fingerprint}".encode()).hexdigest()[:32]
