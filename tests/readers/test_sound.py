"""WAV and FLAC files, also those that were cut or never closed."""

import struct
import wave

import numpy as np
import pytest
import soundfile

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers import open_recordings
from tests.readers.writing import PAIR, SIGNAL, THREE, one

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.errors.OneBitWarning")


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_pcm_of_every_width_is_scaled_to_one(tmp_path, width):
    full = 2 ** (8 * width - 1)
    levels = np.rint(THREE * full).astype("<i8")
    stored = (levels + (128 if width == 1 else 0)).reshape(-1, 1).view(np.uint8)[:, :width]
    with wave.open(str(tmp_path / "a.WAV"), "wb") as sound:
        sound.setparams((3, width, 8000, 0, "NONE", ""))
        sound.writeframes(stored.tobytes())
    recording = one(tmp_path / "a.WAV", 1)
    np.testing.assert_array_equal(np.concatenate(list(recording.blocks(64))), levels[:, 1] / full)
    assert (recording.channels, recording.sample_rate) == (("0", "1", "2"), 8000)


@pytest.mark.parametrize(
    ("name", "container", "subtype"),
    [("a.wav", "WAV", "FLOAT"), ("a.wav", "WAVEX", "PCM_24"), ("a.flac", "FLAC", "PCM_24")],
)
def test_float_extensible_and_flac(tmp_path, name, container, subtype):
    soundfile.write(tmp_path / name, THREE, 44100, subtype, format=container)
    np.testing.assert_allclose(one(tmp_path / name, 2).read(), THREE[:, 2], atol=2**-22)


def test_a_cut_wav_gets_a_warning(tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, SIGNAL, 8000)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.warns(OneBitWarning, match="shorter than its header"):
        assert one(path).shape == (500,)


def sound_bytes(path, container):
    soundfile.write(path, PAIR.T, 8000, "PCM_16", format=container)
    return bytearray(path.read_bytes())


@pytest.mark.parametrize("stated", [0, 400])
@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
def test_a_wav_that_was_never_closed(tmp_path, opened, container, stated):
    data = sound_bytes(tmp_path / "a.wav", container)
    start = data.index(b"data") + 8
    for at, size in zip(
        (20, 28) if container == "RF64" else (4, start - 4), (start - 8, 0), strict=True
    ):
        struct.pack_into("<I", data, at, stated and size + stated)
    (tmp_path / "a.wav").write_bytes(data)
    np.testing.assert_array_equal(opened(tmp_path / "a.wav", "never closed")[1], PAIR)


@pytest.mark.parametrize("endian", ["LITTLE", "BIG"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "FLOAT", "ULAW"])
@pytest.mark.parametrize("signal", [PAIR[0, :599], np.r_[np.zeros(70_000), PAIR[0]]])
def test_a_wav_of_any_kind_with_sizes_of_zero(tmp_path, opened, endian, subtype, signal):
    soundfile.write(path := tmp_path / "a.wav", signal, 8000, subtype, endian)
    expected, data = soundfile.read(path)[0][: signal.size], bytearray(path.read_bytes())
    start = data.index(b"data") + 8
    data[4:8] = data[start - 4 : start] = bytes(4)
    path.write_bytes(data[: start + signal.size * ((len(data) - start) // signal.size)])
    np.testing.assert_array_equal(opened(path, "never closed")[1], [expected])


def test_an_unclosed_wav_beyond_what_its_header_can_count_is_refused(tmp_path):
    data = sound_bytes(tmp_path / "a.wav", "WAV")
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(data[:40] + bytes(4) + data[44:])
        file.truncate(2**32 + 1000)  # sparse
    with pytest.raises(OneBitError, match="4 GiB"):
        open_recordings([tmp_path / "a.wav"])
    (tmp_path / "a.wav").unlink()


@pytest.mark.parametrize("extra", [b"LIST\4\0\0\0INFO", b"ID3\3" + bytes(20), bytes(116)])
def test_tags_after_a_wav_are_no_samples(tmp_path, opened, extra):
    (tmp_path / "a.wav").write_bytes(sound_bytes(tmp_path / "a.wav", "WAV") + extra)
    np.testing.assert_array_equal(opened(tmp_path / "a.wav")[1], PAIR)


def test_a_cut_rf64_file(tmp_path, opened):
    (tmp_path / "a.wav").write_bytes(sound_bytes(tmp_path / "a.wav", "RF64")[:-400])
    np.testing.assert_array_equal(opened(tmp_path / "a.wav", "shorter")[1], PAIR[:, :500])


def test_a_flac_that_was_written_to_a_pipe(tmp_path, opened):
    data = sound_bytes(tmp_path / "a.flac", "FLAC")
    data[22:42] = bytes(20)  # the number of samples, and their checksum
    (tmp_path / "a.flac").write_bytes(data)
    np.testing.assert_array_equal(opened(tmp_path / "a.flac")[1], PAIR)
