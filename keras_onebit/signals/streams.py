"""The random streams that keep training and test apart."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """Each purpose draws from its own stream, so no seed makes training see a test signal."""

    WEIGHTS = 1
    CALIBRATION = 2
    TRAINING = 3
    VALIDATION = 4
    TUNING = 5
    TEST = 6
    FAULTS = 7

    def rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.value, *keys])
