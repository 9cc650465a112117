"""The comparators as arrays in the user's units, for those who build them in hardware."""

from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.exporting import checks
from keras_onebit.exporting.job import Job
from keras_onebit.sensors.bank_file import read_sensing, write_sensing


def write(job: Job, folder: Path) -> dict[str, Any]:
    path = folder / "sensing.npz"
    write_sensing(path, job.model.sensor().as_bank())
    sensing = read_sensing(path)
    if sensing.fingerprint != job.model.fingerprint:
        checks.mismatch("the arrays read back with another fingerprint")

    def encode(frames: np.ndarray) -> np.ndarray:
        return np.packbits(sensing.compare(frames), axis=-1)

    return {"runtime": "float64", **checks.check_encoder(job, encode)}
