"""Runs a decoder graph on LiteRT: as fast as XLA on large batches, and faster on small ones."""

import io
import os
import queue
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout

import numpy as np
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

from keras_onebit.codec.native_logs import silenced

# Rows a thread takes at a time. Fewer repeat the loop's overhead; more fall out of the cache.
_TILE_ROWS = 128
_FEWEST_ROWS = 16


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def to_tflite(function: Callable[..., tf.Tensor], specs: Sequence[tf.TensorSpec]) -> bytes:
    """Convert a function that reads no variable."""
    graph = tf.function(function, autograph=False).get_concrete_function(*specs)
    # With a trackable object the converter would go through a SavedModel on disk, and take longer.
    with silenced(), redirect_stdout(io.StringIO()):
        return tf.lite.TFLiteConverter.from_concrete_functions([graph]).convert()


class Engine:
    """A function of a batch and some int32 scalars, compiled once for all batch sizes.

    Rows are independent, so each core runs the whole graph on its own rows, and the threads
    never wait for each other between operators. Several threads may call one engine.
    """

    def __init__(self, function: Callable[..., tf.Tensor], specs: Sequence[tf.TensorSpec]) -> None:
        self._content = to_tflite(function, specs)
        with silenced():
            first = _Runner(self._content)  # the first one announces its delegate
        self._idle: queue.SimpleQueue[_Runner] = queue.SimpleQueue()
        self._idle.put(first)
        self._cores = _cores()
        self._threads = ThreadPoolExecutor(self._cores)

    def __call__(self, batch: np.ndarray, *scalars: int) -> np.ndarray:
        def run(rows: np.ndarray) -> np.ndarray:
            try:
                runner = self._idle.get_nowait()
            except queue.Empty:
                runner = _Runner(self._content)
            result = runner(rows, scalars)
            self._idle.put(runner)
            return result

        rounds = -(-len(batch) // (_TILE_ROWS * self._cores))
        tiles = min(rounds * self._cores, len(batch) // _FEWEST_ROWS)
        if tiles <= 1:
            return run(batch)
        return np.concatenate(list(self._threads.map(run, np.array_split(batch, tiles))))


class _Runner:
    """One interpreter, for one thread at a time."""

    def __init__(self, content: bytes) -> None:
        self._interpreter = Interpreter(model_content=content, num_threads=1)
        self._interpreter.allocate_tensors()
        self._inputs = [entry["index"] for entry in self._interpreter.get_input_details()]
        self._output = self._interpreter.get_output_details()[0]["index"]
        self._rows = 1

    def __call__(self, rows: np.ndarray, scalars: Sequence[int]) -> np.ndarray:
        interpreter = self._interpreter
        if len(rows) != self._rows:
            interpreter.resize_tensor_input(self._inputs[0], rows.shape)
            interpreter.allocate_tensors()
            self._rows = len(rows)
        for index, value in zip(self._inputs, (rows, *map(np.int32, scalars)), strict=True):
            interpreter.set_tensor(index, value)
        interpreter.invoke()
        return interpreter.get_tensor(self._output)
