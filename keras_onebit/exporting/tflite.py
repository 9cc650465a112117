"""An encoder and a decoder for LiteRT, each in a file of its own and for any batch size."""

from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from ai_edge_litert import schema_py_generated as schema

from keras_onebit.errors import OneBitError, warn
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.exporting import checks, flatbuffer
from keras_onebit.exporting.job import Job, run_in_batches
from keras_onebit.exporting.quantizing import quantize

_NOTABLE_COST_DB = 1.0
_MOST_COST_DB = 10.0


def write(job: Job, folder: Path) -> dict[str, Any]:
    encoder, decoder = folder / "encoder.tflite", folder / "decoder.tflite"
    models = {encoder: _encoder(job), decoder: _decoder(job)}
    for path, model in models.items():
        flatbuffer.save(model, path)
    # Quantised files cannot match Keras, so the conversion is proved before it is blurred.
    findings = {
        "runtime": flatbuffer.LITERT,
        **checks.check_encoder(job, flatbuffer.litert_runner(encoder, job.encoder_inputs)),
        **checks.check_decoder(job, flatbuffer.litert_runner(decoder)),
    }
    if job.quantize is None:
        return findings
    for path, model in models.items():
        quantize(model, job.quantize)
        flatbuffer.save(model, path)
    return findings | _cost(job, encoder, decoder, findings["keras_nmse_db"])


def _encoder(job: Job) -> schema.ModelT:
    encoder = job.model.encoder_graph()

    def encode(*inputs: tf.Tensor) -> tf.Tensor:
        # TFLite has no assertion. A frame with NaN looks its bytes up past the end of a table,
        # which fails the call; it would otherwise come out as plausible bits.
        valid = tf.cast(job.model.can_encode(*inputs), tf.float32)
        invalid = tf.cast(1 - tf.reduce_min(valid, axis=-1, keepdims=True), tf.int32)
        return tf.gather(np.arange(256, dtype=np.uint8), encoder(*inputs) + 256 * invalid)

    return flatbuffer.convert(encode, job.encoder_specs(), "encode", "bits", job.manifest())


def _decoder(job: Job) -> schema.ModelT:
    decoder = job.model.decoder_graph(job.depth, job.sparsity)

    def decode(bits: tf.Tensor) -> tf.Tensor:
        # LiteRT takes any shape, and rows of another width would be cut into frames anew.
        return tf.reshape(decoder(bits), job.model.decoded_shape(bits))

    return flatbuffer.convert(decode, [job.decoder_spec()], "decode", "signal", job.manifest())


def _cost(job: Job, encoder: Path, decoder: Path, keras_nmse: float) -> dict[str, float]:
    """What the quantised pair loses, and what its encoder loses before a float32 decoder."""
    bits = run_in_batches(flatbuffer.litert_runner(encoder, job.encoder_inputs), job.frames)
    estimates = checks.decoded(job, flatbuffer.litert_runner(decoder), bits)
    nmse = decibels(job.errors(estimates).mean())
    cost = nmse - keras_nmse
    if cost > _MOST_COST_DB:
        raise OneBitError(
            f"{job.quantize} would cost this model {cost:.1f} dB, so nothing was written. "
            "Quantize less, or not at all."
        )
    if cost > _NOTABLE_COST_DB:
        warn(f"{job.quantize} costs this model {cost:.1f} dB.")
    return {
        "bit_agreement": job.agreement(bits),
        "nmse_db": nmse,
        "cost_db": cost,
        "encoder_cost_db": decibels(job.errors(job.decode(bits)).mean()) - keras_nmse,
    }
