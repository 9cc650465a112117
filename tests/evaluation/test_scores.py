import json

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.signals.synthetic import unseen_signals
from keras_onebit.signals.tracks import Track
from tests import references, samples


@pytest.fixture(scope="module")
def model(tiny):
    return tiny("lg_biht")


def round_trip(model, frames, layers=None, sparsity=None, **faults):
    return model.decode(model.encode(frames, **faults), layers, sparsity)


@pytest.mark.parametrize("options", [{}, {"layers": 1}, {"noise": 10, "flip": 0.1, "seed": 3}])
def test_sparse_figures_agree_with_numpy(model, options):
    report = ko.evaluate(model, sparsity=[2, 5], **options)
    ratios = []
    for k, result in zip((2, 5), report["results"], strict=True):
        x = unseen_signals(16, k, options.get("seed", 0))
        assert (np.count_nonzero(x, axis=1) == k).all() and len(x) >= 1024
        errors = np.sum((x - round_trip(model, x, sparsity=k, **options)) ** 2, 1) / np.sum(x**2, 1)
        assert result["nmse_db"] == pytest.approx(10 * np.log10(errors.mean()))
        assert result["p99_db"] == pytest.approx(10 * np.log10(np.percentile(errors, 99)))
        assert result["worst_db"] == pytest.approx(10 * np.log10(errors.max()))
        assert [entry["frame"] for entry in result["worst_frames"]] == [*np.argsort(-errors)[:3]]
        ratios.append(errors.mean())
    assert report["nmse_db"] == pytest.approx(10 * np.log10(np.mean(ratios)))


def test_numpy_arguments_give_a_report_that_is_plain_json(model):
    report = ko.evaluate(model, sparsity=np.int64(2), noise=np.int64(20), flip=np.float32(0.25))
    assert json.loads(json.dumps(report)) == report


def test_recordings_are_scored_around_their_means_without_the_padding(model):
    tracks = [Track("a", samples.recording(1001) / 2 + 0.2), Track("b", samples.recording(333) / 9)]
    report, sums = ko.evaluate(model, tracks), []
    for track, result in zip(tracks, report["results"], strict=True):
        x = track.values
        estimate = round_trip(model, np.pad(x, (0, -len(x) % 16), "edge").reshape(-1, 16))
        sums.append((np.sum((x - estimate.ravel()[: len(x)]) ** 2), np.sum((x - x.mean()) ** 2)))
        assert result["nmse_db"] == pytest.approx(10 * np.log10(np.divide(*sums[-1])))
    assert report["nmse_db"] == pytest.approx(10 * np.log10(np.divide(*np.sum(sums, axis=0))))


def test_only_the_samples_that_are_there_are_scored(model):
    frames = samples.sparse(50)
    frames[3, 0], frames[7], frames[40] = np.nan, np.nan, 1.2 * (-1) ** np.arange(16)
    report = ko.evaluate(model, frames)
    assert (report["frames"], report["worst_frames"][0]["frame"]) == (49, 40)

    kept = np.delete(frames, 7, axis=0)
    estimates = model.decode(model.encode(np.where(np.isnan(kept), frames[3, 1], kept)))
    expected = np.nanmean((estimates - kept) ** 2) / np.nanvar(kept)
    assert report["nmse_db"] == pytest.approx(10 * np.log10(expected))


@pytest.mark.parametrize("name", ["universal", "ecg-2"])
def test_a_gap_in_every_frame_changes_the_figures_little(name):
    codec, whole = ko.load_codec(f"pretrained:{name}"), samples.ecg()[:8192]
    marked = np.where(np.arange(whole.size) % 500 == 7, -9999, whole)
    with pytest.raises(ko.OneBitError, match="-9999 at index 7"):
        ko.evaluate(codec, marked)
    before, after = (ko.evaluate(codec, x, missing=-9999, rivals=True) for x in (whole, marked))
    assert after["nmse_db"] == pytest.approx(before["nmse_db"], abs=1)
    for rival, figures in after["rivals"].items():
        assert figures["nmse_db"] == pytest.approx(before["rivals"][rival]["nmse_db"], abs=1)


def test_a_stated_unit_is_converted():
    codec, x = ko.load_codec("pretrained:ecg-2"), samples.ecg()[:4096]
    report = ko.evaluate(codec, 1000 * x, unit="µV")
    assert report["nmse_db"] == pytest.approx(ko.evaluate(codec, x)["nmse_db"], abs=0.1)


def test_direction_ignores_scale_and_zero_frames(tiny):
    model, x = tiny("l_rfpi"), samples.sparse(99)
    expected = references.nmse_db(references.unit(x), round_trip(model, x))
    for scale in (1, 1e-200, 1e200):
        report = ko.evaluate(model, np.vstack([x * scale, np.zeros(16)]))
        assert (report["measure"], report["frames"]) == ("direction", 99)
        assert report["nmse_db"] == pytest.approx(expected, abs=1e-3)


def test_the_live_decoder_agrees_with_decode_as_weights_change(tiny):
    model = tiny(bits=60)
    decode, bits = model.live_decoder(), model.encode(samples.sparse(9))
    for depth in (1, 2):
        samples.scramble(model, depth)
        np.testing.assert_allclose(decode(bits, depth), model.decode(bits, depth), atol=1e-4)


@pytest.mark.filterwarnings("ignore::keras_onebit.OneBitWarning")
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"data": np.ones(99)}, "constant"),
        ({"data": np.full(99, np.nan)}, "missing throughout"),
        ({"data": np.ones((5, 9))}, "shape"),
        ({"data": samples.recording() * 1e200}, "float32"),
        ({"sparsity": 17}, "sparsity"),
        ({"layers": 3}, "layers"),
        ({"flip": 1}, "flip"),
    ],
)
def test_bad_input_is_refused(model, options, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        ko.evaluate(model, **options)
