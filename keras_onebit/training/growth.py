"""The paper's incremental training: each round adds a layer, and trains all layers so far."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from keras_onebit.settings import Settings
from keras_onebit.training.progress import Progress
from keras_onebit.training.step import Phase, Stepper

_LAST_LAYER_BONUS = 30.0


def plan(settings: Settings, fine_tuning: bool) -> list[Phase]:
    """The paper's rounds, and then ours at full depth, in which the learning rates decay."""
    schedule = settings.row.decoder.schedule
    count = schedule.rounds(settings.stages, settings.shape)
    growing = [Phase(depth) for depth in range(1, settings.layers + 1)]
    if settings.form == "paper":
        return growing[-1:] * count if fine_tuning else growing
    decays = [(i / count, (i + 1) / count) for i in range(count)]
    final = [Phase(settings.layers, _LAST_LAYER_BONUS, decay) for decay in decays]
    return final if fine_tuning or not schedule.grows else growing + final


def grow(
    stepper: Stepper,
    batch: Callable[[int], object],
    rounds: Sequence[Phase],
    steps: int,
    first: int,
    progress: Progress,
) -> Iterator[tuple[int, float]]:
    """Train the rounds from `first` on. After each, yield its depth and its mean loss."""
    for index, phase in enumerate(rounds[first:], first):
        progress.callbacks.on_epoch_begin(index)
        total = 0.0
        for step, decayed in enumerate(np.linspace(*phase.decay, steps, endpoint=False)):
            progress.callbacks.on_train_batch_begin(step)
            rate_scale = (1 + math.cos(math.pi * decayed)) / 2
            total += float(stepper(batch(index * steps + step), phase, rate_scale))
            if not math.isfinite(total):
                break
            progress.end_step(step, phase.depth, total / (step + 1))
        yield phase.depth, total / steps
