"""Text as loggers, wearables and serial monitors write it."""

import datetime
import gzip
import random
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers import open_recordings
from keras_onebit.readers.text import columns, lines, regular, survey
from keras_onebit.readers.timeline import Timeline

COUNT = 120
K = np.arange(COUNT)
A, B = np.random.default_rng(0).normal([[0], [40]], 3, (2, COUNT)).round(3)
WHOLE = np.random.default_rng(1).integers(300, 999, (2, COUNT))
START = datetime.datetime(2024, 3, 5, 23, 59, 59)
STAMPS = [START + datetime.timedelta(seconds=k / 50) for k in range(COUNT)]
SECONDS = [START + datetime.timedelta(seconds=k) for k in range(COUNT)]
CLOCK = [f"{stamp:%H:%M:%S.%f}"[:-3] for stamp in STAMPS]


def rows(pattern, *more):
    """A line for each sample. `pattern` names the values a and b, and counts those of `more`."""
    return [
        pattern.format(*(column[k] for column in more), a=A[k], b=B[k], t=k / 50, clock=CLOCK[k])
        for k in K
    ]


def inserted(table, *extra, at=70):
    return [*table[:at], *extra, *table[at:]]


def commas(table):
    return [line.replace(".", ",") for line in table]


NAMED = ["time (s),a,b", *rows("{t},{a},{b}")]


@pytest.fixture(params=["whole", "in blocks", "without pyarrow"])
def saved(request, tmp_path, monkeypatch):
    """Writes lines to a file. In blocks, the readers take a few lines for a long file."""
    if request.param != "whole":
        shrink(monkeypatch)
    if request.param == "without pyarrow":
        monkeypatch.setattr(regular, "_pyarrow", lambda: None)

    def save(table, end="\n"):
        (tmp_path / "a.log").write_text("\n".join(table) + end, encoding="utf-8")
        return tmp_path / "a.log"

    return save


def shrink(monkeypatch):
    for module, name, value in [
        (lines, "BLOCK", 1024),
        (lines, "_HEAD_LINES", 64),
        (lines, "_TAIL_LINES", 24),
        (columns, "_WORTH_IMPORTING", 0),
        (columns, "_SHORT_PIECE", 200),
        (columns, "_BRANCHES", 3),
        (survey, "_KEPT_VALUES", 0),
        (survey, "_KEPT_ROWS", 40),
        (survey, "_BLOCK_ROWS", 8),
    ]:
        monkeypatch.setattr(module, name, value)


