import warnings
from fractions import Fraction
from types import SimpleNamespace

import pytest

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.codec.matching import converted_channel, rate_ratio, warn_if_unlike_training
from keras_onebit.readers import Recording
from keras_onebit.settings import resolve

pytestmark = pytest.mark.filterwarnings("error")


def pair(rate=None, trained_rate=None, unit="", trained_unit="", shape=(99,)):
    model = SimpleNamespace(sample_rate=trained_rate, unit=trained_unit, settings=resolve("lg_amp"))
    fields = {"source": "a", "channel": "x", "pieces": None}
    return model, Recording(shape=shape, sample_rate=rate, unit=unit, **fields)


@pytest.mark.parametrize(
    ("unit", "trained", "exponent"),
    [
        *((micro, "mV", -3) for micro in ("uV", "\u00b5V", "\u03bcV", "uv", "Microvolts")),
        *((volt, "mV", 3) for volt in ("V", "Volt", "VOLTS")),
        ("millivolt", "mv", 0),
        ("MV", "mV", 9),
        ("hPa", "Pa", 2),
        ("mm/s", "m/s", -3),
        ("m", "mm", 3),
        ("mmHg", "mmHg", 0),
    ],
)
def test_units_convert_by_their_prefixes(unit, trained, exponent):
    assert converted_channel(*pair(unit=unit, trained_unit=trained)).exponent == exponent


@pytest.mark.parametrize(
    "units", ["mA mV", "min in", "mS ms", "mm/s m/h", "mm2 m2", "dBV V", "adu mV", " mV", "mV "]
)
def test_other_units_are_never_guessed(units):
    unit, trained = units.split(" ")
    assert converted_channel(*pair(unit=unit, trained_unit=trained)).exponent == 0


def test_ratios_are_exact_where_they_can_be_and_close_elsewhere():
    assert rate_ratio(*pair(512.0, 360.0)) == Fraction(360, 512)
    assert rate_ratio(*pair(250.3, 360.0)) == Fraction(3600, 2503)
    assert rate_ratio(*pair(44100.0, 8000.0)) == Fraction(8000, 44100)
    assert rate_ratio(*pair(360.1, 360.0)) == 1
    for rate in (0.3612345, 116.98765, 179.98, 359_123.4):
        assert rate * rate_ratio(*pair(rate, 360.0)) == pytest.approx(360, rel=2e-4)


def test_an_unknown_or_unreachable_rate_is_never_passed_over():
    for rates in [(None, 360.0), (512.0, None), (None, None)]:
        with pytest.warns(OneBitWarning, match="no sample rate"):
            assert rate_ratio(*pair(*rates)) == 1
    for arguments in [pair(1e9, 360.0), pair(1e-3, 360.0), pair(512.0, 360.0, shape=(9, 20))]:
        with pytest.raises(OneBitError, match="cannot resample"):
            rate_ratio(*arguments)


@pytest.mark.parametrize(
    ("rate", "unit", "can_convert", "named"),
    [(512, "uV", True, [1]), (512, "uV", False, [0]), (360, "mmHg", True, [0])],
)
def test_convert_is_named_where_it_helps(rate, unit, can_convert, named):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_if_unlike_training(pair(None, 360.0, "", "mV")[0], rate, unit, can_convert)
    assert ["--convert" in str(each.message) for each in caught] == named
