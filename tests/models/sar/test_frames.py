import math
from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from keras_onebit.models.sar import frames as layout

seeded = settings(derandomize=True, max_examples=200, deadline=None)


@seeded
@given(st.floats(2.0**-64, 2.0**63))
def test_a_code_is_the_coarsest_resolution_that_is_not_above_the_one_asked(resolution):
    code = layout.code_for(resolution)
    assert layout.resolution_of(code) <= resolution < layout.resolution_of(code + 1)
    assert layout.resolution_of(layout.opening(code, layout.EXACT)) == layout.resolution_of(code)


@seeded
@given(st.integers(0, layout.CODES - 1), st.integers(-(2**28) + 1, 2**28 - 1))
def test_levels_are_rounded_down_exactly_on_both_sides_of_a_threshold(code, ticks):
    tick = float(layout.resolution_of(code)) / 16
    samples = [math.nextafter(ticks * tick, -math.inf), ticks * tick, (ticks + 0.7) * tick]
    expected = [math.floor(Fraction(sample) / Fraction(tick)) for sample in samples]
    assert layout.to_levels(np.array([samples]), np.array([code])).tolist() == [expected]


def test_comparisons_end_at_the_last_set_bit():
    rows = np.array([[7, 7, 0x80, 0], [0, 0, 0, 0], [1, 2, 3, 0x14], [0, 0, 1, 0]], np.uint8)
    assert layout.sizes_of(rows).tolist() == [3, 0, 4, 3]
    assert layout.ends_of(rows).tolist() == [16, 0, 29, 23]
