import csv

import numpy as np
import pytest
import scipy.io.wavfile

from keras_onebit import OneBitError
from keras_onebit.files.header import GROWING, Channel, Header
from keras_onebit.files.writers import write_signal
from keras_onebit.readers import open_recordings
from keras_onebit.readers.timeline import Timeline

SIGNAL = np.random.default_rng(0).uniform(-1, 1, 120).astype(np.float32)


def write(path, values=SIGNAL, sample_rate=None, channel="", unit=""):
    header = Header("0" * 32, 8, 8, values.shape, sample_rate, (Channel(channel, unit),))
    write_signal(path, header, np.array_split(values.reshape(-1), 7), path.name)
    return path


@pytest.mark.parametrize("shape", [(120,), (120, 1), (15, 8), (10, 3, 4)])
def test_npy_keeps_shape_and_values(tmp_path, shape):
    values = SIGNAL.reshape(shape)
    np.testing.assert_array_equal(np.load(write(tmp_path / "a.npy", values)), values, strict=True)


@pytest.mark.parametrize("rate", [None, 360.0, 0.5, 2e9])
@pytest.mark.parametrize("channel", ["MLII", "0", "", "=1+1", 'a,"b";c'])
def test_csv_reads_back_with_its_rate_and_unit(tmp_path, rate, channel):
    path = write(tmp_path / "a.csv", sample_rate=rate, channel=channel, unit="mV" * bool(rate))
    (recording,) = open_recordings([path])
    np.testing.assert_array_equal(recording.read().astype(np.float32), SIGNAL)
    assert (recording.sample_rate, recording.unit) == (rate, "mV" * bool(rate))
    assert recording.channel.endswith(channel)


def test_csv_of_a_stack_has_a_row_for_each_frame(tmp_path):
    path = write(tmp_path / "a.csv", SIGNAL.reshape(10, 3, 4))
    np.testing.assert_array_equal(np.loadtxt(path, "f4", delimiter=","), SIGNAL.reshape(10, 12))


@pytest.mark.parametrize("channel", ["=cmd()", "+A1", "-A1", "@A1", "\t=A1", "a\n=A1", "a;=A1"])
def test_a_name_never_becomes_a_formula(tmp_path, channel):
    lines = write(tmp_path / "a.csv", sample_rate=1.0, channel=channel).read_text().splitlines()
    assert len(lines) == 1 + SIGNAL.size
    for separator in ",;":
        cells = next(csv.reader(lines, delimiter=separator))
        assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        (SIGNAL, np.int16),
        (2 * SIGNAL, np.float32),
        (1e-5 * SIGNAL, np.float32),
        (np.where(SIGNAL > 0.9, np.nan, SIGNAL), np.float32),
        (1e7 + SIGNAL.astype(float), np.float64),
    ],
    ids=["plain", "loud", "quiet", "gaps", "offset"],
)
def test_a_wav_has_the_plainest_type_that_holds_the_signal(tmp_path, values, dtype):
    rate, found = scipy.io.wavfile.read(write(tmp_path / "a.wav", values, sample_rate=8e3))
    assert (rate, found.dtype) == (8000, dtype)
    if dtype == np.int16:
        np.testing.assert_allclose(found / 2**15, values, atol=2**-16)
    else:
        np.testing.assert_array_equal(found, values)


def test_a_wav_refuses_times_that_it_cannot_hold(tmp_path):
    for rate in (None, 5e9, 12.5):
        with pytest.raises(OneBitError, match="rite .npy or .csv"):
            write(tmp_path / "a.wav", sample_rate=rate)
    header = Header("", 8, 8, (120,), 10.0, timeline=Timeline(0.1, (0, 60), (0.0, 90.0)))
    with pytest.raises(OneBitError, match="pauses"):
        write_signal(tmp_path / "a.wav", header, [SIGNAL], "a.wav")


def test_no_channel_name_becomes_a_formula(tmp_path):
    channels = tuple(Channel(name) for name in ("a", "=A1", "b;+A1"))
    write_signal(tmp_path / "a.csv", Header("", 8, 8, (40, 3), None, channels), [SIGNAL], "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[0] == '"a","\'=A1","b;\'+A1"'


READERS = {
    "npy": np.load,
    "csv": lambda path: np.loadtxt(path, delimiter=",", skiprows=1)[:, 1],
    "wav": lambda path: scipy.io.wavfile.read(path)[1],
}


@pytest.mark.parametrize("suffix", READERS)
def test_a_growing_file_is_valid_after_every_block(tmp_path, suffix):
    path, seen = tmp_path / f"a.{suffix}", []

    def blocks():
        for block in np.split(SIGNAL, [2, 11]):
            yield block
            seen.append(READERS[suffix](path))

    write_signal(path, Header("", 8, 8, (GROWING,), 100.0), blocks(), path.name)
    assert list(map(len, seen)) == [2, 11, 120]
    np.testing.assert_allclose(seen[-1], SIGNAL, atol=2**-15)


def test_a_growing_wav_stays_valid_at_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("keras_onebit.files.wav._MOST_BYTES", 400)
    with pytest.raises(OneBitError, match="as long as a WAV file can be"):
        write_signal(
            tmp_path / "a.wav", Header("", 8, 8, (GROWING,), 9.0), np.split(SIGNAL, 3), "a"
        )
    assert len(READERS["wav"](tmp_path / "a.wav")) == 80
