"""PSNR and SSIM of a model for pictures. Each picture goes through a bit file of its own."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.codec.pictures import PictureCodec
from keras_onebit.codec.streaming import decoded_blocks, encode_recording
from keras_onebit.errors import warn
from keras_onebit.evaluation import picture_metrics
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.files import pixels
from keras_onebit.files.bit_file import InMemory, open_bit_file
from keras_onebit.files.header import pack_header
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.libraries import require
from keras_onebit.files.readers.pictures import pixels_of
from keras_onebit.sensors.faults import Faults
from keras_onebit.signals.planes import filled, planes_of
from keras_onebit.signals.tracks import digest_of

#: The functions of `picture_rivals`, and what tables and plots call them.
RIVALS = {"jpeg": "JPEG", "smaller_picture": "smaller picture"}
_OURS = "from the bits"
_PLOTTED, _NAME_LETTERS = 3, 32


@dataclass(frozen=True)
class PictureTrial:
    codec: PictureCodec
    faults: Faults
    layers: int | None
    seed: int
    rivals: bool

    def run(self, pictures: Sequence[Recording], plot: Path | None) -> dict[str, Any]:
        """The mean of each figure over the pictures, and under `results` each picture's own."""
        results: list[dict[str, Any]] = []
        panels, seen = [], []
        trained = set(self.codec.origin.digests.split())
        plotted = np.linspace(0, len(pictures) - 1, _PLOTTED).round()
        for index, picture in enumerate(pictures):
            values = pixels_of(picture)
            if digest_of(values) in trained:
                seen.append(picture.source)
            scored = _Scored(values)
            decoded, bits = self._decoded(picture)
            estimates = {_OURS: scored.like(decoded.reshape(values.shape))}
            if self.rivals:
                rivals = require(f"{__package__}.picture_rivals", "Scoring JPEG")
                estimates |= {name: getattr(rivals, name)(scored.values, bits) for name in RIVALS}
            figures = {name: scored.figures(each) for name, each in estimates.items()}
            if plot is not None and index in plotted:
                panels.append(self._panels(picture, scored.values, estimates, figures))
            result = {"name": picture.source, "shape": list(picture.shape), **figures.pop(_OURS)}
            result["bits_a_sample"] = bits / picture.size
            results.append(result | ({"rivals": figures} if figures else {}))
        if seen:
            more = f" and {len(seen) - 1} more" if len(seen) > 1 else ""
            warn(f"Training was given {seen[0]}{more}, so this figure is not a held-out one.")
        if plot is not None:
            from keras_onebit.evaluation import plots  # Matplotlib is slow to load

            plots.side_by_side(plot, panels)
        rates, sizes = [each["bits_a_sample"] for each in results], [each.size for each in pictures]
        summary = {"pictures": len(results), **_means(results)}
        summary["bits_a_sample"] = float(np.average(rates, weights=sizes))
        if self.rivals:
            summary["rivals"] = {
                name: _means([result["rivals"][name] for result in results]) for name in RIVALS
            }
        return summary | {"results": results}

    def _decoded(self, picture: Recording) -> tuple[np.ndarray, int]:
        """The flat values, and the bits that the blocks and the pixels beside them took."""
        file = io.BytesIO()
        header = encode_recording(
            self.codec, picture, file, simulates=True, faults=self.faults, seed=self.seed
        )
        source = open_bit_file(InMemory(file.getvalue()))
        strips = decoded_blocks(self.codec, source, layers=self.layers)
        bits = header.frames * header.bits
        if any(len(channel.stretches) > 1 for channel in header.channels):
            bits += 8 * len(pack_header(header))
        return np.concatenate(list(strips)), bits

    def _panels(
        self,
        picture: Recording,
        values: np.ndarray,
        estimates: dict[str, np.ndarray],
        figures: dict[str, dict[str, float]],
    ) -> dict[str, np.ndarray]:
        panels = {Path(picture.source).name[-_NAME_LETTERS:]: values}
        for name, each in figures.items():
            title = f"{RIVALS.get(name, name)}: {each['psnr_db']:.1f} dB, SSIM {each['ssim']:.3f}"
            panels[title] = estimates[name]
        return panels


class _Scored:
    """What counts of a picture. Pixels that are kept exactly would flatter the figures.

    Attributes:
        values: the planes that vary. Unless white is their `peak`, they go from 0 to 1.
    """

    def __init__(self, picture: np.ndarray) -> None:
        planes = dict(enumerate(planes_of(picture)))
        self._planes = {at: each for at, each in planes.items() if not each.is_constant} or planes
        self._low = min(plane.low for plane in self._planes.values())
        self._span = max(plane.high for plane in self._planes.values()) - self._low
        white = pixels.white(planes[0].depth) or math.inf
        self._has_white = picture.dtype == np.uint8 or self._span >= white / 2
        self.peak = white if self._has_white else 1.0
        self.values = self.like(picture)

    def like(self, estimate: np.ndarray) -> np.ndarray:
        """An estimate of the whole picture, in the form of `values`."""
        values = np.dstack(
            [
                plane.values if plane.is_constant else filled(estimate[..., at], plane.is_aside)
                for at, plane in self._planes.items()
            ]
        )
        return values if self._has_white else (values.astype(float) - self._low) / (self._span or 1)

    def figures(self, estimate: np.ndarray) -> dict[str, float]:
        ssim = picture_metrics.ssim(self.values, estimate, self.peak)
        values, is_aside = self.values, np.dstack([each.is_aside for each in self._planes.values()])
        if is_aside.any() and not is_aside.all():
            values, estimate = values[~is_aside][None], estimate[~is_aside][None]
        psnr = picture_metrics.psnr(values, estimate, self.peak)
        flat = np.broadcast_to(values.mean(), values.shape)
        variance = picture_metrics.squared_error(values, flat)
        return {
            "psnr_db": psnr,
            "ssim": ssim,
            "nmse_db": -psnr - decibels(variance / self.peak**2 or 1),
        }


def _means(results: Sequence[dict[str, Any]]) -> dict[str, Any]:
    keys = ("psnr_db", "ssim", "nmse_db")
    return {key: float(np.mean([result[key] for result in results])) for key in keys}
