"""Where a model's signals lie in the user's units, and the warnings for those that do not."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

_RANGE_MARGIN = 2.0
_QUIET_MARGIN = 10.0
# A recording is left as it is while its deviation is within these multiples of the training
# data's, and its mean within so many deviations. A tracker loses about 6 dB at either end.
_SUITABLE_SIZES, _SUITABLE_OFFSET = (1 / 8, 2.0), 2.0
# A frame is wrong, and not only coarse, if a sample is off by more than both of these.
_WRONG_DEVIATIONS, _WRONG_SHARE_OF_SPAN = 2.0, 0.15
# Of the signal's size. Coarser steps would add an error above -60 dB.
_COARSEST_STEP = 3e-3


@dataclass(frozen=True, eq=False)
class Range:
    """`frame = mean + scale * signal`, for signals of unit variance.

    Attributes:
        peak, loudest, quietest: of the training signals, the largest sample, the largest RMS of
            a frame, and the least variation within a frame.
    """

    mean: np.ndarray
    scale: float
    peak: float
    loudest: float
    quietest: float

    @classmethod
    def from_weights(cls, units: Mapping[str, np.ndarray]) -> "Range":
        numbers = {name: float(units[name]) for name in ("scale", "peak", "loudest", "quietest")}
        return cls(units["mean"], **numbers)

    def normalise(self, frames: np.ndarray) -> np.ndarray:
        return (frames - self.mean) / self.scale

    def covering(self, frames: np.ndarray) -> "Range":
        peaks, loudness, variation = self._levels(frames)
        return replace(self, peak=peaks.max(), loudest=loudness.max(), quietest=variation.min())

    def placing(self, mean: float, deviation: float) -> tuple[float, float]:
        """A zero and a gain with which `(value - zero) * gain` suits the model."""
        size, (least, most) = deviation / self.scale, _SUITABLE_SIZES
        gain = 1 / size if 1e-300 < size < least or most < size < 1e300 else 1.0
        centre = float(self.mean.mean())
        is_near = abs(mean * gain - centre) <= _SUITABLE_OFFSET * self.scale
        return 0.0 if is_near else mean - centre / gain, gain

    def is_far_off(self, frames: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """For each frame, whether an error passes for a feature of the signal. NaN is left out."""
        errors = np.where(np.isnan(frames), 0, np.abs(estimates - frames)).max(axis=1)
        spans = np.fmax.reduce(frames, axis=1) - np.fmin.reduce(frames, axis=1)
        return ~(errors <= np.fmax(_WRONG_DEVIATIONS * self.scale, _WRONG_SHARE_OF_SPAN * spans))

    @cached_property
    def levels(self) -> tuple[float, float]:
        """No training frame as a whole lay below the first, or above the second."""
        reach = self.loudest * self.scale
        return float(self.mean.min() - reach), float(self.mean.max() + reach)

    @cached_property
    def fits_float32(self) -> bool:
        """Whether float32 resolves the signal on top of its offset."""
        return bool(np.spacing(np.float32(np.abs(self.mean).max())) <= _COARSEST_STEP * self.scale)

    def flaws(
        self, frames: np.ndarray, full_scale: tuple[float, float] | None = None
    ) -> dict[str, np.ndarray]:
        """For each warning, a mask of its frames. `full_scale` is where the sensor saturates."""
        peaks, loudness, variation = self._levels(frames)
        mean, reach = self.mean.mean(), self.peak * self.scale
        rest = (
            f"the training range ({mean - reach:.4g} to {mean + reach:.4g}) and will decode badly. "
            "Use a SAR model, such as pretrained:universal, or train on data like it."
        )
        is_outside = np.maximum(peaks / self.peak, loudness / self.loudest) > _RANGE_MARGIN
        if is_outside.any():
            return {f"The input is far outside {rest}": is_outside}
        # Any recording has quiet frames, so this one is about a whole batch.
        if 1e-12 * peaks.max() < variation.max() < self.quietest / _QUIET_MARGIN:
            return {f"The input is far weaker than {rest}": np.ones(len(frames), bool)}
        if full_scale is None:
            return {}
        low, high = full_scale
        clipped = (
            f"The input goes beyond the sensor's range ({low:.4g} to {high:.4g}), and is clipped "
            "there. Use a SAR model, such as pretrained:universal, or train on data like it."
        )
        return {clipped: (frames.min(axis=1) < low) | (frames.max(axis=1) > high)}

    def _levels(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each frame's largest sample, RMS and deviation, in units of the scale."""
        with np.errstate(over="ignore", invalid="ignore"):
            signals = self.normalise(frames)
            loudness = np.sqrt(np.square(signals).mean(axis=1))
            return np.abs(signals).max(axis=1), loudness, frames.std(axis=1) / self.scale
