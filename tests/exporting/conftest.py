import sys
from functools import partial

import numpy as np
import pytest

from tests.exporting import runtimes


@pytest.fixture(scope="session")
def small_model(tiny):
    """60 bits leave the last byte half full."""
    return partial(tiny, bits=60, layers=3)


@pytest.fixture(scope="session")
def model(small_model):
    return small_model()


@pytest.fixture(scope="session")
def frames():
    rng = np.random.default_rng(1)
    support = rng.permuted(np.tile(np.arange(16) < 3, (740, 1)), axis=1)
    return (rng.normal(size=support.shape) * support).astype(np.float32)


@pytest.fixture(scope="session")
def in_c_loader():
    if sys.platform != "linux":
        pytest.skip("the loader's libraries are looked up by their names on Linux")
    return runtimes.in_c_loader


@pytest.fixture(scope="session")
def in_micro():
    pytest.importorskip("tflite_micro")
    return runtimes.in_micro
