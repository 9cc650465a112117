"""What an ECG model loses on changed records, on other devices' records, and at a frame's start.

For a tracker or a paced sensor, also how well `encode` sees that it has lost the signal.
"""

import argparse
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

import keras_onebit as ko
from benchmarks.ecg import RECORDS
from keras_onebit.errors import quietly
from keras_onebit.evaluation.frames import rival_errors
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.files.framing import Framing
from keras_onebit.models.tracking.rules import LOST
from keras_onebit.readers import open_recordings
from keras_onebit.sensors.faults import Faults

CHANGES = {
    "inverted": lambda x: -x,
    "tripled": lambda x: 3 * x,
    "a tenth of the size": lambda x: x / 10,
    "plus 9 mV": lambda x: x + 9,
    "minus 9 mV": lambda x: x - 9,
}
FIRST_SAMPLES = 32
FLUTTER = slice(248 * 360, 261 * 360)  # of record 207, whose second lead no model is trained on


def squared_errors(codec, x: np.ndarray) -> np.ndarray:
    """Of the device's own frames. A bit file would move them into range, or refuse lost ones."""
    framing = Framing((codec.length,))
    with quietly():
        restored = framing.join(codec.decode(codec.encode(framing.cut(x))), x.shape)
    return np.square(restored - x) / x.var()


def other_devices(folder: Path) -> list[np.ndarray]:
    """Each record of the `.npz` files, at 360 Hz."""
    files = map(np.load, sorted(folder.glob("*.npz")))
    ratios = ((f["ecg"], Fraction(360 / float(f["fs"])).limit_denominator(1000)) for f in files)
    return [resample_poly(x, *ratio.as_integer_ratio(), padtype="line") for x, ratio in ratios]


def report_losses(codec, signals: list[np.ndarray], count: int = 3000) -> None:
    """On random frames of `signals`, as they are and with their first part held flat."""
    rng, length = np.random.default_rng(0), codec.length
    chosen = [signals[at] for at in rng.integers(len(signals), size=count)]
    plain = np.array([x[rng.integers(len(x) - length) :][:length] for x in chosen])
    flat = plain.copy()
    for frame, end in zip(flat, rng.integers(length // 4, length, size=count), strict=True):
        frame[:end] = frame[end]
    for name, frames in (("ordinary frames", plain), ("flat starts", flat)):
        bits, found = codec.encode_and_watch(frames, Faults(), 0)
        if LOST in found:
            errors = np.abs(codec.decode(bits) - frames).max(axis=1)
            is_named = np.any(list(found.values()), axis=0)
            print(
                f"  {name}: {is_named.mean():.1%} warned of, with a median largest error of "
                f"{np.median(errors[is_named]):.2f} mV; {is_named[errors > 1].sum()} of the "
                f"{np.sum(errors > 1)} that are more than 1 mV off"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of mitdb, mitdb-train and other-ecg")
    parser.add_argument("models", nargs="+", metavar="MODEL")
    args = parser.parse_args()
    records = [
        each.read() for each in open_recordings([args.data / "mitdb" / r for r in RECORDS], 0)
    ]
    flutter = open_recordings([args.data / "mitdb-train" / "207"], 1)[0].read()
    others = other_devices(args.data / "other-ecg")
    training = [each.read() for each in open_recordings([args.data / "mitdb-train"], 0)]
    for model in args.models:
        codec = ko.load_codec(model)
        errors = [squared_errors(codec, x) for x in records]
        plain = np.array([decibels(e.mean()) for e in errors])
        print(f"{model}: {plain.mean():.2f} dB {plain.round(1)}. Mean and worst loss of a record:")
        is_first = np.arange(len(errors[0])) % codec.length < FIRST_SAMPLES
        losses = {
            name: [decibels(squared_errors(codec, change(x)).mean()) for x in records] - plain
            for name, change in CHANGES.items()
        }
        losses["a frame's start"] = [
            decibels(e[is_first].mean() / e[~is_first].mean()) for e in errors
        ]
        for name, loss in losses.items():
            print(f"  {name}: {np.mean(loss):.2f}, {np.max(loss):.2f}")
        for name, signals in (("other devices", others), ("flutter", [flutter[FLUTTER]])):
            ours = np.mean([decibels(squared_errors(codec, x).mean()) for x in signals])
            found = [rival_errors(x, codec.bits / codec.length) for x in signals]
            rivals = {key: np.mean([decibels(each[key]) for each in found]) for key in found[0]}
            print(f"  {name}: {ours:.2f} dB;", *(f"{k} {v:.2f}" for k, v in rivals.items()))
        report_losses(codec, training)


if __name__ == "__main__":
    main()
