"""The few things that the training loop needs from `tf.distribute`."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.errors import OneBitError

_LOST_WORKER = (
    tf.errors.UnavailableError,
    tf.errors.AbortedError,
    tf.errors.CancelledError,
    tf.errors.DeadlineExceededError,
)


def default_strategy() -> tf.distribute.Strategy:
    """Several workers if `TF_CONFIG` is set, several GPUs if there are any, else one device."""
    if tf.distribute.has_strategy():
        return tf.distribute.get_strategy()
    if os.environ.get("TF_CONFIG"):
        _check_config(os.environ["TF_CONFIG"])
        try:
            return tf.distribute.MultiWorkerMirroredStrategy()
        except RuntimeError as error:
            raise OneBitError(
                "TF_CONFIG is set, but TensorFlow is already running. Make a "
                "tf.distribute.MultiWorkerMirroredStrategy first of all, and pass it to train."
            ) from error
    if len(tf.config.list_logical_devices("GPU")) > 1:
        return tf.distribute.MirroredStrategy()
    return tf.distribute.get_strategy()


def _check_config(text: str) -> None:
    try:
        config = json.loads(text)
        others = {*config["cluster"], config["task"]["type"]} - {"chief", "worker"}
        if not others:
            config["cluster"][config["task"]["type"]][int(config["task"]["index"])]
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise OneBitError(
            'TF_CONFIG must look like {"cluster": {"worker": ["HOST:PORT", ...]}, '
            '"task": {"type": "worker", "index": 0}}. Correct it or unset it.'
        ) from error
    if others:
        job = min(map(str, others))
        remedy = "Rename it to 'chief'" if job == "master" else "Leave it out of the job"
        raise OneBitError(
            f"TF_CONFIG names a task of the type '{job}', and training has only a chief and "
            f"workers, which also evaluate. {remedy}."
        )


def is_chief(strategy: tf.distribute.Strategy) -> bool:
    return bool(strategy.extended.should_checkpoint) if strategy.cluster_resolver else True


def per_replica(strategy: tf.distribute.Strategy, make: Callable[[int], Any]) -> Any:
    """`make(replica)` for each replica of this process, numbered across all workers."""
    return strategy.experimental_distribute_values_from_function(
        lambda context: tf.nest.map_structure(tf.constant, make(context.replica_id_in_sync_group))
    )


def from_chief(strategy: tf.distribute.Strategy, make: Callable[[], bytes]) -> bytes:
    """What `make()` gives on the chief, on every worker. So workers need no shared file system.

    If the chief refuses its input, every worker raises the same error.
    """
    if not strategy.cluster_resolver:
        return make()
    payload, refused = b"", False
    if is_chief(strategy):
        try:
            payload = make()
        except (OneBitError, OSError) as error:
            payload, refused = str(error).encode(errors="replace"), True

    def gathered(words: np.ndarray) -> np.ndarray:
        values = per_replica(strategy, lambda replica: words if replica == 0 else words * 0)
        return strategy.reduce("SUM", values, axis=None).numpy()

    size, failed = gathered(np.array([len(payload), refused], np.int64))
    padded = payload.ljust(size // 8 * 8 + 8, b"\0")
    payload = gathered(np.frombuffer(padded, np.int64)).tobytes()[:size]
    if failed:
        raise OneBitError(payload.decode())
    return payload


@contextmanager
def lost_workers_explained(strategy: tf.distribute.Strategy) -> Iterator[None]:
    """Turn the pages that TensorFlow raises when a worker is gone into one line."""
    try:
        yield
    except _LOST_WORKER as error:
        if not strategy.cluster_resolver:
            raise
        raise OneBitError(
            "Another worker has stopped or cannot be reached. "
            "Start all workers again, and resume from the checkpoint (--resume)."
        ) from error
