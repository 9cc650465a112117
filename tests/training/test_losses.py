import numpy as np
import pytest
import tensorflow as tf

from keras_onebit.training.step import batch_loss
from tests import samples


def test_the_loss_is_the_log_weighted_error_of_every_layer_and_the_penalties(tiny):
    model, x = samples.scramble(tiny(layers=3)), samples.sparse(32)
    factors = model.decoder.factors
    factors["step_size"].assign([1, -0.25, 1])
    factors["shrinkage"].assign(np.where(np.eye(3, 16), -0.5, 1))
    bits, scale = model.encode(x), model.units.scale.numpy()
    errors = [np.sum(((model.decode(bits, i) - x) / scale) ** 2, axis=1).mean() for i in (1, 2, 3)]
    batch = {"signals": x / scale, "weights": np.ones((32, 1)), "sparsity": np.full((32, 1), 3)}
    batch = {name: tf.constant(value, tf.float32) for name, value in batch.items()}
    for depth in (1, 3):
        expected = np.log(np.arange(depth) + 2) @ errors[:depth] + 0.25 + 3 * 0.5
        loss = batch_loss(
            model, model.decoder_tensors(), batch, tf.constant(depth), tf.constant(0.0)
        )
        assert float(loss) == pytest.approx(expected, rel=1e-4)
