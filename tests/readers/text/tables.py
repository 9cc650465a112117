"""Known signals, and the lines of tables that hold them."""

import datetime

import numpy as np

from keras_onebit.readers.text import columns, lines, survey

COUNT = 120
K = np.arange(COUNT)
A, B = np.random.default_rng(0).normal([[0], [40]], 3, (2, COUNT)).round(3)
WHOLE = np.random.default_rng(1).integers(300, 999, (2, COUNT))
UNIX = 1_709_630_430
START = datetime.datetime(2024, 3, 5, 23, 59, 59)
STAMPS = [START + datetime.timedelta(seconds=k / 50) for k in range(COUNT)]
CLOCK = [f"{stamp:%H:%M:%S.%f}"[:-3] for stamp in STAMPS]


def rows(pattern, *more):
    """A line for each sample. `pattern` names the values a and b, and counts those of `more`."""
    return [
        pattern.format(*(column[k] for column in more), a=A[k], b=B[k], t=k / 50, clock=CLOCK[k])
        for k in K
    ]


def inserted(table, *extra, at=70):
    return [*table[:at], *extra, *table[at:]]


def commas(table):
    return [line.replace(".", ",") for line in table]


NAMED = ["time (s),a,b", *rows("{t},{a},{b}")]


def shrink(monkeypatch):
    for module, name, value in [
        (lines, "BLOCK", 1024),
        (lines, "_HEAD_LINES", 64),
        (lines, "_TAIL_LINES", 24),
        (columns, "_WORTH_IMPORTING", 0),
        (columns, "_SHORT_PIECE", 200),
        (columns, "_BRANCHES", 3),
        (survey, "_KEPT_VALUES", 0),
        (survey, "_KEPT_ROWS", 40),
        (survey, "_BLOCK_ROWS", 8),
    ]:
        monkeypatch.setattr(module, name, value)


def case(value):
    return ascii(value[-1] if isinstance(value, list) else value)[:40]
