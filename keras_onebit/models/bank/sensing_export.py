"""The comparators as arrays in the user's units, for those who build them in hardware."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from keras_onebit.exporting import checks
from keras_onebit.exporting.job import Job
from keras_onebit.files.sensing_file import write_sensing
from keras_onebit.models.bank.hardware import read_arrays
from keras_onebit.models.bank.sensor import Bank


def write(job: Job, folder: Path) -> dict[str, Any]:
    path, bank = folder / "sensing.npz", cast(Bank, job.model.sensor())
    write_sensing(path, bank.fixed_arrays())
    sensing = Bank(*read_arrays(path))
    arrays_alone = Bank(bank.phi, bank.thresholds, bank.feedback)  # the file holds no counts
    if sensing.fingerprint != arrays_alone.fingerprint:
        checks.mismatch("the arrays read back with another fingerprint")

    def encode(frames: np.ndarray) -> np.ndarray:
        return np.packbits(sensing.compare(bank.rounded(frames)), axis=-1)

    return {"runtime": "float64", **checks.check_encoder(job, encode)}
