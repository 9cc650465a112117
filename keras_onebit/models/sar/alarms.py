"""`frame.c` on arrays, and its reverse: the places of a frame's alarms, and its room.

NumPy and the exported graphs both run this, as they do the rule.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from keras_onebit.models.sar.rule import (
    ALARMED,
    CHECKED,
    CHECKING,
    CUT,
    NONE,
    POWERS,
    Memory,
    Plan,
    Rule,
    Search,
)

_MOST_DIGITS = 14
#: A place's code is zeros, and then a word of at most so many bits.
WORD_BITS = _MOST_DIGITS + 1
#: The longest code of a place.
PLACE_BITS = 2 * _MOST_DIGITS + 1
_BACKWARDS = np.arange(1, PLACE_BITS + 1, dtype=np.int32)


class Alarms(NamedTuple):
    """As in `onebit_frame`. A reader's `quiet` counts down to the next alarm."""

    back: Any
    quiet: Any
    usual: Any


def _opened(rule: Rule, ends: Any) -> Alarms:
    return Alarms(ends, rule.zeros(ends), rule.zeros(ends) + 4 * 4)


def _followed(rule: Rule, usual: Any, quiet: Any) -> Any:
    return usual + rule.digits(quiet + 1) - 1 - usual // 4


def _after_sample(rule: Rule, s: Search, alarmed: Alarms, otherwise: Alarms) -> Alarms:
    pairs = zip(alarmed, otherwise, strict=True)
    return Alarms(*(rule.arrays.where(s.phase == ALARMED, *pair) for pair in pairs))


class Writer:
    def __init__(self, rule: Rule) -> None:
        self._rule = rule

    def open(self, ends: Any) -> Alarms:
        return _opened(self._rule, ends)

    def answers(self, plan: Plan, s: Search, level: Any, for_lower_edge: Any) -> Any:
        """Those of a comparator that sees `level`, but `for_lower_edge` when it checks that."""
        xp = self._rule.arrays
        reach = plan.reach * xp.number(s.phase == CHECKING)
        is_below = (s.phase != CHECKING) | (for_lower_edge < s.threshold - reach)
        return xp.where(level >= s.threshold + reach, 1, -xp.number(is_below))

    def answer(self, m: Memory, plan: Plan, s: Search, alarms: Alarms, answers: Any) -> Search:
        """The rule's, unless the bit would leave too little room to close the frame."""
        xp = self._rule.arrays
        places = 1 + xp.number((s.phase == CHECKING) | (s.phase == ALARMED))
        is_sent = (s.threshold != NONE) & (answers != 0)
        is_cut = is_sent & (s.count + places * (PLACE_BITS + 1) >= alarms.back)
        s = s._replace(
            threshold=xp.where(is_cut, NONE, s.threshold),
            phase=xp.where(is_cut, CUT, s.phase),
            count=xp.where(is_cut, m.count, s.count),
        )
        return self._rule.answer(m, plan, s, answers)

    def is_full(self, m: Memory, alarms: Alarms) -> Any:
        """Whether so little room is left that `answer` might have cut a sample."""
        return m.count + 2 * (PLACE_BITS + 1) >= alarms.back

    def place(self, alarms: Alarms) -> tuple[Any, Alarms]:
        """The code of an alarm now, whose lowest bit goes to the new `back`, and what follows."""
        rule, order = self._rule, alarms.usual // 4
        word = alarms.quiet + rule.arrays.take(POWERS, order)
        back = alarms.back - (2 * rule.digits(word) - 1 - order)
        return word, Alarms(back, rule.zeros(word), _followed(rule, alarms.usual, alarms.quiet))

    def after_sample(self, alarms: Alarms, s: Search) -> tuple[Any, Alarms]:
        """As `place`, with the code 0 for a sample that has no alarm."""
        xp, (word, alarmed) = self._rule.arrays, self.place(alarms)
        counted = alarms._replace(quiet=alarms.quiet + xp.number(s.phase == CHECKED))
        return word * xp.number(s.phase == ALARMED), _after_sample(self._rule, s, alarmed, counted)


class Reader:
    """`bits_at` takes places (frames, any) in the frames, and gives their bits."""

    def __init__(self, rule: Rule, bits_at: Callable[[Any], Any]) -> None:
        self._rule, self._bits_at = rule, bits_at

    def open(self, ends: Any) -> Alarms:
        return self._place(_opened(self._rule, ends))

    def answers(self, s: Search, alarms: Alarms) -> Any:
        holds = (s.phase == CHECKING) & (alarms.quiet > 0)
        return self._rule.arrays.where(holds, 0, 2 * self._bits_at(s.count[:, None])[:, 0] - 1)

    def after_sample(self, alarms: Alarms, s: Search) -> Alarms:
        counted = alarms._replace(quiet=alarms.quiet - self._rule.arrays.number(s.phase == CHECKED))
        return _after_sample(self._rule, s, self._place(alarms), counted)

    def held(self, m: Memory, alarms: Alarms, samples: Any) -> Any:
        """A frame's stated `samples` count only if its comparisons end where its alarms begin."""
        return self._rule.arrays.where(m.count == alarms.back, samples, self._rule.length)

    def _place(self, alarms: Alarms) -> Alarms:
        rule, xp, order = self._rule, self._rule.arrays, alarms.usual // 4
        bits = self._bits_at(xp.maximum(alarms.back[:, None] - _BACKWARDS, 0))
        ahead = xp.sum(bits * POWERS[PLACE_BITS - _BACKWARDS])
        digits = xp.minimum(order + PLACE_BITS - rule.digits(ahead), _MOST_DIGITS)
        size, leading = 2 * digits + 1 - order, xp.take(POWERS, digits)
        word = leading + ahead // xp.take(POWERS, PLACE_BITS - size) % leading
        quiet = word - xp.take(POWERS, order)
        return Alarms(alarms.back - size, quiet, _followed(rule, alarms.usual, quiet))
