"""Decimal marks, and the ways to print a missing sample."""

import numpy as np
import pytest

from tests.readers.text.tables import WHOLE, A, B, K, commas, rows


def test_a_named_column_with_no_sample_is_a_channel(saved, opened):
    values = opened(saved(["time,a,off,b", *rows("{t},{a},,{b}")]))[1]
    np.testing.assert_array_equal(values, [A, A * np.nan, B])


@pytest.mark.parametrize("pattern", ["{0}", "{clock} -> {0}"])
@pytest.mark.parametrize("mark", ["!", "ovf"])
def test_what_an_arduino_prints_for_no_sample_is_missing(saved, opened, pattern, mark):
    values = opened(saved(rows(pattern, np.where(K == 70, mark, A))))[1]
    np.testing.assert_array_equal(values, [np.where(K == 70, np.nan, A)])


@pytest.mark.parametrize("name", ["Voltage, mV", "Level (raw, filtered)", "Temperature,outside"])
def test_tenths_under_a_name_with_a_comma(saved, opened, name):
    signal = (20 + 3 * np.sin(K / 7)).round(1)
    _, values = opened(saved([name, *commas(map(str, signal))]), "read as one number")
    np.testing.assert_array_equal(values, [signal])


def test_a_thousands_point_among_whole_numbers(saved, opened):
    signal = WHOLE[0] + 100
    table = [line.replace(",", ".") for line in rows("{0:,};{1}", signal, WHOLE[1])]
    np.testing.assert_array_equal(opened(saved(table), "is read as 10")[1], [signal, WHOLE[1]])


def test_gaps_stay_missing_samples(saved, opened):
    late = np.where(K < 90, "", B)
    table = ["t,a,b,state", *rows("{t},{0},{1},ok", np.where(K == 70, "", A), late)]
    expected = [np.where(K == 70, np.nan, A), np.where(K < 90, np.nan, B)]
    np.testing.assert_array_equal(opened(saved(table), "state, which hold text")[1], expected)


@pytest.mark.parametrize("pattern", ["{0},{b}", "a:{0} b:{b}"])
@pytest.mark.parametrize(
    ("mark", "value"),
    [("-nan(ind)", np.nan), ("1.#QNAN0", np.nan), ("-1.#IND", np.nan), ("-1.#INF00", -np.inf)],
)
def test_what_microsoft_c_prints_for_no_number(saved, opened, pattern, mark, value):
    values = opened(saved(rows(pattern, np.where(K == 70, mark, A))))[1]
    np.testing.assert_array_equal(values, [np.where(K == 70, value, A), B])


def test_decimal_commas_that_begin_late(saved, opened):
    values = np.where(K < 90, 0, A)
    table = commas(["b;a", *rows("{0};{1:g}", WHOLE[0], values)])
    np.testing.assert_array_equal(opened(saved(table))[1], [WHOLE[0], values])
