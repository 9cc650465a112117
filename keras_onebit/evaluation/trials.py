"""One K or one recording, through a model's real bits and back."""

import io
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from keras_onebit.arrays import check_float32
from keras_onebit.codec.description import Description
from keras_onebit.codec.flaws import Flaws
from keras_onebit.codec.quality import DEFAULT_RATE, Quality
from keras_onebit.codec.streaming import batch_frames, decoded_blocks, encode_recording
from keras_onebit.errors import ContradictionWarning, OneBitError, quietly, warn
from keras_onebit.evaluation import metrics
from keras_onebit.evaluation.parts import Excerpts, Part
from keras_onebit.files.bit_file import InMemory, frame_bits, open_bit_file
from keras_onebit.files.gaps import bridged
from keras_onebit.files.readers import Recording
from keras_onebit.pairs import split_if_complex
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.sar.running import Trace
from keras_onebit.signals.synthetic import unseen_signals
from keras_onebit.signals.tracks import Track, in_unit


class _Result(NamedTuple):
    """The rivals get `rate` bits a sample. `bits` and `used` are for `Excerpts`."""

    estimates: np.ndarray
    rate: float
    figures: dict[str, float]
    bits: np.ndarray | None = None
    used: np.ndarray | None = None


@dataclass(frozen=True)
class Trial:
    model: Description
    faults: Faults
    layers: int | None
    seed: int
    rivals: bool
    quality: Quality
    convert: bool

    def on_sparse(self, k: int) -> Part:
        signals = unseen_signals(
            self.model.length, k, self.seed, self.model.settings.complex_signals
        )
        bits = self.model.encode(signals, **asdict(self.faults), seed=self.seed)
        estimates = self._decoded(bits, k if self.model.needs_sparsity else None)
        errors = metrics.frame_errors(
            signals, estimates, amplitude=self.model.recovers_amplitude, sparse=True
        )
        labels, numbers = {"name": f"K = {k}", "sparsity": k}, np.arange(len(errors))
        return Part(labels, numbers, errors, Excerpts.of(signals, estimates, errors))

    def on_track(self, track: Track, sparsity: Any) -> Part | None:
        length, amplitude = self.model.length, self.model.recovers_amplitude
        if not (self.convert or self.model.settings.sensor_row.varies):
            (track,) = in_unit([track], self.model.unit)
        complete = bridged(_recording(track), track.name, interpolate=False)
        frames = replace(track, values=complete.recording.read()).frames(length)
        samples = track.frames(length).copy()
        samples.reshape(-1)[track.values.size :] = np.nan  # the padding
        is_known = np.isfinite(samples)
        is_scored = track.scored_in_frames(length) & is_known
        numbers = np.flatnonzero(is_known.any(axis=1) & (amplitude | frames.any(axis=1)))
        scored = frames[numbers][is_scored[numbers]]
        if not scored.size or (amplitude and np.ptp(scored) == 0):
            warn(f"{track.name} is constant or missing throughout, and is left out.")
            return None
        if amplitude:
            check_float32(track.name, np.abs(frames[numbers]).max())
        if self.convert or self.model.settings.sensor_row.varies:
            result = self._through_a_file(track, numbers, sparsity)
        else:
            result = self._as_frames(track, frames[numbers], numbers, sparsity)

        labels, counts = {"name": track.name} | result.figures, is_scored[numbers].any(axis=1)
        numbers = numbers[counts]
        estimates, bits, used = (
            None if each is None else each[counts]
            for each in (result.estimates, result.bits, result.used)
        )
        assert estimates is not None
        if not amplitude:
            errors = metrics.direction_errors(frames[numbers], estimates)
            excerpts = Excerpts.of(samples[numbers], estimates, errors, track)
            return Part(labels, numbers, errors, excerpts)
        counted = np.where(is_scored, samples, np.nan)[numbers]
        errors, energy = metrics.recording_energies(counted, estimates)
        excerpts = Excerpts.of(samples[numbers], estimates, errors, track, bits, used)
        others = {}
        if self.rivals:  # They get the same bridges, and the same frames are left out.
            given = np.where(is_known.any(axis=1, keepdims=True), frames, np.nan)
            values, mask = (
                each.reshape(-1)[: track.values.size].reshape(track.values.shape)
                for each in (given, is_scored)
            )
            others = rival_errors(values, result.rate, mask)
        frame_energy = energy / len(errors)
        return Part(labels, numbers, errors / frame_energy, excerpts, frame_energy, others)

    def _decoded(self, bits: np.ndarray, sparsity: Any) -> np.ndarray:
        with quietly(ContradictionWarning):  # the error itself is about to be shown
            return split_if_complex(self.model.decode(bits, self.layers, sparsity))

    def _as_frames(
        self, track: Track, frames: np.ndarray, numbers: np.ndarray, sparsity: Any
    ) -> _Result:
        if self.faults.noise is not None and len(frames) < 2:
            raise OneBitError("noise is relative to the variance over frames. Give several frames.")
        bits, found = self.model.codec().encode_and_watch(frames, self.faults, self.seed)
        flaws = Flaws(track.name, 0 if track.is_stack else self.model.length, track.values.size)
        flaws.add(found, numbers)
        flaws.warn()
        return _Result(self._decoded(bits, sparsity), self.model.bits / self.model.length, {}, bits)

    def _through_a_file(self, track: Track, numbers: np.ndarray, sparsity: Any) -> _Result:
        """The frames with these `numbers`, end to end."""
        codec, file, length = self.model.codec(), io.BytesIO(), self.model.length
        frames = track.frames(length)[numbers]
        is_sample = numbers[:, None] * length + np.arange(length) < track.values.size
        values = frames[is_sample]
        recording = _recording(replace(track, values=frames if track.is_stack else values))
        how: dict[str, Any] = {
            "quality": self.quality,
            "convert": self.convert,
            "faults": self.faults,
        }
        encode_recording(codec, recording, file, simulates=True, seed=self.seed, **how)
        source, estimates = open_bit_file(InMemory(file.getvalue())), np.zeros(frames.shape)
        with quietly(ContradictionWarning):
            blocks = decoded_blocks(codec, source, layers=self.layers, sparsity=sparsity)
            estimates[is_sample] = np.concatenate(list(blocks))
        header = source.header
        rate = frame_bits(source) / values.size
        rate = rate if header.varies else float(header.bits * header.ratio / header.length)
        figures = {
            "samples": values.size,
            "bits_a_sample": rate,
            "max_error": float(np.nanmax(np.abs(estimates[is_sample] - values))),
        }
        if not header.varies:
            return _Result(estimates, rate, figures)
        if self.quality.error is None and self.quality.max_error is None:
            rate = max(rate, self.quality.bits_per_sample or DEFAULT_RATE)  # all that was allowed
        batches = source.batches(batch_frames(codec))
        used = [Trace(*codec.sensor().follow(rows).swapaxes(0, 1)).used.copy() for rows in batches]
        return _Result(estimates, rate, figures, used=np.concatenate(used))


def _recording(track: Track) -> Recording:
    return Recording(
        source=track.name,
        shape=track.values.shape,
        channel=track.channel,
        sample_rate=track.sample_rate,
        unit=track.unit,
        pieces=lambda _: [track.values],
    )


def rival_errors(
    values: np.ndarray, rate: float, scored: np.ndarray | None = None
) -> dict[str, float]:
    """Each rival's squared error on the `scored` values, over their energy about their mean."""
    from keras_onebit.evaluation import rivals  # SciPy's signal package takes a second to load

    counted = values if scored is None else np.where(scored, values, np.nan)
    energy = np.nansum(np.square(counted - np.nanmean(counted)))
    return {
        rival.__name__: float(np.nansum(np.square(rival(values, rate) - counted)) / energy)
        for rival in (rivals.delta_modulation, rivals.level_crossing, rivals.transform_coding)
    }
