import json
from itertools import combinations

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.experiments import laboratory
from keras_onebit.experiments.figures import Case
from keras_onebit.signals.synthetic import unseen_signals


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    assert main(["reproduce", "--quick", "--out", str(folder)]) == 0
    return folder


def panels(folder, number):
    (path,) = folder.glob(f"{number}_*.json")
    return json.loads(path.read_text())["nmse_db_by_layer"]


def test_every_picture_has_its_numbers(folder):
    pictures = sorted(folder.glob("*.png"))
    assert [picture.name[0] for picture in pictures] == list("12345678")
    assert all(picture.with_suffix(".json").exists() for picture in pictures)
    assert list(panels(folder, 2)["K = 8"]) == [
        "RFPI",
        "RFPI, learned Φ",
        "RFPI, learned τ",
        "L-RFPI",
    ]


@pytest.mark.parametrize("number", range(2, 9))
def test_the_cases_of_a_panel_all_differ(folder, number):
    for curves in panels(folder, number).values():
        assert np.isfinite(list(curves.values())).all()
        assert all(a != b for a, b in combinations(curves.values(), 2))


def test_a_curve_is_the_error_from_real_bits(folder):
    model, size = ko.load_model(folder / "runs" / "lg_biht_quick"), laboratory.Size.quick()
    x = unseen_signals(model.length, 16)[: size.test_signals]
    x_hat = model.decode(model.encode(x), layers=1, sparsity=16)
    expected = 10 * np.log10(np.mean(((x - x_hat) ** 2).sum(1) / (x**2).sum(1)))
    assert panels(folder, 6)["K = 16"]["LG-BIHT"][0] == pytest.approx(expected, abs=1e-3)


def test_finished_runs_are_reused(folder, monkeypatch):
    monkeypatch.delattr(laboratory, "train")
    again = laboratory.Laboratory(folder / "runs", laboratory.Size.quick())
    curve = again.curve(Case("l_rfpi"), 8, "direction")
    assert curve == pytest.approx(panels(folder, 2)["K = 8"]["L-RFPI"])
