"""The shipped paced models on real ECG."""

import numpy as np
import pytest

import keras_onebit as ko
from benchmarks.robustness import CHANGES, other_devices, squared_errors
from keras_onebit.evaluation.metrics import decibels
from tests import samples
from tests.drawn import saved_figures

ECG = samples.ecg()

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")


@pytest.fixture(scope="module", params=[1, 2])
def codec(request):
    return ko.load_codec(f"pretrained:ecg-paced-{request.param}")


def error(codec, x):
    return decibels(squared_errors(codec, x).mean())


@pytest.mark.parametrize("change", CHANGES)
def test_another_sign_gain_or_level_costs_little(codec, change):
    allowed = 3.5 if "tenth" in change else 1.5
    assert error(codec, CHANGES[change](ECG)) < error(codec, ECG) + allowed


@pytest.mark.slow
def test_it_gives_its_published_figure_on_other_devices(codec, shared_data):
    errors = [error(codec, x) for x in other_devices(shared_data / "other-ecg")]
    assert np.mean(errors) == pytest.approx({1024: -24.8, 2048: -31.0}[codec.bits], abs=0.06)


def test_any_bits_decode_to_finite_values(codec):
    rng = np.random.default_rng(0)
    sent = rng.random((40, codec.bits)) < np.linspace(0, 1, 40)[:, None]
    sent[20:24] = np.arange(codec.bits) // np.arange(1, 5)[:, None] % 2
    assert np.abs(codec.decode(np.packbits(sent, axis=1))).max() < 50


def test_a_bit_says_whether_the_signal_at_its_time_reached_its_threshold(codec):
    def signal(time):
        return np.sin(time / 20) + np.exp(-(((time - 400) / 9) ** 2))

    bits = codec.encode(signal(np.arange(1024)))
    margins = signal(codec.times_for(bits)) - codec.thresholds_for(bits)
    assert (margins * (2.0 * np.unpackbits(bits) - 1)).min() > -2e-3


def test_the_plot_shows_the_comparisons_and_no_padding(codec, tmp_path):
    with saved_figures() as figures:
        ko.evaluate(codec, ECG[:700], plot=tmp_path / "plot.png")
    top, *others = figures[0].axes
    for line in (*top.lines, *(line for axes in others for line in axes.lines)):
        assert np.flatnonzero(np.isfinite(line.get_ydata())).tolist() == list(range(700))
    assert top.child_axes[0].get_ylabel().split() == ["comparisons", "a", "sample"]
    times = codec.times_for(codec.encode(np.pad(ECG[:700], (0, 324), "edge")))
    np.testing.assert_array_equal(top.child_axes[0].lines[0].get_xdata(), times[times < 700][:-1])
