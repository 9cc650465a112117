import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keras_onebit import OneBitError
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.gaps import complete_blocks

pytestmark = pytest.mark.filterwarnings("ignore:.*interpolated")


def completed(values, samples=4, interpolate=True):
    array = np.array(values, dtype=float)
    recording = Recording(source="a", shape=array.shape, channel="0", pieces=lambda _: [array])
    return np.concatenate(list(complete_blocks(recording, samples, interpolate)))


@settings(derandomize=True, database=None, deadline=None)
@given(
    values=st.lists(st.none() | st.integers(-9, 9), min_size=1, max_size=30).filter(any),
    samples=st.integers(1, 8),
)
def test_interpolation_does_not_depend_on_the_block_size(values, samples):
    known = [index for index, value in enumerate(values) if value is not None]
    expected = np.interp(range(len(values)), known, [values[index] for index in known])
    np.testing.assert_allclose(completed(values, samples), expected)


def test_frames_of_a_stack_are_interpolated_apart():
    assert completed([[1, None, 3, None], [None, 7, 8, 9]]).tolist() == [1, 2, 3, 3, 7, 7, 8, 9]


@pytest.mark.parametrize(
    ("values", "interpolate", "message"),
    [
        ([0, 1, 2, 3, 4, None], False, r"NaN\) at index 5"),
        ([[0, 1], [2, 3], [None, 5]], False, r"index \(2, 0\)"),
        ([0, None, -np.inf], True, "infinite sample at index 2"),
        ([None, None], True, "every sample is missing"),
        ([[1, 2], [None, None]], True, "frame 1"),
    ],
)
def test_refusals_give_the_position(values, interpolate, message):
    with pytest.raises(OneBitError, match=message):
        completed(values, interpolate=interpolate)
