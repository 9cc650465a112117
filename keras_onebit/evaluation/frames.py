"""`evaluate` on recordings, stacks of frames and synthetic signals."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple, cast

import numpy as np

from keras_onebit.arrays import check_float32
from keras_onebit.codec.fixed_rate import FixedRateCodec
from keras_onebit.codec.flaws import Flaws
from keras_onebit.codec.matching import warn_if_unlike_training
from keras_onebit.errors import ContradictionWarning, OneBitError, quietly, warn
from keras_onebit.evaluation import metrics
from keras_onebit.evaluation.drawing import draw_parts
from keras_onebit.evaluation.parts import Excerpts, Part, summary
from keras_onebit.evaluation.trial import Trial, as_table, listed
from keras_onebit.files.bit_file import BitFile
from keras_onebit.files.gaps import bridged
from keras_onebit.pairs import split_if_complex
from keras_onebit.readers import Recording
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import Labels
from keras_onebit.settings import check_sparsity
from keras_onebit.signals.sources import is_synthetic
from keras_onebit.signals.synthetic import unseen_signals
from keras_onebit.signals.tracks import Track, as_tracks, in_unit

_COLUMNS = {
    "frames": "frames",
    "nmse_db": "mean",
    "p99_db": "99th percentile",
    "worst_db": "worst frame",
    "prd": "PRD, %",
}
_RIVALS = {
    "delta_modulation": "delta modulation",
    "level_crossing": "level crossing",
    "transform_coding": "ADC with DCT",
}


class _Result(NamedTuple):
    """The rivals get `rate` bits a sample. `bits` and `used` are for `Excerpts`."""

    estimates: np.ndarray
    rate: float
    figures: dict[str, float]
    bits: np.ndarray | None = None
    used: np.ndarray | None = None


class FrameTrial(Trial):
    """Each K or recording is scored by itself. These methods are those for a fixed rate."""

    def run(self, data: Any, channel: Wanted, labels: Labels) -> dict[str, Any]:
        model, settings = self.codec, self.codec.settings
        if settings.mixture and is_synthetic(data, channel, labels):
            data = model.stored.prior_source().unseen(self.how.seed)
        self.check(data)
        if is_synthetic(data, channel, labels):
            levels = settings.sparsity if self.sparsity is None else self.sparsity
            parts = [self._on_sparse(k) for k in check_sparsity(levels, model.length)]
        else:
            tracks = as_tracks(
                data, model.length, channel, "test", labels, settings.complex_signals
            )
            self.warn_if_trained_on((t.name, t.digest) for t in tracks if t.scored is None)
            parts = [part for track in tracks if (part := self._on_track(track))]
        if not parts:
            raise OneBitError("The data is constant or missing throughout, so it has no NMSE.")
        results = [part.labels | summary([part]) for part in parts]
        if self.plot is not None:
            draw_parts(self.plot, model, parts)
        return {
            "measure": model.measure,
            **summary(parts),
            "mean_db": float(np.mean([result["nmse_db"] for result in results])),
            **self._spending(results),
            **self.simulated_faults,
            "results": results,
        }

    def check(self, data: Any) -> None:
        self.how.quality.refuse_for_fixed_rate()
        has_recordings = self.codec.recovers_amplitude and not is_synthetic(data)
        if self.rivals and not has_recordings:
            raise OneBitError(
                "The rivals code recordings and images with their amplitude. Give an lg_* model "
                "and data (--data), or leave them out."
            )
        if self.how.convert and not has_recordings:
            raise OneBitError("--convert needs an lg_* model and data (--data). Leave it out.")
        if data is None and self.codec.origin.kind == "data":
            raise OneBitError(
                "The model was trained on recordings. Give it data that it has not seen (--data)."
            )

    @property
    def uses_files(self) -> bool:
        """Whether each recording goes through a bit file, or else its frames as they are."""
        return self.how.convert

    def spent(self, source: BitFile, samples: int) -> tuple[float, float, np.ndarray | None]:
        """A file's bits a sample, those that the rivals get, and any comparisons of each sample."""
        header = source.header
        rate = float(header.bits * header.ratio / header.length)
        return rate, rate, None

    def _spending(self, results: Sequence[dict[str, Any]]) -> dict[str, float]:
        if not self.uses_files:
            return {"bits_a_sample": self.codec.bits / self.codec.length}
        rates, samples = ([each[key] for each in results] for key in ("bits_a_sample", "samples"))
        return {
            "bits_a_sample": float(np.average(rates, weights=samples)),
            "max_error": max(each["max_error"] for each in results),
        }

    def _on_sparse(self, k: int) -> Part:
        signals = unseen_signals(
            self.codec.length, k, self.how.seed, self.codec.settings.complex_signals
        )
        bits = self.codec.encode(signals, **asdict(self.how.faults), seed=self.how.seed)
        estimates = self._decoded(bits, k if self.codec.needs_sparsity else None)
        errors = metrics.frame_errors(
            signals, estimates, amplitude=self.codec.recovers_amplitude, sparse=True
        )
        labels, numbers = {"name": f"K = {k}", "sparsity": k}, np.arange(len(errors))
        return Part(labels, numbers, errors, Excerpts.of(signals, estimates, errors))

    def _on_track(self, track: Track) -> Part | None:
        length, amplitude = self.codec.length, self.codec.recovers_amplitude
        if not self.uses_files:
            warn_if_unlike_training(self.codec, track.sample_rate, track.unit, amplitude)
            (track,) = in_unit([track], self.codec.unit)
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
        if self.uses_files:
            result = self._as_a_file(track, numbers)
        else:
            result = self._as_frames(track, frames[numbers], numbers)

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
            return split_if_complex(self.codec.decode(bits, self.layers, sparsity))

    def _as_frames(self, track: Track, frames: np.ndarray, numbers: np.ndarray) -> _Result:
        if self.how.faults.noise is not None and len(frames) < 2:
            raise OneBitError("noise is relative to the variance over frames. Give several frames.")
        bits, found = cast(FixedRateCodec, self.codec).encode_and_watch(
            frames, self.how.faults, self.how.seed
        )
        flaws = Flaws(track.name, 0 if track.is_stack else self.codec.length, track.values.size)
        flaws.add(found, numbers)
        flaws.warn()
        rate = self.codec.bits / self.codec.length
        return _Result(self._decoded(bits, self.sparsity), rate, {}, bits)

    def _as_a_file(self, track: Track, numbers: np.ndarray) -> _Result:
        """The frames with these `numbers`, end to end."""
        length = self.codec.length
        frames = track.frames(length)[numbers]
        is_sample = numbers[:, None] * length + np.arange(length) < track.values.size
        values, estimates = frames[is_sample], np.zeros(frames.shape)
        recording = _recording(replace(track, values=frames if track.is_stack else values))
        estimates[is_sample], source = self.through_a_file(recording)
        rate, allowed, used = self.spent(source, values.size)
        figures = {
            "samples": values.size,
            "bits_a_sample": rate,
            "max_error": float(np.nanmax(np.abs(estimates[is_sample] - values))),
        }
        return _Result(estimates, allowed, figures, used=used)

    @staticmethod
    def table(report: dict[str, Any]) -> str:
        results, rivals = report["results"], list(report.get("rivals", ()))
        keys = [key for key in _COLUMNS if key in report]
        rows = [
            [row["name"], *map(row.get, keys), *(row["rivals"][name]["nmse_db"] for name in rivals)]
            for row in listed(report)
        ]
        if len(results) > 1 and "prd" in report:
            means = (np.mean([r["rivals"][name]["nmse_db"] for r in results]) for name in rivals)
            cells = [report["mean_db"] if key == "nmse_db" else "" for key in keys]
            rows.append(["mean of their dB", *cells, *means])
        rate = f"{report['bits_a_sample']:.3g} a sample"
        lines = [
            f"{report['measure'].capitalize()} NMSE in dB, from real bits ({rate}):",
            as_table(["", *(_COLUMNS[key] for key in keys), *(_RIVALS[r] for r in rivals)], rows),
        ]
        if "max_error" in report:
            lines.append(f"No sample is off by more than {report['max_error']:.4g}.")
        worst = (f"frame {entry['frame']} of {entry['name']}" for entry in report["worst_frames"])
        return "\n".join([*lines, f"The worst: {', '.join(worst)}."])

    @staticmethod
    def run_table(report: dict[str, Any]) -> str:
        model, baseline = report["model"], report["baseline"]
        iterations = baseline["iterations"]
        rival = "ko.solve" if baseline["name"] == "solve" else f"tuned {baseline['name']}"
        if iterations:
            rival += f" ({iterations} iterations)"
        title = f"{report['measure'].capitalize()} NMSE in dB, from real bits, on held-out signals:"
        titles = {
            "name": "",
            "frames": "frames",
            "nmse_db": f"{model['architecture']} ({model['layers']} layers)",
            "worst_db": "worst frame",
            "start_db": "before training",
            "baseline_db": rival,
        }
        keys = [key for key in titles if key in report["results"][0]]
        rows = [[row[key] for key in keys] for row in report["results"]]
        return f"{title}\n{as_table([titles[key] for key in keys], rows)}"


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
