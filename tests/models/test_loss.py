import numpy as np
import pytest
import tensorflow as tf

from keras_onebit.signals.sources import SparseSource
from keras_onebit.signals.streams import Stream
from tests import samples

X = samples.sparse(32)

pytestmark = pytest.mark.filterwarnings("ignore:In .* frame")  # these models are untrained


def loss(model, depth, bonus=0.0, **more):
    signals = X / model.units.scale.numpy()
    batch = {"signals": signals, "weights": np.ones((32, 1)), "sparsity": np.full((32, 1), 3)}
    batch = {name: tf.constant(value, tf.float32) for name, value in (batch | more).items()}
    return float(model.batch_loss(batch, tf.constant(depth), tf.constant(bonus)))


def errors(model, layers):
    estimates = model.decode(model.encode(X), layers)
    return np.sum(((estimates - X) / model.units.scale.numpy()) ** 2, axis=1)


@pytest.mark.parametrize(("stable", "negative"), [(True, np.eye(3, 16)), (False, np.ones(3))])
def test_the_loss_is_the_log_weighted_error_of_every_layer_and_the_penalties(
    tiny, stable, negative
):
    model = samples.scramble(tiny(layers=3, stable=stable))
    model.origin.kind = "data"
    factors = model.decoder.factors
    factors["step_size"].assign([1, -0.25, 1])
    factors["shrinkage"].assign(np.where(negative, -0.5, 1))
    means = [errors(model, i).mean() for i in (1, 2, 3)]
    for depth, bonus in ((1, 0.0), (3, 0.0), (2, 30.0)):
        expected = np.log(np.arange(depth) + 2) @ means[:depth] + bonus * means[depth - 1]
        assert loss(model, depth, bonus) == pytest.approx(expected + 0.25 + 3 * 0.5, rel=1e-4)


def test_synthetic_signals_count_by_their_relative_error_and_odd_ones_far_less(tiny):
    model = tiny()
    relative = errors(model, 1) / (np.mean(np.square(X / model.units.scale.numpy()), 1) + 0.01)
    assert loss(model, 1) == pytest.approx(np.log(2) * relative.mean(), rel=1e-4)
    model.start.bias.assign(np.full(16, 100.0))  # as if it had diverged
    assert loss(model, 1, odd=np.ones((32, 1))) < 1e-3 * loss(model, 1)


@pytest.mark.parametrize(
    ("options", "share"), [({}, 0.125), ({"paper": True}, 0), ({"architecture": "lg_vamp"}, 0)]
)
def test_stray_flips_hit_only_the_frames_that_are_marked_as_odd(tiny, options, share):
    batch = tiny(**options).draw_batch(SparseSource(16, [3]), Stream.TRAINING.rng(0, 0, 0), 4096)
    odd = batch.get("odd", np.zeros((4096, 1)))[:, 0] > 0
    flips = batch.get("flips", np.ones((4096, 64))) < 0
    assert odd.mean() == pytest.approx(share, abs=0.02)
    assert not flips[~odd].any() and flips.any() == (share > 0)


def test_behind_feedback_the_odd_frames_are_faint_and_not_flipped(tiny):
    batch = tiny(stages=2).draw_batch(SparseSource(16, [3]), Stream.TRAINING.rng(0, 0, 0), 4096)
    odd, powers = batch["odd"][:, 0] > 0, np.square(batch["signals"]).mean(axis=1)
    assert "flips" not in batch and odd.mean() == pytest.approx(0.125, abs=0.02)
    assert powers[~odd].mean() == pytest.approx(1, abs=0.1) and np.median(powers[odd]) < 0.1
