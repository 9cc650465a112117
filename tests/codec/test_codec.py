import os
import pickle
import shutil
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.codec import cache
from tests import references, samples
from tests.processes import finish, python, started

FIXTURES = Path(__file__).parents[1] / "fixtures" / "models-v1"
X = samples.sparse(300)

# Six threads meet a decoder that is not converted yet, and then the process forks.
CROWD = """
import os, sys, threading
import numpy as np
import keras_onebit as ko

if sys.argv[2] == "closed":
    os.close(2)
    sys.stderr = None
model, unused = (getattr(ko, sys.argv[1])("model.keras") for _ in range(2))
bits, results = model.encode(np.load("x.npy")), []

def work():
    os.write(1, b"o")
    if sys.stderr:
        os.write(2, b"<e>\\n")
    results.append(model.decode(bits))

threads = [threading.Thread(target=work) for _ in range(6)]
[thread.start() for thread in threads]
[thread.join() for thread in threads]
if os.fork() == 0:
    np.save("child.npy", [each.decode(bits) for each in (model, unused)[: 2 if sys.stderr else 1]])
    os._exit(0)
assert os.wait()[1] == 0
np.save("threads.npy", results)
print("", "tensorflow" in sys.modules)
if sys.stderr:
    print("<end>", file=sys.stderr)
"""


@pytest.fixture(scope="module")
def model(tiny):
    return samples.scramble(tiny("lg_amp", bits=60, stages=3))


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    """With its decoder in the cache, as after `onebit train`."""
    path = tmp_path_factory.mktemp("codec") / "model.keras"
    model.save(path)
    cache.keep(model.stored(), model.codec().engine().content)
    return path


@pytest.fixture
def codec(saved):
    return ko.load_codec(saved.parent)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.parametrize(
    ("loader", "errors"), [("load_codec", "open"), ("load_model", "open"), ("load_model", "closed")]
)
def test_threads_and_a_forked_child_decode_and_keep_the_streams(
    model, saved, tmp_path, loader, errors
):
    shutil.copy(saved, tmp_path)
    np.save(tmp_path / "x.npy", X)
    cold = str(tmp_path / "cache")
    with started("-c", CROWD, loader, errors, cwd=tmp_path, XDG_CACHE_HOME=cold) as process:
        output, written = finish(process)
    assert output == f"oooooo {loader == 'load_model'}\n"
    if errors == "open":
        assert written.count("<e>") == 6 and written.endswith("<end>\n")
    for frames in (*np.load(tmp_path / "threads.npy"), *np.load(tmp_path / "child.npy")):
        np.testing.assert_allclose(frames, model(X), atol=2e-3)


def test_the_commands_import_no_tensorflow_with_standard_error_closed(model, saved, tmp_path):
    np.save(tmp_path / "x.npy", X)
    script = f"""
import os, sys
from keras_onebit.cli import main
os.close(2)
sys.stderr = None
for words in ("encode M x.npy -o x.1bit", "decode M x.1bit -o y.npy", "inspect M", "evaluate M"):
    assert main([{str(saved)!r} if word == "M" else word for word in words.split()]) == 0
assert not {{"tensorflow", "keras"}} & set(sys.modules)
"""
    assert model.fingerprint in python("-c", script, cwd=tmp_path)[0]
    np.testing.assert_allclose(np.load(tmp_path / "y.npy"), model(X), atol=2e-3)


@pytest.mark.parametrize("name", ["rfpi", "biht", "amp_feedback", "hardware_data"])
def test_a_model_of_version_1_gives_its_bits(name):
    with np.load(FIXTURES / "expected.npz") as expected:
        bits = ko.load_codec(FIXTURES / f"{name}.keras").encode(expected[f"{name}_signals"])
        np.testing.assert_array_equal(bits, expected[f"{name}_bits"])


def test_the_codec_is_the_model_frozen(codec, model):
    assert codec.describe() == model.describe()
    bits = codec.encode(X)
    expected = references.encode(X, model.sensing_matrix, model.thresholds, model.feedback)
    np.testing.assert_array_equal(bits, expected)
    first, *_, last = model.by_layer(bits)  # in TensorFlow, with no converter between
    np.testing.assert_allclose(codec.decode(bits, 1), first, atol=2e-3)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(codec)).decode(bits), last, atol=2e-3)
    with pytest.raises(FrozenInstanceError):
        codec.bits = 8


def test_each_threshold_explains_its_bit_and_depends_on_earlier_ones_alone(codec):
    bits = codec.encode(X)
    thresholds = codec.thresholds_for(bits)
    np.testing.assert_array_equal(np.packbits(thresholds <= X @ codec.sensing_matrix.T, 1), bits)
    bits[:, 3:] ^= 255
    changed = codec.thresholds_for(bits)
    np.testing.assert_array_equal(changed[:, :25], thresholds[:, :25])
    assert (changed != thresholds).any() and codec.thresholds_for(bits[0]).shape == (60,)


@pytest.mark.parametrize("shape", [(203,), (203, 1), (10, 16), (10, 4, 4)])
def test_compress_gives_the_file_of_the_command(codec, saved, tmp_path, monkeypatch, shape):
    monkeypatch.chdir(tmp_path)
    recording = X.ravel()[: np.prod(shape)].reshape(shape)
    np.save("x.npy", recording)
    assert main(["encode", str(saved), "x.npy", "-o", "x.1bit"]) == 0
    assert codec.compress(recording) == Path("x.1bit").read_bytes()
    restored = codec.decompress(codec.compress(recording, sample_rate=np.int64(250)))
    assert restored.shape == shape
    assert np.sum((restored - recording) ** 2) < 0.5 * np.sum(recording**2)


def test_bad_recordings_and_bad_data_are_refused(codec):
    data = codec.compress(X)
    other = ko.load_codec(FIXTURES / "rfpi.keras")
    for call, cause in [
        (lambda: codec.compress([0, np.inf, 1]), "infinite value"),
        (lambda: codec.compress([]), "empty"),
        (lambda: codec.compress(X, -1), "sample_rate"),
        (lambda: codec.compress(X, "fast"), "sample_rate"),
        (lambda: codec.decompress("x.1bit"), "read_bytes"),
        (lambda: codec.decompress(data[:-1]), "cut short"),
        (lambda: codec.decompress(b""), "empty"),
        (lambda: other.decompress(data), "different model"),
        (lambda: ko.load_codec(codec), "name of a model"),
    ]:
        with pytest.raises(ko.OneBitError, match=cause):
            call()
