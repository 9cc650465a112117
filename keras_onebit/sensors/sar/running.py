"""Runs the rule on frames: in the compiled core if there is one, and otherwise in NumPy."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from keras_onebit.limits import cores
from keras_onebit.sensors.sar.frames import OPENING_BITS
from keras_onebit.sensors.sar.rule import NONE, Arrays, Rule
from keras_onebit.sensors.sar.tables import Tables, as_words

try:
    COMPILED: Any = import_module("keras_onebit.sensors.sar._compiled")
except ImportError:  # the install had no compiler
    COMPILED = None

NOISE_A_SAMPLE = 4
_FEWEST_SAMPLES_A_THREAD = 4096
_NUMPY = Arrays(
    where=lambda *arguments: np.where(*arguments).astype(np.int32, copy=False),
    minimum=np.minimum,
    maximum=np.maximum,
    take=lambda table, indices: table[indices],
    stack=lambda columns: np.array(columns).T,
    concat=partial(np.concatenate, axis=-1),
    sum=partial(np.add.reduce, axis=-1, dtype=np.int32),
    cumsum=partial(np.add.accumulate, axis=-1, dtype=np.int32),
    matmul=np.matmul,
    number=lambda truths: truths.astype(np.int32),
)


class Trace(NamedTuple):
    """What the rule knew of each sample, in the units of `state.h`. The bits alone give it all.

    The decoder takes the first `DECODER_ROWS`, and only the fit needs the others.
    """

    estimate: Any
    prediction: Any
    log_scale: Any
    log_deviation: Any
    used: Any  # the number of comparisons
    open_side: Any  # ±1 if all of them left the sample on this side, and otherwise 0
    first_reflection: Any
    second_reflection: Any
    is_free: Any  # 0 where the error is bounded or the bits have ended, so the estimate must stand
    signed_unit: Any = None
    pull: Any = None
    slope: Any = None
    rung: Any = None


TRACE_ROWS, DECODER_ROWS = len(Trace._fields), 9


@dataclass(frozen=True)
class Run:
    """The arrays of a run, with a row for each frame. All but `frames` are int32.

    Attributes:
        plan: (3,): the opening, the bit at which comparisons end, and the samples to compare.
        levels: (n,): the samples in ticks. With them `frames` is written, and without them read.
        noise: (4 n,): added to the levels, comparison by comparison, and over again.
        jitter: (n, outputs): added to the network's outputs.
        frames: uint8 (largest bytes,), and zero if it is to be written.
        trace, features, thresholds: written if given, as (rows, n), (n, features) and (bits,).
    """

    plan: np.ndarray
    levels: np.ndarray | None
    noise: np.ndarray | None
    jitter: np.ndarray | None
    frames: np.ndarray
    trace: np.ndarray | None = None
    features: np.ndarray | None = None
    thresholds: np.ndarray | None = None


def run_rule(tables: Tables, length: int, run: Run) -> None:
    if COMPILED is None:
        _run_in_numpy(Rule(_NUMPY, tables, length), run)
        return
    words, count = as_words(tables), len(run.plan)
    arrays = [getattr(run, field.name) for field in fields(run)]

    def run_rows(start: int, stop: int) -> None:
        rows = (None if array is None else array[start:stop] for array in arrays)
        COMPILED.run(stop - start, length, (words, *rows))

    shares = min(cores(), count, count * length // _FEWEST_SAMPLES_A_THREAD)
    if shares <= 1:
        run_rows(0, count)
        return
    edges = [count * share // shares for share in range(shares + 1)]
    with ThreadPoolExecutor(shares) as threads:
        list(threads.map(run_rows, edges[:-1], edges[1:]))


def _run_in_numpy(rule: Rule, run: Run) -> None:
    openings, limits, samples = run.plan.T
    memory, rows = rule.open(openings, limits), np.arange(len(openings))
    bits = np.unpackbits(run.frames, axis=1)
    for time in range(rule.length):
        memory = memory._replace(limit=np.where(samples == time, memory.count, memory.limit))
        features = rule.observe(memory)
        outputs = rule.think(features) + (0 if run.jitter is None else run.jitter[:, time])
        plan, search = rule.plan(memory, outputs)
        while (search.threshold != NONE).any():
            # A frame that is done writes ahead of its last bit, where the next one will go.
            if run.levels is not None:
                level = run.levels[:, time]
                if run.noise is not None:
                    level = level + run.noise[rows, search.count % run.noise.shape[1]]
                bits[rows, search.count] = level >= search.threshold
            if run.thresholds is not None:
                run.thresholds[rows, search.count] = search.threshold
            search = rule.narrow(memory, plan, search, bits[rows, search.count].astype(np.int32))
        before, memory = memory, rule.settle(memory, plan, search)
        if run.trace is not None:
            run.trace[:, :, time] = np.array(rule.trace(before, plan, search, memory)).T
        if run.features is not None:
            run.features[:, time] = features
    if run.levels is not None:
        bits[rows, memory.count] = 1
        run.frames[:] = np.packbits(bits, axis=1)
        run.frames[:, : OPENING_BITS // 8] = np.stack(np.divmod(openings, 256), axis=1)
