"""The data only checks an export. Neither it nor the names of its files go into one."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.exporting.job import prepare
from tests import samples, sars
from tests.photos import SMALL, unseen

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("uncompiled")]

MODELS = {
    "bank": lambda: ko.build_model("lg_amp", 16, 40, 1, sparsity=3, matrix="int8"),
    "tracker": lambda: ko.build_model("lg_net", 16, 40, 1, encoder="tracker"),
    "paced": lambda: ko.build_model("lg_net", 16, 40, 1, encoder="paced"),
    "sar": sars.short_model,
    "pictures": lambda: ko.build_model("lg_net", **SMALL | {"layers": 1}, matrix="sign"),
}


def two_users(family):
    if family == "pictures":
        return unseen()[:48, :64] / 255, unseen()[100:148, 100:164] / 255
    return samples.recording(2048, seed=1), samples.recording(2048, seed=2) / 3


def contents(folder):
    """Of every file, unpacked."""
    found = {}
    for path in filter(Path.is_file, folder.rglob("*")):
        if path.suffix in (".keras", ".npz"):
            with zipfile.ZipFile(path) as archive:
                found |= {(path.name, name): archive.read(name) for name in archive.namelist()}
        else:
            content = path.read_bytes()
            found[path.name] = gzip.decompress(content) if path.suffix == ".gz" else content
    return found


@pytest.mark.parametrize(
    ("family", "format"),
    [*((family, "c") for family in MODELS), ("bank", "micro"), ("bank", "sensing")],
)
def test_an_encoder_is_the_same_whatever_data_checks_it(family, format, tmp_path):
    model = MODELS[family]()
    for name, data in zip("ab", two_users(family), strict=True):
        ko.export(model, tmp_path / name, format, data=data)
    assert contents(tmp_path / "a") == contents(tmp_path / "b") != {}


@pytest.mark.parametrize("family", ["bank", "sar", "pictures"])
def test_so_are_the_warm_up_requests(family):
    model, requests = MODELS[family](), []
    for data in two_users(family):
        job = prepare(model, "savedmodel", None, None, None, data, None)
        requests.append(job.warm_up_inputs())
    np.testing.assert_equal(*requests)


@pytest.mark.parametrize("format", ["savedmodel", "tflite", "codec"])
def test_no_file_names_the_users_folder_file_or_channel(trained, format, tmp_path):
    model, file = trained
    ko.export(model, tmp_path, format, data=file)
    everything = b"".join(contents(tmp_path).values())
    assert model.fingerprint.encode() in everything
    assert b"Smith" not in everything


@pytest.fixture(scope="module")
def trained(tiny, tmp_path_factory):
    model, file = tiny("lg_amp", layers=1), tmp_path_factory.mktemp("Smith") / "Smith.csv"
    np.savetxt(file, samples.recording(), header="Smith (mV)", comments="")
    ko.train(model, file, steps=1, verbose=False)
    assert model.describe()["channel"] == "Smith"
    return model, file
