"""Comparators that are so far from their drawing that small steps would not find them."""

from typing import Any, NamedTuple

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.solvers.problem_setup import Setup

# A comparator is stuck if it has missed so many changes, and this share of the frames too.
_FEWEST_MISSED, _MISSED_SHARE = 8, 0.03
_OUT_OF_REACH = 3.0  # times the largest usual margin
_FAR_OFF = 0.1  # in the share of frames that set a bit; flipped bits move it by less
_SIGNIFICANT = 5.0  # standard deviations
_LEAST_CORRELATION = 0.1  # of a usual comparator's bits with its margins
_INVERTED = 0.6  # of that correlation
_NAMED = 10


class GrossFaults(NamedTuple):
    """For each comparator."""

    shifts: np.ndarray  # a first guess at its threshold's error
    stuck: np.ndarray  # the shift that puts it out of the signals' reach if it is stuck, or 0


def gross_faults(setup: Setup, expected: np.ndarray, doubt: Any = 0.0) -> GrossFaults:
    """The margins that the drawing `expected` of the first frames, and their standard deviation."""
    count = len(expected)
    margins = expected + doubt * np.random.default_rng(0).normal(size=expected.shape)
    is_set = setup.signs[:count] > 0
    actual, drawn = is_set.sum(axis=0), (margins >= 0).sum(axis=0)
    surplus = np.abs(actual - drawn)

    is_constant = (setup.signs == setup.signs[0]).all(axis=0)
    is_stuck = is_constant & (surplus >= _FEWEST_MISSED + _MISSED_SHARE * count)
    if is_stuck.mean() > 0.5:
        raise OneBitError(
            f"{is_stuck.sum():,} of {len(is_stuck):,} comparators never changed. Record signals "
            "that vary, and that are as large as the thresholds."
        )
    check_bits_follow(setup, expected)
    reach = _OUT_OF_REACH * np.quantile(np.abs(margins), 0.999)

    shifts = matching_shifts(margins, is_set)
    is_far_off = surplus > _FAR_OFF * count + _SIGNIFICANT * count**0.5 / 2
    return GrossFaults(shifts * (is_far_off & ~is_stuck), -reach * setup.signs[0] * is_stuck)


def matching_shifts(margins: np.ndarray, is_set: np.ndarray) -> np.ndarray:
    """Those of the thresholds with which each comparator would fire as often as it did."""
    ranks = np.minimum((~is_set).sum(axis=0), len(margins) - 1)
    return np.take_along_axis(np.sort(margins, axis=0), ranks[None], axis=0)[0]


def indices_of(setup: Setup, is_meant: np.ndarray) -> tuple[int, ...]:
    """Among the user's comparators, which may include some that see nothing."""
    return tuple(np.flatnonzero(setup.given_lengths)[is_meant].tolist())


def listed(setup: Setup, indices: tuple[int, ...]) -> str:
    half = len(setup.given_lengths) // 2
    names = [f"{i % half} {'IQ'[i // half]}" if setup.complex_bits else str(i) for i in indices]
    return f"index {', '.join(names[:_NAMED])}{', ...' if len(names) > _NAMED else ''}"


def check_bits_follow(setup: Setup, margins: np.ndarray) -> None:
    """Any bits would give some thresholds, from how often each comparator fires."""
    is_set = setup.signs[: len(margins)] > 0
    bits, margins = is_set - is_set.mean(axis=0), margins - margins.mean(axis=0)
    spread = np.sqrt(np.square(bits).mean(axis=0) * np.square(margins).sum(axis=0))
    scores = np.sum(bits * margins, axis=0) / (spread + 1e-300)
    usual = abs(scores.mean())
    if usual < _LEAST_CORRELATION * len(bits) ** 0.5 + _SIGNIFICANT / len(scores) ** 0.5:
        raise OneBitError(
            "The bits do not follow what phi should measure. Check that phi, r and any signals or "
            "prior belong together. Signals that are not sparse need a prior."
        )
    # A prior that does not suit the signals can predict a comparator badly, but not so badly.
    if inverted := indices_of(setup, scores < -max(_SIGNIFICANT, _INVERTED * usual)):
        raise OneBitError(
            f"{len(inverted):,} comparator(s) fire when they should rest, and the other way round "
            f"({listed(setup, inverted)}). They are inverted or out of order. Correct their bits."
        )
