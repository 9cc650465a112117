"""The C files of a SAR sensor, and the frames that they are tried on."""

from typing import Any

import numpy as np

from keras_onebit.exporting import c_text
from keras_onebit.files import packets
from keras_onebit.sensors.sar import frames as layout
from keras_onebit.sensors.sar import tables
from keras_onebit.sensors.sar.sensor import Sar

#: The header's own `ONEBIT_MOST_BITS`.
USUAL_SIZE = 8
#: No sum of the core is further from zero than that of the network's second layer can be.
LARGEST_SUM = tables.HIDDEN * tables.LARGEST_UNIT * tables.LARGEST_OUTPUT_WEIGHT
LARGEST_SUM += tables.LARGEST_OUTPUT_BIAS
_FULL_SCALE = 2**23
_USUAL_RESOLUTION = 6.0
_TEST_SAMPLES = 64


def files(name: str, sensor: Sar, manifest: dict[str, Any]) -> dict[str, str]:
    """By their endings."""
    facts = {key: manifest[key] for key in ("format_version", "fingerprint", "length")}
    state, core = (c_text.source(part, name, "sensors.sar") for part in ("state.h", "core.c"))
    shared = {part: c_text.source(f"{part}.h", name) for part in ("flash", "packet")}
    return {
        "encoder.h": c_text.source("sar_encoder.h", name, state=state, **shared, **facts),
        "encoder.c": c_text.source(
            "sar_encoder.c",
            name,
            tables=c_text.tables(name, {"tables": tables.as_words(sensor.tables)}).strip(),
            core=core,
            packet=c_text.packet_functions(name, sensor.fingerprint).rstrip(),
        ),
        "vectors.h": _vectors(name, sensor),
    }


def trial(sensor: Sar, frames: np.ndarray, resolution: float) -> tuple[bytes, bytes]:
    """What `core/sar_check.c` reads, and the packets that it must make of that."""
    hard, resolutions = _hard_frames(sensor.length)
    usual = (frames - frames.mean(axis=1, keepdims=True)) * (_USUAL_RESOLUTION / resolution)
    counts = np.concatenate([hard, np.rint(usual).clip(-_FULL_SCALE, _FULL_SCALE - 1)])
    resolutions = np.append(resolutions, [layout.code_for(_USUAL_RESOLUTION)] * len(frames))
    given = np.column_stack([resolutions, counts]).astype(np.int32)
    return given.tobytes(), b"".join(_packets(sensor, counts, resolutions, USUAL_SIZE))


def _hard_frames(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Both ends of the range, noise that fills it, and a tone, each at another resolution."""
    rng, times = np.random.default_rng(0), np.arange(length)
    frames = [
        np.where(times % 40 < 20, -_FULL_SCALE, _FULL_SCALE - 1),
        rng.integers(-_FULL_SCALE, _FULL_SCALE, length),
        np.rint(900 * np.sin(times / 3) + rng.normal(0, 9, length)),
        rng.integers(-50, 50, length),
    ]
    codes = [layout.code_for(resolution) for resolution in (30_000, 0.5, 7.3, 2.5)]
    return np.array(frames, float), np.array(codes) + [0, 0, 0, layout.BOUNDED]


def _packets(
    sensor: Sar, counts: np.ndarray, resolutions: np.ndarray, size: int, samples: int | None = None
) -> list[bytes]:
    rows = sensor.encode(counts, layout.opening(resolutions, size=size), samples)
    frames = (row.tobytes().rstrip(b"\0") for row in rows)
    return [packets.make_packet_v2(sensor.fingerprint, *numbered) for numbered in enumerate(frames)]


def _vectors(name: str, sensor: Sar) -> str:
    counts, resolutions = _hard_frames(sensor.length)
    crcs = [
        int.from_bytes(packet[-4:], "little")
        for size in layout.SIZES
        for packet in _packets(sensor, counts, resolutions, size, _TEST_SAMPLES)
    ]
    vectors: dict[str, Any] = {
        "test_samples": counts[:, :_TEST_SAMPLES].astype(np.int32),
        "test_resolutions": resolutions.astype(np.uint16),
        "test_crcs": np.array(crcs, np.uint32),
    }
    text = c_text.tables(name, vectors)
    return c_text.source(
        "sar_vectors.h", name, tables=text, frames=len(counts), samples=_TEST_SAMPLES
    )
