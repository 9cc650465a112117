"""Time `inspect` against pandas, and ten times the rows, the columns and the HDF5 groups.

Each command runs in a process of its own. Needs pandas, and Linux or macOS.
"""

import argparse
import sys
import tempfile
import timeit
from contextlib import redirect_stdout
from pathlib import Path

import h5py
import numpy as np
from streaming import BUILD_MODEL, FACTOR, MAX_MEMORY_RATIO, MAX_TIME_RATIO, measure

from keras_onebit.cli import main as onebit
from keras_onebit.readers import open_recordings

MAX_PANDAS_RATIO = 2
MAX_COLUMNS_RATIO = 11
BLOCK = 100_000
NAMES = "time (ms),ecg (mV)\n"
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1])"


def write_table(path: Path, rows: int, is_awkward: bool = False) -> Path:
    """Two columns. An awkward table repeats its names in the middle, and its last row is cut."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(NAMES)
        for start in range(0, rows, BLOCK):
            times = 4 * np.arange(start, min(start + BLOCK, rows))
            cells = np.column_stack([times, rng.normal(size=times.size)]).ravel().tolist()
            file.write(NAMES * (is_awkward and start < rows / 2 <= start + BLOCK))
            file.write("%d,%.4f\n" * times.size % tuple(cells))
        file.write("16" * is_awkward)
    return path


def seconds_to_open(path: Path, groups: int) -> float:
    """In this process, whose start would hide the time. Each group has a signal and its times."""
    with h5py.File(path, "w") as file:
        for number in range(groups):
            file[f"run{number}/ecg"] = np.random.default_rng(number).normal(size=1000)
            file[f"run{number}/time"] = np.arange(1000) / 250
    return min(timeit.repeat(lambda: open_recordings([path], "all"), number=1, repeat=5))


def seconds_to_encode(path: Path, columns: int) -> float:
    """In this process too, with pretrained:universal and no option."""
    values = np.random.default_rng(0).normal(size=(8192, columns)).cumsum(axis=0)
    names = ",".join(f"ch{number}" for number in range(columns))
    np.savetxt(path, values, "%.4f", ",", header=names, comments="")
    words = ["encode", "pretrained:universal", str(path), "-o", f"{path}.1bit", "--overwrite"]
    with redirect_stdout(None):
        return min(timeit.repeat(lambda: onebit(words), number=1, repeat=3))


def best(*words: object) -> tuple[float, float]:
    return min(measure(*words) for _ in range(3))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, help="default: an untrained lg_rfpi with 256 bits")
    parser.add_argument("--rows", type=float, default=4e6)
    args = parser.parse_args()
    rows, passed = int(args.rows), True
    with tempfile.TemporaryDirectory() as name:
        plain = write_table(Path(name, "plain.csv"), rows)
        awkward = write_table(Path(name, "awkward.csv"), rows, is_awkward=True)
        # pandas gets the plain table both times: the other would turn its columns into strings.
        rival, _ = best("-c", PANDAS, plain)
        print(f"pandas.read_csv, {rows:,} rows: {rival:.2f} s")
        for table in (plain, awkward):
            seconds, _ = best("-m", "keras_onebit", "inspect", table)
            passed &= seconds <= MAX_PANDAS_RATIO * rival
            print(f"inspect {table.name}: {seconds:.2f} s, {seconds / rival:.2f} times pandas")

        few, many = (seconds_to_open(Path(name, "runs.h5"), count) for count in (50, 50 * FACTOR))
        passed &= many <= MAX_TIME_RATIO * few
        print(f"HDF5, 50 and {50 * FACTOR} groups: {few:.2f} s, and {many / few:.1f} times that")

        model = args.model or Path(name, "model.keras")
        if not args.model:
            measure("-c", BUILD_MODEL, model)
        out = Path(name, "out.1bit")
        short = write_table(Path(name, "short.csv"), rows // FACTOR, is_awkward=True)
        (seconds, memory), (long_seconds, long_memory) = (
            best("-m", "keras_onebit", "encode", model, table, "-o", out, "--overwrite")
            for table in (short, awkward)
        )

        # Last, because a child's peak memory starts from that of this process.
        few, many = (seconds_to_encode(Path(name, "wide.csv"), n) for n in (100, 100 * FACTOR))
        passed &= many <= MAX_COLUMNS_RATIO * few
        print(f"encode, 100 and {100 * FACTOR} columns: {few:.2f} s, and {many / few:.1f} times")
    slower, larger = long_seconds / seconds, long_memory / memory
    passed &= slower <= MAX_TIME_RATIO and larger <= MAX_MEMORY_RATIO
    print(
        f"encode, {rows // FACTOR:,} and {rows:,} rows: {seconds:.2f} and {long_seconds:.2f} s "
        f"({slower:.2f} times), {memory:.0f} and {long_memory:.0f} MiB ({larger:.2f} times)\n"
        f"{'Within' if passed else 'NOT within'} {MAX_PANDAS_RATIO} times pandas, "
        f"{MAX_TIME_RATIO} times the time and {MAX_MEMORY_RATIO} times the memory."
    )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
