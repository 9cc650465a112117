"""The SAR sensor's tables, from bit files and packets: `python -m benchmarks.sar TABLE`."""

import argparse
import io
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np

import keras_onebit as ko
from benchmarks import audio_codecs, recordings, sz3
from benchmarks.robustness import other_devices
from benchmarks.sar_loop import loop, received
from benchmarks.sar_speed import speed
from keras_onebit.codec.base import Codec
from keras_onebit.codec.quality import Quality
from keras_onebit.codec.streaming import Encoding
from keras_onebit.evaluation import rivals
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.files.bit_file import InMemory, frame_bits, open_bit_file
from keras_onebit.models.sar.grid_search import find_grid
from keras_onebit.readers.in_memory import recording_of
from keras_onebit.readers.labels import NO_LABELS

#: From a signal to what comes back of it.
Coder = Callable[[np.ndarray], np.ndarray]

RATES = (1, 2, 4)
RIVALS = {
    "Level crossing, 2 bits": partial(rivals.level_crossing, rate=2),
    "SZ3, 2 bits": partial(sz3.at_rate, rate=2),
    "DCT, 2 bits": partial(rivals.transform_coding, rate=2),
    "WavPack, 2 bits": partial(audio_codecs.wavpack_at_rate, rate=2),
    "WavPack, 4 bits": partial(audio_codecs.wavpack_at_rate, rate=4),
}
#: These kinds were calibrated or resampled, and lie on no grid. `lossless` rounds them to a step.
STEPS = {"accel": 9.81 / 2048, "fibrillation": 1 / 400, "gyroscope": 1 / 16.4, "imu": 1 / 2048}


def mean_db(code: Coder, signals: list[np.ndarray]) -> float:
    return float(np.mean([decibels(np.mean((code(x) - x) ** 2) / x.var()) for x in signals]))


def at_rate(codec: Codec, rate: float) -> Coder:
    return lambda x: codec.decompress(codec.compress(x, bits_per_sample=rate))


def in_packets(codec: Codec, rate: float, packet_bytes: int) -> Coder:
    """Through the receiver. The rate counts every byte that is sent."""

    def code(x: np.ndarray) -> np.ndarray:
        recording, file = recording_of(x, codec.length, NO_LABELS), io.BytesIO()
        how = Encoding(Quality(rate), for_packets=True, packet_bytes=packet_bytes)
        codec.send(file, recording, how)
        assert 8 * file.tell() <= rate * x.size
        return received(codec, file.getvalue())

    return code


def bits_within(codec: Codec, x: np.ndarray, bound: float) -> int:
    """Those of a bit file with this `max_error`, less its header."""
    data = codec.compress(x, max_error=bound)
    assert np.abs(codec.decompress(data) - x).max() <= bound
    return frame_bits(open_bit_file(InMemory(data)))


def heading(*titles: object) -> None:
    print("|", " | ".join(map(str, titles)), "|")


def row(name: str, figures: Iterable[float]) -> None:
    print(f"| {name} |", " | ".join(f"{each:.2f}" for each in figures), "|", flush=True)


def rows_of_all_kinds(data: Path, measure: Callable[[str, list[np.ndarray]], Iterable]) -> None:
    """`measure` gets a kind's name and its recordings."""
    groups = {"known": recordings.known_kinds(data), "unseen": recordings.unseen_kinds(data)}
    for group, members in groups.items():
        table = []
        for name, signals in members.items():
            table.append(list(measure(name, signals)))
            row(name, table[-1])
        row(f"Mean of the {group}", np.mean(table, axis=0))


def kinds(codec: Codec, data: Path) -> None:
    """The NMSE at each rate, beside the rivals'."""
    heading("Kind", *(f"Ours at {rate}" for rate in RATES), *RIVALS)
    coders = [*(at_rate(codec, rate) for rate in RATES), *RIVALS.values()]
    rows_of_all_kinds(data, lambda _, signals: [mean_db(code, signals) for code in coders])


