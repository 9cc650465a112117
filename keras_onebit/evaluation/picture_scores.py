"""PSNR and SSIM of a model for pictures. Each picture goes through a bit file of its own."""

import io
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
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.libraries import require
from keras_onebit.files.readers.pictures import pixels_of
from keras_onebit.sensors.faults import Faults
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
            estimates, bits = self._estimates(picture, values)
            figures = {name: self._figures(values, each) for name, each in estimates.items()}
            if plot is not None and index in plotted:
                panels.append(self._panels(picture, values, estimates, figures))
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

    def _estimates(self, picture: Recording, values: np.ndarray) -> tuple[dict[str, Any], int]:
        """Ours and the rivals', and the bits that each had."""
        file = io.BytesIO()
        header = encode_recording(self.codec, picture, file, faults=self.faults, seed=self.seed)
        source = open_bit_file(InMemory(file.getvalue()))
        strips = decoded_blocks(self.codec, source, layers=self.layers)
        estimates = {_OURS: np.concatenate(list(strips)).reshape(values.shape)}
        bits = header.frames * header.bits
        if self.rivals:
            rivals = require(f"{__package__}.picture_rivals", "Scoring JPEG")
            estimates |= {name: getattr(rivals, name)(values, bits) for name in RIVALS}
        return estimates, bits

    def _figures(self, values: np.ndarray, estimate: np.ndarray) -> dict[str, float]:
        peak = self._peak(values)
        psnr = picture_metrics.psnr(values, estimate, peak)
        flat = np.broadcast_to(values.mean(), values.shape)
        variance = picture_metrics.squared_error(values, flat)
        return {
            "psnr_db": psnr,
            "ssim": picture_metrics.ssim(values, estimate, peak),
            "nmse_db": -psnr - decibels(variance / peak**2 or 1),
        }

    def _peak(self, values: np.ndarray) -> float:
        """The picture's white, or else the model's, or else the range of its values."""
        own = pixels.white(pixels.depth_of(values.dtype))
        return own or pixels.white(self.codec.picture_depth) or float(np.ptp(values)) or 1.0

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


def _means(results: Sequence[dict[str, Any]]) -> dict[str, Any]:
    keys = ("psnr_db", "ssim", "nmse_db")
    return {key: float(np.mean([result[key] for result in results])) for key in keys}
