"""The codec format. Its fixture is the export of `signs.keras`, and is never written again."""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.codec import cache

FOLDER = Path(__file__).resolve().parents[1] / "fixtures/exports"
FIXTURE, EXPECTED = FOLDER / "codec-v1", dict(np.load(FOLDER / "codec-v1.npz"))


@pytest.fixture(autouse=True)
def no_conversion(monkeypatch):
    monkeypatch.setattr(cache, "decoder_for", lambda _: 1 / 0)


def test_codec_v1():
    codec = pickle.loads(pickle.dumps(ko.load_codec(FIXTURE)))
    np.testing.assert_array_equal(codec.encode(EXPECTED["frames"]), EXPECTED["bits"])
    np.testing.assert_allclose(codec.decode(EXPECTED["bits"]), EXPECTED["decoded"], atol=1e-4)
    np.testing.assert_allclose(codec.decode(EXPECTED["bits"], 1), EXPECTED["one_layer"], atol=1e-4)


def test_an_export_decodes_as_its_model_with_every_option(small_model, frames, tmp_path):
    model = small_model("lg_biht")  # which has a second graph, for single frames
    with pytest.raises(ko.OneBitError, match="Give layers and sparsity to decode"):
        ko.export(model, tmp_path, "codec", layers=2)
    assert "decoder_few.tflite.gz" in ko.export(model, tmp_path, "codec")["files"]
    codec, bits = ko.load_codec(tmp_path), model.encode(frames[:20])
    in_tensorflow = list(model.by_layer(bits, sparsity=2))[1]
    for rows in (slice(None), 0):
        np.testing.assert_allclose(codec.decode(bits[rows], 2, 2), in_tensorflow[rows], atol=1e-4)
    assert ko.load_model(tmp_path).fingerprint == model.fingerprint


def test_a_keras_file_alone_never_supplies_a_graph(tmp_path):
    shutil.copytree(FIXTURE, tmp_path / "model")
    shutil.copy(FIXTURE / "model.keras", tmp_path)
    for file in (tmp_path / "model.keras", tmp_path / "model/model.keras"):
        assert ko.load_codec(file).convert is cache.decoder_for


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("model.keras", (FOLDER.parent / "models-v1/rfpi.keras").read_bytes(), "not made from"),
        ("decoder.tflite.gz", (FIXTURE / "decoder.tflite.gz").read_bytes()[:-9], "is damaged"),
        ("decoder.tflite.gz", b"", "is damaged"),
        ("decoder.tflite.gz", None, "is missing"),
        ("codec.json", None, "is missing"),
        ("codec.json", b"[]", "is damaged"),
        ("codec.json", b"[" * 100_000, "is damaged"),
        ("decoder.tflite.gz", gzip.compress(bytes(2**22)) * 1024, "expands beyond"),  # to 4 GiB
        ("codec.json", json.dumps({"format_version": 4}).encode(), "Upgrade"),
    ],
    ids=range(9),
)
def test_a_folder_that_is_not_as_written_is_refused(tmp_path, name, content, cause):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).unlink()
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(ko.OneBitError, match=cause):
        ko.load_codec(tmp_path)
