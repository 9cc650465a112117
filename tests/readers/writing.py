"""Signals, and ways to save them, for the tests of several readers."""

import h5py
import numpy as np
import scipy.io

from keras_onebit.readers import open_recordings

RNG = np.random.default_rng(0)
SIGNAL = RNG.uniform(-0.9, 0.9, 600)
THREE = RNG.uniform(-0.9, 0.9, (600, 3))
PAIR = np.random.default_rng(0).integers(-30_000, 30_000, (2, 600)) / 2**15
X = np.random.default_rng(0).normal(size=200)
STEPS = np.arange(200)


def one(path, channel=None, **options):
    (recording,) = open_recordings([path], channel, **options)
    return recording


def write_npy(folder, array):
    np.save(folder / "a.npy", array)
    return folder / "a.npy"


def write_segment(folder, name, digital):
    """Frames of two samples of `fast` and one of `slow`, written by hand in format 16."""
    digital.astype("<i2").tofile(folder / f"{name}.dat")
    (folder / f"{name}.hea").write_text(
        f"{name} 2 100 {len(digital)}\n{name}.dat 16x2 200/mV 16 0 0 0 0 fast\n"
        f"{name}.dat 16 10(-50)/mmHg 16 0 0 0 0 slow\n"
    )


def stamps(milliseconds):
    return np.datetime64("2025-01-01", "us") + (STEPS * milliseconds * 1000).astype("m8[us]")


def write_matlab_7_3(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array, kind = np.atleast_2d(value), b"double"
            if array.dtype.kind == "U":
                rows = np.char.ljust(array.ravel(), array.itemsize // 4)
                array, kind = np.uint16([list(map(ord, row)) for row in rows]), b"char"
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)


SAVERS = {
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v5.mat": scipy.io.savemat,
    "v73.MAT": write_matlab_7_3,
}