def ecg(codec: Codec, data: Path) -> None:
    """The NMSE on whole records."""
    rates = (0.5, *RATES)
    heading("Bits a sample", *rates)
    groups = {
        "Test records": recordings.standard_records(data),
        "Other devices": other_devices(data / "other-ecg"),
        "examples/ecg.csv": recordings.read(Path(__file__).parents[1] / "examples/ecg.csv"),
    }
    for name, signals in groups.items():
        row(name, [mean_db(at_rate(codec, rate), signals) for rate in rates])


def largest(codec: Codec, data: Path) -> None:
    """The largest error over the root-mean-square error, in each kind's worst recording."""

    def ratio(x: np.ndarray, rate: float) -> float:
        errors = at_rate(codec, rate)(x) - x
        return np.abs(errors).max() / np.sqrt(np.mean(errors**2))

    group = recordings.known_kinds(data) | recordings.unseen_kinds(data)
    group["ecg with pulses"] = list(map(recordings.with_pulses, group["ecg"]))
    group["ecg with flat stretches"] = list(map(recordings.with_flat_stretches, group["ecg"]))
    heading("Bits a sample", *RATES)
    for name, signals in group.items():
        row(name, [max(ratio(x, rate) for x in signals) for rate in RATES])


def pulses(codec: Codec, data: Path) -> None:
    """One-sample pulses of 2 mV on record 100. One is kept if it is off by less than half."""
    (record,) = recordings.read(data / "mitdb/100")
    x, places = recordings.with_pulses(record), recordings.pulse_places(record)
    heading("Bits a sample", f"Kept of {len(places)}", "A pulse's largest error, mV")
    for rate in RATES:
        errors = np.abs(at_rate(codec, rate)(x) - x)[places]
        print(f"| {rate} | {np.sum(errors < 1)} | {errors.max():.3f} |")


def bounds(codec: Codec, data: Path) -> None:
    """Bits a sample for a `max_error` of a share of each recording's standard deviation."""
    shares, coders = (0.1, 0.01, 0.001), (partial(bits_within, codec), sz3.own_bits)

    def rates(x: np.ndarray) -> list[float]:
        return [bits(x, share * x.std()) / x.size for share in shares for bits in coders]

    heading("Kind", *(f"Ours at {share:.1%} | SZ3" for share in shares))
    rows_of_all_kinds(data, lambda _, signals: np.mean(list(map(rates, signals)), axis=0))


def lossless(codec: Codec, data: Path) -> None:
    """Bits a sample, less each file's header. The rivals get the counts that our encoder finds."""

    def rates(name: str, x: np.ndarray) -> np.ndarray:
        if name in STEPS:
            x = np.rint(x / STEPS[name])
        counts = find_grid(name, lambda: [x]).counts(x)
        theirs = audio_codecs.flac_bits(counts), audio_codecs.wavpack_bits(counts)
        return np.array([bits_within(codec, x, 0), *theirs]) / x.size

    heading("Kind", "Ours", "FLAC", "WavPack")
    rows_of_all_kinds(data, lambda name, signals: np.mean([rates(name, x) for x in signals], 0))


def packets(codec: Codec, data: Path) -> None:
    """The NMSE at 2 bits a sample, with the packets' overhead counted."""
    sizes = (244, 128, 64)
    heading("Kind", "Bit file", *(f"{size} bytes" for size in sizes))
    coders = [at_rate(codec, 2), *(in_packets(codec, 2, size) for size in sizes)]
    rows_of_all_kinds(data, lambda _, signals: [mean_db(code, signals) for code in coders])


def faults(codec: Codec, data: Path) -> None:
    """The loss on ECG at 2 bits a sample. A DAC of 8 mV takes its nearest code."""
    records = recordings.ecg_excerpts(data)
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


def main() -> None:
    tables = (kinds, ecg, largest, pulses, bounds, lossless, packets, loop, faults, speed)
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=by_name)
    parser.add_argument("model", nargs="?", default="pretrained:universal", metavar="MODEL")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    args = parser.parse_args()
    by_name[args.table](ko.load_codec(args.model), args.data)


if __name__ == "__main__":
    main()
