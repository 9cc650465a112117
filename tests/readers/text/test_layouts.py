import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers import open_recordings

COUNT = 40
TIME = np.arange(COUNT) / 250
LEFT = np.round(np.sin(0.7 * np.arange(COUNT)), 4)
RIGHT = np.round(2000 * np.cos(0.3 * np.arange(COUNT)), 2)
COUNTS = np.round(500 + 400 * LEFT).astype(int)
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
pytestmark = pytest.mark.filterwarnings("error::keras_onebit.errors.OneBitWarning")


def table(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


def commas(text):
    return text.replace(".", ",")


ONE = table("{}", LEFT)
THREE = table("{},{},{}", TIME, LEFT, RIGHT)
NAMED = "time,left,right\n" + THREE


@pytest.fixture
def read(tmp_path):
    def read(text, channel=0, name="a.csv", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        (recording,) = open_recordings([tmp_path / name], channel, **options)
        return recording

    return read


@pytest.mark.parametrize(
    "text",
    [
        NAMED,
        "Bench report,,\n,,\n" + NAMED,
        "Model,Scope 3000\nPoints,40\nGain,2.5\n\n" + NAMED,
        "2024\n" + NAMED,
        'He said "go; now\n' + NAMED,
        "sep=,\n" + NAMED,
        "```csv\n" + NAMED + "```\n",
        "# time,left,right\n" + THREE,
        "Values,,\n" + NAMED,
        "time,left,right\ns,furlong,stone\n" + THREE,
        "time,left,right\n-,-,-\n" + THREE,
        NAMED.replace("\n", ",\n") + ",,,\n,,,\n",
        NAMED.replace(",", ", "),
        NAMED.replace(",", ",\t"),
        NAMED.replace(",", "|"),
        NAMED.replace(",", "   "),
        NAMED.replace("-", "−"),
        NAMED.replace("\n", "\r\r\n"),
        commas(NAMED.replace(",", ";")),
        commas(NAMED.replace(",", "\t")),
        commas(NAMED.replace(",", " ")),
        "time (s) left (V) right (V)\n" + THREE.replace(",", " "),
        "time,left,right\n" + table('{},{},"{:,}"', TIME, LEFT, RIGHT),
        "time,left,right\n"
        + table('"{}";"{}";"{}"', TIME, LEFT, RIGHT).translate({46: 44, 59: 44}),
        "time;left;right\n" + table("{};{};{:,}", TIME, LEFT, RIGHT).translate({46: 44, 44: 46}),
        "left,right,Time\n" + table("{},{},{}", LEFT, RIGHT, TIME),
        "time_ms,left,right\n" + table("{},{},{}", range(0, 160, 4), LEFT, RIGHT),
        ",t,left,right,\n" + table("{},{},{},{},ok", range(COUNT), TIME, LEFT, RIGHT),
        "when,left,right\n" + table("2024-03-01T09:00:0{:.3f}Z,{},{}", TIME, LEFT, RIGHT),
        "'Elapsed time','left','right'\n" + table("'0:0{:.3f}',{},{}", TIME, LEFT, RIGHT),
        "Sample rate: 0.25 kHz\nleft,right\n" + table("{},{}", LEFT, RIGHT),
        "Sample Interval,4e-3\nleft,right\n" + table("{},{}", LEFT, RIGHT),
        "\n".join(
            ",".join([name, *map(str, values)])
            for name, values in [("time", TIME), ("left", LEFT), ("right", RIGHT)]
        ),
    ],
    ids=lambda text: ascii(text[:40]),
)
def test_layouts_of_a_time_and_two_channels_give_the_same_recording(read, text):
    for channel, values in enumerate([LEFT, RIGHT]):
        recording = read(text, channel)
        np.testing.assert_array_equal(recording.read(), values)
        assert (recording.channels, recording.sample_rate) == (("left", "right"), 250)


@pytest.mark.parametrize(
    "text",
    [
        ONE,
        "Report 7 of 2024-01-05\n\n" + ONE,
        "Operator,Ada\nPoints,40\nvalue\nmV\n" + ONE,
        "Report; first, and only\n" + ONE,
        "value\n" + commas(ONE),
        commas(ONE),
        commas(ONE).replace("\n", ";\n"),
        ONE.replace("\n", ",\n"),
        ONE.replace("\n", "\n\n"),
        ONE.replace("\n", ","),
        ONE.replace("\n", " "),
        commas(ONE).replace("\n", ";"),
        "Title\nRate,250\nvalue," + ONE.replace("\n", ","),
        table("{:.4E}", LEFT).replace("E", "D"),
        commas(table("{:.3E}", LEFT)),
        table("{},{}", TIME, LEFT),
        table("{},{}", np.arange(COUNT) % 16, LEFT),
        ",0\n" + table("{},{}", range(COUNT), LEFT),
    ],
    ids=lambda text: ascii(text[:40]),
)
def test_layouts_of_one_signal_give_the_same_values(read, text):
    recording = read(text, None)
    np.testing.assert_array_equal(recording.read(), LEFT)
    assert len(recording.channels) == 1


def test_scope_export_with_start_and_increment_in_the_heading(read):
    heading = "X,CH1,CH2,Start,Increment,\r\nSequence,Volt,Volt,-3.0e-07,5.0e-10\r\n"
    recording = read(heading + table("{},{},{},\r", range(COUNT), LEFT, RIGHT), "CH2")
    np.testing.assert_array_equal(recording.read(), RIGHT)
    assert (recording.channels, recording.unit, recording.sample_rate) == (("CH1", "CH2"), "V", 2e9)


def test_scope_export_with_settings_beside_the_samples(read):
    def beside(source):
        pairs = ["Record Length,40", "Sample Interval,4e-3", ",", f"Source,{source}"]
        return [*pairs, "Vertical Units,V", "Horizontal Units,s"] + [","] * (COUNT - 6)

    text = table("{},, {}, {},,{},, {}, {},", beside("A"), TIME, LEFT, beside("B"), TIME, RIGHT)
    recording = read(text, "B")
    np.testing.assert_array_equal(recording.read(), RIGHT)
    assert (recording.channels, recording.unit, recording.sample_rate) == (("A", "B"), "V", 250)


def test_names_and_rate_in_a_json_comment(read):
    heading = '# {"id": {"column": ["nSeq", "A1"], "sampling rate": 100}}\n# End\n'
    recording = read(heading + table("{}\t{}\t", np.arange(COUNT) % 4, COUNTS), name="a.TXT")
    np.testing.assert_array_equal(recording.read(), COUNTS)
    assert (recording.channels, recording.sample_rate) == (("A1",), 100)


def test_a_number_is_an_index_even_where_channels_are_named_by_numbers(read):
    with pytest.warns(OneBitWarning, match="named '1' has index 0"):
        np.testing.assert_array_equal(
            read("x-axis,1,2\nsecond,Volt,Volt\n" + THREE, "1").read(), RIGHT
        )


def test_rate_comes_through_rounded_times(read):
    times = np.arange(500) / 360
    assert read("time,v\n" + table("{:.3f},{}", times, np.sin(50 * times))).sample_rate == 360


@pytest.mark.parametrize("names", ["x,y", "t,n", "time_series,count"])
def test_signals_with_names_like_axes_are_kept(read, names):
    assert len(read(f"{names}\n" + table("{},{}", LEFT, RIGHT)).channels) == 2


def test_an_unnamed_step_is_not_a_time_column(read):
    assert len(read(table("{},{}", (TIME > 0.1) * 3.3, LEFT)).channels) == 2


def test_a_rising_channel_with_a_unit_is_kept(read):
    assert read("T (°C),v\n" + table("{},{}", TIME, LEFT)).channels == ("T", "v")


def test_rows_of_the_frame_length_are_a_stack(read):
    frames = np.random.default_rng(0).normal(size=(3, 32))
    text = "\n".join(",".join(map(str, row)) for row in frames)
    np.testing.assert_array_equal(read(text, length=32).read(), frames)


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "#DIV/0!", "#N/A", "-"])
def test_marked_and_empty_cells_are_missing_samples(read, mark):
    values = read(NAMED.replace(f",{LEFT[5]},", f",{mark},")).read()
    assert np.flatnonzero(np.isnan(values)).tolist() == [5]
    values = read(ONE.replace(f"\n{LEFT[5]}\n", f'\n"{mark}"\n')).read()
    assert np.flatnonzero(np.isnan(values)).tolist() == [5]


