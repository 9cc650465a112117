"""What stands above the samples: names, units, settings and a start time."""

import numpy as np
import pytest

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers import open_recordings
from tests.readers.text.tables import UNIX, WHOLE, A, B, K, case, commas, inserted, rows


def test_a_mistyped_first_row_is_no_heading(saved):
    table = ["time,a,b", f"{UNIX},about 1.5,2.5", *rows("{0},{a},{b}", UNIX + 1 + K)]
    with pytest.warns(OneBitWarning, match="Unix"), pytest.raises(OneBitError, match="line 2: 'ab"):
        open_recordings([saved(table)], "a")[0].read()


@pytest.mark.parametrize(
    ("top", "signals", "rate"),
    [
        ([f"{UNIX}.000000", "4.000000"], [A], 4),
        ([f"{UNIX}", "64"], [WHOLE[0]], 64),
        ([f"{UNIX}.0, {UNIX}.0", "32.0, 32.0"], [A, B], 32),
        ([f"{UNIX}000", "51.2"], [A, B], 51.2),
        (["2024-03-05 10:20:30", "64.0"], [A], 64),
        (["128", f"{UNIX}"], [A], 128),
        ([f"{UNIX}"], [WHOLE[0]], None),
    ],
    ids=case,
)
def test_a_start_time_and_a_rate_are_no_samples(saved, opened, top, signals, rate):
    table = [", ".join(map(str, row)) for row in zip(*signals, strict=True)]
    recordings, values = opened(saved(top + table), "time of the start")
    np.testing.assert_array_equal(values, signals)
    assert (recordings[0].channel, recordings[0].sample_rate) == ("0", rate)


@pytest.mark.parametrize("spelling", [list, commas])
def test_one_column_under_settings_with_commas(saved, opened, spelling):
    top = ['Device,"W6,1"', "Sample Rate,512 hertz", "", "Lead,Lead I", "Unit,µV", ""]
    (recording,), values = opened(saved(top + spelling(rows("{a}"))))
    np.testing.assert_array_equal(values, [A])
    assert (recording.channel, recording.unit, recording.sample_rate) == ("Lead I", "µV", 512)


def labview(x_columns, separator="\t"):
    top = ["LabVIEW Measurement|", "Writer_Version|2", "Reader_Version|2", "***End_of_Header***|"]
    segment = ["Channels|2||", "Samples|60|60|", "Date|2024/03/05|2024/03/05|"]
    segment += ["Y_Unit_Label|g|Volts|", "X0|0.0E+0|0.0E+0|", "Delta_X|0.020000|0.020000|"]
    segment += ["***End_of_Header***|||", "X_Value|a|b|Comment"]
    body = rows("{t}|{a}|{b}" if x_columns else "|{a}|{b}")
    parts = top + segment, segment, body
    return [[line.replace("|", separator) for line in part] for part in parts]


@pytest.mark.parametrize("x_columns", [0, 1])
@pytest.mark.parametrize(("separator", "spelling"), [("\t", list), ("\t", commas), (",", list)])
def test_labview(saved, opened, x_columns, separator, spelling):
    top, segment, body = map(spelling, labview(x_columns, separator))
    for table, said in [
        (top + body, []),
        (top + inserted(body, "", *segment), ["8 row.* heading"]),
    ]:
        recordings, values = opened(saved(table), *said)
        np.testing.assert_array_equal(values, [A, B])
        found = [(one.channel, one.unit, one.sample_rate) for one in recordings]
        assert found == [("a", "g", 50), ("b", "V", 50)]
