"""Runs the rule on frames: in the compiled core if there is one, and otherwise in NumPy."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from keras_onebit.limits import cores
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.alarms import Reader, Writer
from keras_onebit.models.sar.rule import ALARMED, CHECKING, CUT, NONE, PULL, SLOPE, Arrays, Rule
from keras_onebit.models.sar.tables import Tables, as_words

try:
    COMPILED: Any = import_module("keras_onebit.models.sar._compiled")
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

    The decoder takes the first `DECODER_ROWS`. Those after `is_held` are for the fit, and only a
    run that writes features has them.
    """

    estimate: Any
    prediction: Any
    log_scale: Any
    log_deviation: Any
    used: Any  # the number of comparisons that are sent
    open_side: Any  # ±1 if all of them left the sample on this side, and otherwise 0
    first_reflection: Any
    second_reflection: Any
    is_free: Any  # 0 where the guard is tight or the bits have ended, so the estimate must stand
    is_held: Any = None  # 0 after the last sample of a frame that ended early
    signed_unit: Any = None
    pull: Any = None
    slope: Any = None
    sought: Any = None  # `used`, the rung and the side, as they were before any alarm
    rung: Any = None
    side: Any = None
    bits: Any = None  # `used`, and those of an alarm's place

    def for_decoder(self) -> np.ndarray:
        """(count, `DECODER_ROWS`, n)."""
        return np.stack(self[:DECODER_ROWS], axis=1)


DECODER_ROWS, REPLAY_ROWS, FIT_ROWS = 9, 10, len(Trace._fields)


class Run(NamedTuple):
    """The arrays of a run, with a row for each frame. All but `frames` are int32.

    Attributes:
        plan: (3,): the opening, the most bytes to write or the bits to read, and the samples.
        levels: (n,): the samples in ticks. With them `frames` is written, and without them read.
        noise: (4 n,): added to the levels, comparison by comparison, and over again.
        jitter: (n, outputs): added to the network's outputs.
        frames: uint8 (largest bytes,), and zero if it is to be written.
        trace, features, thresholds: written if given, as (rows, n), (n, features) and (bits,).
            A replay has a trace and may have thresholds. A writer has the first two, or neither.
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
        in_numpy = _replay_in_numpy if run.levels is None else _write_in_numpy
        in_numpy(Rule(_NUMPY, tables, length), run)
        return
    words, count = as_words(tables), len(run.plan)

    def run_rows(start: int, stop: int) -> None:
        rows = (None if array is None else array[start:stop] for array in run)
        COMPILED.run(stop - start, length, (words, *rows))

    shares = min(cores(), count, count * length // _FEWEST_SAMPLES_A_THREAD)
    if shares <= 1:
        run_rows(0, count)
        return
    edges = [count * share // shares for share in range(shares + 1)]
    with ThreadPoolExecutor(shares) as threads:
        list(threads.map(run_rows, edges[:-1], edges[1:]))


def _write_in_numpy(rule: Rule, run: Run) -> None:
    assert run.levels is not None
    openings, room, samples = run.plan.T
    writer, rows = Writer(rule), np.arange(len(openings))
    memory, alarms, asked = rule.open(openings, 8 * room), writer.open(8 * room), 0 * rows
    bits = np.unpackbits(run.frames, axis=1)
    noise = np.zeros((len(rows), 1), np.int32) if run.noise is None else run.noise

    def put_places(words: np.ndarray, backs: np.ndarray) -> None:
        for row in np.flatnonzero(words):
            size = int(words[row]).bit_length()
            bits[row, backs[row] : backs[row] + size] = words[row] >> np.arange(size) & 1

    for time in range(rule.length):
        if run.trace is None and time >= samples.max():
            break
        before, spare = rule.end(memory, samples == time), alarms.back - memory.count
        features = rule.observe(before)
        outputs = rule.think(features) + (0 if run.jitter is None else run.jitter[:, time])
        plan, search = rule.plan(before, outputs)
        choices = np.zeros((3, len(rows)), np.int32)
        while (is_active := search.threshold != NONE).any():
            seen = (run.levels[:, time] + noise[rows, (asked + k) % noise.shape[1]] for k in (0, 1))
            answers = writer.answers(plan, search, *seen)
            asked = asked + is_active * (1 + ((search.phase == CHECKING) & (answers < 1)))
            # A frame that sends nothing writes where its next bit will go.
            bits[rows, search.count] = answers > 0
            search = writer.answer(before, plan, search, alarms, answers)
            chosen = search.used, search.rung, search.side
            choices = np.where((search.phase == ALARMED) | (search.phase == CUT), choices, chosen)
        words, alarms = writer.after_sample(alarms, search)
        put_places(words, alarms.back)
        samples = np.where(search.phase == CUT, time, samples)
        memory = rule.end(rule.settle(before, plan, search), search.phase == CUT)
        if run.trace is not None and run.features is not None:
            *known, is_free = rule.trace(before, plan, search, memory)
            unit, moves = before.unit * (2 * before.is_above - 1), before.moves.T[[PULL, SLOPE]]
            is_free, is_held = is_free * (time < samples), np.ones_like(unit)
            spent = spare - (alarms.back - memory.count)
            entries = [*known, is_free, is_held, unit, *moves, *choices, spent]
            run.trace[:, :, time] = np.transpose(entries)
            run.features[:, time] = features

    words, alarms = writer.place(alarms)
    put_places(words, alarms.back)
    for row, front, back, end in zip(bits, memory.count, alarms.back, 8 * room, strict=True):
        places = np.append(row[back:end], 1)
        row[front:] = 0
        row[front : front + len(places)] = places
    run.frames[:] = np.packbits(bits, axis=1)
    run.frames[:, : layout.OPENING_BITS // 8] = np.transpose(layout.first_bytes(openings, samples))


def _replay_in_numpy(rule: Rule, run: Run) -> None:
    assert run.trace is not None
    openings, ends, samples = run.plan.T
    bits, rows = np.unpackbits(run.frames, axis=1), np.arange(len(openings))
    reader = Reader(rule, lambda places: bits[rows[:, None], places].astype(np.int32))
    memory, alarms = rule.open(openings, ends), reader.open(ends)
    for time in range(rule.length):
        before = rule.end(memory, samples == time)
        plan, search = rule.plan(before, rule.think(rule.observe(before)))
        while (search.threshold != NONE).any():
            answers = reader.answers(search, alarms)
            if run.thresholds is not None:
                edge = answers * plan.reach * (search.phase == CHECKING)
                run.thresholds[rows, search.count] = search.threshold + edge
            search = rule.answer(before, plan, search, answers)
        alarms, memory = reader.after_sample(alarms, search), rule.settle(before, plan, search)
        run.trace[:, :DECODER_ROWS, time] = np.transpose(rule.trace(before, plan, search, memory))
    held = reader.held(memory, alarms, samples)
    run.trace[:, DECODER_ROWS] = np.arange(rule.length) < held[:, None]
