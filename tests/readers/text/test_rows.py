"""Rows that are cut, ragged or wrong, or that hold no samples."""

import numpy as np
import pytest

from keras_onebit import OneBitError
from keras_onebit.readers import open_recordings
from tests.readers.text.tables import COUNT, NAMED, WHOLE, A, B, K, case, inserted, rows

FIXED = ["a,b", *rows("{a:.4f},{b:.4f}")]


@pytest.mark.parametrize(
    ("table", "end", "said"),
    [
        ([*NAMED, "2.4"], "", "cut short, the first at line 122"),
        ([*NAMED, "2.4,1.2"], "\n", "cut short"),
        ([*NAMED, "2.4,1.2,"], "", "cut short"),
        ([*NAMED, "2.4,1.2,-"], "\0\0\0", "cut short"),
        ([*FIXED, "1.2000,3.4"], "", "cut short"),
        ([*rows('"{a}","{b}"'), '"1.2","3.'], "", "cut short"),
        (["23:59:58.980 -> 65", *rows("{clock} -> {a},{b}")], "\n", "line 1 .* heading"),
        (inserted(NAMED, "1.37,,,S1"), "\n", "no sample"),
        ([*rows("{t} {a} {b}"), "2.4 1"], "", "cut short"),
        ([*rows("a:{a},b:{b}"), "a:1.5,"], "", "line 121"),
        ([*rows("{clock} -> {a},{b}"), "00:00:01.400 -> 1."], "", "line 121"),
        (["1.5,2.5", *NAMED[1:]], "\n", "cut short, the first at line 1 "),
        (inserted(NAMED, NAMED[0]), "\n", "repeat the heading, the first at line 71"),
        (inserted(NAMED, NAMED[0], at=2), "\n", "repeat the heading"),
        (inserted(NAMED, "1.38,0.4" + NAMED[0]), "\n", "repeat the heading"),
        (["Logger 2", *inserted(NAMED, "Logger 3", NAMED[0])], "\n", "2 row.* heading"),
        (["x-axis,1,2", *inserted(NAMED[1:], "x-axis,1,2")], "\n", "repeat the heading"),
        (inserted(NAMED[1:], NAMED[0]), "\n", "text and no sample"),
        (inserted(NAMED, "1.37,,,blink"), "\n", "no sample, the first at line 71"),
        (inserted(NAMED, "1.37,MARK"), "\n", "no sample"),
        (inserted(NAMED, "1.37,battery at 3.7 V,"), "\n", "no sample"),
        (inserted(NAMED, "-0.01,connected", at=1), "\n", "no sample"),
        (inserted(NAMED, "Reconnected", "--- button 2 ---"), "\n", "2 row.* no sample"),
        (inserted(rows("{clock} -> {a},{b}"), "00:00:00.390 -> WiFi lost"), "\n", "no sample"),
        (inserted(rows("a:{a},b:{b}"), "b:1,a:2"), "\n", "no sample"),
    ],
    ids=case,
)
def test_rows_without_samples_are_passed_over(saved, opened, table, end, said):
    np.testing.assert_array_equal(opened(saved(table, end), said)[1], [A, B])


def test_a_row_cut_by_a_restart(saved, opened):
    path = saved(inserted(NAMED, "1.38,0", NAMED[0]))
    np.testing.assert_array_equal(opened(path, "cut short", "heading")[1], [A, B])


@pytest.mark.parametrize(
    "has_rate", [K % 50 == 9, K == 100, K % 2 == 1, K % 9 != 4], ids=list("abcd")
)
def test_rows_that_leave_out_their_empty_cells(saved, opened, has_rate):
    ends = [f",{WHOLE[0, k]}" + ",lap" * (k % 3 == 0) if has_rate[k] else "" for k in range(COUNT)]
    path = saved(["time,a,hr,marker", *rows("{t},{a}{0}", ends)])
    recordings, values = opened(path, "differ in their number of cells")
    assert (recordings[0].channels, recordings[0].sample_rate) == (("a", "hr"), 50)
    np.testing.assert_array_equal(values, [A, np.where(has_rate, WHOLE[0], np.nan)])
    with pytest.raises(OneBitError, match="line 71 has 5 cell"):
        opened(saved(inserted(path.read_text().splitlines(), "1.37,1,2,3,4")))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1.38,oops,2", "line 84: 'oops' is not"),
        ("1.38,ERR,ERR", "line 84: 'ERR' is not"),
        ("1.38;1;2", "line 84 has 1 cell"),
        ("time (s),b,a", "line 84 reorders the columns"),
        ("1.38,2", "line 84 has 2 cell"),
        ("1.38,2,3,4", "line 84 has 4 cell"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*steps back")
def test_errors_keep_their_line_numbers(saved, line, message):
    table = inserted(inserted(NAMED, line, at=80), '1,2,3,"two', 'lines"', "# note", at=30)
    with pytest.raises(OneBitError, match=message):
        open_recordings([saved(table)], 0)[0].read()
