"""The comparators as arrays in the user's units, for those who build them in hardware."""

from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit import ops
from keras_onebit.exporting import checks
from keras_onebit.exporting.job import Job
from keras_onebit.sensors.bank import read_sensing


def write(job: Job, folder: Path) -> dict[str, Any]:
    path = folder / "sensing.npz"
    job.model.sensing().save(path)
    sensing = read_sensing(path)
    if sensing.fingerprint != job.model.fingerprint:
        checks.mismatch("the arrays read back with another fingerprint")

    def encode(frames: np.ndarray) -> np.ndarray:
        margins = tf.constant(frames @ sensing.phi.T - sensing.thresholds)
        signs = ops.fire(margins, sensing.feedback, sensing.stage_starts)
        return np.packbits(signs.numpy() > 0, axis=-1)

    return {"runtime": "float64", **checks.check_encoder(job, encode)}
