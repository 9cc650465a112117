"""Compares what the written files compute with what the Keras model does."""

from typing import Any, NoReturn

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.exporting.job import Job, Runner, run_in_batches

_LEAST_AGREEMENT = 0.9999
_MOST_DECIBELS = 0.05
# How far apart the two decoders may be on the median frame, as a share of their error's energy.
_MOST_TYPICAL_GAP = 0.01
_STANDARD_ERRORS = 4


def mismatch(what: str) -> NoReturn:
    raise OneBitError(
        f"The export failed its check, and nothing was written: {what}.\n"
        "Try the library versions in constraints.txt, and report this if it persists."
    )


def check_encoder(job: Job, runner: Runner) -> dict[str, Any]:
    packed = run_in_batches(runner, job.frames)
    if (packed.dtype, packed.shape) != (job.bits.dtype, job.bits.shape):
        mismatch(f"the encoder gives {packed.dtype} {packed.shape}, not uint8 {job.bits.shape}")
    if wrong := job.model.wrong_bits(job.frames, packed, job.bits):
        mismatch(f"{wrong:,} of the encoder's bits are wrong")
    share = job.agreement(packed)
    if share < _LEAST_AGREEMENT:
        warn(
            f"Only {share:.3%} of the bits are the Keras model's, because some comparators were "
            "within rounding of their thresholds. Either bit is a valid measurement there."
        )
    return {"bit_agreement": share}


def decoded(job: Job, runner: Runner, packed: np.ndarray) -> np.ndarray:
    estimates = job.model.as_frames(run_in_batches(runner, job.model.decoder_input(packed)))
    if estimates.shape != job.frames.shape or not np.isfinite(estimates).all():
        mismatch("the decoder gives the wrong shape, or numbers that are not finite")
    return estimates


def check_decoder(job: Job, runner: Runner) -> dict[str, Any]:
    """Compare with the layers in TensorFlow, and with `model.decode`, which users have seen.

    The second alone would not do: it runs in LiteRT, and shares any fault of a TFLite file.
    """
    estimates = decoded(job, runner, job.bits)
    _compare(job, estimates, job.reconstruct(job.bits), "the layers")
    return _compare(job, estimates, job.decode(job.bits), "model.decode")


def _compare(job: Job, estimates: np.ndarray, expected: np.ndarray, source: str) -> dict[str, Any]:
    """The typical frame has to agree, and so has the NMSE.

    RFPI and BIHT amplify rounding on single frames, for better or worse. A gap in NMSE that
    this scatter explains, as it can with few frames, is reported but is no failure.
    """
    errors, expected_errors = job.errors(estimates), job.errors(expected)
    nmse, expected_nmse = decibels(errors.mean()), decibels(expected_errors.mean())

    # The decoder that rounding leaves is far closer to Keras's than either is to the signal.
    gaps = np.square(estimates - expected, dtype=np.float64).sum(axis=1)
    rounding = np.square(np.spacing(expected), dtype=np.float64).sum(axis=1)
    allowed = _MOST_TYPICAL_GAP * _squared_errors(job, expected) + 16 * rounding
    if np.mean(gaps > allowed) > 0.5:
        mismatch(f"the decoder's output differs from that of {source} on most frames")
    if abs(nmse - expected_nmse) > _MOST_DECIBELS:
        figures = f"the decoder's NMSE is {nmse:.2f} dB, and that of {source} {expected_nmse:.2f}"
        changes = errors - expected_errors
        if abs(changes.mean()) > _STANDARD_ERRORS * changes.std() / np.sqrt(len(changes)):
            mismatch(figures)
        warn(f"Rounding changed a few frames a lot: {figures}. Check on more data.")
    return {"nmse_db": nmse, "keras_nmse_db": expected_nmse}


def _squared_errors(job: Job, estimates: np.ndarray) -> np.ndarray:
    """Each frame's squared error, on the scale of the decoder's output."""
    frames = job.frames.astype(np.float64)
    if not job.model.recovers_amplitude:
        frames /= np.maximum(np.linalg.norm(frames, axis=1, keepdims=True), 1e-300)
    return np.square(frames - estimates).sum(axis=1)
