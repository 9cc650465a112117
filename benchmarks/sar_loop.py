"""The exported C of a SAR sensor at a held rate: `python -m benchmarks.sar loop`."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import recordings
from keras_onebit.codec.base import Codec
from keras_onebit.codec.receiving import parser_for, received_blocks
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.models.sar.c_export import source_files
from keras_onebit.models.sar.sensor import Sar
from keras_onebit.sensors.counts import fit_counts

COUNTS_A_MILLIVOLT = 200  # of the MIT-BIH records
_BURST, _RECOVERY, _SCORED, _BURSTS_APART = 1000, 2000, 4000, 16_000


def write_sar_encoder(folder: Path, name: str, sensor: Sar) -> None:
    """The C files of a sensor, with no model and no check."""
    manifest = {"format_version": 4, "length": sensor.length, "fingerprint": sensor.fingerprint}
    for ending, text in source_files(name, sensor, manifest).items():
        (folder / f"{name}_{ending}").write_text(text)


def received(codec: Codec, sent: bytes) -> np.ndarray:
    """The samples in the packets of one channel."""
    return np.concatenate(list(received_blocks(codec, parser_for(codec), [sent])))[:, 0]


class Loop:
    """`sar_loop.c` with the encoder of a codec, built in `folder`."""

    def __init__(self, codec: Codec, folder: Path, *options: str) -> None:
        self._codec, self._program = codec, folder / "loop"
        write_sar_encoder(folder, "onebit", codec.sensor())
        sources = Path(__file__).with_suffix(".c"), folder / "onebit_encoder.c"
        command = ["cc", "-O2", *options, f"-I{folder}", *sources, "-o", self._program]
        subprocess.run(command, check=True)

    def sent(self, counts, rate=0.0, coarsest=0.0, guard=0, packet_bytes=244) -> bytes:
        words = [self._program, *map(str, (packet_bytes, rate, coarsest, guard))]
        given, environment = np.int32(counts).tobytes(), {"ASAN_OPTIONS": "detect_leaks=0"}
        return subprocess.check_output(words, input=given, env=environment)

    def received(self, sent: bytes) -> np.ndarray:
        return received(self._codec, sent)

    def single_resolution(self, counts: np.ndarray, size: int, packet_bytes: int) -> bytes:
        """The packets at the finest resolution that takes at most `size` bytes."""
        fine, coarse = 0.5, float(np.ptp(counts))
        for _ in range(12):
            middle = (fine * coarse) ** 0.5
            fits = len(self.sent(counts, 0, middle, packet_bytes=packet_bytes)) <= size
            fine, coarse = (fine, middle) if fits else (middle, coarse)
        return self.sent(counts, 0, coarse, packet_bytes=packet_bytes)


def _figures(loop: Loop, x: np.ndarray, rate: float, packet_bytes: int) -> list[float]:
    """The rate, the NMSE, and the losses against one resolution: overall, and after bursts."""
    sent = loop.sent(x, rate, packet_bytes=packet_bytes)
    held = np.square(loop.received(sent) - x)
    single = np.square(loop.received(loop.single_resolution(x, len(sent), packet_bytes)) - x)

    phase = np.arange(x.size) % _BURSTS_APART - _BURSTS_APART // 2
    noise = np.random.default_rng(0).normal(0, 10 * x.std(), x.size)
    noisy = x + np.rint(noise) * ((phase >= 0) & (phase < _BURST))
    disturbed = np.square(loop.received(loop.sent(noisy, rate, packet_bytes=packet_bytes)) - noisy)
    is_after = (phase >= _BURST + _RECOVERY) & (phase < _BURST + _RECOVERY + _SCORED)
    return [
        8 * len(sent) / x.size,
        decibels(held.mean() / x.var()),
        decibels(held.mean() / single.mean()),
        decibels(disturbed[is_after].mean() / single[is_after].mean()),
    ]


def loop(codec: Codec, data: Path) -> None:
    """Each cell is a mean over the recordings, and the worst of them."""
    ecg = [np.rint(x * COUNTS_A_MILLIVOLT) for x in recordings.ecg_excerpts(data)]
    kinds = {"ECG": ecg}
    for name in ("bearing", "imu"):
        signals = recordings.read(data / "unseen" / name / "test")
        kinds[name] = [fit_counts(x).from_values(x).astype(float) for x in signals]
    with tempfile.TemporaryDirectory() as scratch:
        built = Loop(codec, Path(scratch))
        print("| Kind | Packet | Aim | Bits a sample | NMSE | Loss | Loss after a burst |")
        for name, signals in kinds.items():
            for packet_bytes, rate in ((244, 1), (244, 2), (64, 2)):
                table = np.array([_figures(built, x, rate, packet_bytes) for x in signals])
                cells = (f"{column.mean():.2f} ({column.max():.2f})" for column in table.T)
                print(f"| {name} | {packet_bytes} | {rate} |", " | ".join(cells), "|", flush=True)

        (record,) = recordings.read(data / "mitdb/100")
        x = np.rint(recordings.with_pulses(record) * COUNTS_A_MILLIVOLT)
        for rate in (1, 2):
            errors = np.abs(built.received(built.sent(x, rate)) - x) / COUNTS_A_MILLIVOLT
            worst = errors[recordings.pulse_places(record)].max()
            print(f"At {rate} bit(s) a sample, no pulse of 2 mV is more than {worst:.2f} mV off.")
