"""What the rule's choices cost: squared error, in resolutions, and bits.

The decoder corrects an uncertain sample from the surprises that follow it. While the rule learns,
a linear smoother stands in for that. Arrays are (count, n).
"""

import numpy as np

from keras_onebit.models.sar.frames import TICKS
from keras_onebit.models.sar.running import Trace

_SMOOTHER_GAIN = 0.75
_SPANS = (1, 2, 4, 8, 16)


def carried(shares: np.ndarray | float, values: np.ndarray) -> np.ndarray:
    """`y[t] = values[t] + shares[t] y[t - 1]`, over the last 32 samples."""
    total = np.array(values, np.float32)
    reach = np.array(np.broadcast_to(shares, values.shape), np.float32)
    for span in _SPANS:
        total[:, span:] += reach[:, span:] * total[:, :-span]
        reach[:, span:] *= reach[:, :-span]
    return total


def ahead(shares: np.ndarray | float, values: np.ndarray) -> np.ndarray:
    """`y[t] = values[t] + shares[t] y[t + 1]`."""
    return carried(np.broadcast_to(shares, values.shape)[:, ::-1], values[:, ::-1])[:, ::-1]


def costs(levels: np.ndarray, trace: Trace) -> np.ndarray:
    total = errors(levels, trace) + trace.bits.astype(np.float32)
    total[:, 0] = 0  # the search for the level is not the network's
    return total


def errors(levels: np.ndarray, trace: Trace) -> np.ndarray:
    """Each sample's squared error, less what its surprise takes off earlier errors.

    So a comparison gets the credit for all that it tells, and the errors add up to the smoother's.
    """
    error = (levels - trace.estimate + 0.5).astype(np.float32) / TICKS
    miss = (trace.estimate - trace.prediction).astype(np.float32) / TICKS
    log_ratio = (_delayed(trace.log_deviation) - trace.log_scale).astype(np.float32)
    shares = np.exp2(log_ratio.clip(-200, 0) / 16) * np.float32(_SMOOTHER_GAIN / 2**14)
    shares *= _delayed(trace.first_reflection)
    shares[:, :2] = 0
    # A miss moves each earlier estimate by a product of shares. These are the sums, over those
    # samples, of the product's square, and of the product times the error that is left there.
    squares = carried(shares * shares, shares * shares)
    products = carried(shares, shares * _delayed(error - miss * squares))
    return error * error + miss * (miss * squares - 2 * products)


def _delayed(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[:, :1], values[:, :-1]], axis=1)
