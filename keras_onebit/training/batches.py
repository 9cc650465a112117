"""The batches of a model whose frames have a fixed number of bits."""

import numpy as np

from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.settings import Settings
from keras_onebit.signals.sources import Source, SparseSource
from keras_onebit.signals.streams import Stream

Batch = dict[str, np.ndarray]

_ODD_SHARE, _MOST_FLIPS = 0.125, 0.06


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
    if _needs_odd_frames(settings) and isinstance(source, SparseSource):
        is_odd = rng.random((size, 1)) < _ODD_SHARE
        if settings.stages > 1:  # a faint signal overloads the first stages
            gains = np.where(is_odd, rng.random((size, 1)) ** 2, 1)
            batch |= {"odd": is_odd, "signals": signals * gains}
        elif not faults.flip:
            rates = is_odd * rng.uniform(0, _MOST_FLIPS, (size, 1))
            flips = np.where(rng.random((size, model.bits)) < rates, -1, 1)
            batch |= {"odd": is_odd, "flips": flips}
    return {name: value.astype(np.float32) for name, value in batch.items()}


def _needs_odd_frames(settings: Settings) -> bool:
    return settings.row.decoder.schedule.needs_odd_frames and settings.form != "paper"
