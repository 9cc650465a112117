"""PSNR and SSIM of a model for pictures. Each picture goes through a bit file of its own."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.evaluation.report import HELD_OUT, Comparison, Report
from keras_onebit.evaluation.trial import Trial, as_table, listed
from keras_onebit.files.header import pack_header
from keras_onebit.models.camera import metrics
from keras_onebit.models.camera.planes import filled, planes_of
from keras_onebit.models.camera.reading import open_pictures, pictures_of_array, pixels_of
from keras_onebit.models.camera.source import PictureSource
from keras_onebit.readers import Recording, pixels
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import NO_LABELS, Labels
from keras_onebit.readers.libraries import require
from keras_onebit.signals.sources import is_synthetic
from keras_onebit.signals.tracks import digest_of

#: The functions of `rivals.py`, and what tables and plots call them.
RIVALS = {"jpeg": "JPEG", "smaller_picture": "smaller picture"}
_OURS = "from the bits"
_PLOTTED, _NAME_LETTERS = 3, 32


class PictureTrial(Trial):
    def run(self, data: Any, channel: Wanted, labels: Labels) -> dict[str, Any]:
        """The mean of each figure over the pictures, and under `results` each picture's own."""
        self.how.quality.refuse_for_fixed_rate()
        has_other_options = self.how.convert or self.sparsity is not None or labels != NO_LABELS
        if is_synthetic(data) or has_other_options:
            raise OneBitError(
                "This model is scored on pictures. Give it some (--data), and no sparsity, "
                "sample rate, unit or conversion."
            )
        pictures, plot = open_pictures(data, channel, "test"), self.plot
        has_rivals = self.rivals or plot is not None
        results: list[dict[str, Any]] = []
        panels, digests = [], []
        plotted = np.linspace(0, len(pictures) - 1, _PLOTTED).round()
        for index, picture in enumerate(pictures):
            values = pixels_of(picture)
            digests.append((picture.source, digest_of(values)))
            scored = _Scored(values)
            decoded, bits = self._decoded(picture)
            estimates = {_OURS: scored.like(decoded.reshape(values.shape))}
            if has_rivals:
                rivals = require(f"{__package__}.rivals", "Scoring JPEG")
                estimates |= {name: getattr(rivals, name)(scored.values, bits) for name in RIVALS}
            figures = {name: scored.figures(each) for name, each in estimates.items()}
            if plot is not None and index in plotted:
                panels.append(self._panels(picture, scored.values, estimates, figures))
            result = {"name": picture.source, "shape": list(picture.shape), **figures.pop(_OURS)}
            result["bits_a_sample"] = bits / picture.size
            results.append(result | ({"rivals": figures} if figures else {}))
        self.warn_if_trained_on(digests)
        if plot is not None:
            from keras_onebit.evaluation import plots  # Matplotlib is slow to load

            plots.side_by_side(plot, panels)
        rates, sizes = [each["bits_a_sample"] for each in results], [each.size for each in pictures]
        summary = {"pictures": len(results), **_means(results)}
        summary["bits_a_sample"] = float(np.average(rates, weights=sizes))
        if has_rivals:
            summary["rivals"] = {
                name: _means([result["rivals"][name] for result in results]) for name in RIVALS
            }
        return {
            "measure": self.codec.measure,
            **self.simulated_faults,
            **summary,
            "results": results,
        }

    @staticmethod
    def table(report: dict[str, Any]) -> str:
        def cells(figures: dict[str, float]) -> list[Any]:
            return [figures["psnr_db"], f"{figures['ssim']:.3f}"]

        rivals, heading = list(report.get("rivals", ())), ["", "PSNR", "SSIM"]
        heading += [title for name in rivals for title in (f"{RIVALS[name]}: PSNR", "SSIM")]
        rows = [
            [row["name"], *cells(row), *(c for name in rivals for c in cells(row["rivals"][name]))]
            for row in listed(report)
        ]
        rate = f"{report['bits_a_sample']:.3g} for each pixel of a plane"
        return f"PSNR in dB and SSIM, from real bits ({rate}):\n{as_table(heading, rows)}"

    @staticmethod
    def run_table(report: dict[str, Any]) -> str:
        (row,) = report["results"]
        table = PictureTrial.table(row | {"results": [row]})
        if "start_psnr_db" in row:
            table += f"\nBefore this training, the PSNR was {row['start_psnr_db']:.2f} dB."
        return table

    def _decoded(self, picture: Recording) -> tuple[np.ndarray, int]:
        """The flat values, and the bits that the blocks and the pixels beside them took."""
        values, source = self.through_a_file(picture)
        header = source.header
        bits = header.frames * header.bits
        if any(len(channel.stretches) > 1 for channel in header.channels):
            bits += 8 * len(pack_header(header))
        return values, bits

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


def compare(report: Report, source: PictureSource) -> Comparison:
    held_out = enumerate(source.held_out.values(), start=1)  # whose names hold their folders
    data = [pictures_of_array(f"picture {number}", values)[0] for number, values in held_out]
    ours, before = report.scores(data, rivals=True)
    del ours["results"]
    row = {"name": HELD_OUT, **ours, "baseline_db": ours["rivals"]["jpeg"]["nmse_db"]}
    if before:
        row["start_psnr_db"] = before["psnr_db"]
    return Comparison("JPEG", [row], {HELD_OUT: {report.model.architecture: report.by_layer(data)}})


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
        ssim = metrics.ssim(self.values, estimate, self.peak)
        values, is_aside = self.values, np.dstack([each.is_aside for each in self._planes.values()])
        if is_aside.any() and not is_aside.all():
            values, estimate = values[~is_aside][None], estimate[~is_aside][None]
        psnr = metrics.psnr(values, estimate, self.peak)
        flat = np.broadcast_to(values.mean(), values.shape)
        variance = metrics.squared_error(values, flat)
        return {
            "psnr_db": psnr,
            "ssim": ssim,
            "nmse_db": -psnr - decibels(variance / self.peak**2 or 1),
        }


def _means(results: Sequence[dict[str, Any]]) -> dict[str, Any]:
    keys = ("psnr_db", "ssim", "nmse_db")
    return {key: float(np.mean([result[key] for result in results])) for key in keys}
