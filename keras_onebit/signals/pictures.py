"""Pictures to train on: random crops of most of them, and the rest held out."""

from collections.abc import Sequence

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.files import pixels
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.pictures import pixels_of
from keras_onebit.signals.holding_out import SHARE
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.tracks import Track, digest_of

_MOST_VALUES = 2**28
_WINDOW = 256
_MOST_HELD_OUT, _HELD_OUT_SIDE = 40, 512


class PictureSource:
    """From ten pictures on, every tenth is held out, and otherwise a band across each.

    Each plane of a colour picture counts as a grey one. Of very many or very large pictures, only
    random windows are kept in memory.

    Attributes:
        depth: the least of the pictures' depths.
        held_out: up to 40 arrays (height, width, planes) of their own depths, by name.
    """

    kind = "data"
    tracks: Sequence[Track] = ()

    def __init__(self, pictures: Sequence[Recording], block: int) -> None:
        self.block, self.depth = block, min(picture.depth for picture in pictures)
        self.digests: list[str] = []
        self.held_out: dict[str, np.ndarray] = {}
        self._planes: list[np.ndarray] = []
        share = _MOST_VALUES / sum(picture.size for picture in pictures)
        held_step = SHARE * -(-len(pictures) // (SHARE * _MOST_HELD_OUT))
        rng = Stream.TUNING.rng()
        for number, picture in enumerate(pictures, start=1):
            if number % SHARE == 0:
                if number % held_step == 0:
                    self.held_out[picture.source] = _middle(pixels_of(picture), block)
                continue
            parts = [values := pixels_of(picture)]
            self.digests.append(digest_of(values))
            if len(pictures) < SHARE:
                above, band, below = _bands(values, block)
                self.held_out[f"a band of {picture.source}"] = _middle(band, block)
                parts = [above, below]
            for part in parts:
                windows = _windows(part, share, rng) if min(part.shape[:2]) >= block else []
                self._planes += [plane for each in windows for plane in np.moveaxis(each, 2, 0)]
        if not self._planes:
            raise OneBitError(
                f"The pictures are too small to cut blocks of {block} × {block} from, and to hold "
                "some out. Give more or larger ones, or a smaller --block."
            )
        if all(np.ptp(each) == 0 for each in self.held_out.values()):
            raise OneBitError("The held-out pictures are blank, so no model can be scored on them.")
        self._shapes = np.array([plane.shape for plane in self._planes])

    def crop_side(self, wanted: int) -> int:
        """The most whole blocks up to `wanted` pixels that half of the data has room for."""
        sides, areas = self._shapes.min(axis=1), self._shapes.prod(axis=1)
        order = np.argsort(sides)
        usual = sides[order][np.searchsorted(np.cumsum(areas[order]), areas.sum() / 2)]
        return max(min(wanted, int(usual)) // self.block, 1) * self.block

    def crops(self, rng: np.random.Generator, count: int, side: int, depth: int) -> np.ndarray:
        """(count, side, side), from any place, in the values of that depth."""
        places = (self._shapes - side + 1).clip(min=0)
        chances = places.prod(axis=1) / places.prod(axis=1).sum()
        picks = rng.choice(len(places), count, p=chances)
        crops = np.empty((count, side, side))
        for crop, pick, (top, left) in zip(crops, picks, rng.integers(places[picks]), strict=True):
            plane = self._planes[pick]
            gain = pixels.gain(pixels.depth_of(plane.dtype), depth)
            crop[:] = plane[top : top + side, left : left + side] * gain
        return crops


def _bands(values: np.ndarray, block: int) -> list[np.ndarray]:
    """The rows above a middle band, that band, and the rows below."""
    height = min(max(len(values) // (SHARE * block), 1) * block, len(values))
    top = (len(values) - height) // 2
    return np.split(values, [top, top + height])


def _middle(values: np.ndarray, block: int) -> np.ndarray:
    """Of whole blocks if there are any, so that no bits go to filling."""
    shape = values.shape[:2]
    height, width = (min(size, _HELD_OUT_SIDE) // block * block or size for size in shape)
    top, left = (shape[0] - height) // 2, (shape[1] - width) // 2
    return values[top : top + height, left : left + width].copy()


def _windows(values: np.ndarray, share: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Random windows that hold about that `share` of the values."""
    if share >= 1:
        return [values]
    size = np.minimum(values.shape[:2], _WINDOW)
    count = int(share * np.prod(values.shape[:2] / size) + rng.random())
    corners = rng.integers(values.shape[:2] - size + 1, size=(count, 2))
    return [values[top : top + size[0], left : left + size[1]].copy() for top, left in corners]
