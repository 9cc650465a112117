import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from keras_onebit.files.framing import Framing

sizes = st.integers(1, 12)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(sizes, sizes, sizes, sizes)
def test_each_block_holds_its_pixels_row_by_row_and_joining_undoes_it(height, width, down, across):
    pictures = np.arange(2 * height * width).reshape(2, height, width)
    framing = Framing((down, across))
    blocks = framing.cut(pictures)
    assert blocks.shape == (2, *framing.grid((height, width)), down * across)
    for index in np.ndindex(blocks.shape):
        picture, row, column, at = index
        y, x = row * down + at // across, column * across + at % across
        assert blocks[index] == pictures[picture, min(y, height - 1), min(x, width - 1)]
    np.testing.assert_array_equal(framing.join(blocks, (height, width)), pictures)


def test_a_recordings_tail_is_filled_with_its_last_sample_or_with_zeros():
    framing, values = Framing((3,)), np.array([1, 2, 3, 4])
    assert framing.cut(values).tolist() == [[1, 2, 3], [4, 4, 4]]
    assert framing.cut(values, repeat=False).tolist() == [[1, 2, 3], [4, 0, 0]]
    assert framing.join(framing.cut(values), (4,)).tolist() == [1, 2, 3, 4]
