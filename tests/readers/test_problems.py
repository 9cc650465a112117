from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from benchmarks import fields
from keras_onebit.errors import OneBitError
from keras_onebit.files.problems import read_problem, write_solution
from keras_onebit.readers.complex_frames import open_signals

RNG = np.random.default_rng(0)
PHI, B = RNG.normal(size=(6, 4)) * (RNG.random((6, 4)) < 0.6), RNG.normal(size=6)
R = RNG.choice([-1.0, 1.0], (3, 6))


def save_hdf5(path, arrays):
    """As MATLAB's `save -v7.3` lays arrays out."""

    def stored(array):
        if np.iscomplexobj(array):
            return np.rec.fromarrays([array.real, array.imag], names="real,imag")
        return array

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if scipy.sparse.issparse(array):
                node = file.create_group(name)
                node.attrs["MATLAB_sparse"] = np.uint64(array.shape[0])
                node["jc"] = array.indptr.astype(np.uint64)
                if array.nnz:
                    node["data"], node["ir"] = stored(array.data), array.indices.astype(np.uint64)
            elif isinstance(array, str):
                node = file.create_dataset(name, data=np.uint16([list(array.encode())]).T)
            elif np.size(array) == 0:
                node = file.create_dataset(name, data=np.uint64([0, 0]))
                node.attrs["MATLAB_empty"] = np.uint8(1)
            else:
                node = file.create_dataset(name, data=stored(np.atleast_2d(array).T))
            node.attrs["MATLAB_class"] = np.bytes_("char" if isinstance(array, str) else "double")


@pytest.fixture(params=["npz", "mat", "mat 7.3"])
def saved(request, tmp_path):
    def save(**arrays):
        path = tmp_path / f"problem.{request.param[:3]}"
        if request.param == "npz":
            sparse = {k: v.toarray() for k, v in arrays.items() if scipy.sparse.issparse(v)}
            np.savez(path, **arrays | sparse)
        else:
            (scipy.io.savemat if request.param == "mat" else save_hdf5)(path, arrays)
        return path

    return save


@pytest.mark.parametrize("factor", [1, 1 + 2j])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_matrices_come_back_dense_or_sparse_real_or_complex(saved, form, factor):
    problem = read_problem(saved(phi=form(PHI * factor), r=R * factor, thresholds=B, truth=B))
    np.testing.assert_array_equal(problem.phi @ np.eye(4), PHI * factor)
    np.testing.assert_array_equal(problem.r, R * factor)
    assert not problem.in_columns


@pytest.mark.parametrize(
    ("r", "thresholds", "expected"),
    [(R, B[:, None], B), (R, B[None], B), (R, (R * B).T, R * B), (R, 0.5, 0.5), (R[:1], B, B)],
)
def test_columns_become_rows(saved, r, thresholds, expected):
    problem = read_problem(saved(phi=PHI, r=r.T, thresholds=thresholds))
    assert problem.in_columns
    np.testing.assert_array_equal(problem.r, r)
    np.testing.assert_array_equal(problem.thresholds, expected, strict=True)


def test_a_square_r_is_not_guessed(saved):
    r = np.vstack([R, -R])
    path = saved(phi=PHI, r=r, thresholds=r * B)
    with pytest.raises(OneBitError, match="--signals"):
        read_problem(path)
    np.testing.assert_array_equal(read_problem(path, "rows").r, r)
    np.testing.assert_array_equal(read_problem(path, "columns").thresholds, (r * B).T)


def test_empty_thresholds_are_none(saved):
    assert read_problem(saved(phi=PHI, r=R, thresholds=np.zeros((0, 0)))).thresholds is None
    zeros = scipy.sparse.csc_array((6, 1))
    assert not read_problem(saved(phi=PHI, r=R, thresholds=zeros)).thresholds.any()


@pytest.mark.parametrize("name", ["b", "tau", "thr", "Thresholds", "my_dither"])
@pytest.mark.parametrize("value", [B, 0.5, R * B])
def test_thresholds_under_a_usual_name_are_refused_until_the_file_settles_it(saved, name, value):
    with pytest.raises(OneBitError, match=f"'{name}' looks like them"):
        read_problem(saved(phi=PHI, r=R, **{name: value}))
    assert read_problem(saved(phi=PHI, r=R, thresholds=0.0, **{name: value})).thresholds == 0
    assert read_problem(saved(phi=PHI, r=R, **{name: 0 * value})).thresholds is None


