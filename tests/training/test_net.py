"""The network decoder, trained behind each kind of sensor."""

import json

import numpy as np
import pytest
from matplotlib.image import imread

import keras_onebit as ko
from keras_onebit.cli import main
from tests import samples

pytestmark = pytest.mark.slow

SEEN, UNSEEN = samples.recording(8000) * 300 + 1e4, samples.recording(seed=1) * 300 + 1e4
FRAMES = UNSEEN.reshape(-1, 50)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A tracker at a rate that is no whole number, chosen and trained by the command."""
    folder = tmp_path_factory.mktemp("tracker")
    np.save(folder / "seen.npy", SEEN)
    options = f"--data {folder}/seen.npy --length 50 --bits 77 --layers 2 --steps 4 -o {folder}"
    assert main(["train", *options.split()]) == 0
    return folder


@pytest.fixture(scope="module")
def codec(run):
    return ko.load_codec(run)


def test_the_report_sets_a_tracker_beside_delta_modulation(run, codec):
    report = json.loads((run / "report.json").read_text())
    assert (report["model"]["encoder"], report["baseline"]["name"]) == (
        "tracker",
        "delta modulation",
    )
    assert ko.evaluate(codec, UNSEEN)["nmse_db"] < -18
    assert report["history"][-1]["validation_db"] < report["history"][0]["validation_db"]


def test_the_graph_gives_the_bits_and_the_frames_of_the_codec(run, codec):
    model, bits = ko.load_model(run), codec.encode(FRAMES)
    signs = model.sensor_graph.sense(model.units.normalise(FRAMES)).numpy()
    np.testing.assert_array_equal(np.packbits(signs > 0, axis=1), bits)
    for layers, frames in enumerate(model.by_layer(bits), start=1):
        np.testing.assert_allclose(codec.decode(bits, layers), frames, atol=0.1)
    assert max(weight.size for weight in model.get_weights()) < 7000


def test_a_tracker_has_thresholds_only_for_given_bits(codec):
    counts, bits = codec.sensor().counts, codec.encode(FRAMES)
    seen = counts.to_values(counts.from_values(FRAMES)) @ codec.sensing_matrix.T
    np.testing.assert_array_equal(np.packbits(seen >= codec.thresholds_for(bits), axis=1), bits)
    for name in ("thresholds", "feedback"):
        with pytest.raises(ko.OneBitError, match="thresholds_for"):
            getattr(codec, name)


def test_evaluate_gives_the_prd_the_rivals_and_a_picture(run, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", UNSEEN)
    np.save("b.npy", np.r_[UNSEEN[:999], np.nan, UNSEEN[999:2222]])
    command = ["evaluate", str(run), "--data", "a.npy", "b.npy", "--rivals"]
    assert main([*command, "--json"]) == 0
    report, codec = json.loads(capsys.readouterr().out), ko.load_codec(run)
    first, restored = report["results"][0], codec.decompress(codec.compress(UNSEEN))
    assert first["prd"] == pytest.approx(
        100 * np.sqrt(np.mean((restored - UNSEEN) ** 2)) / UNSEEN.std()
    )
    assert report["mean_db"] == pytest.approx(
        np.mean([row["nmse_db"] for row in report["results"]])
    )
    names = "delta_modulation", "level_crossing", "transform_coding"
    delta, crossing, transform = (first["rivals"][name]["nmse_db"] for name in names)
    assert transform < min(delta, crossing) and delta < -15
    assert main([*command, "--plot"]) == 0
    assert f"{delta:.2f}" in capsys.readouterr().out and imread("evaluation.png").std() > 0
    assert main([*command, "--plot", "a.npy"]) == 2 == main([*command[:2], "--rivals"])


def test_images_behind_fixed_hardware_with_faults_learn_their_direction():
    images = np.cumsum(np.random.default_rng(0).normal(size=(900, 5, 6)), axis=1)
    sensing = {"phi": samples.hardware(length=30)["phi"]}
    options = {"shape": (5, 6), "sensing": sensing, "layers": 1, "noise": 20, "flip": 0.02}
    model = ko.build_model("l_net", **options)
    history = ko.train(model, images[:800], steps=4, verbose=False)
    assert history[-1]["loss"] < history[0]["loss"]
    assert ko.evaluate(model, images[800:], flip=0.02)["nmse_db"] < -5
    np.testing.assert_allclose(np.linalg.norm(model(images[:9]), axis=1), 1, rtol=1e-4)


def test_a_sparse_decoder_works_behind_a_tracker_too():
    model = ko.build_model("lg_amp", 16, 48, 1, encoder="tracker", noise=40, flip=0.001)
    ko.train(model, SEEN, steps=2, verbose=False)
    assert ko.evaluate(model, UNSEEN)["nmse_db"] < -12
