"""The warning for a baseline that a tracker cannot reach at the start of a frame."""

import numpy as np

# Just beyond the opening's reach, the next step makes up the rest and the error stays small.
_MARGIN = 1.15
# A movement can throw one or two frames of any recording that far.
_FRAMES_IN_A_ROW = 3
_SAMPLES_A_FRAME = 32


def baseline_flaw(
    frames: np.ndarray, opening: np.ndarray, trained: tuple[float, float]
) -> dict[str, np.ndarray]:
    """The warning, and the frames that stay on a level beyond the opening and the training data.

    Args:
        opening: the first thresholds, (2, few), when all bits are clear and when all are set.
        trained: the lowest and highest level that a training frame can have had.
    """
    low, high = opening[:, 0] + _MARGIN * (opening[:, -1] - opening[:, 0])
    low, high = min(low, trained[0]), max(high, trained[1])
    samples = frames[:, :: max(1, frames.shape[1] // _SAMPLES_A_FRAME)]
    levels = np.median(samples, axis=1)
    # Where the signal is too large as a whole, subtracting its baseline would not help.
    is_off = ((levels < low) | (levels > high)) & (np.ptp(samples, axis=1) < high - low)
    run = min(_FRAMES_IN_A_ROW, len(frames))
    is_off &= np.convolve(is_off, np.ones(run), "valid").max() == run
    message = (
        f"The input's baseline lies outside {low:.3g} to {high:.3g}, which this tracker cannot "
        "reach at once, so each such frame will start with a false spike. Subtract the "
        "baseline, or use a SAR model or a paced sensor: for ECG, pretrained:ecg-paced-1 and "
        "pretrained:ecg-paced-2 take baselines up to ±10 mV."
    )
    return {message: is_off}
