"""What a SAR model learns from: stretches of recordings, each at the resolutions that suit it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.sensor import Sar

#: Most crops are drawn at rates between these, in bits a sample.
RATES = (0.25, 2.4)
SHORTEST_CROP = 256
_CROPS = (2048, 1024, 512, SHORTEST_CROP)
_SAMPLED = 2**14
_FINER_SHARE, _COARSER_SHARE, _MOST_OCTAVES = 0.07, 0.03, 6
_BLUR_CODES, _SEARCH_OCTAVES, _CODES_A_BIT = 14, 8, 7.0
_FRAMES_AT_ONCE = 2048


@dataclass(frozen=True)
class Crops:
    """Crops (count, length), the piece of each, and where its rate lies between the `RATES`.

    `is_usual` is false where the resolution is far finer or coarser than that.
    """

    frames: np.ndarray
    openings: np.ndarray
    noise: np.ndarray | None
    pieces: np.ndarray
    shares: np.ndarray
    is_usual: np.ndarray


def crop_length(sizes: Sequence[int], length: int) -> int:
    """For recordings of these sizes: at most a frame, and short enough for most to hold two."""
    ordered = np.sort(sizes)
    usual = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 4)]
    return next((crop for crop in _CROPS if crop <= min(length, usual // 2)), SHORTEST_CROP)


def standardised(tracks: Iterable[np.ndarray], length: int) -> list[np.ndarray]:
    """Each stretch with nothing missing that holds a crop and is not flat, at unit variance."""
    pieces = []
    for track in tracks:
        values = track.ravel()
        edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            piece = values[start:stop]
            if len(piece) >= length and (span := np.ptp(piece)) > 0:
                piece = (piece - piece[0]) / span
                pieces.append((piece - piece.mean()) / piece.std())
    return pieces


def sampled(piece: np.ndarray, length: int) -> np.ndarray:
    """Frames from all over a piece."""
    count = max(1, min(len(piece), _SAMPLED) // length)
    starts = np.linspace(0, len(piece) - length, count).astype(int)
    return piece[starts[:, None] + np.arange(length)]


def codes_for(
    sensor: Sar, groups: Sequence[np.ndarray], rate: float, steps: int, noise_power: float = 0
) -> np.ndarray:
    """For each group of frames, a code at which it takes at most `rate` bits a sample.

    All are bisected side by side. After ten steps a code is as fine as it can be.
    """
    frames, counts = np.concatenate(groups), np.array([len(group) for group in groups])
    owners = np.repeat(np.arange(len(groups)), counts)
    slopes = (np.diff(group).std() or 1.0 for group in groups)
    step = _SEARCH_OCTAVES * layout.CODES_AN_OCTAVE
    codes = np.array([layout.code_for(slope / 2**rate) for slope in slopes]) + step
    noise = _noise(sensor, np.random.default_rng(0), 1, noise_power)
    for _ in range(steps):
        openings = layout.opening(codes - step)[owners]
        sizes = [
            layout.sizes_of(sensor.encode(frames[some], openings[some], noise=noise))
            for some in np.array_split(np.arange(len(frames)), -(-len(frames) // _FRAMES_AT_ONCE))
        ]
        fits = 8 * np.bincount(owners, np.concatenate(sizes)) <= rate * counts * sensor.length
        codes, step = codes - step * fits, step // 2
    return codes


def _noise(sensor: Sar, rng: np.random.Generator, count: int, power: float) -> np.ndarray | None:
    return sensor.draw_noise(rng, count) * power**0.5 if power else None


class Pieces:
    """`codes` (pieces, 2) are the resolutions at which each piece takes the two `RATES`."""

    def __init__(
        self, pieces: Sequence[np.ndarray], weights: np.ndarray, sensor: Sar, noise_power: float
    ) -> None:
        self._pieces, self._sensor, self._noise_power = pieces, sensor, noise_power
        self._edges = np.cumsum(weights) / np.sum(weights)
        groups = [sampled(piece, sensor.length) for piece in pieces]
        coarse, fine = (codes_for(sensor, groups, rate, 6, noise_power) for rate in RATES)
        # An untrained rule cannot reach a low rate at any resolution.
        coarse = np.minimum(coarse, fine + 4 * layout.CODES_AN_OCTAVE)
        self.codes = np.stack([coarse, fine], axis=1).astype(float)

    def draw(self, rng: np.random.Generator, count: int) -> Crops:
        length = self._sensor.length
        # Evenly spaced picks give every batch its share of each kind of signal.
        pieces = np.searchsorted(self._edges, (np.arange(count) + rng.random(count)) / count)
        frames = np.empty((count, length))
        for frame, piece in zip(frames, pieces, strict=True):
            start = rng.integers(len(self._pieces[piece]) - length + 1)
            frame[:] = self._pieces[piece][start : start + length] * rng.choice((-1, 1))
        shares, lots = rng.random((2, count))
        coarse, fine = self.codes[pieces].T
        direction = (lots > 1 - _COARSER_SHARE).astype(int) - (lots < _FINER_SHARE)
        codes = coarse + shares * (fine - coarse) + rng.normal(0, _BLUR_CODES, count)
        codes += direction * rng.uniform(0, _MOST_OCTAVES * layout.CODES_AN_OCTAVE, count)
        noise = _noise(self._sensor, rng, count, self._noise_power)
        openings = layout.opening(codes.astype(np.int32))
        return Crops(frames, openings, noise, pieces, shares, direction == 0)

    def adjust(self, crops: Crops, rates: np.ndarray) -> None:
        """Follow a rule that changes, given the bits a sample that it spent on `crops`."""
        excess = (rates - np.interp(crops.shares, (0, 1), RATES)).clip(-2, 3) * crops.is_usual
        ends = np.stack([1 - crops.shares, crops.shares], axis=1)
        np.add.at(self.codes, crops.pieces, _CODES_A_BIT * excess[:, None] * ends)
        self.codes.clip(layout.UNIT_CODE - 1600, layout.UNIT_CODE + 400, out=self.codes)
