"""Everything that is fitted to the data before the first gradient step."""

from typing import TYPE_CHECKING

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.codec.stored import Origin
from keras_onebit.layers.unrolled import Statistics
from keras_onebit.models import diagnostics
from keras_onebit.models.base import Effort
from keras_onebit.sensors.matrices import redundancy
from keras_onebit.signals.bases import choose_basis
from keras_onebit.signals.sources import Source, TrackSource
from keras_onebit.signals.streams import Stream

if TYPE_CHECKING:
    from keras_onebit.models.autoencoder import OneBitModel

_FRAMES = 40_000
_SAMPLES = 2**24
_RULE_SAMPLES = 2**22
_DATA_DENSITY = 0.3


def initialise(model: "OneBitModel", source: Source, effort: Effort) -> None:
    """Set the units, the basis, the first comparators, the start and the layers' defaults."""
    settings = model.settings
    rng = Stream.CALIBRATION.rng(settings.seed)
    count = min(_FRAMES, _SAMPLES // max(model.length, model.bits // 4), 200 * model.bits)
    if not settings.family.needs_matrix:
        count = min(count, _RULE_SAMPLES // max(model.length, model.bits))
    if isinstance(source, TrackSource):
        frames = source.take(rng.choice(source.size, min(count, source.size), replace=False))
    else:
        frames = source.draw(rng, count)
    fit_units(model, source, frames)
    signals = model.units.normalise(frames)
    if not model.recovers_amplitude:
        signals = ops.unit(signals).numpy() * model.length**0.5

    faults = settings.faults
    model.sensor_graph.fit(signals, source, rng, effort)

    tensors = model.decoder_tensors()
    basis = tensors["basis"].numpy() if "basis" in tensors else None
    coefficients = signals if basis is None else signals @ basis.T
    signs = model.received_signs(signals, rng)
    model.sensor_graph.fit_start(signs, signals, basis, source)
    graph, tensors, sent = model.sensor_graph, model.decoder_tensors(), tf.constant(signs)
    _, start = graph.problem_and_start(tensors, sent, None)
    errors = graph.targets(tensors, sent, coefficients) - start.numpy()

    def statistics() -> Statistics:
        phi, uniform = tensors["phi"].numpy(), source.kind == "sparse" and "basis" not in tensors
        return Statistics(
            redundancy(phi),
            start_error=max(float(np.mean(np.square(errors @ phi.T))), 1e-8),
            density=min(np.mean(signals != 0), 0.9) if uniform else _DATA_DENSITY,
            variances=None if uniform else np.mean(np.square(coefficients), axis=0) + 1e-8,
            noise=faults.noise_power * float((coefficients @ phi.T).var(axis=0).mean()),
        )

    model.decoder.fit(errors, statistics)


def fit_units(model: "OneBitModel", source: Source, frames: np.ndarray) -> None:
    """Set the mean, scale, range and basis from `frames`, and note where they came from."""
    units, basis, shape = model.units, model.settings.basis, frames.shape[1:]
    model.origin = Origin(source.kind)
    if model.settings.mixture:  # the prior has set the units
        diagnostics.check_like_prior(model, frames)
    elif isinstance(source, TrackSource):
        shape = source.frame_shape
        channel = source.tracks[0].channel
        model.origin = Origin(source.kind, "", source.sample_rate, source.unit, channel)
        if model.recovers_amplitude:
            # A crop can start anywhere in a recording, so all its samples share one mean.
            mean = frames.mean(axis=0) if source.is_stack else frames.mean()
            # Where most samples are one background value, frames are sparse around that.
            background = np.median(frames)
            if np.mean(frames == background) > 0.5 and basis in ("auto", "identity"):
                mean, basis = background, "identity"
            units.mean.assign(np.broadcast_to(mean, model.length))
        units.fit_scale(frames)
    elif basis == "auto":
        basis = "identity"
    units.record_range(frames)
    model.origin.basis = "identity"
    if basis != "identity" and units.basis is not None:
        model.origin.basis, matrix = choose_basis(basis, units.normalise(frames), shape)
        units.basis.assign(matrix)
