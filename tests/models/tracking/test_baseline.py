from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.readers import open_recordings

ECG = np.loadtxt(Path(__file__).parents[3] / "examples" / "ecg.csv", skiprows=4)
FRAMES = ECG[:10240].reshape(-1, 1024)
FRAMES = FRAMES - np.median(FRAMES, axis=1, keepdims=True)
NAMES = ["pretrained:ecg-1", "pretrained:ecg-2"]

pytestmark = pytest.mark.filterwarnings("error:.*baseline", "ignore:.*training range")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("baseline", [-3, -2.5, 2.5, 3])
def test_a_baseline_that_gives_a_false_spike_is_reported_with_its_remedies(name, baseline):
    codec, partly = ko.load_codec(name), np.vstack([FRAMES] * 9 + [FRAMES[:5] + baseline])
    with pytest.warns(ko.OneBitWarning, match="Subtract the baseline.*pretrained:ecg-paced-1"):
        bits = codec.encode(partly)
    spikes = np.abs(codec.decode(bits[85:]) - partly[85:])[:, :8].max(axis=1)
    assert np.median(spikes[5:]) > 3 * np.median(spikes[:5])


@pytest.mark.parametrize("name", NAMES)
def test_ordinary_records_give_no_warning(name, shared_data):
    codec = ko.load_codec(name)
    for recording in open_recordings([shared_data / "mitdb"], "all"):
        signal = recording.read()
        frames = signal[: len(signal) // 1024 * 1024].reshape(-1, 1024)
        flaws = codec.sensor().compare_and_watch(frames, codec.range)[1]
        assert [mask.any() for message, mask in flaws.items() if "baseline" in message] == [False]


def test_a_file_on_a_baseline_comes_back_with_no_false_spike(shared_data, tmp_path):
    file = shared_data / "misread/offset_plus_3mV.csv"
    assert main(["encode", NAMES[1], str(file), "-o", str(tmp_path / "a.1bit")]) == 0
    restored = ko.load_codec(NAMES[1]).decompress((tmp_path / "a.1bit").read_bytes())
    assert np.abs(restored - open_recordings([file])[0].read()).max() < 0.3
