"""Reading every channel of a wide file takes two passes, however many channels it has."""

import edfio
import numpy as np
import pytest
import soundfile
import wfdb

from keras_onebit import OneBitError
from keras_onebit.readers import edf, open_recordings, physionet, sound

DIGITAL = np.random.default_rng(0).integers(-2000, 2000, (41, 7000))
NAMES = [f"c{index}" for index in range(len(DIGITAL))]


def write_wav(folder):
    soundfile.write(folder / "a.wav", DIGITAL.T.astype(float), 100, "DOUBLE")
    return folder / "a.wav"


def write_edf(folder):
    limits = {"physical_range": (-2000, 2000), "digital_range": (-2000, 2000)}
    signals = [edfio.EdfSignal(row.astype(float), 100, **limits) for row in DIGITAL]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "blink")]).write(folder / "a.edf")
    return folder / "a.edf"


def write_record(folder):
    count = len(NAMES)
    scale = {"fmt": ["212"] * count, "adc_gain": [1] * count, "baseline": [0] * count}
    for name, part in [("a", DIGITAL.T[:6501]), ("b", DIGITAL.T[6501:])]:
        wfdb.wrsamp(name, 100, ["mV"] * count, NAMES, d_signal=part, write_dir=str(folder), **scale)
    (folder / "r.hea").write_text(f"r/2 {count} 100 7000\na 6501\nb 499\n")
    return folder / "r.hea"


@pytest.mark.parametrize("in_step", [False, True])
@pytest.mark.parametrize(
    ("write", "reader"), [(write_wav, sound), (write_edf, edf), (write_record, physionet)]
)
def test_all_channels_take_two_passes(tmp_path, monkeypatch, write, reader, in_step):
    passes, parse = [], reader._parse
    monkeypatch.setattr(reader, "_parse", lambda *given: passes.append(1) or parse(*given))
    recordings = open_recordings([write(tmp_path)])
    if in_step:
        values = np.hstack(list(zip(*(one.blocks(999) for one in recordings), strict=True)))
    else:
        values = [one.read() for one in recordings]
    np.testing.assert_allclose(values, DIGITAL, atol=1e-9)
    assert len(passes) == 2


def test_a_bad_channel_does_not_lock_the_others_away(tmp_path):
    path, segment = write_record(tmp_path), tmp_path / "b.hea"
    segment.write_text(segment.read_text().replace("/mV", "/mmHg", 1))
    bad, *good = open_recordings([path], [0, 1, 2])
    np.testing.assert_array_equal([one.read() for one in good], DIGITAL[1:3])
    with pytest.raises(OneBitError, match="c0 in mmHg and mV"):
        bad.read()
