"""A SavedModel for TF Serving, with both ends and its warm-up requests."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow_serving.apis.prediction_log_pb2 import PredictionLog

from keras_onebit.exporting import checks
from keras_onebit.exporting.formats import MANIFEST_FILE
from keras_onebit.exporting.job import Job
from keras_onebit.models.base import Graph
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
        inputs = {name: tf.constant(each) for name, each in job.encoder_inputs(frames).items()}
        return loaded.signatures["encode"](**inputs)["bits"].numpy()

    def decode(bits: np.ndarray, signature: str = "serving_default") -> np.ndarray:
        return loaded.signatures[signature](bits=tf.constant(bits))["signal"].numpy()

    try:
        findings = checks.check_encoder(job, encode) | checks.check_decoder(job, decode)
        bits = job.model.decoder_input(job.bits)[:8]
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

    def bind(self, graph: Graph) -> Callable[..., tf.Tensor]:
        variables = tf.nest.map_structure(self._variable, graph.weights)
        return lambda *inputs: graph.function(
            tf.nest.map_structure(tf.convert_to_tensor, variables), *inputs
        )

    def _variable(self, value: tf.Tensor) -> tf.Variable:
        for variable in self.stored:
            if variable.shape == value.shape and np.array_equal(variable, value):
                return variable
        self.stored.append(tf.Variable(value, trainable=False))
        return self.stored[-1]


def _signatures(job: Job, module: _Weights) -> dict[str, Any]:
    model, largest = job.model, job.bits.shape[1]
    width, grid_axes = model.input_width, len(job.decoder_spec().shape) - 2
    digits, encoder = model.fingerprint, module.bind(model.encoder_graph())
    decoder = module.bind(model.decoder_graph(job.depth, job.sparsity))

    def encode(signal: tf.Tensor, *others: tf.Tensor) -> dict[str, tf.Tensor]:
        signal = _rows("signal", signal, model.length)
        others = tuple(_one_for_each(signal, each) for each in others)
        signal = _require(model.can_encode(signal, *others), model.refusal, signal)
        values = encoder(signal, *others)
        return {"bits": tf.cast(_require(values < 256, model.refusal, values), tf.uint8)}

    @tf.function(autograph=False)
    def decode(bits: tf.Tensor) -> dict[str, tf.Tensor]:
        signal = decoder(_rows("bits", bits, largest, width is None, grid_axes))
        return {
            "signal": _require(~model.has_overflowed(signal), "The decoder overflowed.", signal)
        }

    def decode_bytes(bits: tf.Tensor) -> dict[str, tf.Tensor]:
        size, sizes = width or f"at most {largest}", tf.strings.length(bits)
        message = f"bits must be a list of strings, each one frame of {size} bytes."
        bits = _require((sizes >= (width or 1)) & (sizes <= largest), message, bits)
        rows = tf.io.decode_raw(bits, tf.uint8, fixed_length=None if width else largest)
        return decode(rows if grid_axes else tf.reshape(rows, (-1, largest)))

    def fingerprint(ask: tf.Tensor) -> dict[str, tf.Tensor]:
        # The server takes no request without an input, and batches by the first axis.
        return {"fingerprint": tf.fill(tf.shape(ask), digits)}

    def trace(function: Any, *inputs: tf.TensorSpec) -> Any:
        return tf.function(function, autograph=False).get_concrete_function(*inputs)

    default = trace(decode, job.decoder_spec())
    strings = tf.TensorSpec(job.decoder_spec().shape[:-1], tf.string, "bits")
    return {
        "serving_default": default,
        "decode": default,
        "decode_bytes": trace(decode_bytes, strings),
        "encode": trace(encode, *job.encoder_specs()),
        "fingerprint": trace(fingerprint, tf.TensorSpec((None,), tf.int32, "ask")),
    }


def _rows(
    name: str, batch: tf.Tensor, width: int, can_be_short: bool = False, grid_axes: int = 0
) -> tf.Tensor:
    """The server does not hold requests to the signature's shape, and some would broadcast."""
    shape = tf.raw_ops.Shape(input=batch)  # tf.shape would answer from the signature
    last = tf.concat([[0], shape], 0)[-1]
    fits = (last <= width) & (last >= (1 if can_be_short else width))
    size = f"at most {width}" if can_be_short else width
    fits &= tf.equal(tf.raw_ops.Size(input=shape), 2 + grid_axes)
    axes = "batch, rows, columns" if grid_axes else "batch"
    return _require(fits, f"{name} must have the shape ({axes}, {size}).", batch)


def _one_for_each(signal: tf.Tensor, resolution: tf.Tensor) -> tf.Tensor:
    fits = tf.equal(tf.raw_ops.Size(input=resolution), tf.shape(signal)[0])
    return tf.reshape(_require(fits, "Give one resolution for each frame.", resolution), (-1,))


def _require(condition: tf.Tensor, message: str, value: tf.Tensor) -> tf.Tensor:
    """`value`, or a failed request with `message` unless all of `condition` holds."""
    with tf.control_dependencies([tf.debugging.Assert(tf.reduce_all(condition), [message])]):
        return tf.identity(value)


def _as_strings(bits: np.ndarray) -> np.ndarray:
    frames = [row.tobytes() for row in bits.reshape(-1, bits.shape[-1])]
    return np.array(frames, dtype=object).reshape(bits.shape[:-1])


def _write_warm_up(job: Job, path: Path) -> None:
    """Each request has one frame. A server refuses one above its `max_batch_size`, and then the
    model.
    """
    frames, bits = job.warm_up_inputs()
    with tf.io.TFRecordWriter(str(path)) as writer:
        for signature, inputs in {
            "serving_default": {"bits": bits},
            "decode": {"bits": bits},
            "decode_bytes": {"bits": _as_strings(bits)},
            "encode": frames,
            "fingerprint": {"ask": np.zeros(1, np.int32)},
        }.items():
            log = PredictionLog()
            log.predict_log.request.model_spec.signature_name = signature
            for name, value in inputs.items():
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
