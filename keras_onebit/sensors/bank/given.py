"""What a user knows of comparators that are built already, and of the signals before them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_onebit.arrays import check_noise_variance
from keras_onebit.errors import OneBitError
from keras_onebit.sensors.bank.complex import ComplexBank
from keras_onebit.sensors.bank.file import read_arrays
from keras_onebit.sensors.bank.sensor import Bank
from keras_onebit.signals.mixture import MixturePrior


@dataclass(frozen=True, eq=False)
class GivenBank:
    """The checked `sensing`, `prior` and `noise_variance` of `build_model`.

    Attributes:
        bank: the real comparators, in the order in which they fire.
    """

    bank: Bank
    complex_bits: bool = False
    complex_signals: bool = False
    prior: MixturePrior | None = None
    noise_variance: float | None = None

    @property
    def keeps_amplitude(self) -> bool:
        has_thresholds = self.bank.thresholds.any() or self.bank.feedback is not None
        return bool(has_thresholds or self.prior or self.noise_variance)

    def settings(self) -> dict[str, Any]:
        """Those of a model's settings that only such a bank brings."""
        names = ("complex_bits", "complex_signals", "noise_variance")
        found = {name: getattr(self, name) for name in names}
        if self.prior is None:
            return found
        # Even without quantisation, an average coefficient would be seen in this much noise.
        energy = np.square(self.bank.phi * self.prior.deviation).sum(axis=0).mean()
        least_noise = (self.noise_variance or 0) / (1 + self.complex_bits) / energy
        rank = self.prior.components.rank_for(least_noise)
        return found | {"mixture": (len(self.prior.weights), rank)}


def given_bank(
    sensing: str | os.PathLike[str] | Mapping[str, Any] | None,
    prior: Any = None,
    noise_variance: Any = None,
) -> GivenBank | None:
    if sensing is None:
        if prior is not None or noise_variance is not None:
            raise OneBitError(
                f"{'noise_variance' if prior is None else 'prior'} is for comparators that are "
                "built already. Give those as sensing (--sensing), or leave it out."
            )
        return None
    phi, thresholds, feedback = read_arrays(sensing)
    noise = None if noise_variance is None else check_noise_variance(noise_variance)
    arrays = [array for array in (phi, thresholds, feedback) if array is not None]
    complex_bits = complex_signals = any(map(np.iscomplexobj, arrays))
    if prior is not None:
        _check_prior(prior, phi.shape[1])
        complex_bits, complex_signals = complex_bits or prior.is_complex, prior.is_complex
    if complex_bits:
        bank = ComplexBank.of(phi, thresholds, feedback, complex_signals).inner
    else:
        bank = Bank(phi, thresholds, feedback)
    return GivenBank(bank, complex_bits, complex_signals, prior, noise)


def _check_prior(prior: Any, length: int) -> None:
    if not isinstance(prior, MixturePrior):
        raise OneBitError(
            f"A model's prior must come from fit_prior or load_prior; got {type(prior).__name__}. "
            "Only solve takes a denoiser."
        )
    if prior.patch:
        raise OneBitError(
            "A model takes a prior of whole signals, and this one is of patches. "
            "Fit it without patch, or use solve."
        )
    prior.check_length(length)
