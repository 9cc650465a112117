"""From the options of a run to its settings and its data. Mistakes show without TensorFlow."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from keras_onebit import limits
from keras_onebit.codec.stored import StoredModel
from keras_onebit.errors import OneBitError
from keras_onebit.models import family_for
from keras_onebit.readers import Recording
from keras_onebit.readers.complex_frames import open_signals
from keras_onebit.readers.labels import NO_LABELS, Labels
from keras_onebit.settings import DEFAULT_LENGTH, Settings, resolve
from keras_onebit.signals.false_channels import hold_frames
from keras_onebit.signals.mixture import load_prior
from keras_onebit.signals.sources import SPARSE, TrackSource, TrainingData, is_synthetic
from keras_onebit.signals.tracks import Track, tracks_of
from keras_onebit.training.choice import DEFAULT_BLOCK, choose, needs_blocks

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
        encoder = options.get("encoder", "bank")
        family = family_for(encoder, "block" in options)
        self.hardware = family.hardware(encoder, sensing, prior and load_prior(prior), noise)
        if self.start:
            self._settings, self._length_is_open = self.start.settings, False
            return
        # The frame length may still come from the data, so the longest stands in for it.
        is_given = "length" in options or sensing is not None or family.architecture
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
        options: dict[str, Any] = self._options | found | {"sensing": self.hardware}
        family = family_for(options.get("encoder", "bank"), "block" in options)
        if architecture := self._architecture or family.architecture:
            return resolve(architecture, **options)
        return resolve(**options | choose(tracks, self._options, self.hardware))

    def open(self, note: Note) -> tuple[Settings, TrainingData | None]:
        """Read the data, if there is any. `note` is told what the data decided."""
        settings, data = self._settings, self._files
        if data and not (self.start or settings.family.architecture):
            settings, data = self._decided_by_data(note)
        unit = self.start.origin.unit if self.start else ""
        source = settings.family.source(data, self._channel, self._labels, unit)
        if isinstance(source, TrackSource):
            _check_held_out(source, settings.noise)
        if self._architecture is None and not self.start:
            note(f"No --arch was given, so this trains {settings.family.flags()}.")
        return settings, source

    def _decided_by_data(self, note: Note) -> tuple[Settings, Any]:
        """The settings that suit the data, and the data as far as it has been read."""
        length, is_open = self._settings.length, self._length_is_open
        recordings = self._read_freely() if is_open else self._read(length)
        if is_open and needs_blocks(recordings):
            note("The pictures are large or differ in size, so they are cut into blocks.")
            return self._resolve((), block=DEFAULT_BLOCK), self._files
        tracks = tracks_of(recordings, self._labels)
        shape = max((track.values.shape[1:] for track in tracks), key=len)
        if is_open:
            length = math.prod(shape) if shape else DEFAULT_LENGTH
            if len(shape) > 1:
                note(f"Each image of shape {shape} is one frame of {length} samples.")
        found = {"shape": shape} if len(shape) in (2, 3) else {"length": length}
        return self._resolve(tracks, **found), tracks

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


def _longest_frame(bits: int | None) -> int:
    bits = limits.whole_number("bits", 1 if bits is None else bits, 1, limits.MAX_BITS)
    return min(limits.MAX_LENGTH, limits.MAX_MATRIX_ENTRIES // bits)


def _check_held_out(source: TrackSource, noise: float | None) -> None:
    """Fail now, and not in the report after a long run."""
    frames, means = source.validation(2**20)
    if np.allclose(frames, means, rtol=1e-14, atol=0):
        raise OneBitError(
            "The held-out tenth of the data is constant, so no model can be scored on it. "
            "Check the channel, or cut off what is flat."
        )
    if noise is not None and len(frames) < 2:
        raise OneBitError(
            "--noise is relative to the variance over frames, and only one is held out. "
            "Give more data."
        )
