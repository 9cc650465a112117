"""The SZ3 compressor (Liang et al. 2023), as `hdf5plugin` ships it."""

import io

import h5py
import hdf5plugin
import numpy as np


def compress(x: np.ndarray, bound: float) -> tuple[io.BytesIO, int]:
    """An HDF5 file with one chunk, in which no sample is off by more than `bound`, and its bits."""
    with h5py.File(content := io.BytesIO(), "w") as file:
        options = hdf5plugin.SZ3(absolute=bound)
        stored = file.create_dataset("x", data=np.float32(x), chunks=x.shape, **options)
        file.flush()
        return content, 8 * stored.id.get_storage_size()


def own_bits(x: np.ndarray, bound: float) -> int:
    """Less what a flat line takes, which is its header. Ours does not count either."""
    return compress(x, bound)[1] - compress(np.zeros(len(x)), bound)[1]


def decompress(content: io.BytesIO) -> np.ndarray:
    with h5py.File(content) as file:
        return file["x"][()].astype(float)


def at_rate(x: np.ndarray, rate: float) -> np.ndarray:
    """The reconstruction at the tightest bound that takes at most `rate` bits a sample."""
    fine, coarse = np.ptp(x) * 2.0**-24, np.ptp(x)
    for _ in range(14):
        bound = (fine * coarse) ** 0.5
        fine, coarse = (fine, bound) if own_bits(x, bound) <= rate * x.size else (bound, coarse)
    return decompress(compress(x, coarse)[0])
