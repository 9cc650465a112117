"""Pictures to train on: random crops of most of them, and the rest held out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.models.camera.planes import Plane, Target, planes_of
from keras_onebit.models.camera.reading import pixels_of
from keras_onebit.readers import Recording, pixels
from keras_onebit.readers.pixels import FLOATS
from keras_onebit.signals.holding_out import SHARE
from keras_onebit.signals.sources import TrainingData
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.tracks import digest_of

_MOST_VALUES = 2**28
_WINDOW = 256
_MOST_HELD_OUT, _HELD_OUT_SIDE = 40, 512

_VALIDATION_PIXELS, _VALIDATION_SIDE = 2**18, 128
# The side of a crop: in pixels, and at least so many blocks.
_CROP, _FEWEST_BLOCKS = 64, 3

#: What a decoder, which works in float32, can give: the size, and the offset in spans.
_LARGEST, _MOST_OFFSET = 1e15, 1e4


class PictureSource(TrainingData):
    """From ten pictures on, every tenth is held out, and otherwise a band across each.

    Each plane of a colour picture counts as a grey one. Of very many or very large pictures, only
    random windows are kept in memory.

    Attributes:
        target: the values of most pictures of the least depth, in which a new model works.
        held_out: up to 40 arrays (height, width, planes) in their own values, by name.
    """

    def __init__(self, pictures: Sequence[Recording], block: int) -> None:
        self.block = block
        self.digests: list[str] = []
        self.held_out: dict[str, np.ndarray] = {}
        self._planes: list[Plane] = []
        share = _MOST_VALUES / sum(picture.size for picture in pictures)
        held_step = SHARE * -(-len(pictures) // (SHARE * _MOST_HELD_OUT))
        rng = Stream.TUNING.rng()
        for number, picture in enumerate(pictures, start=1):
            if number % SHARE == 0:
                if number % held_step == 0:
                    self.held_out[picture.source] = _middle(pixels_of(picture), block)
                continue
            values = pixels_of(picture)
            self.digests.append(digest_of(values))
            parts = [range(len(values))]
            if len(pictures) < SHARE:
                band = _band(len(values), block)
                self.held_out[f"a band of {picture.source}"] = _middle(values[band], block)
                parts = [range(band.start), range(band.stop, len(values))]
            planes = [plane for plane in planes_of(values) if not plane.is_constant]
            for rows in parts:
                if min(len(rows), values.shape[1]) >= block:
                    for window in _windows(rows, values.shape[1], share, rng):
                        self._planes += [_copied(plane.window(*window)) for plane in planes]
        held = (plane for each in self.held_out.values() for plane in planes_of(each))
        if all(plane.is_constant for plane in held):
            raise OneBitError("The held-out pictures are blank, so no model can be scored on them.")
        if not self._planes:
            raise OneBitError(
                f"The pictures are blank, or too small to cut blocks of {block} × {block} from and "
                "to hold some out. Give more or larger ones, or a smaller --block."
            )
        self._shapes = np.array([plane.values.shape for plane in self._planes])
        self.target = _usual_values(self._planes)

    @cached_property
    def crop_side(self) -> int:
        """For the decoder's training: whole blocks, for which half of the data has room."""
        sides, areas = self._shapes.min(axis=1), self._shapes.prod(axis=1)
        order = np.argsort(sides)
        usual = sides[order][np.searchsorted(np.cumsum(areas[order]), areas.sum() / 2)]
        wanted = max(_CROP, _FEWEST_BLOCKS * self.block)
        return max(min(wanted, int(usual)) // self.block, 1) * self.block

    def blocks(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.crops(rng, count, self.block, self.target).reshape(count, -1)

    def held_corners(self, target: Target) -> list[np.ndarray]:
        """Of some held-out pictures, as (planes, height, width) in the values of `target`."""
        pictures = []
        for values in self.held_out.values():
            if planes := [plane for plane in planes_of(values) if not plane.is_constant]:
                pictures.append(np.stack([plane.seen(target) for plane in planes]))
        corners = [each[:, :_VALIDATION_SIDE, :_VALIDATION_SIDE] for each in pictures]
        corners = [each for each in corners if np.ptp(each)] or pictures
        return corners[:: -(-sum(each.size for each in corners) // _VALIDATION_PIXELS)]

    def crops(self, rng: np.random.Generator, count: int, side: int, target: Target) -> np.ndarray:
        """(count, side, side), from any place, in the values of `target`."""
        places = (self._shapes - side + 1).clip(min=0)
        chances = places.prod(axis=1) / places.prod(axis=1).sum()
        picks = rng.choice(len(places), count, p=chances)
        crops = np.empty((count, side, side))
        for crop, pick, (top, left) in zip(crops, picks, rng.integers(places[picks]), strict=True):
            crop[:] = self._planes[pick].window(top, left, side, side).seen(target)
        return crops


def _usual_values(planes: Sequence[Plane]) -> Target:
    """A device and the exports scale nothing, so the model should work in the pictures' values."""
    depth = min(FLOATS, *(plane.depth for plane in planes))
    planes = [plane for plane in planes if min(FLOATS, plane.depth) == depth]
    wide = sorted(planes, key=lambda plane: plane.high - plane.low)[len(planes) * 3 // 4]
    if white := pixels.white(depth):
        whole = Target.between(depth, 0.0, white)
        if wide.suits(whole) or any(plane.is_ordinary for plane in planes):
            return whole
    size = max(abs(wide.low), abs(wide.high))
    if not 1 / _LARGEST < size < _LARGEST or size > _MOST_OFFSET * (wide.high - wide.low):
        return Target.between(depth, 0.0, 1.0)
    return Target.between(depth, wide.low, wide.high)


def _band(height: int, block: int) -> slice:
    """The middle rows."""
    rows = min(max(height // (SHARE * block), 1) * block, height)
    return slice((height - rows) // 2, (height - rows) // 2 + rows)


def _middle(values: np.ndarray, block: int) -> np.ndarray:
    """Of whole blocks if there are any, so that no bits go to filling."""
    shape = values.shape[:2]
    height, width = (min(size, _HELD_OUT_SIDE) // block * block or size for size in shape)
    top, left = (shape[0] - height) // 2, (shape[1] - width) // 2
    return values[top : top + height, left : left + width].copy()


def _windows(
    rows: range, width: int, share: float, rng: np.random.Generator
) -> list[tuple[int, ...]]:
    """The top, left, height and width of random windows that hold about that `share` of `rows`."""
    whole = np.array([len(rows), width])
    if share >= 1:
        return [(rows.start, 0, *whole)]
    size = np.minimum(whole, _WINDOW)
    count = int(share * np.prod(whole / size) + rng.random())
    corners = rng.integers(whole - size + 1, size=(count, 2))
    return [(rows.start + top, left, *size) for top, left in corners]


def _copied(window: Plane) -> Plane:
    """It holds on to nothing of the whole picture."""
    values = window.values.copy()
    return replace(window, values=values, is_aside=np.broadcast_to(False, values.shape))
