"""The models that ship. Once released, a name never changes its encoder."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.codec.stored import model_file
from tests import samples

FINGERPRINTS = {
    "ecg-1": "79820dbb4d8dfd9cd5c6f4246fec0432",
    "ecg-2": "898b230b54081014ad47574b61d8d27a",
    "ecg-paced-1": "16f4b254afe019e868a0662891668f83",
    "ecg-paced-2": "16752e9a0bf8f4ed05240a7d04f708c3",
}
# The figures of docs/recordings.md, which are rounded to a tenth of a decibel.
STANDARD_DB = {"ecg-1": -22.5, "ecg-2": -31.9, "ecg-paced-1": -28.9, "ecg-paced-2": -35.4}
EXAMPLE_DB = {"ecg-1": -22.0, "ecg-2": -30.8, "ecg-paced-1": -23.7, "ecg-paced-2": -31.7}
TEST_RECORDS = (100, 101, 102, 107, 109, 111, 115, 117, 118, 119)
ECG = samples.ecg()
FRAMES = ECG[:10240].reshape(-1, 1024)

pytestmark = pytest.mark.filterwarnings(
    "error::keras_onebit.OneBitWarning", "ignore:.*lost the signal"
)


def nmse_db(x, estimate):
    return 10 * np.log10(np.mean((x - estimate) ** 2) / x.var())


@pytest.fixture(scope="module", params=FINGERPRINTS)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def codec(name):
    return ko.load_codec(f"pretrained:{name}")


def test_a_name_keeps_its_encoder(name, codec):
    assert codec.fingerprint == FINGERPRINTS[name]
    assert (codec.bits / codec.length, codec.sample_rate, codec.unit) == (int(name[-1]), 360, "mV")
    assert model_file(f"pretrained:{name}").stat().st_size < 1e6


@pytest.mark.slow
def test_it_gives_its_published_figure_on_the_standard_split(name, codec, shared_data):
    files = [shared_data / "mitdb" / str(record) for record in TEST_RECORDS]
    error = ko.evaluate(codec, files, channel=0)["mean_db"]
    assert error == pytest.approx(STANDARD_DB[name], abs=0.06)


def test_it_gives_its_published_figure_on_the_example(name, codec):
    error = nmse_db(ECG, codec.decompress(codec.compress(ECG)))
    assert error == pytest.approx(EXAMPLE_DB[name], abs=0.06)


def test_it_beats_delta_modulation_on_a_new_patient(codec):
    rivals = ko.evaluate(codec, ECG, rivals=True)["rivals"]
    error = nmse_db(ECG, codec.decompress(codec.compress(ECG)))
    assert error < rivals["delta_modulation"]["nmse_db"] - 0.5


def test_a_flipped_bit_harms_no_other_frame(codec):
    bits = codec.encode(FRAMES)
    clean = codec.decode(bits)
    bits[4, 9] ^= 16
    assert (codec.decode(bits) != clean).any(axis=1).tolist() == [i == 4 for i in range(10)]


def test_a_flat_line_a_step_and_an_overload_decode_to_finite_values(codec):
    height, gain = 7.0, 10
    if codec.settings.encoder == "paced":  # which takes any level within its counts
        height, gain = 1.1 * codec.sensor().counts.full_scale()[1], 100
    flat, step = np.full(1024, 0.5), np.repeat([-height, height], 512)
    restored = codec.decode(codec.encode(flat))
    assert np.abs(restored - flat)[32:].max() < 0.1
    with pytest.warns(ko.OneBitWarning, match="range"):
        assert np.isfinite(codec.decode(codec.encode(step))).all()
    with pytest.warns(ko.OneBitWarning, match="training range"):
        assert np.isfinite(codec.decode(codec.encode(FRAMES * gain))).all()


def test_a_sample_that_saturates_the_counts_is_reported(codec):
    with pytest.warns(ko.OneBitWarning, match="range"):
        codec.encode(np.r_[FRAMES[0, 1:], codec.sensor().counts.full_scale()[1] + 0.5])


def test_a_file_of_another_rate_and_unit_comes_back_through_convert(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    watch = resample_poly(ECG, 64, 45, padtype="line") * 1000
    np.savetxt("watch.csv", watch, header="Sample rate: 512 Hz\necg (uV)", comments="")
    assert main(["encode", "pretrained:ecg-2", "watch.csv", "--convert", "-o", "watch.1bit"]) == 0
    assert main(["decode", "pretrained:ecg-2", "watch.1bit", "-o", "restored.npy"]) == 0
    assert nmse_db(watch, np.load("restored.npy")) < -28


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ko.OneBitError, match="pretrained:ecg-1, pretrained:ecg-2"):
        ko.load_codec("pretrained:../ecg-2")
