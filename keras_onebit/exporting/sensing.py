"""The comparators as arrays in the user's units, for those who build them in hardware."""

from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.exporting import checks
from keras_onebit.exporting.job import Job
from keras_onebit.sensors.bank import Bank
from keras_onebit.sensors.bank_file import read_sensing, write_sensing


def write(job: Job, folder: Path) -> dict[str, Any]:
    path, bank = folder / "sensing.npz", job.model.sensor().as_bank()
    write_sensing(path, bank)
    sensing = read_sensing(path)
    if sensing.fingerprint != Bank(**bank.tables()).fingerprint:  # the file holds no counts
        checks.mismatch("the arrays read back with another fingerprint")

    def encode(frames: np.ndarray) -> np.ndarray:
        return np.packbits(sensing.compare(bank.rounded(frames)), axis=-1)

    return {"runtime": "float64", **checks.check_encoder(job, encode)}
