"""One process of a distributed run: `onebit train ...`, noting what it drew and ended with."""

import sys

import numpy as np

from keras_onebit.cli import console, main

console.load_tensorflow()

from keras_onebit.signals.sources import SparseSource  # noqa: E402
from keras_onebit.training import loop  # noqa: E402

notes, *arguments = sys.argv[1:]
train, draw, batches = loop.train, SparseSource.draw, []


def noting_draw(self, rng, count):
    signals = draw(self, rng, count)
    batches.append(signals)
    return signals


def noting_train(model, *data, **options):
    history = train(model, *data, **options)
    losses = [entry["loss"] for entry in history]
    last = [each for each in batches if len(each) < 64][-1]  # not the validation signals
    np.savez(notes, *model.get_weights(), batch=last, draws=len(batches), losses=losses)
    return history


SparseSource.draw, loop.train = noting_draw, noting_train
sys.exit(main(["train", *arguments]))
