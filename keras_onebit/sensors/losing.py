"""How an encoder sees, with no decoder, that a sensor with one comparator has lost its signal."""

import numpy as np

LOST = (
    "The sensor lost the signal there, as it does after a flat stretch or at a spike, so it will "
    "decode far off. Use a SAR model, such as pretrained:universal, or a model with more bits."
)
# The least distance that counts: in deviations of the training data, as a share of the frame's
# span, and in mean steps between its samples. The last spares a signal that is rough throughout,
# where thresholds always lag and the decoder makes up for that.
_DEVIATIONS, _SHARE_OF_SPAN, _STEPS = 1.6, 0.15, 7.0
_SAMPLES_AT_ONCE = 2**16  # which stay in the cache


def has_lost(
    frames: np.ndarray, times: np.ndarray, thresholds: np.ndarray, deviation: float
) -> np.ndarray:
    """For each frame, whether a sample lies far from the thresholds around its time.

    `times` and `thresholds` (batch, m) are those of the comparisons after the opening. During the
    opening a sensor still searches, so its samples are not judged. The thresholds and the training
    data's `deviation` are in the frames' unit.
    """
    is_lost = np.zeros(len(frames), bool)
    if thresholds.shape[1] < 2:
        return is_lost
    step = max(1, _SAMPLES_AT_ONCE // frames.shape[1])
    for some in (slice(start, start + step) for start in range(0, len(frames), step)):
        # A rule's trace lies comparison by comparison, and is slow to read frame by frame.
        t, h = (np.ascontiguousarray(each[some].copy("K"), float) for each in (times, thresholds))
        x = frames[some]
        limits = np.maximum(_SHARE_OF_SPAN * np.ptp(x, axis=1), _DEVIATIONS * deviation)
        limits = np.maximum(limits, _STEPS * np.abs(np.diff(x)).mean(axis=1))
        distances = x - _at_samples(t, h, x.shape[1])
        distances[np.arange(x.shape[1]) < t[:, :1]] = 0
        # A threshold that has overshot is no loss, so the signal may be anywhere up to the next.
        far = np.flatnonzero(np.abs(distances).max(axis=1) > limits)
        if len(far):
            following = np.column_stack([h[far, 1:], h[far, -1]])
            others = x[far] - _at_samples(t[far], following, x.shape[1])
            outside = np.maximum(
                np.minimum(distances[far], others), -np.maximum(distances[far], others)
            )
            is_lost[some][far] = outside.max(axis=1) > limits[far]
    return is_lost


def _at_samples(times: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
    samples = np.arange(length, dtype=float)
    return np.array([np.interp(samples, *row) for row in zip(times, values, strict=True)])
