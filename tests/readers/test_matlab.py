"""MATLAB's structs, cells and objects, and the exports of LabChart and AcqKnowledge."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from keras_onebit import OneBitError
from keras_onebit.readers import open_recordings
from tests.readers.writing import PAIR, SIGNAL, X, one, write_matlab_7_3

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.errors.OneBitWarning")


def test_matlab_structs(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"fs": 8, "inner": {"v": SIGNAL}}})
    recording = one(tmp_path / "a.mat")
    assert (recording.channel, recording.sample_rate) == ("run.inner.v", 8)
    np.testing.assert_array_equal(recording.read(), SIGNAL)


def test_matlab_cells_and_struct_arrays(tmp_path, opened):
    trials, times = np.empty((2, 2), object)
    trials[:], times[:] = list(PAIR), [np.arange(600) / 50] * 2
    runs = np.array([(PAIR[1], "x"), (PAIR[0], "y")], [("v", object), ("note", object)])
    variables = {"data": {"trial": trials, "time": times}, "runs": runs}
    scipy.io.savemat(tmp_path / "a.mat", variables | {"links": scipy.sparse.eye(3).tocsc()})
    recordings, values = opened(tmp_path / "a.mat", "passed over links")
    assert recordings[0].channels == ("data.trial{1}", "data.trial{2}", "runs(1).v", "runs(2).v")
    np.testing.assert_array_equal(values, PAIR[[0, 1, 1, 0]])
    assert recordings[0].sample_rate == 50


def test_matlab_cells_and_objects_in_version_73(tmp_path, opened):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        items = [file.create_dataset(f"#refs#/{k}", data=PAIR[k, :, None]).ref for k in (0, 1)]
        file.create_dataset("trial", data=[items], dtype=h5py.ref_dtype)
        file["who"] = np.arange(6, dtype=np.uint32)
        for name, kind in [("trial", "cell"), ("who", "string")]:
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    recordings, values = opened(tmp_path / "a.mat", "passed over who")
    assert recordings[0].channels == ("trial{1}", "trial{2}")
    np.testing.assert_array_equal(values, PAIR)


def test_matlab_string_objects(tmp_path, opened):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def string(name):
        ids = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1))
        ids += element(1, b"") + element(6, bytes(4))
        words = b"".join(element(1, word) for word in (name, b"MCOS", b"string"))
        return element(14, element(6, struct.pack("<II", 17, 0)) + words + element(14, ids))

    scipy.io.savemat(tmp_path / "a.mat", {"v": PAIR[0]})
    with (tmp_path / "a.mat").open("ab") as file:
        file.write(string(b"who") + string(b"where"))
    np.testing.assert_array_equal(opened(tmp_path / "a.mat", "over .*where")[1], PAIR[:1])


def test_labchart_gives_each_block_of_each_channel(tmp_path, opened):
    export = {"data": X, "titles": ["ECG ", "Resp"], "unittext": ["mV", "N "]}
    export |= {"datastart": [[1, 121], [101, -1]], "dataend": [[100, 200], [120, -1]]}
    export |= {"samplerate": [[400, 200], [80, 0]], "unittextmap": [[1, 1], [2, -1]]}
    export |= {"blocktimes": [739_316.5, 739_317.25]}
    scipy.io.savemat(path := tmp_path / "a.mat", export)
    recordings, values = opened(path)
    noon, morning = "2024-03-05T12:00:00", "2024-03-06T06:00:00"
    assert [r.timeline.epoch for r in recordings] == [noon, morning, noon]
    assert [(r.channel, r.unit, r.sample_rate) for r in recordings] == [
        ("ECG, block 1", "mV", 400),
        ("ECG, block 2", "mV", 200),
        ("Resp, block 1", "N", 80),
    ]
    np.testing.assert_array_equal(np.concatenate(values), np.r_[X[:100], X[120:], X[100:120]])
    scipy.io.savemat(path, export | {"scaleunits": np.ones((2, 2))})
    with pytest.raises(OneBitError, match="32-bit"):
        open_recordings([path])
    scipy.io.savemat(path, {"run": export})
    with pytest.raises(OneBitError, match="inside a struct"):
        open_recordings([path])


@pytest.mark.parametrize("write", [scipy.io.savemat, write_matlab_7_3])
@pytest.mark.parametrize("count", [1, 20])
def test_acqknowledge_gives_its_names_units_and_rate(tmp_path, opened, count, write):
    data, names = np.outer(X, np.arange(count) + 1), [f"C{n}" for n in range(count)]
    export = {"data": data, "isi": 0.5, "isi_units": "ms", "labels": names, "units": ["V"] * count}
    write(tmp_path / "a.mat", export)
    recordings, values = opened(tmp_path / "a.mat")
    assert [(r.channel, r.unit, r.sample_rate) for r in recordings] == [
        (n, "V", 2000) for n in names
    ]
    np.testing.assert_array_equal(values, data.T)
