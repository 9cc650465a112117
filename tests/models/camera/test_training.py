import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.models.bank.fit import fit_stages, from_signs
from keras_onebit.models.building import restored
from keras_onebit.models.camera.fit import principal_rows, random_rows
from keras_onebit.sensors.faults import Faults
from keras_onebit.training.request import Request
from tests.photos import SMALL, camera, training_pictures, unseen


@pytest.fixture
def train(monkeypatch):
    monkeypatch.setattr("keras_onebit.models.camera.model.ROUNDS", 2)

    def run(model=None, pictures=None, *, new_encoder=None, **options):
        model = model or ko.build_model("lg_net", **SMALL | {"layers": 1} | options)
        pictures = pictures or training_pictures()
        ko.train(model, pictures, steps=40, new_encoder=new_encoder, verbose=False)
        return model

    return run


def score(model, picture=None, **faults):
    return ko.evaluate(model, unseen() if picture is None else picture, **faults)["psnr_db"]


@pytest.mark.parametrize(
    ("shape", "options", "expected"),
    [
        ((12, 100, 100), {}, (16, 256, 256, 16)),
        ((12, 100, 100), {"bits": 64, "stages": 1}, (16, 256, 64, 1)),
        ((12, 100, 100), {"bits": 5, "matrix": "sign"}, (16, 256, 5, 5)),
        ((12, 28, 28), {"block": 8}, (8, 64, 64, 16)),
        ((100, 100), {"block": 8}, (8, 64, 64, 16)),
        ((12, 28, 28), {}, (0, 784, 512, 1)),
    ],
)
def test_large_pictures_get_blocks_and_small_images_stay_frames(tmp_path, shape, options, expected):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).integers(256, size=shape))
    settings, _ = Request(None, options, None, [tmp_path / "a.npy"], None).open(lambda _: None)
    assert (settings.block, settings.length, settings.bits, settings.stages) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block": 33}, "from 4 to 32"),
        ({"block": 0}, "from 4 to 32"),
        ({"block": 10}, "multiple of 4"),
        ({"length": 100}, "frame of 256 samples"),
        ({"shape": (16, 16)}, "no other length or shape"),
        ({"architecture": "lg_amp"}, "lg_net"),
        ({"architecture": "l_net"}, "lg_net"),
        ({"encoder": "tracker"}, "a bank"),
        ({"encoder": "sar"}, "a bank"),
        ({"basis": "dct2"}, "no basis"),
        ({"freeze": "shrinkage"}, "no shrinkage"),
        ({"sensing": {"phi": np.eye(9), "thresholds": np.ones(9)}}, "frame of 256 samples"),
    ],
)
def test_options_that_do_not_suit_blocks_are_refused(options, message):
    with pytest.raises(ko.OneBitError, match=message):
        ko.build_model(**{"architecture": "lg_net", "block": 16} | options)


def test_it_needs_pictures():
    with pytest.raises(ko.OneBitError, match="trains on pictures"):
        ko.train(ko.build_model("lg_net", **SMALL))


def test_given_rows_are_kept_and_gain_from_feedback():
    blocks = unseen().reshape(32, 8, 32, 8).swapaxes(1, 2).reshape(-1, 64) / 64 - 2
    rng = np.random.default_rng(0)

    def error(rows, starts):
        bank = fit_stages(blocks, 64, starts, Faults(), rng, rows=rows)
        np.testing.assert_array_equal(bank.phi, rows)
        signs = bank.compare(blocks) * 2.0 - 1
        return np.square(from_signs(signs, blocks)(signs) - blocks).mean()

    for rows in (random_rows(rng, 64, 64), principal_rows(rng, 64, blocks)):
        np.testing.assert_allclose(rows.sum(axis=1), 8 * (np.arange(64) % 8 == 0), atol=1e-9)
        assert error(rows, [0, 16, 32, 48]) < error(rows, [0]) < 0.1 * blocks.var()


@pytest.mark.slow
def test_a_learned_bank_beats_a_random_one_and_feedback_beats_both(train):
    sizes = {"block": 16, "bits": 64}
    random = train(stages=1, freeze="sensing_matrix", **sizes)
    figures = [score(each) for each in (random, train(stages=1, **sizes), train(**sizes))]
    assert figures[0] + 0.3 < figures[1] < figures[2]
    assert np.ptp(random.sensing_matrix[::8]) == 0


@pytest.mark.slow
def test_adapting_keeps_the_encoder_and_takes_another_depth(train):
    deep = [picture * np.uint16(257) for picture in training_pictures()]
    model = restored(camera().stored())
    train(model, deep, new_encoder=False)
    assert model.fingerprint == camera().fingerprint
    assert score(model) > score(camera()) - 0.2


@pytest.mark.slow
def test_a_frozen_matrix_stays_in_a_new_encoder(train):
    model = restored(camera().stored())
    model.encoder.sensing_matrix.trainable = False
    dim = [picture // 2 for picture in training_pictures()] + [unseen()[:3, :2]]
    train(model, dim, new_encoder=True)
    np.testing.assert_array_equal(model.sensing_matrix, camera().sensing_matrix)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")
def test_pictures_of_mixed_ranges_train_as_well_as_those_of_8_bits(train):
    a, b, c, d, e = training_pictures()
    mixed = [a / 255, b * np.uint16(16), c.astype(np.int16) - 900, d * 1e9, e.astype(np.float32)]
    mixed[1][5, 5], mixed[4][:, :40] = 65535, np.nan
    usual = score(train())
    assert score(train(None, mixed)) > usual - 0.7
    floats = train(None, [picture / 255 for picture in training_pictures()])
    assert min(score(floats), score(floats, unseen() / 255)) > usual - 0.5
    adapted = train(restored(camera().stored()), mixed, new_encoder=False)
    assert score(adapted) > score(camera()) - 0.2


@pytest.mark.slow
def test_hardware_in_its_own_units_and_faults(train):
    known = camera()
    arrays = {"phi": known.sensing_matrix, "thresholds": known.thresholds / 255}
    arrays["feedback"] = known.feedback / 255
    floats = [picture / 255 for picture in training_pictures()]
    model = train(None, floats, sensing=arrays, stages=None, flip=0.02, noise=30)
    np.testing.assert_array_equal(model.thresholds, arrays["thresholds"])
    assert score(model, unseen() / 255, flip=0.02) > score(known, flip=0.02)
