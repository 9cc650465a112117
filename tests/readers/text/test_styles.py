"""The styles in which loggers, wearables and serial monitors print their rows."""

import datetime
import random
import warnings

import numpy as np
import pytest

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers import open_recordings
from tests.readers.text.tables import (
    COUNT,
    NAMED,
    STAMPS,
    START,
    UNIX,
    WHOLE,
    A,
    B,
    K,
    case,
    commas,
    inserted,
    rows,
    shrink,
)

SECONDS = [START + datetime.timedelta(seconds=k) for k in range(COUNT)]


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


def test_a_unit_in_a_cell_does_not_make_spaces_the_separator(saved):
    table = [
        "time,note,a",
        *rows("{0} ms,{1},{a}", 1000 * UNIX + K, np.where(A > 0, "up", "down 2")),
    ]
    with pytest.raises(OneBitError, match="line 2: '[0-9]+ ms' is not"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        open_recordings([saved(table)], 0)[0].read()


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
