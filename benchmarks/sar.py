"""The tables of docs/sar.md: `python -m benchmarks.sar TABLE`. All figures come from bit files."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import keras_onebit as ko
from benchmarks import sz3
from benchmarks.ecg import RECORDS
from benchmarks.robustness import other_devices
from keras_onebit.evaluation import rivals
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.files.bit_file import InMemory, frame_bits, open_bit_file
from keras_onebit.files.readers import open_recordings

RIVALS = {
    "level crossing": rivals.level_crossing,
    "SZ3": sz3.at_rate,
    "DCT": rivals.transform_coding,
}
ECG_SAMPLES = 131_072


def read(*paths: Path) -> list[np.ndarray]:
    return [recording.read() for recording in open_recordings(paths, 0)]


def standard_records(data: Path) -> list[np.ndarray]:
    return read(*(data / "mitdb" / record for record in RECORDS))


def kinds_in(folder: Path) -> dict[str, list[np.ndarray]]:
    return {test.parent.name: read(test) for test in sorted(folder.glob("*/test"))}


def known_kinds(data: Path) -> dict[str, list[np.ndarray]]:
    speech = np.concatenate(read(*sorted((data / "fsdd").glob("*_yweweler_*"))))
    ecg = [x[:ECG_SAMPLES] for x in standard_records(data)]
    return {"ecg": ecg, **kinds_in(data / "kinds"), "speech": [speech]}


def mean_db(code: Callable[[np.ndarray], np.ndarray], signals: list[np.ndarray]) -> float:
    return float(np.mean([decibels(np.mean((code(x) - x) ** 2) / x.var()) for x in signals]))


def at_rate(codec, rate: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: codec.decompress(codec.compress(x, bits_per_sample=rate))


def row(name: object, figures, digits: int = 2) -> None:
    print(f"| {name} |", " | ".join(f"{each:.{digits}f}" for each in figures), "|", flush=True)


def kinds(codec, data: Path) -> None:
    print("| Kind | Ours at 1 bit | 4 bits | 2 bits |", " | ".join(RIVALS), "|")
    coders = [at_rate(codec, rate) for rate in (1, 4, 2)]
    coders += [lambda x, rival=rival: rival(x, 2) for rival in RIVALS.values()]
    for group in (known_kinds(data), kinds_in(data / "unseen")):
        table = []
        for name, signals in group.items():
            table.append([mean_db(code, signals) for code in coders])
            row(name, table[-1])
        row("Mean", np.mean(table, axis=0))


def ecg(codec, data: Path) -> None:
    rates = (0.5, 1, 2, 4)
    print("| Bits a sample |", " | ".join(map(str, rates)), "|")
    groups = {
        "Test records": standard_records(data),
        "Other devices": other_devices(data / "other-ecg"),
    }
    for name, signals in groups.items():
        row(name, [mean_db(at_rate(codec, rate), signals) for rate in rates])


def bounds(codec, data: Path) -> None:
    """Bits a sample for a `max_error` of a share of each recording's standard deviation."""
    shares = (0.1, 0.01, 0.001)
    print("| Kinds |", " | ".join(f"ours at {share} | SZ3" for share in shares), "|")
    for name, group in {"Known": known_kinds(data), "Unseen": kinds_in(data / "unseen")}.items():

        def rates(x: np.ndarray, bound: float) -> np.ndarray:
            packed = codec.compress(x, max_error=bound)
            assert np.abs(codec.decompress(packed) - x).max() <= bound
            ours = frame_bits(open_bit_file(InMemory(packed)))
            return np.array([ours, sz3.own_bits(x, bound)]) / x.size

        table = [
            np.mean([[rates(x, share * x.std()) for share in shares] for x in signals], axis=0)
            for signals in group.values()
        ]
        row(name, np.mean(table, axis=0).ravel())


def faults(codec, data: Path) -> None:
    """The loss on ECG at 2 bits a sample. A DAC of 8 mV takes its nearest code."""
    records = [x[:ECG_SAMPLES] for x in standard_records(data)]
    clean, rng = mean_db(at_rate(codec, 2), records), np.random.default_rng(0)
    for microvolts in (2, 5, 20):
        ratios = (20 * np.log10(x.std() / (microvolts * 1e-3)) for x in records)
        scores = [ko.evaluate(codec, x, noise=db) for x, db in zip(records, ratios, strict=True)]
        row(f"{microvolts} µV of noise", [np.mean([each["nmse_db"] for each in scores]) - clean])
    for bits in (12, 10, 8):
        step, offset = 8 / 2**bits, rng.random()

        def behind_dac(x: np.ndarray, step: float = step, offset: float = offset) -> np.ndarray:
            # Rounded thresholds answer as exact ones would about the middle of the sample's step.
            return at_rate(codec, 2)((np.floor(x / step - offset) + 0.5 + offset) * step)

        row(f"A DAC of {bits} bits", [mean_db(behind_dac, records) - clean])


def speed(codec, data: Path) -> None:
    """Million samples a second at 2 bits a sample. The jobs take turns, and each is a median."""
    x, paced = (
        np.concatenate(standard_records(data))[: 2**21],
        ko.load_codec("pretrained:ecg-paced-2"),
    )
    resolution, bound = 0.008, 0.0115  # each gives about 2 bits a sample
    jobs = {}
    for name, each, options in (("SAR", codec, {"resolution": resolution}), ("paced", paced, {})):
        for size, frames in (("long", x.reshape(-1, each.length)), ("one frame", x[: each.length])):
            bits = each.encode(frames, **options)
            encode = lambda c=each, f=frames, o=options: c.encode(f, **o)  # noqa: E731
            jobs[f"{name}, {size}, encode"] = frames.size, encode
            jobs[f"{name}, {size}, decode"] = frames.size, lambda c=each, b=bits: c.decode(b)
    rows = codec.encode(x.reshape(-1, codec.length), resolution=resolution)
    jobs["SAR, one frame, the decoder's replay"] = (
        codec.length,
        lambda: codec.sensor().follow(rows[:1]),
    )
    stored, sz3_bits = sz3.compress(x, bound)
    jobs["SAR, long, compress with its search"] = x.size, lambda: codec.compress(x)
    jobs["SZ3, long, encode"] = x.size, lambda: sz3.compress(x, bound)
    jobs["SZ3, long, decode"] = x.size, lambda: sz3.decompress(stored)
    ours = 8 * sum(len(each.tobytes().rstrip(b"\0")) for each in rows)
    print(f"Bits a sample: {ours / x.size:.2f} for SAR, and {sz3_bits / x.size:.2f} for SZ3.")
    seconds = {name: [] for name in jobs}
    for _ in range(6):
        for name, (samples, job) in jobs.items():
            for _ in range(1 if samples == x.size else 5):
                began = time.perf_counter()
                job()
                seconds[name].append(time.perf_counter() - began)
    for name, (samples, _) in jobs.items():
        row(name, [samples / np.median(seconds[name]) / 1e6], 4)


def main() -> None:
    tables = {table.__name__: table for table in (kinds, ecg, bounds, faults, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("model", nargs="?", default="pretrained:universal", metavar="MODEL")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    args = parser.parse_args()
    tables[args.table](ko.load_codec(args.model), args.data)


if __name__ == "__main__":
    main()
