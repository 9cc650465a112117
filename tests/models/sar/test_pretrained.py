"""The SAR models that ship, and the figures that the manual gives for them."""

import numpy as np
import pytest

import keras_onebit as ko
from benchmarks import recordings, sar, sz3
from benchmarks.robustness import other_devices
from tests import samples

FINGERPRINTS = {
    "universal": "18a225ebcb87dc8469f86de81bc123c2",
    "ecg-sar": "0472cb6b194eb6eda332b5a0ba0289a7",
    "ecg-sar-v2": "304557eac8d8d611a9a1deed0909e330",
}
ECG = samples.ecg()

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_name_keeps_its_encoder(name):
    assert ko.load_codec(f"pretrained:{name}").fingerprint == FINGERPRINTS[name]


@pytest.mark.parametrize(("start", "most"), [(0, 0.3), (300, 0.3), (660, 0.3), (120, 0.4)])
def test_ecg_after_a_flat_stretch_is_nowhere_far_off_at_one_bit(start, most):
    """The last stretch ends halfway up a QRS complex, which is the worst case that we know."""
    x = np.r_[np.full(724, ECG[start]), ECG[start:]]
    restored = sar.at_rate(ko.load_codec("pretrained:ecg-sar"), 1)(x)
    assert np.abs(restored - x).max() < most


@pytest.mark.parametrize("name", FINGERPRINTS)
@pytest.mark.parametrize("rate", [1, 2])
def test_pulses_of_one_sample_come_back(name, rate, shared_data):
    ecg = recordings.read(shared_data / "mitdb/100")[0][:20_000]
    x = recordings.with_pulses(ecg)
    restored = sar.at_rate(ko.load_codec(f"pretrained:{name}"), rate)(x)
    assert np.abs(restored - x)[recordings.pulse_places(ecg)].max() < 0.3


@pytest.mark.slow
def test_the_ecg_models_give_their_published_figures(shared_data):
    for name, signals, rate, published in (
        ("ecg-sar-v2", recordings.standard_records(shared_data), 0.5, -23.54),
        ("ecg-sar", recordings.standard_records(shared_data), 1, -30.57),
        ("ecg-sar", other_devices(shared_data / "other-ecg"), 2, -34.19),
    ):
        code = sar.at_rate(ko.load_codec(f"pretrained:{name}"), rate)
        assert sar.mean_db(code, signals) == pytest.approx(published, abs=0.06)


@pytest.mark.slow
def test_the_universal_model_gives_its_published_figure_on_unseen_kinds(shared_data):
    code = sar.at_rate(ko.load_codec("pretrained:universal"), 2)
    figures = [sar.mean_db(code, kind) for kind in recordings.unseen_kinds(shared_data).values()]
    assert np.mean(figures) == pytest.approx(-39.65, abs=0.06)


def test_the_sz3_rival_keeps_its_bound_and_uses_its_bits():
    content, _ = sz3.compress(ECG, 0.01)
    assert 0.009 < np.abs(sz3.decompress(content) - ECG).max() < 0.010001
    assert np.std(sz3.at_rate(ECG, 4) - ECG) < 0.5 * np.std(sz3.at_rate(ECG, 2) - ECG)
