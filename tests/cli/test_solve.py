import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import keras_onebit as ko
from benchmarks.matrices import matrix, measured, nmse_db
from keras_onebit.cli import main


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem(kind, deviation=0.7):
    rng = np.random.default_rng(0)
    return measured(matrix(kind, rng, 256, 32), 3, 40, rng, deviation=deviation)


@pytest.mark.parametrize("kind", ["Mask", "Complex"])
def test_matlab_columns_come_back_as_columns(kind, capsys):
    x, phi, r, b, _ = problem(kind)
    arrays = {"phi": scipy.sparse.csc_array(phi), "r": r.T, "thresholds": b[:, None]}
    scipy.io.savemat("problem.mat", arrays)
    assert main(["solve", "problem.mat", "-o", "x.mat"]) == 0
    solution, (output, errors) = scipy.io.loadmat("x.mat"), capsys.readouterr()
    assert nmse_db(x, solution["x"].T) < -12
    assert solution["error"].shape == (1, len(x))
    predicted = float(re.search(r"NMSE: (\S+) dB", output)[1])
    assert predicted == pytest.approx(nmse_db(x, solution["x"].T), abs=4)
    assert not errors


@pytest.mark.parametrize("method", [["vamp"], ["biht", "--sparsity", "3"]])
def test_one_signal_without_thresholds_gives_its_direction(method, capsys):
    x, phi, r, *_ = problem("Gaussian", deviation=0)
    np.savez("problem.npz", phi=phi, r=r[0])
    assert main(["solve", "problem.npz", "-o", "x.npz", "--method", *method]) == 0
    assert np.load("x.npz")["x"] @ x[0] > 0.95 * np.linalg.norm(x[0])
    assert "unit vector" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("problem.npz -o x.txt", "-o must end in"),
        ("problem.npz -o problem.npz", "also an input"),
        ("problem.npz -o problem.npz --overwrite", "also an input"),
        ("other.npz -o x.npy", "does not exist"),
        ("problem.npz -o x.npy --method biht", "--sparsity"),
        ("problem.npz -o x.npy --method amp", "vamp"),
        ("problem.npz -o x.npy --prior problem.npz", "no prior file"),
        ("problem.npz -o x.npy --examples problem.npz", "Name the right one examples"),
        ("problem.npz -o x.npy --examples other.npy", "does not exist"),
        ("problem.npz -o x.npy --signals columns", "in each of its columns"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(words, cause, capsys, tmp_path):
    _, phi, r, b, _ = problem("Mask")
    np.savez("problem.npz", phi=phi, r=r, thresholds=b)
    assert main(["solve", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["problem.npz"]


def test_an_output_is_replaced_only_with_overwrite(capsys, tmp_path):
    x, phi, r, b, _ = problem("Gaussian")
    np.savez("problem.npz", phi=phi, r=r, thresholds=b)
    (tmp_path / "x.npy").write_bytes(b"earlier")
    assert main(["solve", "problem.npz", "-o", "x.npy"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "x.npy").read_bytes() == b"earlier"
    assert main(["solve", "problem.npz", "-o", "x.npy", "--overwrite"]) == 0
    assert nmse_db(x, np.load("x.npy")) < -15


def test_an_answer_that_is_known_to_be_wrong_is_not_written(capsys, tmp_path):
    _, phi, r, b, _ = problem("Gaussian", deviation=1e-5)
    np.savez("problem.npz", phi=phi, r=r, thresholds=b)
    assert main(["solve", "problem.npz", "-o", "x.npy"]) == 2
    assert "no amplitude" in capsys.readouterr().err
    assert not (tmp_path / "x.npy").exists()


@pytest.mark.slow
def test_examples_and_a_saved_prior_give_the_amplitude_without_thresholds(capsys):
    rng = np.random.default_rng(0)
    x, examples = np.split(rng.normal(size=(240, 16)).cumsum(axis=1), [40])
    phi = rng.normal(size=(128, 16))
    r = np.where(x @ phi.T + 4 * rng.normal(size=(40, 128)) >= 0, 1, -1)
    scipy.io.savemat("problem.mat", {"phi": phi, "r": r.T, "noise_variance": 16})
    scipy.io.savemat("walks.mat", {"walks": examples.T})
    ko.fit_prior(examples).save("prior.npz")
    assert main(["solve", "problem.mat", "-o", "a.npy", "--examples", "walks.mat"]) == 0
    assert main(["solve", "problem.mat", "-o", "b.npy", "--prior", "prior.npz"]) == 0
    assert nmse_db(x, np.load("a.npy").T) < nmse_db(x, ko.solve("vamp", phi, r, noise_variance=16))
    np.testing.assert_allclose(np.load("a.npy"), np.load("b.npy"), atol=0.01)
    assert not re.search("warning|unit vector", capsys.readouterr().err)


def test_matlab_images_come_back_as_matlab_has_them():
    rng = np.random.default_rng(0)
    images = rng.normal(size=(12, 20, 12)).cumsum(axis=1)  # smooth along the rows alone
    phi, b = rng.normal(size=(480, 240)), 20 * rng.normal(size=(480, 1))
    r = np.where(phi @ images[..., 0].reshape(-1, 1, order="F") >= b, 1, -1)
    scipy.io.savemat("problem.mat", {"phi": phi, "r": r, "thresholds": b, "shape": [12.0, 20.0]})
    scipy.io.savemat("images.mat", {"examples": images[..., 1:]})
    assert main(["solve", "problem.mat", "-o", "x.npy", "--examples", "images.mat"]) == 0
    assert nmse_db(images[..., 0].reshape(1, -1), np.load("x.npy").reshape(1, -1)) < -7
