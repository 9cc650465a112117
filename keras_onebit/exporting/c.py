"""An integer encoder as two C files for any firmware, and test vectors for the user's board."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from keras_onebit.errors import warn
from keras_onebit.exporting import c_text, checks
from keras_onebit.exporting.formats import DEFAULT_NAME
from keras_onebit.exporting.job import Job
from keras_onebit.link.packets import make_packet_v2
from keras_onebit.sensors.counts import HIGHEST, LOWEST, Counts
from keras_onebit.sensors.sensor import FixedRateSensor

_COMPILERS = ("cc", "gcc", "clang")


class Draft(NamedTuple):
    """The files by their endings, and a `program` that must make `packets` of `samples`."""

    files: dict[str, str]
    program: str
    samples: bytes
    packets: bytes
    largest_sum: int


def write_checked(draft: Draft, name: str, folder: Path) -> dict[str, Any]:
    """Write the files, and run them if there is a compiler."""
    for ending, text in draft.files.items():
        (folder / f"{name}_{ending}").write_text(text, encoding="ascii")

    compiler = next(filter(_works, _COMPILERS), None)
    if compiler is None:
        warn(
            f"There is no C compiler that works here ({', '.join(_COMPILERS)}), so the encoder has "
            f"not been run. Call {name}_self_test of {name}_vectors.h on your board."
        )
        return {"runtime": None, "bit_agreement": None, "largest_sum": draft.largest_sum}
    if _packets(compiler, folder, name, draft) != draft.packets:
        checks.mismatch("the compiled encoder's packets are not Python's")
    return {"runtime": f"C ({compiler})", "bit_agreement": 1.0, "largest_sum": draft.largest_sum}


def fixed_rate_draft(job: Job, core: c_text.Core, sensor: FixedRateSensor, counts: Counts) -> Draft:
    """That of a sensor which takes frames of these `counts`."""
    name, vectors = job.name, _test_vectors(job.model.length)
    # The job's frames may be the user's recordings, so they only check the files.
    samples = np.concatenate([vectors, counts.from_values(job.frames)])
    bits = np.packbits(sensor.compare(counts.to_values(samples)), axis=1)
    packets = b"".join(
        make_packet_v2(sensor.fingerprint, number, frame.tobytes())
        for number, frame in enumerate(bits)
    )
    files = {
        "encoder.h": c_text.header(name, core, counts, job.manifest()),
        "encoder.c": c_text.encoder(name, core, sensor.fingerprint),
        "vectors.h": c_text.vectors(name, core, sensor.fingerprint, vectors, bits[: len(vectors)]),
    }
    return Draft(files, c_text.source("check.c", name), samples.tobytes(), packets, core.largest)


def _test_vectors(length: int) -> np.ndarray:
    """Frames of counts: three hard ones, and two that a sensor can follow."""
    rng, times = np.random.default_rng(0), np.arange(length)
    frames = [
        np.where(times < length // 2, LOWEST, HIGHEST),
        rng.integers(LOWEST, HIGHEST, length),
        np.zeros(length),  # which tie with a threshold of 0
        2000 * np.sin(times / 9) + rng.normal(0, 20, length),
        6000 * np.sin(times / 40) ** 64 + rng.normal(0, 20, length),  # pulses
    ]
    return np.array(frames, np.int16)


def _works(compiler: str) -> bool:
    """A new Mac has a `cc` that only offers to install one, and others may lack their headers."""
    if not shutil.which(compiler):
        return False
    with tempfile.TemporaryDirectory(prefix="onebit-check-") as scratch:
        program = c_text.source("empty.c", DEFAULT_NAME)
        return _build_and_run(compiler, Path(scratch), program) is None


def _packets(compiler: str, folder: Path, name: str, draft: Draft) -> bytes:
    """The packets that the files in `folder` make of the draft's samples."""
    with tempfile.TemporaryDirectory(prefix="onebit-check-") as scratch:
        work, encoder = Path(scratch), [f"-I{folder}", str(folder / f"{name}_encoder.c")]
        (work / "samples").write_bytes(draft.samples)
        if failure := _build_and_run(compiler, work, draft.program, *encoder):
            checks.mismatch(f"the C encoder does not build or run ({failure})")
        return (work / "packets").read_bytes()


def _build_and_run(compiler: str, work: Path, program: str, *options: str) -> str | None:
    """What went wrong, if anything did."""
    (work / "check.c").write_text(program)
    for command in (
        [compiler, "-std=c99", "-O1", "check.c", *options, "-o", "check"],
        [str(work / "check"), "samples", "packets"],
    ):
        try:
            done = subprocess.run(command, cwd=work, capture_output=True, errors="replace")
        except OSError as error:  # such as a cross-compiler's program, which cannot start here
            return str(error)
        if done.returncode:
            reason = done.stderr.strip()[:500] or f"status {done.returncode}"
            return f"{Path(command[0]).name}: {reason}"
    return None
