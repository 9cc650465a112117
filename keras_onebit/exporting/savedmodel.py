"""A SavedModel for TF Serving, with both ends and its warm-up requests."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow_serving.apis.prediction_log_pb2 import PredictionLog

from keras_onebit.exporting import checks, graphs
from keras_onebit.exporting.formats import MANIFEST_FILE
from keras_onebit.exporting.job import Job
from keras_onebit.layers.graphs.sensor import Graph
from keras_onebit.native_logs import silenced

_WARM_UP_FILE = "assets.extra/tf_serving_warmup_requests"


def write(job: Job, folder: Path) -> dict[str, Any]:
    with silenced():
        module = _Weights()
        tf.saved_model.save(module, str(folder), signatures=_signatures(job, module))
        (folder / MANIFEST_FILE).parent.mkdir()
        (folder / MANIFEST_FILE).write_text(json.dumps(job.manifest(), indent=2) + "\n")
        _write_warm_up(job, folder / _WARM_UP_FILE)
        loaded = tf.saved_model.load(str(folder))
        _replay_warm_up(loaded, folder / _WARM_UP_FILE)

    def encode(frames: np.ndarray) -> np.ndarray:
        return loaded.signatures["encode"](signal=tf.constant(frames))["bits"].numpy()

    def decode(bits: np.ndarray, signature: str = "serving_default") -> np.ndarray:
        return loaded.signatures[signature](bits=tf.constant(bits))["signal"].numpy()

    try:
        findings = checks.check_encoder(job, encode) | checks.check_decoder(job, decode)
        bits = job.bits[:8]
        if not np.array_equal(decode(_as_strings(bits), "decode_bytes"), decode(bits)):
            checks.mismatch("decode_bytes differs from decode")
    except tf.errors.InvalidArgumentError:
        checks.mismatch("the SavedModel refused the frames, as it does those that overflow")
    return {"runtime": f"TensorFlow {tf.__version__}", **findings}


class _Weights(tf.Module):
    """One variable for each distinct tensor, however many signatures use it."""

    def __init__(self) -> None:
        super().__init__()
        self.stored: list[tf.Variable] = []

    def bind(self, graph: Graph) -> Callable[[tf.Tensor], tf.Tensor]:
        variables = tf.nest.map_structure(self._variable, graph.weights)
        return lambda batch: graph.function(
            tf.nest.map_structure(tf.convert_to_tensor, variables), batch
        )

    def _variable(self, value: tf.Tensor) -> tf.Variable:
        for variable in self.stored:
            if variable.shape == value.shape and np.array_equal(variable, value):
                return variable
        self.stored.append(tf.Variable(value, trainable=False))
        return self.stored[-1]


def _signatures(job: Job, module: _Weights) -> dict[str, Any]:
    model, width, largest = job.model, job.bits.shape[1], graphs.largest_sample(job.model)
    digits = model.fingerprint
    comparators = module.bind(graphs.comparators(model))
    decoder = module.bind(graphs.decoder(model, job.depth, job.sparsity))

    def encode(signal: tf.Tensor) -> dict[str, tf.Tensor]:
        signal = _rows("signal", signal, model.length)
        message = "signal holds NaN, an infinite value or one that is far too large."
        signal = _require(tf.abs(signal) <= largest, message, signal)
        return {"bits": tf.cast(graphs.byte_values(comparators(signal)), tf.uint8)}

    @tf.function(autograph=False)
    def decode(bits: tf.Tensor) -> dict[str, tf.Tensor]:
        signal = decoder(_rows("bits", bits, width))
        return {"signal": _require(tf.math.is_finite(signal), "The decoder overflowed.", signal)}

    def decode_bytes(bits: tf.Tensor) -> dict[str, tf.Tensor]:
        message = f"bits must be a list of strings, each one frame of {width} bytes."
        bits = _require(tf.equal(tf.strings.length(bits), width), message, bits)
        return decode(tf.reshape(tf.io.decode_raw(bits, tf.uint8), (-1, width)))

    def fingerprint(ask: tf.Tensor) -> dict[str, tf.Tensor]:
        # The server takes no request without an input, and batches by the first axis.
        return {"fingerprint": tf.fill(tf.shape(ask), digits)}

    def trace(function: Any, name: str, shape: tuple[Any, ...], dtype: tf.DType) -> Any:
        spec = tf.TensorSpec(shape, dtype, name)
        return tf.function(function, autograph=False).get_concrete_function(spec)

    default = trace(decode, "bits", (None, width), tf.uint8)
    return {
        "serving_default": default,
        "decode": default,
        "decode_bytes": trace(decode_bytes, "bits", (None,), tf.string),
        "encode": trace(encode, "signal", (None, model.length), tf.float32),
        "fingerprint": trace(fingerprint, "ask", (None,), tf.int32),
    }


def _rows(name: str, batch: tf.Tensor, width: int) -> tf.Tensor:
    """The server does not hold requests to the signature's shape, and some would broadcast."""
    shape = tf.raw_ops.Shape(input=batch)  # tf.shape would answer from the signature
    fits = tf.equal(tf.raw_ops.Size(input=shape), 2) & tf.equal(
        tf.concat([[0], shape], 0)[-1], width
    )
    return _require(fits, f"{name} must have the shape (batch, {width}).", batch)


def _require(condition: tf.Tensor, message: str, value: tf.Tensor) -> tf.Tensor:
    """`value`, or a failed request with `message` unless all of `condition` holds."""
    with tf.control_dependencies([tf.debugging.Assert(tf.reduce_all(condition), [message])]):
        return tf.identity(value)


def _as_strings(bits: np.ndarray) -> np.ndarray:
    return np.array([row.tobytes() for row in bits], dtype=object)


def _write_warm_up(job: Job, path: Path) -> None:
    """The requests hold random bits and the mean frame: none of the user's data.

    Each has one frame. A server refuses a request above its `max_batch_size`, and then the model.
    """
    bits = np.random.default_rng(0).integers(256, size=(1, job.bits.shape[1]), dtype=np.uint8)
    frames = job.model.units.mean.numpy().astype(np.float32)[None]
    with tf.io.TFRecordWriter(str(path)) as writer:
        for signature, name, value in (
            ("serving_default", "bits", bits),
            ("decode", "bits", bits),
            ("decode_bytes", "bits", _as_strings(bits)),
            ("encode", "signal", frames),
            ("fingerprint", "ask", np.zeros(1, np.int32)),
        ):
            log = PredictionLog()
            log.predict_log.request.model_spec.signature_name = signature
            log.predict_log.request.inputs[name].CopyFrom(tf.make_tensor_proto(value))
            writer.write(log.SerializeToString())


def _replay_warm_up(loaded: Any, path: Path) -> None:
    """TF Serving refuses to load a version of which one warm-up request fails."""
    for record in tf.data.TFRecordDataset(str(path)).as_numpy_iterator():
        request = PredictionLog.FromString(record).predict_log.request
        inputs = {name: tf.constant(tf.make_ndarray(x)) for name, x in request.inputs.items()}
        try:
            loaded.signatures[request.model_spec.signature_name](**inputs)
        except tf.errors.OpError:
            checks.mismatch(f"a warm-up request to {request.model_spec.signature_name} failed")
