import json
from itertools import combinations

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.experiments import laboratory, output_files
from keras_onebit.experiments.figures import Case
from keras_onebit.signals.synthetic import unseen_signals
from tests import references
from tests.drawn import lines, saved_figures

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("uncompiled")]

SIZE = laboratory.Size.quick()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with saved_figures() as figures:
        assert main(["reproduce", "--quick", "--out", str(folder)]) == 0
    return folder, figures


@pytest.fixture(scope="module")
def folder(run):
    return run[0]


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
        "our L-RFPI",
    ]


@pytest.mark.parametrize("number", range(2, 9))
def test_the_cases_of_a_panel_all_differ(folder, number):
    for curves in panels(folder, number).values():
        assert np.isfinite(list(curves.values())).all()
        assert all(a != b for a, b in combinations(curves.values(), 2))


def test_the_first_figure_draws_tanh_at_the_slopes_of_the_paper(run):
    curves = lines(run[1][0].axes[0])
    for (label, (x, y)), slope in zip(curves.items(), (1, 3, 7, 50), strict=True):
        assert label == f"t = {slope}"
        np.testing.assert_allclose(y, 2 / (1 + np.exp(-2 * slope * np.array(x))) - 1, atol=1e-12)


@pytest.mark.parametrize("number", range(2, 9))
def test_a_figure_draws_the_numbers_of_its_file(run, number):
    folder, figures = run
    assert {axes.get_title(): lines(axes) for axes in figures[number - 1].axes} == {
        title: {label: [[1, 2], errors] for label, errors in curves.items()}
        for title, curves in panels(folder, number).items()
    }


@pytest.mark.parametrize(
    ("number", "k", "label", "name", "measure"),
    [
        (2, 8, "L-RFPI", "l_rfpi_paper", "direction"),
        (2, 8, "our L-RFPI", "l_rfpi", "direction"),
        (3, 8, "our LG-RFPI", "lg_rfpi", "amplitude"),
        (4, 24, "our LG-RFPI", "lg_rfpi", "direction"),
        (5, 16, "our L-BIHT", "l_biht", "direction"),
        (6, 16, "our LG-BIHT", "lg_biht", "amplitude"),
        (7, 16, "our LG-BIHT", "lg_biht", "direction"),
        (8, 16, "paper's training, real bits", "l_rfpi_paper", "direction"),
    ],
)
def test_a_curve_is_the_error_from_real_bits(folder, number, k, label, name, measure):
    model = ko.load_model(folder / "runs" / f"{name}_quick")
    ((title, curves),) = panels(folder, number).items()
    assert title.endswith(f"K = {k}")
    x = unseen_signals(model.length, k)[: SIZE.test_signals]
    scale = references.unit if measure == "direction" else np.asarray
    bits, told = model.encode(x), k if model.needs_sparsity else None
    expected = [references.nmse_db(scale(x), scale(model.decode(bits, i, told))) for i in (1, 2)]
    assert curves[label] == pytest.approx(expected, abs=1e-3)


def test_the_soft_curve_is_the_paper_s_decoder_on_tanh_outputs(folder):
    model = ko.load_model(folder / "runs" / "l_rfpi_paper_quick")
    x, phi = unseen_signals(model.length, 16)[: SIZE.test_signals], model.sensing_matrix
    learned = {k: v.numpy() for k, v in model.decoder.parameters(phi).items()}
    estimates = [
        references.rfpi(r, phi, 0, r @ phi, learned, form="paper", direction_only=True)
        for r in np.tanh(50 * model.units.normalise(x) @ phi.T)
    ]
    (curves,) = panels(folder, 8).values()
    assert curves["paper's training, soft outputs (no sensor)"][-1] == pytest.approx(
        references.nmse_db(references.unit(x), np.array(estimates)), abs=1e-3
    )


def test_finished_runs_are_reused(folder, monkeypatch):
    monkeypatch.delattr(laboratory, "train")
    again = laboratory.Laboratory(folder / "runs", SIZE)
    curve = again.curve(Case("l_rfpi"), 8, "direction")
    assert curve == pytest.approx(panels(folder, 2)["K = 8"]["our L-RFPI"])


def test_figures_are_replaced_only_with_overwrite(folder, tmp_path, monkeypatch, capsys):
    assert sorted(output_files(folder)) == sorted(folder.glob("*.*"))
    monkeypatch.setattr(laboratory.Laboratory, "curve", lambda *_: [-1.0, -2.0])
    (mine := tmp_path / "8_soft_sign_leak.json").write_text("mine")
    words = ["reproduce", "--quick", "--out", str(tmp_path)]
    assert main(words) == 2 and "--overwrite" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"
    assert main([*words, "--overwrite"]) == 0 and panels(tmp_path, 8)


def test_an_interrupted_run_leaves_no_figure_that_would_keep_it_from_resuming(
    tmp_path, monkeypatch
):
    def curve(_, case, *__):
        if case.soft:  # of the last figure
            raise ko.OneBitError("stopped")
        return [-1.0, -2.0]

    monkeypatch.setattr(laboratory.Laboratory, "curve", curve)
    assert main(["reproduce", "--quick", "--out", str(tmp_path)]) == 2
    assert not list(tmp_path.iterdir())
