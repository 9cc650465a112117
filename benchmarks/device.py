"""The C encoder on a Cortex-M0, and what it loses behind a real comparator and DAC."""

import argparse
import ctypes
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.signal import resample

import keras_onebit as ko
from keras_onebit.codec.receiving import parser_for
from keras_onebit.codec.stored import model_file
from keras_onebit.readers import open_recordings

ROOT = Path(__file__).resolve().parents[1]
TEST_RECORDS = (100, 101, 102, 107, 109, 111, 115, 117, 118, 119)


def output(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, **options).stdout


def flash_bytes(compiled: Path) -> int:
    code, data = output("arm-none-eabi-size", compiled).splitlines()[1].split()[:2]
    return int(code) + int(data)


def executed(trace: Path) -> Counter:
    """Instructions by function. QEMU lists each straight block once, and then each run of it."""
    sizes, runs, listed = {}, Counter(), 0
    with open(trace) as lines:
        for line in lines:
            if line.startswith("Trace"):
                runs[line] += 1
                if listed:  # a block runs right after it is listed
                    sizes[line], listed = listed, 0
            elif line.startswith("0x"):
                listed += 1
    counts = Counter()
    for line, count in runs.items():
        counts[line.split()[-1]] += count * sizes[line]
    return counts


def in_emulator(model, export: Path, signal: Path | None = None) -> dict[str, float]:
    """Flash, and the instructions for a bit, or for a SAR's sample, in the example firmware."""
    codec, build = ko.load_codec(model), export / "build"
    varies = codec.varies
    variables = {"MODEL": model, "ENCODER": export, "BUILD": build, "SIGNAL": signal or ""}
    variables |= {
        "MAIN": "sar.c" if varies else "main.c",
        "OPTIONS": "-DADC",
        "PYTHON": sys.executable,
        "QEMU_FLAGS": f"-d in_asm,exec,nochain -D {build}/trace",
    }
    words = (f"{name}={value}" for name, value in variables.items())
    sent = output("make", "-s", "run", *words, cwd=ROOT / "examples/firmware")
    units = sum(arrival.samples for arrival in parser_for(codec).feed(sent))
    if not varies:
        units = units // codec.length * codec.bits
    counted = sum(
        count
        for function, count in executed(build / "trace").items()
        if function.startswith("onebit_") and (varies or "onebit_packet" not in function)
    )
    cost = {"flash": flash_bytes(build / "encoder.o"), "instructions": counted / units}
    for line in output("arm-none-eabi-nm", "-S", build / "firmware.elf").splitlines():
        if b" states" in line:
            cost["state"] = int(line.split()[1], 16)
    return cost


class Comparator:
    """The compiled three calls of the export in a folder."""

    def __init__(self, export: Path) -> None:
        sources = Path(__file__).with_name("comparator.c"), export / "onebit_encoder.c"
        output("cc", "-O2", "-shared", "-fPIC", f"-I{export}", *sources, "-o", export / "drive.so")
        self._library = ctypes.CDLL(str(export / "drive.so"))
        self.state_bytes, self.ticks, self._bits = (
            ctypes.c_int.in_dll(self._library, name).value
            for name in ("state_bytes", "ticks_per_frame", "bits_per_frame")
        )

    def __call__(self, counts: np.ndarray, dac_bits: int = 16, hysteresis: float = 0) -> np.ndarray:
        """What the comparator sees, (frames, ticks), to packed bits."""
        counts = np.ascontiguousarray(counts, np.float64)
        bits, band = np.empty((len(counts), self._bits), np.uint8), ctypes.c_double(hysteresis)
        self._library.drive(counts.ctypes, len(counts), dac_bits, band, bits.ctypes)
        return np.packbits(bits, axis=1)


def errors(codec, comparator: Comparator, signal: np.ndarray) -> dict[str, float]:
    """One record's NMSE in dB, from each way to make its bits. The record is in mV."""
    frames = signal[: len(signal) // codec.length * codec.length].reshape(-1, codec.length)
    counts, rng = codec.sensor().counts, np.random.default_rng(0)
    smooth = resample((frames.ravel() - counts.zero) / counts.unit, len(frames) * comparator.ticks)
    smooth, microvolt = smooth.reshape(len(frames), -1), 1e-3 / counts.unit
    noise = rng.normal(0, microvolt, smooth.shape)
    sent = {"onebit_encode": codec.encode(frames)}
    sent |= {f"band-limited, {dac}-bit DAC": comparator(smooth, dac) for dac in (16, 14, 12, 10)}
    sent |= {f"{size} µV of noise": comparator(smooth + size * noise) for size in (5, 20)}
    sent["10 µV of hysteresis"] = comparator(smooth, hysteresis=10 * microvolt)
    return {
        name: 10 * np.log10(np.square(frames - codec.decode(bits)).mean() / frames.var())
        for name, bits in sent.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="pretrained:ecg-paced-2", metavar="MODEL")
    standard = [ROOT.parent / f"shared/data/mitdb/{record}.hea" for record in TEST_RECORDS]
    parser.add_argument("--data", nargs="+", default=standard, help="(default: the test records)")
    args = parser.parse_args()
    model, codec = model_file(args.model).resolve(), ko.load_codec(args.model)

    with tempfile.TemporaryDirectory() as scratch:
        export, signal, signals = Path(scratch), None, []
        ko.export(ko.load_model(model), export, "c")
        if codec.varies:  # `python -m benchmarks.sar faults` has its losses
            np.save(
                signal := export / "signal.npy",
                open_recordings(args.data, 0)[0].read()[: 4 * codec.length],
            )
            cost = in_emulator(model, export, signal)
            print(f"{cost['flash']:,} bytes of flash, {cost['state']} of state")
            print(f"{cost['instructions']:.0f} instructions a sample")
            return
        if codec.settings.encoder != "bank":
            signals = [recording.read() for recording in open_recordings(args.data, 0)]
            np.save(signal := export / "signal.npy", signals[0][: 8 * codec.length])
        else:  # a bank's work hardly depends on its signal
            np.save(signal := export / "signal.npy", np.zeros(codec.length))
        cost = in_emulator(model, export, signal)
        print(f"{cost['flash']:,} bytes of flash, {cost['instructions']:.1f} instructions a bit")
        if signals:
            comparator = Comparator(export)
            print(f"{comparator.state_bytes} bytes of state")
            records = [errors(codec, comparator, signal) for signal in signals]
            for name in records[0]:
                nmse = np.mean([record[name] for record in records])
                losses = [record[name] - record["onebit_encode"] for record in records]
                print(f"{name}: {nmse:.2f} dB, loss {np.mean(losses):.2f}, worst {max(losses):.2f}")


if __name__ == "__main__":
    main()
