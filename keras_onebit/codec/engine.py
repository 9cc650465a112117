"""Runs a decoder graph on LiteRT: as fast as XLA on large batches, and faster on small ones."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from keras_onebit.limits import cores
from keras_onebit.native_logs import silenced

# Rows a thread takes at a time. Fewer repeat the loop's overhead; more fall out of the cache.
_TILE_ROWS = 128
#: In an engine's content, this may stand before a second graph, for batches of one or two.
FOR_FEW_ROWS = b"\0keras-onebit: for few rows\0"


class Engine:
    """A TFLite function of a batch and some int32 scalars, for all batch sizes.

    Rows are independent, so each core runs the whole graph on its own rows, and the threads
    never wait for each other between operators. Several threads may call one engine. No thread
    outlives a call, so a forked child can go on with it.
    """

    def __init__(self, content: bytes, tile_rows: int = _TILE_ROWS) -> None:
        self.content, self._tile_rows = content, tile_rows
        self._graph, _, few = content.partition(FOR_FEW_ROWS)
        self._for_few = Engine(few) if few else None
        with silenced():  # the first one announces its delegate
            self._idle = [_Runner(self._graph)]
        self._cores = cores()

    def __call__(self, batch: np.ndarray, *scalars: int, tile_rows: int = 0) -> np.ndarray:
        """`tile_rows` replaces the engine's own, for a graph whose rows vary in size."""
        if self._for_few and len(batch) <= 2:
            return self._for_few(batch, *scalars)

        def run(rows: np.ndarray) -> np.ndarray:
            try:
                runner = self._idle.pop()
            except IndexError:
                runner = _Runner(self._graph)
            result = runner(rows, scalars)
            self._idle.append(runner)
            return result

        tile_rows = tile_rows or self._tile_rows
        rounds = -(-len(batch) // (tile_rows * self._cores))
        tiles = min(rounds * self._cores, len(batch) // max(1, tile_rows // 8))
        if tiles <= 1:
            return run(batch)
        with ThreadPoolExecutor(self._cores) as threads:
            return np.concatenate(list(threads.map(run, np.array_split(batch, tiles))))


class _Runner:
    """One interpreter, for one thread at a time."""

    def __init__(self, content: bytes) -> None:
        from ai_edge_litert.interpreter import Interpreter  # encoding need not wait for it

        self._interpreter = Interpreter(model_content=content, num_threads=1)
        self._interpreter.allocate_tensors()
        self._inputs = [entry["index"] for entry in self._interpreter.get_input_details()]
        self._output = self._interpreter.get_output_details()[0]["index"]
        self._shape = tuple(self._interpreter.get_input_details()[0]["shape"])

    def __call__(self, rows: np.ndarray, scalars: Sequence[int]) -> np.ndarray:
        interpreter = self._interpreter
        if rows.shape != self._shape:
            interpreter.resize_tensor_input(self._inputs[0], rows.shape)
            interpreter.allocate_tensors()
            self._shape = rows.shape
        for index, value in zip(self._inputs, (rows, *map(np.int32, scalars)), strict=True):
            interpreter.set_tensor(index, value)
        interpreter.invoke()
        return interpreter.get_tensor(self._output)
