import atexit
import os
import shutil
import signal
import tempfile
from pathlib import Path
from unittest import mock

import pytest

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# The tests run a process on each core, where more BLAS threads only spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A background job inherits an ignored Ctrl-C, and would pass that on to the processes under test.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(prefix="onebit-cache-")
atexit.register(shutil.rmtree, os.environ["XDG_CACHE_HOME"], ignore_errors=True)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings (../shared/data) are not beside this checkout")
    return folder


@pytest.fixture(scope="module")
def uncompiled():
    """Trains without XLA, which takes longer than a few steps do. Two such runs may differ by
    rounding. Each family's own tests of training keep XLA.
    """
    import tensorflow as tf

    function = tf.function

    def plain(*arguments, jit_compile=None, **options):
        return function(*arguments, **options)

    with mock.patch.object(tf, "function", plain):
        yield


@pytest.fixture
def own_decoders():
    """Forgets the decoders that a test registers."""
    from keras_onebit.decoders import DECODERS

    with mock.patch.dict(DECODERS):
        yield


@pytest.fixture(scope="session")
def tiny():
    """Builds an untrained model that is quick to train."""
    import keras_onebit as ko

    def build(architecture="lg_rfpi", **options):
        sizes = {"length": 16, "bits": 64, "layers": 2, "sparsity": 3}
        return ko.build_model(architecture, **sizes | options)

    return build
