"""SAR sensors and hard signals for them, which several tests share."""

from functools import cache
from pathlib import Path

import numpy as np

import keras_onebit as ko
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar import tables
from keras_onebit.models.sar.sensor import Sar

LENGTH = 256
FIXTURES = Path(__file__).resolve().parent / "fixtures/sar"
GUARDS = (layout.USUAL, layout.TIGHT, layout.EXACT)


@cache
def universal():
    return ko.load_codec("pretrained:universal")


def trained(length=LENGTH):
    return Sar(length, universal().sensor().tables)


def wild(seed, length=LENGTH):
    """Random tables, as large as they may be. Every third has one sign in its second layer."""
    rng = np.random.default_rng(seed)
    hidden = rng.normal(size=tables.SHAPES["hidden"]) * rng.lognormal(0, 1, (21, 1))
    hidden *= tables.LARGEST_UNIT / (np.abs(hidden[0]) + 128 * np.abs(hidden[1:]).sum(axis=0))
    output = rng.uniform(-1, 1, tables.SHAPES["output"]) * (4000, 300, 40)[seed % 3]
    output = np.abs(output) if seed % 6 == 3 else output
    return Sar(length, {"hidden": np.trunc(hidden), "output": np.trunc(output)})


def longest_search():
    """A sensor, a frame and its opening, whose second sample takes the most comparisons.

    The steps are as short as they can be, and the sample is at the far end of the range.
    """
    output = np.zeros(tables.SHAPES["output"])
    output[0, tables.STRIDE] = -tables.LARGEST_OUTPUT_BIAS
    sensor = Sar(LENGTH, {"hidden": np.zeros(tables.SHAPES["hidden"]), "output": output})
    frame = np.full((1, LENGTH), 2.0**23 - 1)
    frame[0, 0] *= -1
    return sensor, frame, np.int32([layout.opening(layout.code_for(0.5), layout.EXACT)])


def short_model(**options):
    """An untrained decoder behind the shipped rule, on short frames."""
    model = ko.build_model("lg_net", LENGTH, encoder="sar", **options)
    model.encoder.assign_named(universal().sensor().tables)
    return model


def hard_signals(rng, size):
    """Each stays within ±1."""
    times = np.arange(size)
    spikes = np.zeros(size)
    spikes[rng.integers(size, size=3)] = rng.uniform(-1, 1, 3)
    return {
        "spikes": spikes,
        "steps": np.repeat(rng.uniform(-1, 1, size), rng.integers(20, 200))[:size],
        "noise": rng.uniform(-1, 1, size),
        "flat": np.full(size, rng.uniform(-1, 1)),
        "ends": np.where(times % 2, -1.0, 1.0),
        "tone": 0.9 * np.sin(times * rng.uniform(0.01, 3)) + rng.uniform(-1e-3, 1e-3, size),
        "burst": rng.uniform(-1, 1, size) * np.where(times > size // 2, 1, 1e-4),
    }


def hard_frames(seed, length=LENGTH):
    """Frames of 24-bit counts, and an opening of any kind for each that a device can have."""
    rng = np.random.default_rng(seed)
    signals = [x for _ in range(2) for x in hard_signals(rng, length).values()]
    sizes = np.repeat([2**23 - 1, 3000], len(signals) // 2)[:, None]
    resolutions = np.maximum(sizes[:, 0] * 2 ** rng.uniform(-26, 0, len(signals)), 0.5)
    codes = np.array([layout.code_for(min(each, 2**22)) for each in resolutions])
    guards = rng.permutation(np.resize([layout.USUAL, *GUARDS], len(signals)))
    return np.rint(np.array(signals) * sizes), layout.opening(codes, guards).astype(np.int32)


def junk(seed, count, width):
    """Rows that no encoder wrote: random, all set, all zero, mostly set, and cut short."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(256, size=(count, width), dtype=np.uint8)
    rows[0], rows[1] = 255, 0
    rows[2::3] |= rng.integers(256, size=rows[2::3].shape, dtype=np.uint8) | 0x77
    rows[3, 1:], rows[4, 40:] = 0, 0
    return rows


def guarded_junk(seed, count, width):
    """Junk behind the byte of a guard. Half of it claims to be short, and a third is tiny."""
    rng, rows = np.random.default_rng(seed), junk(seed, count, width)
    rows[:, 0] = np.resize([*GUARDS, layout.USUAL], count)
    rows[::2, 3] = 0
    for row in rows[1::3]:
        row[rng.integers(1, 20) :] = 0
    return rows


def unguarded(width):
    """Stored frames of each largest size, with a bound and without. Two ended early, and two went
    over their allowance. `fixtures/sar/codec-v2` wrote them.
    """
    rows = np.load(FIXTURES / "unguarded.npz")["rows"]
    return np.pad(rows, [(0, 0), (0, width - rows.shape[1])])


def other_rows(seed, width):
    """A few of each kind that a decoder may get, and that no encoder writes."""
    return np.concatenate([unguarded(width), junk(seed, 6, width), guarded_junk(seed, 12, width)])


def nmse_db(x, estimate):
    return 10 * np.log10(np.mean((x - estimate) ** 2) / x.var())
