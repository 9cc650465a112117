import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from benchmarks.matrices import matrix, measured, nmse_db
from keras_onebit.cli import main


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem(kind, spread=0.7):
    rng = np.random.default_rng(0)
    return measured(matrix(kind, rng, 256, 32), 3, 40, rng, spread=spread)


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
    x, phi, r, *_ = problem("Gaussian", spread=0)
    np.savez("problem.npz", phi=phi, r=r[0])
    assert main(["solve", "problem.npz", "-o", "x.npz", "--method", *method]) == 0
    assert np.load("x.npz")["x"] @ x[0] > 0.95 * np.linalg.norm(x[0])
    assert "unit vector" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("problem.npz -o x.txt", "-o must end in"),
        ("problem.npz -o problem.npz", "also an input"),
        ("other.npz -o x.npy", "does not exist"),
        ("problem.npz -o x.npy --method biht", "--sparsity"),
        ("problem.npz -o x.npy --method amp", "vamp"),
        ("problem.npz -o x.npy --signals columns", "in each of its columns"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(words, cause, capsys, tmp_path):
    _, phi, r, b, _ = problem("Mask")
    np.savez("problem.npz", phi=phi, r=r, thresholds=b)
    assert main(["solve", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["problem.npz"]
