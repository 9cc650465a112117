"""Trains `pretrained:universal` from nothing, on six kinds of recording and on synthetic ones."""

import argparse
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

import keras_onebit as ko
from keras_onebit.models.sar.model import SarModel
from keras_onebit.models.sar.source import SarSource
from keras_onebit.models.sar.textures import synthetic_recording
from keras_onebit.readers import open_recordings
from keras_onebit.signals.tracks import Track

SPEAKERS = ("george", "jackson", "lucas", "nicolas", "theo")
EXCERPT_SAMPLES, EXCERPTS_A_KIND, SYNTHETIC_KINDS = 12_288, 150, 4
RULE_ROUNDS = 6500


def read(*paths: Path) -> list[np.ndarray]:
    return [recording.read() for recording in open_recordings(paths, 0)]


def kinds_in(data: Path) -> list[list[np.ndarray]]:
    kinds = [read(data / "kinds" / kind / "train") for kind in ("accel", "eeg", "emg", "ppg")]
    takes = (sorted((data / "fsdd").glob(f"*_{speaker}_*")) for speaker in SPEAKERS)
    return [*kinds, read(data / "mitdb-train"), [np.concatenate(read(*each)) for each in takes]]


def excerpt(
    rng: np.random.Generator, recordings: list[np.ndarray], is_held_out: bool
) -> np.ndarray:
    """The last recordings of a kind are held out, or the ends of all if there are few."""
    if len(recordings) >= 5:
        kept = len(recordings) - max(1, len(recordings) // 8)
        choices = recordings[kept:] if is_held_out else recordings[:kept]
    else:
        choices = [np.split(each, [len(each) * 5 // 6])[is_held_out] for each in recordings]
    x = choices[rng.integers(len(choices))]
    if not is_held_out and rng.random() < 0.5:  # as if it had been sampled at another rate
        start = rng.integers(max(1, len(x) - 2 * EXCERPT_SAMPLES))
        x = x[start : start + 2 * EXCERPT_SAMPLES]
        x = resample_poly(x - x.mean(), round(12 * 2 ** rng.uniform(-1, 1.6)), 12, padtype="line")
        x += rng.normal(size=len(x)) * np.median(np.abs(np.diff(x))) * 10 ** rng.uniform(-2, -0.3)
    x = np.pad(x, (0, max(0, EXCERPT_SAMPLES - len(x))), "reflect")
    start = rng.integers(len(x) - EXCERPT_SAMPLES + 1)
    return x[start : start + EXCERPT_SAMPLES]


def tracks_from(data: Path) -> list[Track]:
    """Each kind gets as many samples. Training holds out every tenth track."""
    rng, signals = np.random.default_rng(0), []
    for kind in kinds_in(data):
        signals += [excerpt(rng, kind, index % 10 == 9) for index in range(EXCERPTS_A_KIND)]
    for _ in range(SYNTHETIC_KINDS * EXCERPTS_A_KIND):
        signals.append(synthetic_recording(rng, EXCERPT_SAMPLES))
    return [Track(str(index), signal) for index, signal in enumerate(signals)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of kinds, mitdb-train and fsdd")
    parser.add_argument("out", type=Path, help="the .keras file to write")
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    model = ko.build_model("lg_net", encoder="sar", seed=args.seed)
    SarModel.shipped_start, SarModel.rule_rounds = None, RULE_ROUNDS
    history = ko.train(model, SarSource(tracks_from(args.data), model.settings), steps=args.steps)
    model.origin.digests = model.origin.channel = ""  # the excerpts are no user's files
    model.save(args.out)
    print(f"Held-out NMSE: {min(entry['validation_db'] for entry in history):.2f} dB.")


if __name__ == "__main__":
    main()
