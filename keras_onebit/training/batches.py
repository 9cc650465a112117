"""The batches of a model whose frames have a fixed number of bits."""

import numpy as np

from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.settings import Settings
from keras_onebit.signals.sources import Source, SparseSource
from keras_onebit.signals.streams import Stream

Batch = dict[str, np.ndarray]

_DAMAGED_SHARE, _MOST_FLIPS = 0.125, 0.06


def draw_batch(model: OneBitModel, source: Source, size: int, step: int, replica: int) -> Batch:
    settings, faults = model.settings, model.settings.faults
    rng = Stream.TRAINING.rng(settings.seed, step, replica)
    signals, weights = model.sensor_graph.draw(source, rng, size)
    sparsity = np.full((size, 1), max(settings.sparsity))
    if isinstance(source, SparseSource):
        sparsity = np.count_nonzero(signals, axis=1, keepdims=True)
    batch = {"signals": signals, "weights": weights, "sparsity": sparsity}
    if faults.is_noisy:
        batch["noise"] = faults.draw_noise(rng, (size, model.bits))
    if faults.flip:
        batch["flips"] = faults.draw_flips(rng, (size, model.bits))
    elif _needs_stray_flips(settings) and isinstance(source, SparseSource):
        batch["damaged"] = rng.random((size, 1)) < _DAMAGED_SHARE
        rates = batch["damaged"] * rng.uniform(0, _MOST_FLIPS, (size, 1))
        batch["flips"] = np.where(rng.random((size, model.bits)) < rates, -1, 1)
    return {name: value.astype(np.float32) for name, value in batch.items()}


def _needs_stray_flips(settings: Settings) -> bool:
    """On clean bits alone, LG-RFPI learns steps so bold that one flipped bit makes it diverge."""
    needs_them = settings.row.amplitude and settings.row.decoder.schedule.needs_flips
    return needs_them and settings.form == "stable" and settings.stages == 1