@pytest.mark.parametrize("shape", [(), (256,), (20, 256)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_bits_give_away_thresholds_under_any_name(saved, shape, is_complex):
    rng = np.random.default_rng(1)
    phi, x = fields.normal(rng, (256, 32), is_complex), rng.normal(size=(20, 32))
    volts = 3 * fields.normal(rng, shape, is_complex) if shape else 3.0
    with pytest.raises(OneBitError, match="'volts' looks like them"):
        read_problem(saved(phi=phi, r=fields.bits(x @ phi.T - volts).T, volts=np.transpose(volts)))


@pytest.mark.parametrize("mean", [0.0, 1.0])
@pytest.mark.parametrize(("count", "length"), [(1, 32), (20, 32), (20, 256)])
def test_the_rest_of_a_workspace_is_passed_over(saved, mean, count, length):
    rng = np.random.default_rng(2)
    phi, x = mean + rng.normal(size=(256, length)), rng.normal(size=(count, length)) - 0.3
    noise = rng.normal(size=(count, 256))
    y = x @ phi.T + noise
    others = {"x": x, "y": y, "noise": noise, "K": 4.0, "t": np.arange(256.0), "notes": "a trial"}
    assert read_problem(saved(phi=phi, r=np.sign(y), **others)).thresholds is None


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"Phi": PHI, "r": R}, "no phi, but 'Phi'"),
        ({"phi": PHI.T, "r": R}, "transpose"),
        ({"phi": "text", "r": R}, "not an array of numbers"),
        ({"phi": np.ones((6, 4, 2)), "r": R}, "must be a matrix"),
        ({"phi": PHI, "r": R, "thresholds": B[1:]}, "thresholds must be"),
        ({"phi": PHI, "r": R, "feedback": np.eye(6)}, "feedback"),
        ({"phi": PHI, "r": R, "format_version": 2}, "Upgrade"),
    ],
)
def test_bad_contents_are_refused(saved, arrays, cause):
    with pytest.raises(OneBitError, match=cause):
        read_problem(saved(**arrays))


def test_other_variables_do_not_count_towards_the_limit(saved, monkeypatch):
    monkeypatch.setattr("keras_onebit.readers.libraries.MAX_LOADED_SAMPLES", 100)
    assert read_problem(saved(phi=PHI, r=R, log=np.ones(200))).r.shape == R.shape
    with pytest.raises(OneBitError, match="limit"):
        read_problem(saved(phi=np.ones((6, 40)), r=R))


@pytest.mark.parametrize("save", [scipy.io.savemat, save_hdf5])
def test_only_phi_stays_sparse(tmp_path, save):
    save(tmp_path / "a.mat", {"phi": scipy.sparse.csc_array(PHI), "r": scipy.sparse.csc_array(R)})
    problem = read_problem(tmp_path / "a.mat")
    assert scipy.sparse.issparse(problem.phi) and isinstance(problem.r, np.ndarray)


def test_a_file_cut_short_is_refused(saved):
    path = saved(phi=PHI, r=R)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(OneBitError, match="damaged"):
        read_problem(path)


def test_the_first_format_still_opens():
    problem = read_problem(Path(__file__).parents[1] / "fixtures" / "problem-v1.mat")
    assert problem.phi.tolist() == [[1, 0], [0, 2], [3, 4]]
    assert (problem.r.tolist(), problem.thresholds.tolist()) == ([[1, -1, 1]], [0.5, 1, -2])


@pytest.mark.parametrize("in_columns", [False, True])
def test_a_solution_is_laid_out_as_r_was(tmp_path, in_columns):
    x, errors = (R[:, :4] * 1j).astype(np.complex64), np.arange(3.0)
    for name in ("x.mat", "x.npz", "x.npy"):
        write_solution(tmp_path / name, x, errors, in_columns)
    matlab, archive = scipy.io.loadmat(tmp_path / "x.mat"), np.load(tmp_path / "x.npz")
    for stored in (matlab["x"], archive["x"], np.load(tmp_path / "x.npy")):
        np.testing.assert_array_equal(stored, x.T if in_columns else x)
    assert matlab["x"].dtype == np.complex128
    assert matlab["error"].shape == ((1, 3) if in_columns else (3, 1))
    np.testing.assert_array_equal(archive["error"], errors)


def test_an_npy_of_several_arrays_is_refused_and_not_cut_to_its_first(tmp_path):
    with open(path := tmp_path / "channels.npy", "wb") as file:
        for _ in range(2):
            np.save(file, np.ones((5, 4), complex))
    with pytest.raises(OneBitError, match="after its first array"):
        open_signals([path], None, length=8, split="test", is_complex=True)
