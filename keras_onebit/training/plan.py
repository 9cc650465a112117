"""The rounds of a run, and the default size of its batches."""

from keras_onebit.settings import Settings
from keras_onebit.training.step import Phase

_LAST_LAYER_BONUS = 30.0
_BATCH, _IMAGE_BATCH, _NET_BATCH_SAMPLES = 64, 32, 8192


def rounds(settings: Settings, fine_tuning: bool) -> list[tuple[Phase, float, float]]:
    """Each round's phase, and how far the cosine decay has come at its start and at its end."""
    decoder = settings.row.decoder
    count = decoder.final_rounds
    if decoder.learns_prior and settings.stages > 1 and not settings.shape:
        count *= 3  # only the network learns, and its steps on a recording are cheap
    growing = [(Phase(depth, 0.0), 0.0, 0.0) for depth in range(1, settings.layers + 1)]
    if settings.form == "paper":
        return growing[-1:] * count if fine_tuning else growing
    full = Phase(settings.layers, _LAST_LAYER_BONUS)
    final = [(full, i / count, (i + 1) / count) for i in range(count)]
    return final if fine_tuning or decoder.learns_prior else growing + final


def batch_size(settings: Settings) -> int:
    """A convolution learns from every patch, so a network needs fewer frames if they are long."""
    if not settings.row.decoder.learns_prior:
        return _BATCH
    if settings.shape:
        return _IMAGE_BATCH
    return min(max(_NET_BATCH_SAMPLES // settings.length, 4), _BATCH)
