"""What the decoders are timed against. Each maker returns a function of packed bits."""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.codec.engine import Engine
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.models.conversion import to_tflite

Decoder = Callable[[np.ndarray], np.ndarray]


def products(phi: np.ndarray, layers: int, batch: int) -> dict[str, Callable[[], object]]:
    """Two matrix products a layer and nothing else, on each engine."""
    forward = phi.astype(np.float32)
    back = np.linalg.pinv(forward).T.copy()  # so that the values neither overflow nor vanish
    start = np.random.default_rng(0).normal(size=(batch, phi.shape[1])).astype(np.float32)

    def in_numpy() -> np.ndarray:
        z = start
        for _ in range(layers):
            z = (z @ forward.T) @ back
        return z

    def graph(z: tf.Tensor, depth: tf.Tensor) -> tf.Tensor:
        def layer(index: tf.Tensor, z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            return index + 1, tf.matmul(tf.matmul(z, forward, transpose_b=True), back)

        return tf.while_loop(lambda index, _: index < depth, layer, (0, z))[1]

    xla = tf.function(lambda z: graph(z, layers), jit_compile=True, autograph=False)
    lite = Engine(
        to_tflite(graph, [tf.TensorSpec((None, phi.shape[1])), tf.TensorSpec((), tf.int32)])
    )
    xla(start), lite(start, 1)  # compile and allocate
    return {
        "NumPy": in_numpy,
        "XLA": lambda: xla(start).numpy(),
        "LiteRT": lambda: lite(start, layers),
    }


def unchecked(model: OneBitModel) -> Decoder:
    """The model's decoder on the same engine, without the count of contradicted bits."""
    tensors, options = model.decoder_tensors(), model.settings.decoding_options(None, None)

    def graph(packed: tf.Tensor, depth: tf.Tensor, k: tf.Tensor) -> tf.Tensor:
        return model.reconstruct(tensors, ops.unpack_signs(packed, model.bits), depth, k)

    specs = [tf.TensorSpec((None, model.bits // 8), tf.uint8), *[tf.TensorSpec((), tf.int32)] * 2]
    engine = Engine(to_tflite(graph, specs))
    return lambda bits: engine(bits, *options)


class CrSparse:
    """cr-sparse's BIHT under `vmap`, in a process of its own Python."""

    def __init__(self, python: str, model: OneBitModel, bits: np.ndarray, sparsity: int) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._file = Path(self._folder.name, "problem.npz")
        signs = np.unpackbits(bits, axis=1, count=model.bits) * np.float32(2) - 1
        np.savez(self._file, phi=model.sensing_matrix, signs=signs, k=sparsity, layers=model.depth)
        self._process = subprocess.Popen(
            [python, Path(__file__).with_name("cr_sparse_worker.py"), self._file],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(self, request: str) -> None:
        assert self._process.stdin and self._process.stdout
        print(request, file=self._process.stdin, flush=True)
        if not self._process.stdout.readline():
            raise SystemExit("cr-sparse failed. docs/speed.md says how to install it.")

    def estimates(self) -> np.ndarray:
        self.ask("save")
        return np.load(self._file.with_suffix(".npy"))

    def close(self) -> None:
        self._process.communicate()
        self._folder.cleanup()
