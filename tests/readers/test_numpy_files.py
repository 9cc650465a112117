"""NumPy's `.npy` and `.npz` files, and what an array's shape means."""

import zipfile

import numpy as np
import pytest

from keras_onebit import OneBitError
from tests.readers.writing import SIGNAL, THREE, one, write_npy

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.errors.OneBitWarning")


@pytest.mark.parametrize(
    ("array", "length", "channel", "expected"),
    [
        (SIGNAL, 20, None, SIGNAL),
        (SIGNAL.astype(">f4"), 20, None, SIGNAL.astype("f4")),
        (np.arange(50, dtype=np.int16), 20, None, np.arange(50)),
        (SIGNAL[:, None], 20, None, SIGNAL),
        (SIGNAL[None], 20, None, SIGNAL),
        (THREE, 20, 2, THREE[:, 2]),
        (THREE.T, 20, "1", THREE[:, 1]),
        (THREE, 3, None, THREE),
        (SIGNAL.reshape(30, 20), None, 19, SIGNAL[19::20]),
        (SIGNAL.reshape(20, 30).T, 20, None, SIGNAL.reshape(20, 30).T),
        (SIGNAL.reshape(30, 4, 5), 20, None, SIGNAL.reshape(30, 4, 5)),
        (SIGNAL.reshape(30, 20), 600, None, SIGNAL.reshape(1, 30, 20)),
    ],
)
def test_npy_shapes(tmp_path, array, length, channel, expected):
    recording = one(write_npy(tmp_path, array), channel, length=length)
    blocks = list(recording.blocks(7))
    assert {block.shape for block in blocks[:-1]} == {(7,)}
    assert {block.dtype for block in blocks} == {np.dtype(np.float64)}
    np.testing.assert_array_equal(np.concatenate(blocks), expected.reshape(-1))
    assert recording.read().shape == expected.shape


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (SIGNAL + 1j, "complex"),
        (np.zeros(0), "empty"),
        (np.zeros((0, 128)), "empty"),
        (np.float64(3), "single number"),
        (np.array(["a", "b"]), "real numbers"),
        (np.array([{}, []], dtype=object), "pickled"),
        (np.zeros((10, 100)), r"shape \(10, 100\).*128"),
        (np.zeros((2, 129)), "shape"),
        (np.zeros((5, 8, 8)), r"shape \(5, 8, 8\)"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, array, message):
    with pytest.raises(OneBitError, match=message):
        one(write_npy(tmp_path, array), length=128)


def test_record_arrays_have_named_channels(tmp_path):
    path = write_npy(tmp_path, np.rec.fromarrays([np.arange(600) / 50, SIGNAL], names="time,v"))
    recording = one(path)
    np.testing.assert_array_equal(recording.read(), SIGNAL)
    assert (recording.channels, recording.sample_rate) == (("v",), 50)


def test_arrays_that_were_appended_to_an_npy_file_are_refused(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, SIGNAL), np.save(file, SIGNAL)
    with pytest.raises(OneBitError, match="after its first array"):
        one(tmp_path / "a.npy")


def test_a_huge_array_is_refused_by_its_header(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("v.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(OneBitError, match="limit"):
        one(tmp_path / "a.npz")
