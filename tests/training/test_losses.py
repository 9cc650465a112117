import numpy as np
import pytest
import tensorflow as tf

from keras_onebit.signals.sources import SparseSource
from keras_onebit.training import losses
from keras_onebit.training.batches import draw_batch
from tests import samples

X = samples.sparse(32)

pytestmark = pytest.mark.filterwarnings("ignore:In .* frame")  # these models are untrained


def loss(model, depth, bonus=0.0, **more):
    signals = X / model.units.scale.numpy()
    batch = {"signals": signals, "weights": np.ones((32, 1)), "sparsity": np.full((32, 1), 3)}
    batch = {name: tf.constant(value, tf.float32) for name, value in (batch | more).items()}
    tensors = model.decoder_tensors()
    return float(losses.loss(model, tensors, batch, tf.constant(depth), tf.constant(bonus)))


def errors(model, layers):
    estimates = model.decode(model.encode(X), layers)
    return np.sum(((estimates - X) / model.units.scale.numpy()) ** 2, axis=1)


def test_the_loss_is_the_log_weighted_error_of_every_layer_and_the_penalties(tiny):
    model = samples.scramble(tiny(layers=3))
    model.origin.kind = "data"
    factors = model.decoder.factors
    factors["step_size"].assign([1, -0.25, 1])
    factors["shrinkage"].assign(np.where(np.eye(3, 16), -0.5, 1))
    means = [errors(model, i).mean() for i in (1, 2, 3)]
    for depth, bonus in ((1, 0.0), (3, 0.0), (2, 30.0)):
        expected = np.log(np.arange(depth) + 2) @ means[:depth] + bonus * means[depth - 1]
        assert loss(model, depth, bonus) == pytest.approx(expected + 0.25 + 3 * 0.5, rel=1e-4)


def test_synthetic_signals_count_by_their_relative_error_and_damaged_ones_far_less(tiny):
    model = tiny()
    relative = errors(model, 1) / (np.mean(np.square(X / model.units.scale.numpy()), 1) + 0.01)
    assert loss(model, 1) == pytest.approx(np.log(2) * relative.mean(), rel=1e-4)
    model.start.bias.assign(np.full(16, 100.0))  # as if it had diverged
    assert loss(model, 1, damaged=np.ones((32, 1))) < 1e-3 * loss(model, 1)


@pytest.mark.parametrize(
    ("options", "share"), [({}, 0.125), ({"paper": True}, 0), ({"architecture": "lg_vamp"}, 0)]
)
def test_stray_flips_hit_only_the_frames_that_are_marked_as_damaged(tiny, options, share):
    batch = draw_batch(tiny(**options), SparseSource(16, [3]), 4096, 0, 0)
    damaged = batch.get("damaged", np.zeros((4096, 1)))[:, 0] > 0
    flips = batch.get("flips", np.ones((4096, 64))) < 0
    assert damaged.mean() == pytest.approx(share, abs=0.02)
    assert not flips[~damaged].any() and flips.any() == (share > 0)
