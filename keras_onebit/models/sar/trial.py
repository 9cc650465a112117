"""How a SAR model is scored: each recording goes through a bit file, at the quality asked for."""

from typing import Any, cast

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.evaluation.frames import FrameTrial
from keras_onebit.evaluation.report import Comparison, Report
from keras_onebit.files.bit_file import BitFile, frame_bits
from keras_onebit.models.sar.search import DEFAULT_RATE
from keras_onebit.models.sar.sensor import Sar
from keras_onebit.signals.sources import TrackSource, is_synthetic


class SarTrial(FrameTrial):
    def check(self, data: Any) -> None:
        if is_synthetic(data):
            raise OneBitError("A SAR model is scored on recordings. Give it data (--data).")

    @property
    def uses_files(self) -> bool:
        return True

    def spent(self, source: BitFile, samples: int) -> tuple[float, float, np.ndarray]:
        quality, sensor = self.how.quality, cast(Sar, self.codec.sensor())
        rate = allowed = frame_bits(source) / samples
        if quality.error is None and quality.max_error is None:
            allowed = max(rate, quality.bits_per_sample or DEFAULT_RATE)
        batches = source.batches(self.codec.batch_frames)
        used = [sensor.follow(rows).used.copy() for rows in batches]
        return rate, allowed, np.concatenate(used)


def compare(report: Report, source: TrackSource) -> Comparison:
    data = report.held_out(source)
    return report.beside_rival(data, str(report.model.settings.family.rival), report.by_layer(data))
