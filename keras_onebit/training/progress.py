"""The progress of a run: its bar, and the user's Keras callbacks."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import keras
from tqdm import tqdm

from keras_onebit.errors import OneBitError
from keras_onebit.training.interrupts import interruptible

_BAR = "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"
_SCHEDULERS = (keras.callbacks.LearningRateScheduler, keras.callbacks.ReduceLROnPlateau)
_STEP_OVERHEAD = 3  # the batch, the encoder and the optimiser take as long as this many layers


def progress_bar(total: float, title: str = "", *, done: float = 0, verbose: bool) -> tqdm:
    """Count work and not steps, so that the estimate allows for later rounds being deeper."""
    shown = verbose and sys.stderr is not None
    return tqdm(
        desc=title, total=total, initial=done, bar_format=_BAR, disable=not shown, mininterval=1
    )


def check_callbacks(callbacks: Any) -> list[keras.callbacks.Callback]:
    several = list(callbacks) if isinstance(callbacks, list | tuple) else [callbacks]
    several = [callback for callback in several if callback is not None]
    for callback in several:
        name = type(callback).__name__
        if not isinstance(callback, keras.callbacks.Callback):
            raise OneBitError(f"callbacks must be a list of Keras callbacks; got a {name}.")
        if isinstance(callback, _SCHEDULERS):
            raise OneBitError(f"train sets its own learning rates. Leave {name} out, or use fit.")
        if isinstance(callback, keras.callbacks.BackupAndRestore):
            raise OneBitError(f"Give train checkpoint= and resume=True in place of {name}.")
    return several


class Progress(NamedTuple):
    bar: tqdm
    callbacks: keras.callbacks.CallbackList
    check_for_interrupt: Callable[[], None]

    def end_step(self, step: int, depth: int, loss: float) -> None:
        self.check_for_interrupt()
        self.bar.update(depth + _STEP_OVERHEAD)
        self.callbacks.on_train_batch_end(step, {"loss": loss})


@contextmanager
def reporting(
    model: keras.Model,
    optimizer: keras.optimizers.Optimizer,
    callbacks: Sequence[keras.callbacks.Callback],
    depths: Sequence[int],
    steps: int,
    first: int,
    verbose: bool,
) -> Iterator[Progress]:
    """Follow rounds of these `depths`, and give `model` what callbacks expect during `fit`."""
    costs = [steps * (depth + _STEP_OVERHEAD) for depth in depths]
    before = vars(model).get("optimizer")
    # Past Keras's tracking, which would make the optimiser's variables part of the model.
    vars(model).update(optimizer=optimizer if callbacks else before, stop_training=False)
    try:
        bar = progress_bar(sum(costs), done=sum(costs[:first]), verbose=verbose)
        with interruptible() as check, bar:
            options = {"model": model, "verbose": 0, "epochs": len(depths), "steps": steps}
            yield Progress(bar, keras.callbacks.CallbackList(list(callbacks), **options), check)
    finally:
        vars(model)["optimizer"] = before
        if before is None:
            del vars(model)["optimizer"]
