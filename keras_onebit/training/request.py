"""From the options of a run to its settings and its data. Mistakes show without TensorFlow."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from keras_onebit import limits
from keras_onebit.architectures.sensors import SENSORS
from keras_onebit.errors import OneBitError
from keras_onebit.files.readers import Recording, open_recordings
from keras_onebit.sensors.bank.file import read_sensing
from keras_onebit.sensors.sar.pieces import crop_length
from keras_onebit.settings import DEFAULT_LENGTH, Settings, resolve
from keras_onebit.signals.sources import Source, SparseSource, TrackSource, is_synthetic
from keras_onebit.signals.tracks import Track, tracks_of
from keras_onebit.training.choice import advice, as_options, choose


class Request:
    """`options` are those of `build_model` that were given. Without an architecture, one is chosen.

    They are checked at once, before any data is read.
    """

    def __init__(
        self,
        architecture: str | None,
        options: Mapping[str, Any],
        sensing: str | os.PathLike[str] | None,
        data: Any,
        channel: str | None,
    ) -> None:
        self.hardware = None if sensing is None else read_sensing(sensing)
        self._architecture, self._options = architecture, dict(options)
        self._files, self._channel = None if is_synthetic(data) else data, channel
        sensor = SENSORS.get((options.get("encoder", "bank"), "float"))
        if sensor is not None and sensor.varies:
            self._options.setdefault("length", sensor.stream_length)
        # The frame length may still come from the data, so the longest stands in for it.
        self._length_is_open = (
            bool(self._files) and "length" not in self._options and sensing is None
        )
        stand_in = {"length": _longest_frame(options.get("bits"))} if self._length_is_open else {}
        self._settings = self._resolve((), **stand_in)

    def _resolve(self, tracks: Sequence[Track], **found: Any) -> Settings:
        options: dict[str, Any] = self._options | found | {"sensing": self.hardware}
        if self._architecture is not None:
            return resolve(self._architecture, **options)
        return resolve(**options | choose(tracks, self._options, self.hardware))

    def open(self, note: Callable[[str], None]) -> tuple[Settings, Source]:
        """Read the data. `note` is told what the data decided."""
        settings = self._settings
        source: Source = SparseSource(settings.length, settings.sparsity)
        if self._files:
            recordings, length = self._read(None if self._length_is_open else settings.length, note)
            tracks = tracks_of(recordings)
            shape = tracks[0].values.shape[1:]
            found = {"shape": shape} if len(shape) in (2, 3) else {"length": length}
            settings = self._resolve(tracks, **found)
            source = source_of(tracks, settings)
            _check_held_out(source, settings.noise)
        if self._architecture is None:
            note(f"No --arch was given, so this trains {as_options(settings)}.")
        if self._files and "encoder" not in self._options and (hint := advice(settings, tracks)):
            note(hint)
        return settings, source

    def _read(self, length: int | None, note: Callable[[str], None]) -> tuple[list[Recording], int]:
        """The recordings and the frame length. Only images settle the length themselves."""
        recordings = open_recordings(self._files or (), self._channel, length=length, split="train")
        shape = max((recording.shape for recording in recordings), key=len)
        if length is None and len(shape) == 2:
            return self._read(DEFAULT_LENGTH, note)
        if length is None and len(shape) > 2:
            length = math.prod(shape[1:])
            note(f"Each image of shape {shape[1:]} is one frame of {length} samples.")
        return recordings, length or DEFAULT_LENGTH


def source_of(tracks: Sequence[Track], settings: Settings) -> TrackSource:
    """A SAR model learns from crops of any length, and takes a stack as one recording."""
    if not settings.sensor_row.varies:
        return TrackSource(tracks, settings.length)
    tracks = [replace(track, values=track.values.ravel(), unit="") for track in tracks]
    return TrackSource(
        tracks, crop_length([track.values.size for track in tracks], settings.length)
    )


def _longest_frame(bits: int | None) -> int:
    bits = limits.whole_number("bits", 1 if bits is None else bits, 1, limits.MAX_BITS)
    return min(limits.MAX_LENGTH, limits.MAX_MATRIX_ENTRIES // bits)


def _check_held_out(source: Source, noise: float | None) -> None:
    """Fail now, and not in the report after a long run."""
    frames = source.validation_frames(2**20)
    if frames.min() == frames.max():
        raise OneBitError(
            "The held-out tenth of the data is constant, so no model can be scored on it. "
            "Check the channel, or cut off the flat end."
        )
    if noise is not None and len(frames) < 2:
        raise OneBitError(
            "--noise is relative to the variance over frames, and only one is held out. "
            "Give more data."
        )
