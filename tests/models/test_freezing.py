"""What a user has frozen stays frozen, however the model travels."""

import pickle
from functools import partial

import keras
import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.models.base import Effort
from keras_onebit.training.loop import as_source
from keras_onebit.training.progress import progress_bar
from tests import samples

pytestmark = pytest.mark.usefixtures("uncompiled")

X = samples.sparse(32).astype(np.float32)
SHRINKAGE = {"decoder.shrinkage", "decoder.shrinkage_shape"}
DECODER = SHRINKAGE | {
    f"decoder.{name}"
    for name in ("step_size", "margin", "width", "memory", "firmness", "gain_step", "gain")
}
#: What is frozen, and the weights that can still learn.
FROZEN = {
    "model": (lambda model: model, set()),
    "encoder": (lambda model: model.encoder, {"gain", "kernel", "bias", *DECODER}),
    "start": (lambda model: model.start, {"sensing_matrix", "thresholds", *DECODER}),
    "weight": (
        lambda model: model.encoder.sensing_matrix,
        {"thresholds", "gain", "kernel", "bias", *DECODER},
    ),
}


def learning(model):
    """The start and the decoder each have a `gain`."""
    of_decoder = set(map(id, model.decoder.weights))
    return {f"decoder.{w.name}" if id(w) in of_decoder else w.name for w in model.trainable_weights}


def test_freezing_the_shrinkage_keeps_that_of_each_coefficient_too(tiny):
    assert DECODER - learning(tiny(freeze="shrinkage")) == SHRINKAGE


@pytest.mark.parametrize("what", FROZEN)
def test_every_way_of_loading_keeps_what_is_frozen(tiny, tmp_path, what):
    model, (pick, expected) = tiny("lg_biht"), FROZEN[what]
    pick(model).trainable = False
    model.save(tmp_path / "model.keras")
    for copy in (
        ko.load_model(tmp_path),
        keras.saving.load_model(tmp_path / "model.keras"),
        pickle.loads(pickle.dumps(model)),
        keras.models.clone_model(model),
    ):
        assert learning(copy) == expected and not pick(copy).trainable
        pick(copy).trainable = True
        assert learning(copy) == learning(tiny("lg_biht"))


@pytest.mark.slow
@pytest.mark.parametrize("is_built", [True, False], ids=["build_model", "layers"])
def test_fit_trains_only_the_head_of_a_reloaded_model(tiny, tmp_path, is_built):
    sensor = tiny("lg_amp") if is_built else ko.layers.SoftSignEncoder(64)
    sensor.trainable = False
    whole = keras.Sequential([keras.Input((16,)), sensor, keras.layers.Dense(1)])
    whole.save(tmp_path / "whole.keras")
    loaded = keras.saving.load_model(tmp_path / "whole.keras")
    loaded.compile(keras.optimizers.Adam(0.01), "mse", jit_compile=False)
    loaded.fit(X, X[:, :1], epochs=3, verbose=0)
    *ours, head, _ = loaded.get_weights()
    *theirs, first_head, _ = whole.get_weights()
    assert all(map(np.array_equal, ours, theirs)) and not np.array_equal(head, first_head)


@pytest.mark.slow
def test_train_keeps_the_frozen_encoder_of_a_loaded_model(tiny, tmp_path):
    model = tiny()
    model.encoder.trainable = False
    model.save(tmp_path / "model.keras")
    loaded = ko.load_model(tmp_path)
    ko.train(loaded, steps=1, verbose=False)
    assert loaded.fingerprint == model.fingerprint
    loaded.trainable = False
    with pytest.raises(ko.OneBitError, match="model.trainable = True"):
        ko.train(loaded, steps=1, verbose=False)


@pytest.mark.slow
def test_a_frozen_rule_is_not_searched_for(tiny):
    frozen, unsearched, free = (
        tiny("lg_amp", encoder="tracker", layers=1, freeze=freeze)
        for freeze in ((), "thresholds", ())
    )
    frozen.encoder.trainable = False
    for model in (frozen, unsearched, free):
        effort = Effort(0.02, partial(progress_bar, verbose=False))
        model.initialise(as_source(model, samples.recording()), effort)
    assert frozen.fingerprint == unsearched.fingerprint != free.fingerprint
