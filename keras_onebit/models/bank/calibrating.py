"""A trained bank for one real device, from the bits that the device has recorded."""

from dataclasses import replace
from typing import cast

import numpy as np

from keras_onebit import limits, pairs
from keras_onebit.codec.fixed_rate import FixedRateCodec
from keras_onebit.codec.stored import FORMAT_VERSION
from keras_onebit.errors import OneBitError, quietly
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.models.bank.complex import ComplexBank, firing_order
from keras_onebit.models.bank.graph import BankGraph
from keras_onebit.models.bank.sensor import Bank
from keras_onebit.models.bank.solving import as_problem
from keras_onebit.models.base import BaseModel
from keras_onebit.models.building import restored
from keras_onebit.signals.mixture import MixturePrior
from keras_onebit.signals.mixture_fit import fit_prior
from keras_onebit.solvers.learning.calibration import calibrate
from keras_onebit.solvers.learning.recorded import BITS_AT_ONCE
from keras_onebit.solvers.learning.report import Report

_FRAMES_A_SAMPLE = 2  # that a model of recordings needs


def for_device(codec: FixedRateCodec, packed: np.ndarray) -> tuple[BaseModel, Report]:
    """The same decoder behind the comparators that gave `packed`, under the same fingerprint."""
    settings = codec.settings
    if not codec.recovers_amplitude:
        raise OneBitError(
            f"{settings.architecture} has no thresholds, and so no place for offsets. Export its "
            "sensing, calibrate that with a problem file, and train a model behind the result."
        )
    # With feedback each bit has a threshold of its own, so more would not fit into memory.
    packed = packed[:: -(-len(packed) * codec.bits // BITS_AT_ONCE)]
    problem = as_problem(codec, packed)
    if codec.origin.kind == "data" and not settings.mixture:
        problem["prior"] = _prior_of_decoded(codec, packed)
    found = calibrate(**problem)
    if not (found.report.is_calibrated or found.report.stuck):
        return restored(codec.stored), found.report

    phi, shifts = found["phi"], np.atleast_2d(found["thresholds"] - problem["thresholds"])[0]
    if np.iscomplexobj(phi):
        phi, shifts = pairs.real_matrix(phi, True, True), pairs.split(shifts)
    drawn = codec.sensor()
    if isinstance(drawn, ComplexBank):
        order = firing_order(codec.bits)
        drawn, phi, shifts = drawn.inner, phi[order], shifts[order]
    drawn = cast(Bank, drawn)
    device = Bank(phi, drawn.thresholds + shifts, drawn.feedback, drawn.fingerprint)
    return _behind(codec, device), found.report


def _prior_of_decoded(codec: FixedRateCodec, packed: np.ndarray) -> MixturePrior:
    """A model keeps none of its training data, but what it decodes looks like that data."""
    limits.whole_number(
        "To be calibrated, the frame's length", codec.length, 2, limits.MAX_PRIOR_LENGTH
    )
    distinct, fewest = len(np.unique(packed, axis=0)), _FRAMES_A_SAMPLE * codec.length
    if distinct < fewest:
        raise OneBitError(
            f"There are too few frames: this model takes at least {fewest:,} that differ from each "
            f"other; got {distinct:,}. Record more, of signals that vary."
        )
    with quietly():  # a faulty device's bits are expected to contradict the drawing
        frames = codec.decode(packed).astype(float)
    if np.ptp(codec.range.mean) == 0:
        # A frame of a recording begins anywhere, so a pattern in the mean frame is the offsets'.
        frames -= frames.mean(axis=0) - frames.mean()
    return fit_prior(frames)


def _behind(codec: FixedRateCodec, device: Bank) -> OneBitModel:
    """The comparators become fixed hardware. Whole numbers would not hold their errors."""
    stored = codec.stored
    settings = replace(
        stored.settings, fixed_sensing=True, matrix="float", calibrated_from=device.calibrated_from
    )
    blank = replace(stored, settings=settings, format_version=FORMAT_VERSION)
    model = cast(OneBitModel, settings.family.model_class().without_weights(blank))
    trained = restored(stored).parts()  # in which old files' weights have their names
    for part, layer in model.parts().items():
        if part not in ("hardware", "encoder"):
            layer.assign_named(trained[part].arrays())
    cast(BankGraph, model.sensor_graph).adopt(device)
    return model
