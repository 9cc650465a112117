"""The stored model with its converted decoder, which this package runs without TensorFlow."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.codec.converted import write_decoder
from keras_onebit.codec.opening import load_codec
from keras_onebit.codec.stored import MODEL_FILE
from keras_onebit.errors import quietly
from keras_onebit.exporting import checks
from keras_onebit.exporting.job import Job
from keras_onebit.models.building import restored
from keras_onebit.pairs import split_if_complex


def write(job: Job, folder: Path) -> dict[str, Any]:
    stored = job.model.stored()
    # A channel's name is the user's own text, such as a patient's path in an HDF5 file.
    stored = replace(stored, origin=replace(stored.origin, channel=""))
    restored(stored).save(folder / MODEL_FILE)  # a copy has no optimizer
    write_decoder(folder, folder / MODEL_FILE, job.model.codec().engine().content, job.manifest())
    codec = load_codec(folder)

    def encode(frames: np.ndarray) -> np.ndarray:
        with quietly():
            return codec.encode(frames, **job.options)

    def decode(bits: np.ndarray) -> np.ndarray:
        with quietly():
            return split_if_complex(codec.decode(bits)).astype(job.frames.dtype)

    findings = checks.check_encoder(job, encode) | checks.check_decoder(job, decode)
    return {"runtime": "LiteRT", **findings}
