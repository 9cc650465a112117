"""Everything that is fitted to the data before the first gradient step."""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.codec.stored import Origin
from keras_onebit.errors import OneBitError
from keras_onebit.layers.graphs.sensor import Effort
from keras_onebit.layers.scaling import Units
from keras_onebit.layers.unrolled import Statistics
from keras_onebit.models import OneBitModel
from keras_onebit.sensors.matrices import redundancy
from keras_onebit.signals.bases import choose_basis
from keras_onebit.signals.sources import Source, TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.training import diagnostics

_FRAMES = 40_000
_SAMPLES = 2**24
_RULE_SAMPLES = 2**22
_REMEMBERED_TRACKS = 1_000
_DATA_DENSITY = 0.3


def calibrate(model: OneBitModel, source: Source, effort: Effort) -> None:
    """Set the units, the basis, the first comparators, the start and the layers' defaults."""
    settings = model.settings
    rng = Stream.CALIBRATION.rng(settings.seed)
    count = min(_FRAMES, _SAMPLES // max(model.length, model.bits // 4), 200 * model.bits)
    if not settings.sensor_row.needs_matrix:
        count = min(count, _RULE_SAMPLES // max(model.length, model.bits))
    if isinstance(source, TrackSource):
        frames = source.take(rng.choice(source.size, min(count, source.size), replace=False))
    else:
        frames = source.draw(rng, count)
    calibrate_units(model, source, frames)
    signals = model.units.normalise(frames)
    if not model.recovers_amplitude:
        signals = ops.unit(signals).numpy() * model.length**0.5

    faults = settings.faults
    model.sensor_graph.fit(signals, source, rng, effort)

    tensors = model.decoder_tensors()
    basis = tensors["basis"].numpy() if "basis" in tensors else None
    coefficients = signals if basis is None else signals @ basis.T
    shape = (len(signals), model.bits)
    noise = faults.draw_noise(rng, shape).astype(np.float32)
    signs = model.sensor_graph.sense(signals.astype(np.float32), noise).numpy()
    signs *= faults.draw_flips(rng, shape)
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


def calibrate_units(model: OneBitModel, source: Source, frames: np.ndarray) -> None:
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
        fit_scale(units, frames)
    elif basis == "auto":
        basis = "identity"
    units.record_range(frames)
    model.origin.basis = "identity"
    if basis != "identity" and units.basis is not None:
        model.origin.basis, matrix = choose_basis(basis, units.normalise(frames), shape)
        units.basis.assign(matrix)


def fit_scale(units: Units, frames: np.ndarray) -> None:
    """Set the scale, once the mean is set."""
    with np.errstate(over="ignore"):
        scale = np.sqrt(np.mean(np.square(frames - units.mean.numpy())))
    if (frames == frames[0]).all():
        raise OneBitError("The data is constant, so there is nothing to learn. Check the channel.")
    if not 1e-30 < scale < 1e30 or np.abs(frames).max() > 1e30:
        raise OneBitError("The data does not fit float32. Give it in other units.")
    units.scale.assign(scale)


def remember(origin: Origin, digests: Sequence[str]) -> None:
    """Note the recordings that training sees, so that `evaluate` can tell them from new ones."""
    seen = dict.fromkeys([*origin.digests.split(), *digests[:_REMEMBERED_TRACKS]])
    origin.digests = " ".join(list(seen)[-10 * _REMEMBERED_TRACKS :])
