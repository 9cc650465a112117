"""A picture's planes as a model sees them: in its range, and without the pixels that stand out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.readers import pixels
from keras_onebit.signals.ranges import Range

_PIXELS_AN_OUTLIER = 512  # at each end of a plane's values
_MOST_FILL_VALUES = 8
_DARK = 64  # in 8 bits
#: A plane is left as it is if it spans this share of a model's range, and passes it by no more.
_LEAST_SPAN, _MARGIN = 0.5, 0.25
_LEAST_SPAN_OF_NO_WHITE = 0.9  # since its values meet those of whole numbers only by chance


@dataclass(frozen=True)
class Target:
    """The values that a model works in. Planes are scaled to go from `low` to `high`.

    Attributes:
        depth: that of the training pictures.
        limits: a plane within them may stay as it is.
    """

    depth: int
    low: float
    high: float
    limits: tuple[float, float]

    @classmethod
    def between(cls, depth: int, low: float, high: float) -> "Target":
        margin = _MARGIN * (high - low)
        return cls(depth, low, high, (low - margin, high + margin))

    @classmethod
    def of_model(cls, depth: int, trained: Range) -> "Target":
        """A model knows only how far its pictures went from their mean, and not to which side."""
        mean, reach = float(trained.mean[0]), trained.peak * trained.scale
        both_sides, white = cls.between(depth, mean - reach, mean + reach), pixels.white(depth)
        black = 0.0 if white or mean > trained.scale / 4 else -math.inf
        return replace(
            both_sides, low=max(mean - reach, black), high=min(mean + reach, white or math.inf)
        )


@dataclass(frozen=True, eq=False)
class Plane:
    """One plane of a picture.

    Attributes:
        values: in the picture's type. Those that are set aside are replaced by their neighbours'.
        is_aside: marks the pixels that are kept exactly, beside the bits: those that are missing,
            stuck or a fill value, and all of a constant plane.
        low, high: of the other pixels.
        is_ordinary: whether the picture has 8 bits and is not dark.
    """

    values: np.ndarray
    is_aside: np.ndarray
    low: float
    high: float
    is_ordinary: bool = False

    @property
    def depth(self) -> int:
        return pixels.depth_of(self.values.dtype)

    @property
    def is_constant(self) -> bool:
        return self.low == self.high

    def window(self, top: int, left: int, height: int, width: int) -> "Plane":
        """A part that is scaled as the whole is."""
        part = np.s_[top : top + height, left : left + width]
        return replace(self, values=self.values[part], is_aside=self.is_aside[part])

    def suits(self, target: Target) -> bool:
        """Whether it is enough to take white to white."""
        has_white, target_has_white = (bool(pixels.white(each.depth)) for each in (self, target))
        low, high = (end * pixels.gain(self.depth, target.depth) for end in (self.low, self.high))
        if low < target.limits[0] or high > target.limits[1]:
            return False
        if self.is_ordinary and target_has_white:
            return True
        least = _LEAST_SPAN_OF_NO_WHITE if target_has_white and not has_white else _LEAST_SPAN
        return high - low >= least * (target.high - target.low)

    def scaling(self, target: Target) -> tuple[float, float]:
        """The `zero` and the `gain` of its channel in a bit file."""
        if self.is_constant or self.suits(target):
            return 0.0, 1.0
        gain = (target.high - target.low) / (self.high - self.low)
        if not 0 < gain < math.inf:
            raise OneBitError(
                f"A picture's values go from {self.low:.3g} to {self.high:.3g}, which float64 "
                "cannot scale. Give it in other units."
            )
        return self.low - target.low / gain, gain / pixels.gain(self.depth, target.depth)

    def seen(self, target: Target) -> np.ndarray:
        """The values that the encoder gets."""
        if self.is_constant and not self.suits(target):
            return np.full(self.values.shape, (target.low + target.high) / 2)
        zero, gain = self.scaling(target)
        return (self.values.astype(float) - zero) * (gain * pixels.gain(self.depth, target.depth))


def planes_of(picture: np.ndarray) -> list[Plane]:
    """`picture` is (height, width, planes)."""
    colours = picture[..., : 1 if picture.shape[2] < 3 else 3]  # alpha does not make it bright
    is_ordinary = picture.dtype == np.uint8 and bool(
        np.count_nonzero(colours >= _DARK) > colours.size // _PIXELS_AN_OUTLIER
    )
    return [_plane(values, is_ordinary) for values in np.moveaxis(picture, 2, 0)]


def _plane(values: np.ndarray, is_ordinary: bool) -> Plane:
    low, high = (values.min(), values.max()) if is_ordinary else _usual_range(values)
    if low == high:
        flat = np.broadcast_to(low, values.shape)
        return Plane(flat, np.broadcast_to(True, values.shape), float(low), float(low), is_ordinary)
    is_aside = np.broadcast_to(False, values.shape)  # which takes no memory
    if not (low <= values.min() and values.max() <= high):
        is_aside = ~((low <= values) & (values <= high))
    return Plane(filled(values, is_aside), is_aside, float(low), float(high), is_ordinary)


def _usual_range(values: np.ndarray) -> tuple[np.generic, np.generic]:
    """The least and the largest value that is no fill value, and no outlier."""
    ordered = np.sort(values[np.isfinite(values)])
    if not ordered.size:
        return (values.dtype.type(0),) * 2
    with np.errstate(over="ignore"):
        if values.dtype != np.uint8:  # where a far value is as likely the paper of a drawing
            ordered = _within(ordered, *_without_fill_values(ordered))
        outliers = len(ordered) // _PIXELS_AN_OUTLIER
        low, high = float(ordered[outliers]), float(ordered[-1 - outliers])
        ordered = _within(ordered, low - _MARGIN * (high - low), high + _MARGIN * (high - low))
    return ordered[0], ordered[-1]


def _within(ordered: np.ndarray, low: float, high: float) -> np.ndarray:
    return ordered[(ordered >= np.float64(low)) & (ordered <= np.float64(high))]


def _without_fill_values(ordered: np.ndarray) -> tuple[float, float]:
    """A fill value may cover any area, but lies further from the other values than those span."""
    levels = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    spare = min(_MOST_FILL_VALUES, (len(levels) - 1) // 2)
    lowest, highest = levels[: spare + 1].astype(float), levels[-spare - 1 :].astype(float)
    narrowest = np.argmin(highest - lowest)
    low, high = lowest[narrowest], highest[narrowest]
    for _ in range(spare):  # each level that is taken in widens the span for the next
        low, high = (
            lowest[lowest >= low - (high - low)].min(),
            highest[highest <= high + (high - low)].max(),
        )
    return low, high


def filled(values: np.ndarray, is_aside: np.ndarray) -> np.ndarray:
    """With each pixel that is set aside replaced by a near one of its row, or else its column."""
    if not is_aside.any():
        return values
    rows = np.take_along_axis(values, _last_usable(is_aside), axis=1)
    return rows[_last_usable(np.atleast_2d(is_aside.all(axis=1)))[0]]


def _last_usable(is_aside: np.ndarray) -> np.ndarray:
    """For each place of each row, the last one up to it that is not aside, or else the first."""
    places = np.arange(is_aside.shape[1], dtype=np.int32)
    first = is_aside.argmin(axis=1).astype(np.int32)[:, None]
    return np.maximum.accumulate(np.where(is_aside, first, places), axis=1)
