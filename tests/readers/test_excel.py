"""Workbooks: their sheets, their times and their formulas."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest

from keras_onebit import OneBitError
from keras_onebit.readers import open_recordings
from tests.readers.writing import PAIR


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "time",
    [
        lambda step: step.total_seconds(),
        lambda step: datetime.datetime(2024, 3, 5, 23, 59, 59) + step,
        lambda step: (datetime.datetime(2024, 3, 5, 10) + step).time(),
        lambda step: step,
    ],
)
def test_a_sheet_reads_like_text(tmp_path, opened, time):
    signals = PAIR[:, :60].copy()
    rows = [[time(datetime.timedelta(seconds=k / 20)), *row] for k, row in enumerate(signals.T)]
    rows[7][2], signals[1, 7] = None, np.nan
    top = [["Bench, 2"], [], ["time", "a\n(mV)", "b (g)"]]
    path = workbook(tmp_path / "a.xlsx", notes=[["About this"]], data=top + rows)
    recordings, values = opened(path, "sheet.* notes")
    np.testing.assert_array_equal(values, signals)
    found = [(one.channel, one.unit, one.sample_rate) for one in recordings]
    assert found == [("a", "mV", 20), ("b", "g", 20)]


def test_several_sheets_and_a_bad_cell(tmp_path):
    rows = [["v"], *PAIR[0, :30, None].tolist()]
    path = workbook(tmp_path / "a.xlsx", rest=rows, run=[*rows[:9], ["oops"], *rows[9:]])
    rest, run = open_recordings([path], "all")
    assert rest.channels == ("rest.v", "run.v")
    np.testing.assert_array_equal(rest.read(), PAIR[0, :30])
    with pytest.raises(OneBitError, match="sheet run, .* 10: 'oops'"):
        run.read()


@pytest.mark.parametrize(
    ("results", "asks", "expected"),
    [("  ", 1, None), ("00", 1, None), ("00", 0, 0), ("03", 1, [0, 3] * 10)],
)
def test_formulas_that_were_never_calculated_are_refused(tmp_path, opened, results, asks, expected):
    rows = [["raw", "v"], *([value, f"=A{k % 2}"] for k, value in enumerate(PAIR[0, :20]))]
    with (
        zipfile.ZipFile(workbook(tmp_path / "a.xlsx", data=rows)) as first,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as second,
    ):
        for name in first.namelist():
            text = first.read(name).decode().replace(' fullCalcOnLoad="1"' * (not asks), "")
            for k, result in enumerate(results):
                text = re.sub(rf"A{k}</f><v ?(/|></v)>", f"A{k}</f><v>{result.strip()}</v>", text)
            second.writestr(name, text)
    if expected is None:
        with pytest.raises(OneBitError, match="never calculated"):
            opened(tmp_path / "b.xlsx")
        return
    _, values = opened(tmp_path / "b.xlsx")
    np.testing.assert_array_equal(values, [PAIR[0, :20], np.broadcast_to(expected, 20)])


@pytest.mark.filterwarnings("ignore::keras_onebit.errors.OneBitWarning")
def test_an_uncalculated_sum_below_a_table_is_no_sample_but_one_inside_is_refused(tmp_path):
    rows = [["time (s)", "v"], *([k / 10, value] for k, value in enumerate(PAIR[0, :30]))]
    path = workbook(tmp_path / "a.xlsx", data=[*rows, ["Mean", "=AVERAGE(B2:B31)"]])
    np.testing.assert_array_equal(open_recordings([path])[0].read(), PAIR[0, :30])
    rows[9][1] = "=B9"
    with pytest.raises(OneBitError, match="never calculated"):
        open_recordings([workbook(path, data=rows)])[0].read()
