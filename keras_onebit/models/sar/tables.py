"""The numbers of the rule: a network in integers, which is learned, and a ladder, which is not."""

from collections.abc import Mapping

import numpy as np

from keras_onebit.errors import OneBitError

FEATURES, HIDDEN, OUTPUTS = 20, 16, 10
#: What the network's outputs are for. The last four are its wishes to compare.
SCALE, SHIFT, OF_PULL, OF_SLOPE, SKEW, STRIDE, FIRST, BACK, ONWARD, THIRD = range(OUTPUTS)
#: The first row of each layer holds its biases.
SHAPES = {"hidden": (1 + FEATURES, HIDDEN), "output": (1 + HIDDEN, OUTPUTS)}
LARGEST_FEATURE, LARGEST_UNIT = 128, 32767
LARGEST_OUTPUT_WEIGHT, LARGEST_OUTPUT_BIAS = 4000, 2**23
OUTPUT_SHIFT = 13

#: Each rung halves the tail of Student's t with six degrees of freedom and 1.5% of Cauchy, until
#: the steps grow fourfold. The last is as long as a step can be, which bounds a sample's bits.
#: The columns are the logarithms, relative to the scale, of the step to the next rung, of the
#: distance to the centre of what lies beyond this one, and of the deviation about that centre.
LADDER = np.array(
    [
        (-15, -4, -25),
        (-26, -11, -27),
        (-29, -10, -21),
        (-27, -2, -4),
        (-20, 19, 24),
        (-8, 51, 58),
        (18, 86, 94),
        (65, 123, 129),
        (106, 157, 161),
        (170, 221, 225),
        (234, 285, 289),
        (298, 349, 353),
        (362, 413, 417),
        (426, 477, 481),
        (490, 541, 545),
        (2**20, 605, 609),
    ],
    np.int32,
)

Tables = Mapping[str, np.ndarray]


def checked(tables: Tables) -> dict[str, np.ndarray]:
    """The two layers as int32, if no sum of the rule can overflow with them."""
    damaged = OneBitError("The sensor's tables are damaged. Copy the model again, or train it.")
    if {name: np.shape(table) for name, table in tables.items()} != SHAPES:
        raise damaged
    hidden, output = (np.abs(np.asarray(tables[name], np.float64)) for name in SHAPES)
    is_valid = (
        (hidden[0] + LARGEST_FEATURE * hidden[1:].sum(axis=0) <= LARGEST_UNIT).all()
        and (output[0] <= LARGEST_OUTPUT_BIAS).all()
        and (output[1:] <= LARGEST_OUTPUT_WEIGHT).all()
        and not (hidden % 1).any()
        and not (output % 1).any()
    )
    if not is_valid:
        raise damaged
    return {name: np.asarray(tables[name]).astype(np.int32) for name in SHAPES}


def as_words(tables: Tables) -> np.ndarray:
    """The one array that `core.c` reads."""
    pairs = tables["hidden"][:, 0::2] + tables["hidden"][:, 1::2] * 2**16
    parts = [*np.split(pairs, 2, axis=1), tables["output"], LADDER]
    return np.concatenate([part.ravel() for part in parts], dtype=np.int32)
