"""Show that `encode` and `decode` take linear time and constant memory.

Each command runs in a process of its own, on a recording and on one ten times as long, as
it is, converted, and as a live stream of packets.
The default sizes need about 1 GB of temporary disk space.
Needs Linux or macOS, and the extra `audio`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from keras_onebit import load_codec
from keras_onebit.files.header import Header
from keras_onebit.files.writers import write_signal
from keras_onebit.link.packets import make_packet_v2

FACTOR = 10
MAX_TIME_RATIO = 11
MAX_MEMORY_RATIO = 1.3
BLOCK = 2**16
BUILD_MODEL = (
    "import sys, keras_onebit as ko; "
    "model = ko.build_model('lg_rfpi', length=128, bits=256, layers=30); "
    "model.origin.sample_rate = 5625.0; model.save(sys.argv[1])"
)


Cost = tuple[float, float]


def measure(*words: object, stdin: BinaryIO | None = None) -> Cost:
    """Run Python with these arguments, and return the seconds and the peak MiB that it took."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, words)],
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as child:
        assert child.stdout is not None
        log = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(log.decode(errors="replace"))
    return time.perf_counter() - start, usage.ru_maxrss / 2 ** (
        20 if sys.platform == "darwin" else 10
    )


def noise(samples: int) -> Iterator[np.ndarray]:
    # In blocks, because a child's peak memory starts from that of this process.
    rng = np.random.default_rng(0)
    for start in range(0, samples, BLOCK):
        yield rng.uniform(-0.5, 0.5, min(BLOCK, samples - start)).astype(np.float32)


def round_trip(model: Path, signal: Path, samples: int, *flags: str) -> dict[str, Cost]:
    bits = signal.with_suffix(".1bit")
    write_signal(signal, Header("", 1, 1, (samples,), 8000.0), noise(samples), signal.name)
    costs = {"encode": measure("-m", "keras_onebit", "encode", model, signal, "-o", bits, *flags)}
    signal.unlink()
    costs["decode"] = measure("-m", "keras_onebit", "decode", model, bits, "-o", signal)
    signal.unlink()
    bits.unlink()
    return costs


def receive(model: Path, signal: Path, samples: int, *flags: str) -> dict[str, Cost]:
    codec, stream, rng = load_codec(model), signal.with_suffix(".bin"), np.random.default_rng(0)
    fingerprint, width = codec.fingerprint, -(-codec.bits // 8)
    with stream.open("wb") as file:
        for number in range(samples // codec.length):
            if number % 100:  # One in a hundred is lost.
                file.write(make_packet_v2(fingerprint, number, rng.bytes(width), boot=1))
    with stream.open("rb") as file:  # Given by its name, it would be indexed and sorted first.
        cost = measure("-m", "keras_onebit", "decode", model, "-", "-o", signal, *flags, stdin=file)
    signal.unlink()
    return {"decode": cost}


CASES = [
    (round_trip, ".npy", ()),
    (round_trip, ".wav", ()),
    (round_trip, ".wav", ("--convert",)),
    (receive, ".npy", ("--packets",)),
]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, help="default: an untrained lg_rfpi with 256 bits")
    parser.add_argument("--samples", type=float, default=1e7, help="of the shorter recording")
    args = parser.parse_args()
    sizes, passed = (int(args.samples), FACTOR * int(args.samples)), True

    print(f"{sizes[0]:,} against {sizes[1]:,} samples, start-up included\n")
    print("| Command | Format | Short, s | Long, s | Ratio | Short, MiB | Long, MiB | Ratio |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as name:
        model = args.model or Path(name, "model.keras")
        if not args.model:
            measure("-c", BUILD_MODEL, model)
        round_trip(model, Path(name, "warm.npy"), 1)  # fills the decoder's cache
        for run, suffix, flags in CASES:
            short, long = (run(model, Path(name, f"signal{suffix}"), n, *flags) for n in sizes)
            for command in short:
                (seconds, memory), (long_seconds, long_memory) = short[command], long[command]
                slower, larger = long_seconds / seconds, long_memory / memory
                passed &= slower <= MAX_TIME_RATIO and larger <= MAX_MEMORY_RATIO
                print(
                    f"| {' '.join([command, *flags])} | {suffix} "
                    f"| {seconds:.1f} | {long_seconds:.1f} | {slower:.2f} "
                    f"| {memory:.0f} | {long_memory:.0f} | {larger:.2f} |",
                    flush=True,
                )
    verdict = "Within" if passed else "NOT within"
    print(f"\n{verdict} {MAX_TIME_RATIO} times the time and {MAX_MEMORY_RATIO} times the memory.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
