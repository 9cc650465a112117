"""Who follows a run: the progress bar, and the user's Keras callbacks."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import keras
from tqdm import tqdm

from keras_onebit.errors import OneBitError

_BAR = "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"
_SCHEDULERS = (keras.callbacks.LearningRateScheduler, keras.callbacks.ReduceLROnPlateau)


def step_cost(depth: int) -> int:
    """A step's time, in layers. The batch, the encoder and the optimiser take about three."""
    return depth + 3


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


@contextmanager
def attached(
    callbacks: Sequence[keras.callbacks.Callback],
    model: keras.Model,
    optimizer: keras.optimizers.Optimizer,
    **sizes: int,
) -> Iterator[keras.callbacks.CallbackList]:
    """Give `model` what callbacks expect of one that is being fitted."""
    before = vars(model).get("optimizer")
    # Past Keras's tracking, which would make the optimiser's variables part of the model.
    vars(model).update(optimizer=optimizer if callbacks else before, stop_training=False)
    try:
        yield keras.callbacks.CallbackList(list(callbacks), model=model, verbose=0, **sizes)
    finally:
        vars(model)["optimizer"] = before
        if before is None:
            del vars(model)["optimizer"]
