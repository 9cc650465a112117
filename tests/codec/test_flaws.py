"""What an encoder refuses or warns of, and the places that they name."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.readers import open_recordings
from tests.samples import ecg

NAMES = [f"pretrained:ecg{kind}-{bits}" for kind in ("", "-paced") for bits in (1, 2)]
CALM = np.sin(np.arange(2048) / 50).reshape(2, 1024)


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught]


def lost_frames(codec, frames):
    """By the warning's own list, in batches that it lists in full."""
    found = []
    for start in range(0, len(frames), 24):
        for message in said(lambda start=start: codec.encode(frames[start : start + 24])):
            assert "lost the signal" in message and "a SAR model" in message
            for place in re.search(r"\(s\) (.*?) \(", message)[1].split(", "):
                first, last = (int(place.split()[end]) for end in (0, -1))
                found += range(start + first, start + last + 1)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_frame_that_is_far_off_after_a_flat_stretch_is_named(name):
    codec, signal = ko.load_codec(name), ecg()
    starts = range(0, 7200, 60)
    frames = np.array([np.r_[np.full(724, signal[at]), signal[at : at + 300]] for at in starts])
    with pytest.warns(ko.OneBitWarning, match="lost the signal"):
        errors = np.abs(codec.decode(codec.encode(frames)) - frames).max(axis=1)
    named = lost_frames(codec, frames)
    assert set(np.flatnonzero(errors > 1)) <= set(named) and np.median(errors[named]) > 0.5
    assert name != "pretrained:ecg-paced-1" or np.sum(errors > 1) > 10


@pytest.mark.parametrize("name", NAMES)
def test_record_100_is_never_lost(name, shared_data):
    signal = open_recordings([shared_data / "mitdb/100"], 0)[0].read()
    assert not said(lambda: ko.load_codec(name).compress(signal))


def test_compress_refuses_just_the_suspect_frames_that_decode_far_off():
    codec, signal = ko.load_codec("pretrained:ecg-paced-1"), ecg()
    frames = np.array(
        [np.r_[np.full(724, signal[at]), signal[at:][:300]] for at in range(0, 2880, 60)]
    )
    with pytest.warns(ko.OneBitWarning, match="lost the signal"):
        errors = np.abs(codec.decode(codec.encode(frames)) - frames).max(axis=1)
    spared = [at for at in lost_frames(codec, frames) if errors[at] < 0.9]
    assert spared and np.any(errors > 1)
    for frame in frames[errors > 1]:
        with pytest.raises(ko.OneBitError, match="lost the signal.*SAR"):
            codec.compress(frame)
    assert np.abs(codec.decompress(codec.compress(frames[spared])) - frames[spared]).max() < 0.9


@pytest.mark.parametrize("name", ["pretrained:ecg-2", "pretrained:ecg-paced-2"])
@pytest.mark.parametrize(("gain", "offset"), [(1, 9), (200, 1024), (1e-3, 0), (1, -1e9)])
def test_a_recording_outside_the_range_is_moved_into_it_and_back(name, gain, offset):
    codec, x = ko.load_codec(name), ecg()[:4096]
    usual, moved = (
        (codec.decompress(codec.compress(a * x + b)) - b) / a - x
        for a, b in [(1, 0), (gain, offset)]
    )
    assert np.mean(moved**2) < 1.6 * np.mean(usual**2)


def test_a_signal_that_is_rough_throughout_is_not_called_lost():
    tone = 0.9 * np.sin(1.3 * np.arange(4096)).reshape(4, 1024)
    assert not said(lambda: ko.load_codec("pretrained:ecg-2").encode(tone))


@pytest.mark.parametrize(
    ("command", "rate", "place"),
    [
        ("encode pretrained:ecg-paced-2 a.npy -o a.1bit", 360, "2048 to 3071, 12288 to 12293"),
        ("evaluate pretrained:ecg-paced-2 --data a.npy", 360, "2048 to 3071, 12288 to 12293"),
        ("encode pretrained:ecg-paced-2 a.npy -o a.1bit --convert", 720, "2048 to 4095, 12288"),
    ],
)
def test_a_message_names_the_file_the_channel_and_the_samples(
    tmp_path, monkeypatch, capsys, command, rate, place
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("keras_onebit.codec.base.Codec.batch_frames", 2)
    leads = np.column_stack([np.sin(np.arange(12_294) / 50)] * 2)
    leads[2500:2502, 1], leads[-2:, 1] = [38, 39], [-38, -39]
    np.save("a.npy", leads)
    status = main([*command.split(), "--sample-rate", str(rate), "--unit", "mV"])
    assert status == (2 if command.startswith("encode") else 0) and not Path("a.1bit").exists()
    warning, *others = capsys.readouterr().err.splitlines()
    assert f"a.npy (1), samples {place}" in warning and "SAR model" in warning
    assert not others or "--convert" in command  # whose filter spreads a spike to the next frame


def test_many_places_are_counted_and_not_all_listed():
    frames = np.tile(CALM * [[1], [1e3]], (50, 1))
    (message,) = said(lambda: ko.load_codec("pretrained:ecg-2").encode(frames))
    assert message.startswith("Frame(s) 1, 3, 5,") and "23 and more (50 of 100 frames)" in message