def case(value):
    return ascii(value[-1] if isinstance(value, list) else value)[:40]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "names", "rate"),
    [
        (rows("{clock} -> {a},{b}"), "01", 50),
        (rows("{clock} -> {a}, {b}"), "01", 50),
        (rows("{clock} -> {a}\t{b}"), "01", 50),
        (rows("{clock} > {a};{b};"), "01", 50),
        (rows("[{clock}] {a},{b}"), "01", 50),
        (rows("{clock}: {a},{b}"), "01", 50),
        (rows("{clock} {a},{b}"), "01", 50),
        (commas(rows("{clock} -> {a};{b}")), "01", 50),
        (["23:59:58.900 -> a,b", *rows("{clock} -> {a},{b}")], "ab", 50),
        (["time,a,b", *rows("{clock} -> {a},{b}")], "ab", 50),
        (rows("{clock} -> a:{a},b:{b}"), "ab", 50),
        (rows("a:{a} b:{b}"), "ab", None),
        (rows("a: {a:8}\tb: {b:8}"), "ab", None),
        (rows("a = {a} mV, b = {b} mV"), "ab", None),
        (commas(rows("a={a};b={b}")), "ab", None),
        (rows("ch1:{a},ch2:{b}"), ["ch1", "ch2"], None),
        (rows("Sensor 1: {a} | Sensor 2: {b}"), ["Sensor 1", "Sensor 2"], None),
        (rows("t:{t},a:{a},b:{b}"), "ab", 50),
        (rows("{t},a:{a},b:{b}"), "ab", 50),
        (rows('{{"time": {t}, "a": {a}, "b": {b}}}'), "ab", 50),
        (rows("{0:%Y-%m-%d %H:%M:%S,%f} INFO a={a} b={b}", STAMPS), "ab", 50),
        (["when,a,b", *rows("{0:%d %b %Y %H:%M:%S},{a},{b}", SECONDS)], "ab", 1),
        (["when;a;b", *rows("{0:%d. %B %Y %H:%M:%S};{a};{b}", SECONDS)], "ab", 1),
        (["when,a,b", *rows('"{0:%b %d, %Y %I:%M:%S %p}",{a},{b}', SECONDS)], "ab", 1),
        (["when,a,b", *rows("{0:%B %d, %Y %H:%M:%S},{a},{b}", SECONDS)], "ab", 1),
        (["when,a,b", *rows("{0:%a %b %d %H:%M:%S %Y},{a},{b}", SECONDS)], "ab", 1),
        (["when,a,b", *rows("{0:%a, %d %b %Y %H:%M:%S} GMT,{a},{b}", SECONDS)], "ab", 1),
        (["when,a,b", *rows("{0:%Y-%m-%d %H:%M:%S} +0100,{a},{b}", SECONDS)], "ab", 1),
        (["when a b", *rows("{0:%d %b %Y %H:%M:%S} {a} {b}", SECONDS)], "ab", 1),
        (rows("{0:%b %d %H:%M:%S} {a} {b}", SECONDS), "01", 1),
        (
            ["day,a,b", *rows("{0} Mar 2024,{a},{b}", K % 28 + 1)],
            "ab",
            pytest.approx(1 / 86_400, 1e-4),
        ),
        (["fs:50, labels:n a b, gain:2", *rows("{0},{a},{b}", K % 32)], "ab", 50),
        (["# rate=50 columns=a,b", *rows("{a},{b}")], "ab", 50),
        (["Device: X1; Sample rate: 50 Hz; Channels: a, b", *rows("{a},{b}")], "ab", 50),
        (["a,b,fs=50", *rows("{a},{b}")], "ab", 50),
        (["50 hertz,Sample Rate", "a,b", *rows("{a},{b}")], "ab", 50),
        (["time,a,b", *rows("{t} s,{a} V,{b} V")], "ab", 50),
        (["Interval=\t0.02 s", "ChannelTitle=\ta\tb", *rows("{t}\t{a}\t{b}")], "ab", 50),
        (["a,b,ticks,time", *rows("{a},{b},{0},{t}", 7 * K)], "ab", 50),
        (rows(">a:{a}\n>b:{b}"), "ab", None),
        (rows("{clock} -> a:{a}\n{clock} -> b:{b}"), "ab", 50),
        (rows("Air temp = {a} *C\nPressure = {b} hPa\n"), ["Air temp", "Pressure"], None),
        (["50 hertz", *rows("{a},{b}")], "01", 50),
        (["23:59:58.900 -> Sensor ready", *rows("{clock} -> {a},{b}")], "01", 50),
        (rows("\x1b[0;32mI adc: a={a} b={b}\x1b[0m"), "ab", None),
        (["Sampling Frequency,0.05 kilohertz", "a,b", *rows("{a},{b}")], "ab", 50),
        (["seconds_elapsed,a,b", *rows("{t},{a},{b}")], "ab", 50),
        (["uptimeMs,a,b", *rows("{0},{a},{b}", 20 * K)], "ab", 50),
        (["time,packet,a,b", *rows("{t},{0},{a},{b}", K // 4 % 16)], "ab", 50),
        (rows("{0},{a},{b}", K % 4), "01", None),
        (inserted([*NAMED[:1], *rows('{t},{a},{b},""')], "# paused"), "ab", 50),
        (["t,a,b,", *rows("{t},{a},{b},{0}", [""] * 70 + ['"a\n\n1,2,3\nb"'] * 50)], "ab", 50),
        (['"time\n(s)","a\n(V)","b\n(V)"', *NAMED[1:]], "ab", 50),
    ],
    ids=case,
)
def test_rows_that_leave_no_doubt(saved, opened, table, names, rate):
    recordings, values = opened(saved(table))
    np.testing.assert_array_equal(values, [A, B])
    assert (recordings[0].channels, recordings[0].sample_rate) == (tuple(names), rate)


UNIX = 1_709_630_430


@pytest.mark.parametrize(
    ("name", "times", "rate", "said"),
    [
        ("t (s)", K / 50 - 0.025 * (K == 90), 50, None),
        ("t", K / 50 - 0.2 * (K > 30), 50, None),
        ("millis", 20 * (K % 70), 50, None),
        ("elapsed", K % 50 / 50, 50, None),
        ("ms", (65_000 + 20 * K) % 2**16, 50, None),
        ("time_ms", 20 * K % 256, 50, None),
        ("ticks", 20 * K % 1024, None, "rate is unknown"),
        ("Uhr", K % 70 / 50, 50, "taken for time"),
        (None, K % 70 / 50, 50, "taken for time"),
        ("host_ms", 20 * K + 30 * (K % 4 == 1), 50, None),
        ("t (ms)", (K + 2) // 5 * 100, 50, None),
        ("Seconds", K // 50, 50, None),
        ("timestamp", UNIX + K // 25 / 2, 50, None),
        (None, 1000 * UNIX + K // 30 * 600, 50, "Unix time in ms"),
        (None, 5000 + K // 8 * 160, None, "rate is unknown"),
        (None, 5000 + K // 35 * 700, None, "taken for time.*rate is unknown"),
        ("time", 10**9 * UNIX + 20_000_000 * K, 50, "Unix time in ns"),
        ("time", K / 50 + 60 * (K > 80), 50, None),
        ("date", (45356.5 + K / 1440).round(9), 1 / 60, "days"),
        ("time", 739316 + K / 86400 / 50, 50, "days"),
    ],
    ids=case,
)
def test_a_real_clock_is_no_channel(saved, opened, name, times, rate, said):
    table = [f"{name},a,b"] * bool(name) + rows("{0},{a},{b}", times)
    recordings, values = opened(saved(table), *filter(None, [said]))
    np.testing.assert_array_equal(values, [A, B])
    assert recordings[0].sample_rate == (rate and pytest.approx(rate, rel=3e-3))

    # The times come back in proportion, whatever their unit. A packet's rows spread from its stamp.
    timeline = recordings[0].timeline or Timeline(1 / rate)
    is_first = np.diff(times, prepend=-1) != 0
    found, stamps = timeline.at(K[is_first]), np.asarray(times - times[0], float)[is_first]
    unit = np.ptp(found) / np.ptp(stamps)
    slack = timeline.step * COUNT / is_first.sum() / 2
    np.testing.assert_allclose(found - found[0], stamps * unit, atol=slack)


@pytest.mark.parametrize(
    "signal",
    [np.sin(K / 60), K % 12 / 12, K % 2, K // 70, np.abs(K - 100), np.cumsum(A > 2)],
    ids=["arc", "sawtooth", "toggle", "step", "triangle", "pedometer"],
)
def test_a_signal_that_mostly_rises_is_kept(saved, opened, signal):
    np.testing.assert_array_equal(opened(saved(rows("{0},{b}", signal)))[1], [signal, B])


@pytest.mark.parametrize(
    "column", [K // 50, 12 + K // 40 / 4, 5000 + K // 60 * 900], ids=list("abc")
)
def test_a_few_steps_are_kept_as_a_signal(saved, opened, column):
    values = opened(saved(rows("{0},{b}", column)))[1]
    np.testing.assert_array_equal(values, [column, B])


@pytest.mark.parametrize("name", ["count", "StepCounter", "T", "x"])
def test_a_rising_signal_with_the_name_of_an_axis_is_kept(saved, opened, name):
    steps = np.cumsum(A > 2)
    values = opened(saved([f"time,{name},b", *rows("{t},{0},{b}", steps)]))[1]
    np.testing.assert_array_equal(values, [steps, B])
    values = opened(saved([f"time,{name}", *rows("{t},{0}", steps)]))[1]
    np.testing.assert_array_equal(values, [steps])


@pytest.mark.parametrize("signal", [K // 10 / 2, 16 * K % 256], ids=["stairs", "sawtooth"])
def test_a_stimulus_with_a_name_or_beside_its_times_is_kept(saved, opened, signal):
    for table in (["level,b", *rows("{0},{b}", signal)], rows("{t},{0},{b}", signal)):
        np.testing.assert_array_equal(opened(saved(table))[1], [signal, B])


def test_a_lone_column_is_the_signal_even_if_it_runs_like_a_clock(saved, opened):
    np.testing.assert_array_equal(opened(saved(["t (s)", *rows("{t}")]))[1], [K / 50])


def test_a_named_column_with_no_sample_is_a_channel(saved, opened):
    values = opened(saved(["time,a,off,b", *rows("{t},{a},,{b}")]))[1]
    np.testing.assert_array_equal(values, [A, A * np.nan, B])


def test_lines_that_take_turns_keep_their_own_lengths(saved, opened):
    slow = [f"\nb: {value}" * (k % 3 == 0) for k, value in enumerate(B)]
    path = saved(rows("millis: {0}\nacc: {a},{b}{1}", 20 * K, slow))
    recordings, values = opened(path, "passed over the lines 'millis'")
    assert recordings[0].channels == ("acc", "acc.1", "b")
    for found, signal in zip(values, [A, B, B[::3]], strict=True):
        np.testing.assert_array_equal(found, signal)


@pytest.mark.parametrize("pattern", [">a:{a}\n>b:{b}", "a:{a} b:{b}\n", "{a};{b}\n"])
@pytest.mark.parametrize("top", [[], ["# run 1"]], ids=["even", "odd"])
def test_a_sample_of_the_lines_does_not_fall_on_every_gap(tmp_path, opened, pattern, top):
    (tmp_path / "a.txt").write_text("\n".join(top + 4 * rows(pattern)))
    np.testing.assert_array_equal(opened(tmp_path / "a.txt")[1], np.tile([A, B], 4))


@pytest.mark.parametrize("is_gyr", [K % 2 == 1, K % 3 == 2, WHOLE[0] % 2 != WHOLE[0, 0] % 2])
def test_tagged_rows_that_take_turns_are_refused(saved, opened, is_gyr):
    tags = np.where(is_gyr, "GYR", "ACC")
    with pytest.raises(OneBitError, match="ACC, GYR take turns"):
        opened(saved(rows("{0},{1}", tags, np.where(is_gyr, B, A))))


def test_a_flag_beside_one_signal_is_no_second_sensor(saved, opened):
    flags = np.where(WHOLE[0] % 2, "ok", "weak")
    values = opened(saved(["a,state", *rows("{a},{0}", flags)]), "column.s. state, which hold")[1]
    np.testing.assert_array_equal(values, [A])


@pytest.mark.parametrize("pattern", ["{0}", "{clock} -> {0}"])
@pytest.mark.parametrize("mark", ["!", "ovf"])
def test_what_an_arduino_prints_for_no_sample_is_missing(saved, opened, pattern, mark):
    values = opened(saved(rows(pattern, np.where(K == 70, mark, A))))[1]
    np.testing.assert_array_equal(values, [np.where(K == 70, np.nan, A)])


def test_a_unit_in_a_cell_does_not_make_spaces_the_separator(saved):
    table = [
        "time,note,a",
        *rows("{0} ms,{1},{a}", 1000 * UNIX + K, np.where(A > 0, "up", "down 2")),
    ]
    with pytest.raises(OneBitError, match="line 2: '[0-9]+ ms' is not"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        open_recordings([saved(table)], 0)[0].read()


def test_a_mistyped_first_row_is_no_heading(saved):
    table = ["time,a,b", f"{UNIX},about 1.5,2.5", *rows("{0},{a},{b}", UNIX + 1 + K)]
    with pytest.warns(OneBitWarning, match="Unix"), pytest.raises(OneBitError, match="line 2: 'ab"):
        open_recordings([saved(table)], "a")[0].read()


@pytest.mark.parametrize("width", [18, 40])
def test_a_wide_table_loses_its_counter(saved, opened, width):
    table = np.random.default_rng(0).integers(-9, 9, (COUNT, width))
    path = saved([",".join(map(str, [k % 64, *row])) for k, row in enumerate(table)])
    np.testing.assert_array_equal(opened(path, length=128)[1], table.T)
    np.testing.assert_array_equal(opened(path, length=width)[1], [table])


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


@pytest.mark.parametrize("name", ["Voltage, mV", "Level (raw, filtered)", "Temperature,outside"])
def test_tenths_under_a_name_with_a_comma(saved, opened, name):
    signal = (20 + 3 * np.sin(K / 7)).round(1)
    _, values = opened(saved([name, *commas(map(str, signal))]), "read as one number")
    np.testing.assert_array_equal(values, [signal])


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


def test_a_thousands_point_among_whole_numbers(saved, opened):
    signal = WHOLE[0] + 100
    table = [line.replace(",", ".") for line in rows("{0:,};{1}", signal, WHOLE[1])]
    np.testing.assert_array_equal(opened(saved(table), "is read as 10")[1], [signal, WHOLE[1]])


def test_a_row_cut_by_a_restart(saved, opened):
    path = saved(inserted(NAMED, "1.38,0", NAMED[0]))
    np.testing.assert_array_equal(opened(path, "cut short", "heading")[1], [A, B])


def test_gaps_stay_missing_samples(saved, opened):
    late = np.where(K < 90, "", B)
    table = ["t,a,b,state", *rows("{t},{0},{1},ok", np.where(K == 70, "", A), late)]
    expected = [np.where(K == 70, np.nan, A), np.where(K < 90, np.nan, B)]
    np.testing.assert_array_equal(opened(saved(table), "state, which hold text")[1], expected)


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


@pytest.mark.parametrize("pattern", ["{0},{b}", "a:{0} b:{b}"])
@pytest.mark.parametrize(
    ("mark", "value"),
    [("-nan(ind)", np.nan), ("1.#QNAN0", np.nan), ("-1.#IND", np.nan), ("-1.#INF00", -np.inf)],
)
def test_what_microsoft_c_prints_for_no_number(saved, opened, pattern, mark, value):
    values = opened(saved(rows(pattern, np.where(K == 70, mark, A))))[1]
    np.testing.assert_array_equal(values, [np.where(K == 70, value, A), B])


def test_text_in_gzip(saved, opened):
    plain = saved(NAMED)
    packed = plain.with_name("a.log.gz")
    packed.write_bytes(gzip.compress(plain.read_bytes()))
    np.testing.assert_array_equal(opened(packed)[1], [A, B])
    np.testing.assert_array_equal(opened(plain.parent)[1], [A, B])  # The two count once.
    packed.write_bytes(packed.read_bytes()[:-100])
    with pytest.raises(OneBitError, match="cut short or damaged"):
        opened(packed)


def test_decimal_commas_that_begin_late(saved, opened):
    values = np.where(K < 90, 0, A)
    table = commas(["b;a", *rows("{0};{1:g}", WHOLE[0], values)])
    np.testing.assert_array_equal(opened(saved(table))[1], [WHOLE[0], values])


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


def test_a_file_that_grows_gives_the_rows_that_were_counted(saved):
    (recording,) = open_recordings([saved(NAMED)], "a")
    saved(NAMED + NAMED[1:])
    np.testing.assert_array_equal(recording.read(), A)


def styled(rng):
    """A known table in a random style: its text, its signals, and whether it has a flaw."""
    count, width = rng.randint(80, 200), rng.randint(1, 4)
    signals = np.random.default_rng(rng.getrandbits(32)).normal(0, 50, (width, count))
    signals = signals.round(rng.choice([0, 2, 4]))
    separator, mark = rng.choice([",.", ";.", ";,", "\t.", "\t,", " .", "|."])
    names = ["ecg", "ppg", "ax", "temp"][:width]
    clock = rng.choice(["", "{s:.2f}", "{ms}", "{at:%H:%M:%S.%f}", "{at:%d %b %Y %H:%M:%S.%f}"])
    prefix = rng.choice([" -> ", separator, separator]) if "at" in clock else separator
    label, quote = rng.choice([("", ""), ("", ""), ("", '"'), ("{}:", ""), ("{}=", "")])
    restart = rng.choice([count, count, count // 2])
    table = []
    for k, row in enumerate(signals.T):
        tick = k % restart
        at = START + datetime.timedelta(seconds=tick / 50)
        time = clock.format(s=tick / 50, ms=20 * tick, at=at)
        cells = [
            label.format(name) + quote * (prefix == separator != " ") + f"{value:.10g}"
            for name, value in zip(names, row, strict=True)
        ]
        cells = [cell.replace(".", mark) + '"' * cell.startswith('"') for cell in cells]
        table.append((time + prefix) * bool(clock) + separator.join(cells))
    top = rng.choice([[], ["Logger 2.1"], ["# fs=50", "# gain: 2"]])
    if not label and rng.random() < 0.7:
        top.append(separator.join(["millis" if "ms" in clock else "time"] * bool(clock) + names))
    flaws = [flaw for flaw in ("heading", "event", "empty") if rng.random() < 0.2]
    for flaw in flaws:
        extra = {"heading": top, "event": ["button pressed"], "empty": [""]}[flaw]
        table = inserted(table, *extra, at=rng.randint(10, count - 10))
    end = rng.choice(["\n", "\r\n", "\r", "\r\r\n"])
    return end.join(top + table) + rng.choice([end, ""]), signals, bool(flaws) or restart < count


@pytest.mark.slow
@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_table_in_any_style_comes_back_or_gets_a_warning(tmp_path, monkeypatch, in_blocks):
    if in_blocks:
        shrink(monkeypatch)
    rng, exact = random.Random(int(in_blocks)), 0
    for _ in range(styles := 30 if in_blocks else 120):
        text, signals, is_flawed = styled(rng)
        (tmp_path / "a.txt").write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OneBitWarning)
            values = [one.read().tolist() for one in open_recordings([tmp_path / "a.txt"], "all")]
        messages = [str(one.message) for one in caught]
        assert values == signals.tolist() or messages, text[:200]
        assert len(set(messages)) == len(messages)
        exact += values == signals.tolist()
    assert exact > 0.95 * styles


def long_table(path, count):
    values = np.random.default_rng(0).integers(-999, 999, count)
    table = [f"{4 * k},{value}" for k, value in enumerate(values.tolist())]
    path.write_text("\n".join(["ms,v", *inserted(table, "ms,v", at=count // 2), "12"]))
    return values


@pytest.mark.slow
@pytest.mark.parametrize("has_pyarrow", [True, False])
def test_long_text_takes_constant_memory_and_few_rows_are_read_by_cell(
    tmp_path, monkeypatch, has_pyarrow
):
    if not has_pyarrow:
        monkeypatch.setattr(regular, "_pyarrow", lambda: None)
    monkeypatch.setattr(lines, "BLOCK", 2**16)
    monkeypatch.setattr(lines, "_SHOWS_ENCODING", 2**16)
    monkeypatch.setattr(lines, "_HEAD_LINES", 500)
    monkeypatch.setattr(columns, "_SHORT_PIECE", 2**11)
    monkeypatch.setattr(survey, "_KEPT_VALUES", 2**12)
    monkeypatch.setattr("keras_onebit.readers.spool._BYTES_IN_MEMORY", 2**12)
    by_cell, original = [], columns.Body._by_cell

    def counted(body, rows, text, *more, **named):
        by_cell.append(text.count("\n"))
        return original(body, rows, text, *more, **named)

    monkeypatch.setattr(columns.Body, "_by_cell", counted)
    peaks = []
    for count in (
        30_000,
        30_000,
        300_000 if has_pyarrow else 100_000,
    ):  # The first imports pyarrow.
        values = long_table(tmp_path / "a.csv", count)
        by_cell.clear()
        tracemalloc.start()
        with pytest.warns(OneBitWarning) as caught:
            (recording,) = open_recordings([tmp_path / "a.csv"])
            total = sum(block.sum() for block in recording.blocks(4096))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (recording.shape, total, recording.sample_rate) == ((count,), values.sum(), 250)
        assert len(caught) == 2 and f"line {count // 2 + 2} " in str(caught[0].message)
        assert sum(by_cell) < 2000
    assert peaks[2] < 1.3 * peaks[1]


def test_heavy_libraries_are_imported_only_when_needed(tmp_path):
    long_table(tmp_path / "short.csv", 2_000)
    (tmp_path / "long.csv").write_text("a,b\n" + "1.5,\n2.5,3\n-1,7\n" * 20_000)
    (tmp_path / "r.hea").write_text("r 1 100 4\nr.dat 16\n")
    (tmp_path / "r.dat").write_bytes(bytes(8))
    code = """
import sys
from keras_onebit.readers import open_recordings
for names, needed in (["short.csv", "r.hea"], set()), (["long.csv"], {"pyarrow"}):
    [one.read() for one in open_recordings([f"{sys.argv[1]}/{name}" for name in names], "all")]
    assert {"pyarrow", "pandas", "scipy", "wfdb", "PIL"}.intersection(sys.modules) == needed
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