@pytest.mark.parametrize(
    ("text", "message", "values"),
    [
        (table("{},{}", COUNTS, COUNTS[::-1]), "read as two columns", COUNTS),
        ("v\n" + table("{},5", COUNTS), "read as one number", COUNTS + 0.5),
        (table("{},5", COUNTS), "read as one number", COUNTS + 0.5),
        ("0\n" + ONE, "header=False", [0, *LEFT]),
        (table("{},125;3,500", COUNTS), "is read as 500.125", COUNTS + 0.125),
        (NAMED + "Total,1.5,2.5\n", "line 42 .* footer", LEFT),
        ("rate,gain,n\n250,2,40\n" + NAMED, "line 2 .* heading", LEFT),
        ("v\nabout 0.5\n" + ONE, "line 2 .* heading", LEFT),
        (ONE.replace("\n", "\n\n", 1), "1 empty row", LEFT),
        ("time,v\n" + table("{},{}", range(0, 160, 4), LEFT), "rate is unknown", LEFT),
        ("Время,v\n" + table("{},{}", TIME, LEFT), "taken for time", LEFT),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_doubtful_readings_are_named(read, text, message, values):
    with pytest.warns(OneBitWarning, match=message):
        np.testing.assert_array_equal(read(text).read(), values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NAMED.replace(f",{LEFT[5]},", ",oops,"), "line 7: 'oops' is not a number"),
        (NAMED.replace("\n0.0,", "\nabout 0.0,"), "line 2: 'about 0.0' is not a number"),
        (NAMED.replace(f",{LEFT[5]},", ","), "line 7 has 2 cell"),
        (ONE.replace(f"{LEFT[5]}", "1_000"), "line 6: '1_000'"),
        (table("{:,}", RIGHT), "separator inside a number"),
        (table("{}+1j", LEFT), "no column of numbers"),
        ("time,left\n", "no column of numbers"),
        ("time\n" + table("{}", TIME), "no column of samples"),
        ("", "is empty"),
        ("1\n\0\1\2\n3", "not readable text"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_bad_tables_are_refused_with_the_cause(read, text, message):
    with pytest.raises(OneBitError, match=message):
        read(text).read()


def test_a_bad_cell_does_not_lock_other_channels_away(read):
    text = NAMED.replace(f",{LEFT[5]},", ",oops,")
    np.testing.assert_array_equal(read(text, "right").read(), RIGHT)


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "shift_jis", "mac_roman"])
def test_legacy_code_pages_keep_the_numbers(read, encoding):
    np.testing.assert_array_equal(read("v (°C)\n" + ONE, encoding=encoding).read(), LEFT)


@seeded
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2), min_size=3, max_size=12),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Run 12", ""], ["# saved 2024-01-02, by hand"]]),
    quote=st.sampled_from(["", '"']),
    trailing=st.booleans(),
)
def test_any_values_in_any_dialect_come_back_exactly(
    read, rows, marks, encoding, end, title, quote, trailing
):
    separator, decimal = marks
    cells = [["time", "CH1", "CH2"], ["s", "µV", "µV"]]
    cells += [[repr(x).replace(".", decimal) for x in (i / 8, *row)] for i, row in enumerate(rows)]
    lines = [separator.join(quote + cell + quote for cell in row) for row in cells]
    text = end.join(title + [line + separator * trailing for line in lines])
    for channel, values in enumerate(zip(*rows, strict=True)):
        recording = read(text, channel, encoding=encoding)
        assert recording.read().tolist() == list(values)
        assert (recording.sample_rate, recording.unit) == (8, "µV")


@seeded
@given(st.lists(st.sampled_from([*'0123,,;.\t\n\n\n -"#:e', "time", "nan", "inf"]), max_size=40))
def test_any_text_is_read_or_refused_with_a_message(read, pieces):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            recording = read("".join(pieces))
            assert recording.read().shape == recording.shape
        except OneBitError as error:
            assert error.__cause__ is None
            assert len(str(error).splitlines()) <= 2
