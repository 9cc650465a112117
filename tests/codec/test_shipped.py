"""The shipped decoders are in step with the weights and the layers. If not: `make decoders`."""

import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from keras_onebit import ops
from keras_onebit.codec.converted import read_decoder
from keras_onebit.codec.stored import shipped_models
from tests import samples

pytestmark = pytest.mark.slow

ECG = samples.ecg()


@pytest.mark.parametrize(("name", "file"), shipped_models().items(), ids=shipped_models())
def test_a_shipped_decoder_computes_what_its_layers_do(name, file):
    codec, model = ko.load_codec(name), ko.load_model(name)
    brought = read_decoder(file.with_suffix(""), file, codec.stored)  # which checks the digests
    assert codec.engine().content == brought
    assert sum(part.stat().st_size for part in (file, *file.with_suffix("").iterdir())) < 1e6
    if codec.varies:
        trace = codec.sensor().follow(codec.encode(ECG[:8192].reshape(2, -1))).for_decoder()
        for layers in (1, codec.depth):
            expected = model.correction(model.decoder.factors, tf.constant(trace), layers)
            np.testing.assert_allclose(codec.engine()(trace, layers), expected, atol=1e-3)
        return
    bits = codec.encode(ECG[: 3 * codec.length].reshape(3, -1))
    tensors, signs = model.decoder_tensors(), ops.unpack_signs(tf.constant(bits), codec.bits)
    for layers in (1, codec.depth):
        options = codec.settings.decoding_options(layers, None)
        expected = model.codec_output(tensors, signs, *map(tf.constant, options))
        np.testing.assert_allclose(codec.engine()(bits, *options), expected, atol=1e-3)
