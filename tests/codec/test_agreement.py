import warnings

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli.console import reported_warnings
from keras_onebit.errors import ContradictionWarning
from tests import samples

X = samples.sparse(400, 32, 4)

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")


@pytest.fixture(scope="module", params=["lg_rfpi", "l_biht", "lg_amp"])
def model(request):
    return ko.build_model(request.param, length=32, bits=256, layers=12, sparsity=4)


def test_clean_bits_and_silence_decode_quietly_at_any_depth(model):
    bits = model.encode(np.vstack([X, np.zeros((40, 32))]))
    for layers in (None, 1):
        assert np.isfinite(model.decode(bits, layers)).all()
    assert all(model.decode(row).any() for row in bits[:40])


def test_the_frames_that_a_link_garbled_are_counted(model):
    bits = model.encode(X)
    bits[:30] = model.encode(X[:30], flip=0.3)
    with pytest.warns(ko.OneBitWarning, match=r"In 3[0-2] frame\(s\).*--flip"):
        model.decode(bits)
    with pytest.warns(ko.OneBitWarning, match=r"In 1 frame"):
        model.decode(bits[0])


def test_a_model_expects_the_flips_that_it_is_built_for():
    model = ko.build_model("lg_amp", length=32, bits=256, sparsity=4, flip=0.05)
    assert np.isfinite(model.decode(model.encode(X, flip=0.05))).all()


def test_a_command_tells_the_first_count_and_then_the_total(capsys):
    with reported_warnings():
        for count in (3, 5, 7):
            warnings.warn(ContradictionWarning(count), stacklevel=1)
    first, last = capsys.readouterr().err.splitlines()
    assert "In 3 frame" in first and "15 frames" in last
