"""Comparators that are built already: their `.npz` file, and what else a user knows."""

import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_onebit import limits, pairs
from keras_onebit.arrays import check_noise_variance, finite_array
from keras_onebit.decoders import Architecture
from keras_onebit.errors import OneBitError
from keras_onebit.files.sensing_file import check_sensing
from keras_onebit.models.bank.complex import ComplexBank
from keras_onebit.models.bank.sensor import Bank
from keras_onebit.signals.mixture import MixturePrior

if TYPE_CHECKING:
    from keras_onebit.models.base import BaseModel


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

    @property
    def has_knowledge(self) -> bool:
        return bool(self.complex_bits or self.prior or self.noise_variance is not None)

    def settings(self) -> dict[str, Any]:
        """Those of a model's settings that it decides."""
        names = ("complex_bits", "complex_signals", "noise_variance")
        found = {name: getattr(self, name) for name in names}
        found["bits"], found["length"] = self.bank.phi.shape
        found |= {"stage_starts": self.bank.stage_starts, "fixed_sensing": True}
        if self.prior is None:
            return found
        # Even without quantisation, an average coefficient would be seen in this much noise.
        energy = np.square(self.bank.phi * self.prior.deviation).sum(axis=0).mean()
        least_noise = (self.noise_variance or 0) / (1 + self.complex_bits) / energy
        rank = self.prior.components.rank_for(least_noise)
        return found | {"mixture": (len(self.prior.weights), rank)}

    def check(self, row: Architecture, options: Mapping[str, Any]) -> None:
        """Refuse an architecture or other options that contradict it."""
        bank = self.bank
        sizes = (*bank.phi.shape, len(bank.stage_starts))
        for name, size in zip(("bits", "length", "stages"), sizes, strict=True):
            if options.get(name, size) != size:
                raise OneBitError(
                    f"{name} is {options[name]}, but the sensing arrays have {size}. Leave it out."
                )
        if not row.amplitude and bank.thresholds.any():
            raise OneBitError(
                f"The hardware has thresholds, and {row.name} assumes none. Use lg_{row.method}."
            )
        if row.amplitude and not self.keeps_amplitude:
            raise OneBitError(
                f"Comparators without thresholds lose the amplitude. Use l_{row.method}, "
                "or add 'thresholds' to the sensing arrays."
            )
        if (self.prior or self.complex_signals) and options["basis"] not in ("auto", "identity"):
            raise OneBitError("A prior or a complex phi takes no basis. Leave it out.")

    def install(self, model: "BaseModel") -> None:
        """Give it to a model that was built for it. A prior also sets the model's units."""
        if self.prior is not None:
            model.units.mean.assign(pairs.split_if_complex(self.prior.mean))
            model.units.scale.assign(self.prior.deviation)
            rank = model.settings.mixture[1]
            model.prior.assign_named(self.prior.components.truncated(rank).arrays())
        model.sensor_graph.adopt(self.bank)


def given_bank(
    sensing: str | os.PathLike[str] | Mapping[str, Any], prior: Any, noise_variance: Any
) -> GivenBank:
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


def read_arrays(
    source: str | os.PathLike[str] | Mapping[str, Any],
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The checked `phi` (m, n), `thresholds` (m,) and any `feedback` (m, m), real or complex."""
    if not isinstance(source, Mapping | str | os.PathLike):
        raise OneBitError("sensing must be an .npz file or a dict such as {'phi': matrix}.")
    arrays = dict(source) if isinstance(source, Mapping) else _load(source)
    check_sensing(arrays, arrays.keys())
    phi = finite_array("phi", arrays["phi"])
    if phi.ndim != 2:
        raise OneBitError(f"phi must be a matrix (bits, length); got the shape {phi.shape}.")
    bits = len(phi)
    if not phi.any():
        raise OneBitError("phi is all zero, so it measures nothing.")
    thresholds = _optional("thresholds", arrays, (bits,))
    feedback = _optional("feedback", arrays, (bits, bits))
    if feedback is not None and np.triu(feedback).any():
        raise OneBitError(
            "feedback must be strictly lower triangular: only earlier bits can move a threshold."
        )
    return phi, np.zeros(bits) if thresholds is None else thresholds, feedback


def _optional(name: str, arrays: Mapping[str, Any], shape: tuple[int, ...]) -> np.ndarray | None:
    if arrays.get(name) is None:
        return None
    array = finite_array(name, arrays[name])
    if array.shape != shape:
        raise OneBitError(f"{name} must have the shape {shape} to match phi; got {array.shape}.")
    return array if array.any() else None


def _load(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    if not os.path.isfile(path):
        raise OneBitError(f"There is no sensing file at {path}. Check the name.")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size <= 16 * limits.MAX_MATRIX_ENTRIES:
            with np.load(path, allow_pickle=False) as arrays:
                return dict(arrays)
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError) as error:
        raise OneBitError(
            f"{path} is not an .npz file of numeric arrays. "
            "Write it with np.savez(path, phi=..., thresholds=...)."
        ) from error
    raise OneBitError(f"{path} holds {size:,} bytes, more than a model can use. Use fewer bits.")
