"""The C files of a SAR sensor, and the signals that they are tried on."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from keras_onebit.exporting import c_text
from keras_onebit.exporting.c import Draft, write_checked
from keras_onebit.exporting.job import Job
from keras_onebit.link.packets import OVERHEAD_V2, make_packet_v3
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar import tables
from keras_onebit.models.sar.codec import FEWEST_PACKET_BYTES
from keras_onebit.models.sar.sensor import Sar

#: No sum of the core is further from zero than that of the network's second layer can be.
LARGEST_SUM = tables.HIDDEN * tables.LARGEST_UNIT * tables.LARGEST_OUTPUT_WEIGHT
LARGEST_SUM += tables.LARGEST_OUTPUT_BIAS
_FULL_SCALE = 2**23
_USUAL_RESOLUTION = 6.0
_TEST_SAMPLES = 64
_CHECK_PACKET_BYTES = 244  # as in `core/check.c`


class _Case(NamedTuple):
    counts: np.ndarray
    resolution: float
    guard: int = layout.USUAL

    @property
    def coarsest(self) -> int:
        """The resolution as the C takes it."""
        return 0 if self.guard == layout.EXACT else int(256 * self.resolution)

    def packets(self, sensor: Sar, size: int, first: int = 0, **label: int) -> Iterator[bytes]:
        opening, counts = layout.opening(layout.code_for(self.resolution), self.guard), self.counts
        while len(counts):
            frame = np.resize(counts, (1, sensor.length))
            rows = sensor.encode(frame, opening, len(counts), room=size - OVERHEAD_V2)
            yield make_packet_v3(sensor.fingerprint, first, rows.tobytes().rstrip(b"\0"), **label)
            samples = int(layout.samples_of(rows)[0])
            first, counts = first + samples, counts[samples:]


def write(job: Job, folder: Path) -> dict[str, Any]:
    sensor, name = cast(Sar, job.model.sensor()), job.name
    samples, packets = _check_data(sensor, job.frames.astype(float), job.options["resolution"])
    files, program = source_files(name, sensor, job.manifest()), _source("check.c", name)
    return write_checked(Draft(files, program, samples, packets, LARGEST_SUM), name, folder)


def _source(file: str, name: str, **fields: Any) -> str:
    return c_text.source(file, name, __package__, **fields)


def source_files(name: str, sensor: Sar, manifest: dict[str, Any]) -> dict[str, str]:
    """By their endings."""
    facts = {key: manifest[key] for key in ("format_version", "fingerprint", "length")}
    return {
        "encoder.h": _source(
            "encoder.h",
            name,
            flash=c_text.source("flash.h", name),
            fewest_bytes=FEWEST_PACKET_BYTES,
            state=_source("state.h", name),
            **facts,
        ),
        "encoder.c": _source(
            "encoder.c",
            name,
            tables=c_text.tables(name, {"tables": tables.as_words(sensor.tables)}).strip(),
            core=_source("core.c", name),
            frame=_source("frame.c", name),
            rate=_source("rate.c", name),
            packet=c_text.packet_functions(name, sensor.fingerprint).rstrip(),
        ),
        "vectors.h": _vectors(name, sensor),
    }


def _check_data(sensor: Sar, frames: np.ndarray, resolution: float) -> tuple[bytes, bytes]:
    """What `core/check.c` reads, and the packets that it must make of that."""
    usual = (frames - frames.mean(axis=1, keepdims=True)) * (_USUAL_RESOLUTION / resolution)
    usual = np.rint(usual).clip(-_FULL_SCALE, _FULL_SCALE - 1)
    cases = _hard_cases(sensor.length) + [_Case(counts, _USUAL_RESOLUTION) for counts in usual]
    given = np.array([[case.coarsest, case.guard, *case.counts] for case in cases], np.int32)
    packets = (packet for case in cases for packet in case.packets(sensor, _CHECK_PACKET_BYTES))
    return given.tobytes(), b"".join(packets)


def _hard_cases(length: int) -> list[_Case]:
    """Both ends of the range, noise that fills it, a tone, a flat line with spikes, and noise."""
    rng, times = np.random.default_rng(0), np.arange(length)
    return [
        _Case(np.where(times % 40 < 20, -_FULL_SCALE, _FULL_SCALE - 1), 30_000),
        _Case(rng.integers(-_FULL_SCALE, _FULL_SCALE, length), 0.5, layout.EXACT),
        _Case(np.rint(900 * np.sin(times / 3) + rng.normal(0, 9, length)), 7.25),
        _Case(np.where(times % 27 == 26, 2000, -70), 4),
        _Case(rng.integers(-50, 50, length), 2.5, layout.TIGHT),
    ]


def _vectors(name: str, sensor: Sar) -> str:
    cases, first = _hard_cases(_TEST_SAMPLES), c_text.FIRST_TEST_NUMBER
    sums = []
    for case in cases:
        packets = case.packets(sensor, FEWEST_PACKET_BYTES, first, **c_text.TEST_LABEL)
        sums.append(sum(int.from_bytes(packet[-4:], "little") for packet in packets) % 2**32)
    vectors: dict[str, Any] = {
        "test_samples": np.array([case.counts for case in cases], np.int32),
        "test_resolutions": np.array([case.coarsest for case in cases], np.uint32),
        "test_guards": np.array([case.guard for case in cases], np.uint8),
        "test_sums": np.array(sums, np.uint32),
    }
    return _source(
        "vectors.h",
        name,
        tables=c_text.tables(name, vectors),
        signals=len(cases),
        samples=_TEST_SAMPLES,
        first=first,
        **c_text.TEST_LABEL,
    )
