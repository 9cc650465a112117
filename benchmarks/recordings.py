"""The real recordings that the SAR sensor is measured on. CONTRIBUTING.md names the folders."""

from pathlib import Path

import numpy as np

from benchmarks.ecg import RECORDS
from keras_onebit.readers import open_recordings

#: For each kind of signal, its recordings.
Kinds = dict[str, list[np.ndarray]]

_EXCERPT_SAMPLES = 131_072
_PULSE_MILLIVOLTS, _SAMPLES_A_PULSE = 2.0, 301
_FLAT_SAMPLES, _SAMPLES_A_FLAT_STRETCH = 724, 4096


def read(*paths: Path) -> list[np.ndarray]:
    return [recording.read() for recording in open_recordings(paths, 0)]


def standard_records(data: Path) -> list[np.ndarray]:
    return read(*(data / "mitdb" / record for record in RECORDS))


def ecg_excerpts(data: Path) -> list[np.ndarray]:
    return [x[:_EXCERPT_SAMPLES] for x in standard_records(data)]


def known_kinds(data: Path) -> Kinds:
    """`pretrained:universal` trained on other recordings of these."""
    speech = np.concatenate(read(*sorted((data / "fsdd").glob("*_yweweler_*"))))
    return {"ecg": ecg_excerpts(data), **_kinds_in(data / "kinds"), "speech": [speech]}


def unseen_kinds(data: Path) -> Kinds:
    return _kinds_in(data / "unseen")


def pulse_places(ecg: np.ndarray) -> np.ndarray:
    return np.arange(_SAMPLES_A_PULSE // 2, ecg.size, _SAMPLES_A_PULSE)


def with_pulses(ecg: np.ndarray) -> np.ndarray:
    """Each lasts one sample, as a pacemaker's does."""
    paced = ecg.copy()
    paced[pulse_places(ecg)] += _PULSE_MILLIVOLTS
    return paced


def with_flat_stretches(ecg: np.ndarray) -> np.ndarray:
    """As if a lead came off for two seconds in every eleven."""
    is_flat = np.arange(ecg.size) % _SAMPLES_A_FLAT_STRETCH < _FLAT_SAMPLES
    return np.where(is_flat, ecg[0], ecg)


def _kinds_in(folder: Path) -> Kinds:
    return {test.parent.name: read(test) for test in sorted(folder.glob("*/test"))}
