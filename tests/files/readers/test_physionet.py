import numpy as np
import pytest
import wfdb

from keras_onebit import OneBitError
from keras_onebit.files.readers import open_recordings

DIGITAL = np.arange(-20, 21) * 7


def write(folder, name, signals, frames=DIGITAL.size, rate="100"):
    """A record with `DIGITAL` in each of the signals, which are given as `gain/unit name`."""
    np.repeat(DIGITAL, len(signals)).astype("<i2").tofile(folder / f"{name}.dat")
    lines = [f"{name}.dat 16 {signal.replace(' ', ' 16 0 0 0 0 ')}" for signal in signals]
    text = "\n".join([f"{name} {len(signals)} {rate} {frames}", *lines])
    (folder / f"{name}.hea").write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize("form", [8, 16, 24, 32, 61, 80, 160, 212, 310, "16:2"])
def test_any_bytes_read_as_in_the_wfdb_package(tmp_path, form):
    data = np.random.default_rng(0).choice([0, 8, 128, 255, *range(1, 250, 9)], 4000)
    data.astype(np.uint8).tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text(
        f"# remark\nr 3 250/1000(0) 301 10:20:30\n"
        f"r.dat {form}+6 20.5(-3)/mmHg 12 5 0 0 0 left arm\n"
        f"r.dat {form}+6 0 12 5 0\nr.dat {form}+6 1e2/uV 12 0 0 0 0 V5\n"
    )
    expected = wfdb.rdrecord(str(tmp_path / "r"))
    recordings = open_recordings([tmp_path / "r"], "all")
    values = [np.concatenate(list(one.blocks(50))) for one in recordings]
    np.testing.assert_array_equal(values, expected.p_signal.T)
    assert [one.unit for one in recordings] == expected.units
    assert (recordings[0].channels, recordings[0].sample_rate) == (("left arm", "1", "V5"), 250)


@pytest.mark.parametrize(("rate", "frames"), [("1e3", 41), ("1.0E+03", 0), ("1000", "")])
def test_spellings_of_the_rate_the_length_and_the_unit(tmp_path, opened, rate, frames):
    (recording,), values = opened(write(tmp_path, "r", ["2/µV II"], frames, rate))
    np.testing.assert_array_equal(values, [DIGITAL / 2])
    assert (recording.sample_rate, recording.unit) == (1000, "µV")


def test_segments_in_different_units(tmp_path, opened):
    write(tmp_path, "a", ["1/mV II", "1/mmHg ABP"])
    write(tmp_path, "b", ["1/uV II", "1/kPa ABP"])
    (tmp_path / "r.hea").write_text("r/2 2 100 82\na 41\nb 41\n")
    (recording,), (values,) = opened(tmp_path / "r", "converted to mV", channel="II")
    np.testing.assert_allclose(values, [*DIGITAL, *DIGITAL / 1000])
    with pytest.raises(OneBitError, match="ABP in kPa and mmHg"):
        opened(tmp_path / "r", channel="ABP")


def test_segments_that_hold_different_signals(tmp_path, opened):
    write(tmp_path, "layout", ["1/mV II", "1/mmHg ABP"], frames=0)
    write(tmp_path, "a", ["2/mmHg ABP"])
    write(tmp_path, "b", ["4/mmHg ABP", "1/mV II"])
    (tmp_path / "r.hea").write_text("r/4 2 100 85\nlayout 0\na 41\n~ 3\nb 41\n")
    expected = [[*[np.nan] * 44, *DIGITAL], [*DIGITAL / 2, *[np.nan] * 3, *DIGITAL / 4]]
    np.testing.assert_array_equal(opened(tmp_path)[1], expected)
