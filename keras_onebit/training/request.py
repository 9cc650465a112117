"""From the options of a run to its settings and its data. Mistakes show without TensorFlow."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from keras_onebit import limits
from keras_onebit.architectures.sensors import SENSORS
from keras_onebit.codec.stored import StoredModel
from keras_onebit.errors import OneBitError
from keras_onebit.files.complex_frames import open_signals
from keras_onebit.files.labels import NO_LABELS, Labels
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.pictures import needs_blocks, open_pictures
from keras_onebit.sensors.bank.given import given_bank
from keras_onebit.settings import DEFAULT_BLOCK, DEFAULT_LENGTH, Settings, resolve
from keras_onebit.signals.mixture import load_prior
from keras_onebit.signals.pictures import PictureSource
from keras_onebit.signals.sources import SPARSE, Source, TrackSource, is_synthetic
from keras_onebit.signals.tracks import Track, tracks_of
from keras_onebit.training.choice import as_options, choose
from keras_onebit.training.false_channels import hold_frames
from keras_onebit.training.preparing import source_of

#: Is told what the data decided.
Note = Callable[[str], None]

#: The options that a trained model can take anew, since they change no weight's meaning.
_ADAPTABLE = ("noise", "flip", "freeze", "seed")


class Request:
    """`options` are those of `build_model` that were given. Without an architecture, one is chosen.

    A `prior` among them is a file's name. They are checked at once, before any data is read.

    Attributes:
        start: the stored model to train on from, with the options that were given.
    """

    def __init__(
        self,
        architecture: str | None,
        options: Mapping[str, Any],
        sensing: str | os.PathLike[str] | None,
        data: Any,
        channel: str | None,
        labels: Labels = NO_LABELS,
        start: StoredModel | None = None,
    ) -> None:
        self._architecture, self._options = architecture, dict(options)
        self._files = None if is_synthetic(data, labels=labels) else data
        self._channel, self._labels = channel, labels
        self.start = start and self._adapted(start, {"arch": architecture, "sensing": sensing})
        prior, noise = (self._options.pop(name, None) for name in ("prior", "noise_variance"))
        self.hardware = given_bank(sensing, prior and load_prior(prior), noise)
        if self.start:
            self._settings, self._length_is_open = self.start.settings, False
            return
        sensor = SENSORS.get((options.get("encoder", "bank"), "float"))
        if sensor is not None and sensor.varies:
            self._options.setdefault("length", sensor.stream_length)
        # The frame length may still come from the data, so the longest stands in for it.
        is_given = self._options.keys() & {"length", "block"} or sensing is not None
        self._length_is_open = bool(self._files) and not is_given
        stand_in = {"length": _longest_frame(options.get("bits"))} if self._length_is_open else {}
        self._settings = self._resolve((), **stand_in)

    def _adapted(self, start: StoredModel, others: dict[str, Any]) -> StoredModel:
        given = self._options | {name: value for name, value in others.items() if value}
        if fixed := [name for name in given if name not in _ADAPTABLE]:
            raise OneBitError(
                f"--from takes --{fixed[0].replace('_', '-')} from its model. Leave that out."
            )
        kind, needed = start.origin.kind, "data" if self._files else SPARSE
        if kind not in ("nothing", needed) and not start.settings.mixture:
            raise OneBitError(
                "The model was trained on recordings. Give it some (--data)."
                if kind == "data"
                else "The model was trained on synthetic signals. Leave --data or --from out."
            )
        return replace(start, settings=replace(start.settings, **given))

    def _resolve(self, tracks: Sequence[Track], **found: Any) -> Settings:
        if self.start:
            return self.start.settings
        options: dict[str, Any] = self._options | found | {"sensing": self.hardware}
        if "block" in options:
            return resolve(self._architecture or "lg_net", **options)
        if self._architecture is not None:
            return resolve(self._architecture, **options)
        return resolve(**options | choose(tracks, self._options, self.hardware))

    def open(self, note: Note) -> tuple[Settings, Source | PictureSource | None]:
        """Read the data, if there is any. `note` is told what the data decided."""
        settings, source = self._settings, None
        if settings.block:
            return settings, self._pictures(settings, note)
        if self._files:
            recordings = (
                self._read_freely() if self._length_is_open else self._read(settings.length)
            )
            if self._length_is_open and needs_blocks(recordings):
                note("The pictures are large or differ in size, so they are cut into blocks.")
                settings = self._resolve((), block=DEFAULT_BLOCK)
                return settings, self._pictures(settings, note)
            tracks = tracks_of(recordings, self._labels)
            shape = max((track.values.shape[1:] for track in tracks), key=len)
            found: dict[str, Any] = {"length": settings.length}
            if self._length_is_open:
                found = {"length": math.prod(shape) if shape else DEFAULT_LENGTH}
                if len(shape) > 1:
                    note(f"Each image of shape {shape} is one frame of {math.prod(shape)} samples.")
            settings = self._resolve(
                tracks, **({"shape": shape} if len(shape) in (2, 3) else found)
            )
            unit = self.start.origin.unit if self.start else ""
            source = source_of(tracks, settings, self._channel, unit)
            _check_held_out(source, settings.noise)
        if self._architecture is None and not self.start:
            note(f"No --arch was given, so this trains {as_options(settings)}.")
        return settings, source

    def _pictures(self, settings: Settings, note: Note) -> PictureSource:
        check_pictures_given(self._files, self._labels)
        source = PictureSource(open_pictures(self._files, self._channel, "train"), settings.block)
        if self._architecture is None and not self.start:
            note(f"No --arch was given, so this trains {as_options(settings)}.")
        return source

    def _read(self, length: int | None) -> list[Recording]:
        is_complex = self._settings.complex_signals
        return open_signals(
            self._files or (), self._channel, length=length, split="train", is_complex=is_complex
        )

    def _read_freely(self) -> list[Recording]:
        """With no frame length. Only an array of the default width can be a stack of frames."""
        try:
            recordings = self._read(None)
        except OneBitError:
            with suppress(OneBitError):
                if self._channel is not None:  # which may be the name of such an array
                    return self._read(DEFAULT_LENGTH)
            raise
        is_stack = self._channel is None and hold_frames(recordings, DEFAULT_LENGTH)
        return self._read(DEFAULT_LENGTH) if is_stack else recordings


def check_pictures_given(data: Any, labels: Labels) -> None:
    if is_synthetic(data) or labels != NO_LABELS:
        raise OneBitError(
            "A model with a block trains on pictures. Give it some (--data), and no sample "
            "rate, unit or missing value."
        )


def _longest_frame(bits: int | None) -> int:
    bits = limits.whole_number("bits", 1 if bits is None else bits, 1, limits.MAX_BITS)
    return min(limits.MAX_LENGTH, limits.MAX_MATRIX_ENTRIES // bits)


def _check_held_out(source: TrackSource, noise: float | None) -> None:
    """Fail now, and not in the report after a long run."""
    frames = source.validation_frames(2**20)
    if np.allclose(frames, source.validation_means(2**20), rtol=1e-14, atol=0):
        raise OneBitError(
            "The held-out tenth of the data is constant, so no model can be scored on it. "
            "Check the channel, or cut off what is flat."
        )
    if noise is not None and len(frames) < 2:
        raise OneBitError(
            "--noise is relative to the variance over frames, and only one is held out. "
            "Give more data."
        )
