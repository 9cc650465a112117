import numpy as np
import pytest
import wfdb

from keras_onebit import OneBitError
from keras_onebit.readers import open_recordings
from tests.readers.writing import SIGNAL, THREE, one, write_segment

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.errors.OneBitWarning")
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
    bits = {24: 24, 32: 32, 8: 8, 80: 8, 212: 12}.get(form, 16)
    data[: 6 + -(-903 * bits // 8)].astype(np.uint8).tofile(tmp_path / "r.dat")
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
    (recording,), (values,) = opened(tmp_path / "r", channel="II")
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


def edit(record, old, new):
    header = record.with_suffix(".hea")
    header.write_text(header.read_text().replace(old, new, 1))
    return record


def test_signals_of_one_name_and_segments_in_another_order(tmp_path, opened):
    write(tmp_path, "layout", ["1/mV ECG", "1/mV ECG", "1/mV V"], frames=0)
    write(tmp_path, "a", ["1/mV ECG", "2/mV ECG", "4/mV V"])
    write(tmp_path, "b", ["4/mV V", "1/mV ECG", "2/mV ECG"])
    expected = [np.tile(DIGITAL / gain, 2) for gain in (1, 2, 4)]
    for text in ("r/3 3 100 82\nlayout 0\na 41\nb 41", "r/2 3 100 82\na 41\nb 41"):
        (tmp_path / "r.hea").write_text(text)
        np.testing.assert_array_equal(opened(tmp_path / "r")[1], expected)


@pytest.mark.parametrize(("old", "new"), [(" 100 ", " 125 "), (".dat 16", ".dat 16x2")])
def test_segments_at_different_rates_are_refused(tmp_path, opened, old, new):
    write(tmp_path, "a", ["1/mV II"])
    edit(write(tmp_path, "b", ["1/mV II"]), old, new)
    (tmp_path / "r.hea").write_text("r/2 1 100 82\na 41\nb 41\n")
    with pytest.raises(OneBitError, match="sample rate"):
        opened(tmp_path / "r")


@pytest.mark.parametrize("fields", ["2(7.0)/mV 16 0", "2.0(0.7e1) 16 0", "2/mV 16.0 7.0"])
def test_a_baseline_that_is_written_as_a_float(tmp_path, opened, fields):
    (recording,), values = opened(edit(write(tmp_path, "r", ["2/mV II"]), "2/mV 16 0", fields))
    np.testing.assert_array_equal(values, [(DIGITAL - 7) / 2])
    assert (recording.channel, recording.unit) == ("II", "mV")


def test_an_offset_holds_for_all_signals_of_its_file(tmp_path, opened):
    record = edit(write(tmp_path, "r", ["1/mV A", "2/mV B"]), ".dat 16", ".dat 16+6")
    (tmp_path / "r.dat").write_bytes(b"prolog" + (tmp_path / "r.dat").read_bytes())
    np.testing.assert_array_equal(opened(record)[1], [DIGITAL, DIGITAL / 2])


def test_a_signal_file_may_be_below_the_header_but_not_outside_its_folder(tmp_path, opened):
    record = edit(write(tmp_path, "r", ["1/mV A"]), "r.dat", "raw/r.dat")
    (tmp_path / "raw").mkdir()
    (tmp_path / "r.dat").rename(tmp_path / "raw" / "r.dat")
    np.testing.assert_array_equal(opened(record)[1], [DIGITAL])
    with pytest.raises(OneBitError, match="outside a header's folder"):
        opened(edit(record, "raw/", "../"))


@pytest.mark.parametrize("form", ["16", "212", "516"])
def test_the_checksum_shows_changed_samples(tmp_path, opened, form):
    def save(name, values):
        scale = {"fmt": [form], "adc_gain": [1], "baseline": [0], "write_dir": str(tmp_path)}
        wfdb.wrsamp(name, 100, ["mV"], ["II"], d_signal=values[:, None], **scale)

    save("r", DIGITAL + 1500)
    np.testing.assert_array_equal(opened(tmp_path / "r")[1], [DIGITAL + 1500])
    save("other", DIGITAL + 1501)
    (tmp_path / "other.dat").replace(tmp_path / "r.dat")
    with pytest.raises(OneBitError, match="checksum"):
        opened(tmp_path / "r")


def test_a_longer_signal_file_is_refused_unless_the_checksum_confirms_the_length(tmp_path, opened):
    record = write(tmp_path, "r", ["1/mV II"], frames=20)
    with pytest.raises(OneBitError, match="20 frames, but r.dat holds 41"):
        opened(record)
    _, values = opened(edit(record, "0 0 II", f"{DIGITAL[:20].sum()} 0 II"))
    np.testing.assert_array_equal(values, [DIGITAL[:20]])


def test_another_signal_does_not_continue_one(tmp_path, opened):
    write(tmp_path, "a", ["1/mV II"])
    write(tmp_path, "b", ["1/mV V5"])
    (tmp_path / "r.hea").write_text("r/2 1 100 82\na 41\nb 41\n")
    with pytest.raises(OneBitError, match="II the name V5"):
        opened(tmp_path / "r")


@pytest.mark.parametrize(
    ("start", "epoch"),
    [
        ("10:20:30 05/03/2024", "2024-03-05T10:20:30"),
        ("0:0:0.25 5/3/2024", "2024-03-05T00:00:00.250000"),
        ("31:51", "00:31:51"),
        ("10:20:30 0/0/0", "10:20:30"),
        ("0:0:0 0/0/0", None),
        ("", None),
    ],
)
def test_the_base_time_is_the_epoch(tmp_path, opened, start, epoch):
    (recording,), _ = opened(write(tmp_path, "r", ["1/mV II"], f"41 {start}"))
    assert (recording.timeline and recording.timeline.epoch) == epoch


def test_multi_segment_multi_rate_record_with_a_missing_sample(tmp_path):
    digital = np.rint(THREE * 1000)
    digital[7, 2] = -32768
    write_segment(tmp_path, "part1", digital[:200])
    write_segment(tmp_path, "part2", digital[200:])
    (tmp_path / "whole.hea").write_text("whole/2 2 100 600\npart1 200\npart2 400\n")
    fast, slow = one(tmp_path, "fast"), one(tmp_path / "whole", "slow")
    assert (fast.sample_rate, fast.unit, slow.sample_rate, slow.unit) == (200, "mV", 100, "mmHg")
    np.testing.assert_allclose(fast.read(), digital[:, :2].reshape(-1) / 200)
    expected = np.where(digital[:, 2] == -32768, np.nan, (digital[:, 2] + 50) / 10)
    np.testing.assert_allclose(slow.read(), expected)


def test_a_record_answers_to_all_its_names_and_is_listed_once(tmp_path):
    wfdb.wrsamp("r", 360, ["mV"], ["II"], SIGNAL[:, None], fmt=["212"], write_dir=str(tmp_path))
    for names in (["r"], ["r.hea"], ["r.dat"], ["r.dat", "r.hea"], ["."]):
        (recording,) = open_recordings([tmp_path / name for name in names])
        np.testing.assert_allclose(recording.read(), SIGNAL, atol=1e-3)
    (tmp_path / "r.hea").unlink()
    with pytest.raises(OneBitError, match=r"put r\.hea beside it"):
        one(tmp_path / "r.dat")
