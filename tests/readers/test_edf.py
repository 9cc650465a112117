"""EDF and BDF files, written here byte by byte from the format's description."""

import numpy as np
import pytest

from keras_onebit import OneBitError
from keras_onebit.readers import edf

DIGITAL = np.random.default_rng(0).integers(-2000, 2000, (4, 30))
FAST, SLOW = (DIGITAL[:, :20] / 20 + 50).ravel(), (DIGITAL[:, 20:] / 20 + 50).ravel()


@pytest.fixture(params=["EDF", "BDF"])
def written(request, tmp_path, monkeypatch):
    """Writes four records of two signals, with some fields of the header replaced."""
    monkeypatch.setattr(edf, "_PIECE_BYTES", 100)
    kind = request.param
    width, version = (2, "0") if kind == "EDF" else (3, "\xffBIOSEMI")

    def write(onsets=(0, 0.1, 0.2, 0.3), pad=" ", cut=None, **changed):
        fields = {
            "version": (8, version),
            "patient": (80, "X X X X"),
            "recording": (80, "Startdate X X X X"),
            "start": (8, "05.03.24", "10.20.30"),
            "size": (8, 1024),
            "kind": (44, f"{kind}+D"),
            "records": (8, 4),
            "duration": (8, 0.1),
            "signals": (4, 3),
            "labels": (16, "Fp1", "Resp", f"{kind} Annotations"),
            "transducers": (80, "", "", ""),
            "units": (8, "uV", "mV", ""),
            "lows": (8, -50, -50, -1),
            "highs": (8, 150, 150, 1),
            "digital": (8, -2000, -2000, -32768, 2000, 2000, 32767),
            "filters": (80, "", "", ""),
            "samples": (8, 20, 10, 16),
            "reserved": (32, "", "", ""),
        }
        data = b"".join(
            str(value).ljust(size, pad).encode("latin-1")
            for name, (size, *values) in fields.items()
            for value in changed.get(name, values)
        )
        for row, onset in zip(DIGITAL.tolist(), onsets, strict=True):
            data += b"".join(value.to_bytes(width, "little", signed=True) for value in row)
            data += f"+{onset}\x14\x14é\x14".encode("latin-1").ljust(16 * width, b"\0")
        (tmp_path / f"a.{kind}").write_bytes(data[:cut])
        return tmp_path / f"a.{kind}"

    return write


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({}, []),
        ({"pad": "\0"}, []),
        ({"patient": ["Zoë"], "recording": ["Startdate"], "start": ["5/3/24", "10:20:30"]}, []),
        ({"duration": ["0,1"], "highs": ["150,0", 150, 1]}, []),
        ({"onsets": [0.5, 0.6, 0.7001, 0.8]}, []),
        ({"onsets": [0, 0.1, 7, 7.1]}, []),
        ({"records": [2]}, ["4 records where its header says 2"]),
        ({"records": [-1]}, []),
        ({"records": [9]}, ["4 records where its header says 9"]),
    ],
    ids=str,
)
def test_signals_keep_their_values_units_and_rates(written, opened, changed, said):
    recordings, (fast, slow) = opened(written(**changed), *said)
    found = [(one.channel, one.unit, one.sample_rate) for one in recordings]
    assert found == [("Fp1", "uV", 200), ("Resp", "mV", 100)]
    np.testing.assert_allclose([*fast, *slow], [*FAST, *SLOW], atol=1e-9)


@pytest.mark.parametrize(
    "onsets", [(0, 0.1, 7, 7.1), (0.25, 0.35, 0.45, 0.55), (0, 0.102, 0.204, 0.306), (0, 2, 4, 9)]
)
def test_each_sample_keeps_its_time_across_breaks(written, opened, onsets):
    for recording in opened(written(onsets))[0]:
        within = np.arange(recording.size // 4) / recording.sample_rate
        times = recording.timeline.at(np.arange(recording.size))
        np.testing.assert_allclose(times, np.add.outer(onsets, within).ravel(), atol=0.5 / 200)


@pytest.mark.parametrize(
    ("recording", "start", "epoch"),
    [
        ("Startdate 05-MAR-2024 X X X", ["05.03.24", "10.20.30"], "2024-03-05T10:20:30"),
        ("", ["31.12.99", "23:59:59"], "1999-12-31T23:59:59"),
        ("Startdate X X X X", ["05.03.24", "10.20.30"], None),
        ("", ["01.01.85", "00.00.00"], None),
        ("", ["00.00.00", "00.00.00"], None),
        ("", ["5/3/24", "10.20.30"], None),
    ],
)
def test_the_start_is_the_epoch_unless_it_is_blanked(written, opened, recording, start, epoch):
    for one in opened(written(recording=[recording], start=start))[0]:
        assert (one.timeline and one.timeline.epoch) == epoch


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_a_micro_sign(written, opened, encoding):
    unit = "µV".encode(encoding).decode("latin-1")
    assert opened(written(units=[unit, "", ""]))[0][0].unit == "µV"


def test_a_cut_file_gives_its_whole_records(written, opened):
    np.testing.assert_allclose(opened(written(cut=-10), "3 records")[1][0], FAST[:60], atol=1e-9)
    with pytest.raises(OneBitError, match="cut short or damaged"):
        opened(written(cut=700))


def test_a_signal_without_a_scale_does_not_lock_the_others_away(written, opened):
    for high in (-50, "high"):
        _, values = opened(written(highs=[150, high, 1]), channel="Fp1")
        np.testing.assert_allclose(values, [FAST], atol=1e-9)
    with pytest.raises(OneBitError, match="high"):
        opened(written(highs=[150, "high", 1]), channel="Resp")
    (recording,), values = opened(written(highs=[150, -50, 1]), channel="Resp")
    assert recording.unit == ""
    np.testing.assert_array_equal(values, [DIGITAL[:, 20:].ravel()])


def test_a_header_that_is_padded_beyond_its_fields_is_skipped_whole(written, opened):
    path = written(size=[1280])
    content = path.read_bytes()
    path.write_bytes(content[:1024] + b" " * 256 + content[1024:])
    np.testing.assert_allclose(opened(path)[1][0], FAST)
