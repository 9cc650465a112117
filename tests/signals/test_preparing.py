import numpy as np
import pytest

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.errors import quietly
from keras_onebit.readers.labels import NO_LABELS
from keras_onebit.settings import resolve
from keras_onebit.signals.tracks import Track, as_tracks
from tests import samples

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")

BANK, SAR = resolve("lg_net", length=32, bits=128), resolve("lg_net", encoder="sar")
WAVE, RNG = samples.recording(8000), np.random.default_rng(0)


def prepared(data, settings=BANK, channel=None, unit=""):
    return settings.family.source(data, channel, NO_LABELS, unit)


def everything(source):
    return source.take(np.arange(source.size))


@pytest.mark.parametrize(("trained", "unit", "factor"), [("", "mV", 1), ("V", "V", 1e-3)])
def test_all_data_comes_in_one_unit(trained, unit, factor):
    tracks = [Track("a", WAVE, unit="mV"), Track("b", 1000 * WAVE, unit="µV")]
    source = prepared(tracks, unit=trained)
    assert source.unit == unit
    for track in source.tracks:
        np.testing.assert_allclose(track.values, factor * WAVE)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (Track("b", WAVE, unit="deg/s"), "do not convert"),
        (Track("b", 300 * WAVE), "a varies by"),
        (Track("b", WAVE + 1000), "varies by"),
    ],
)
def test_unlike_channels_are_refused_for_a_fixed_rate_only(other, cause):
    tracks = [Track("a", WAVE, unit="g"), other]
    with pytest.raises(OneBitError, match=f"(?s){cause}.*--channel"):
        prepared(tracks)
    assert len(prepared(tracks, SAR).tracks) == 2


def test_other_rates_get_a_warning_for_a_fixed_rate_only():
    tracks = [Track("a", WAVE, 360), Track("b", WAVE, 250)]
    with pytest.warns(OneBitWarning, match="250 to 360 Hz"):
        prepared(tracks)
    assert prepared(tracks, SAR).sample_rate is None


@pytest.mark.parametrize("settings", [BANK, SAR])
def test_constant_and_empty_channels_are_left_out(settings):
    flat, empty = np.full(8000, 5e3), np.full(8000, np.nan)
    source = prepared(np.c_[flat, WAVE, empty], settings)
    np.testing.assert_array_equal(everything(source), everything(prepared(WAVE, settings)))
    with pytest.raises(OneBitError, match="constant or missing"):
        prepared(np.c_[flat, empty], settings)


@pytest.mark.parametrize("width", [1, 5])
def test_a_lone_spike_is_left_out(width):
    values = WAVE.copy()
    values[1234 : 1234 + width] = 400
    with pytest.warns(OneBitWarning, match="1 lone spike.* 400 at sample 1234"):
        source = prepared(np.c_[values, -values])
    assert np.abs(everything(source)).max() < 2
    assert source.digests[0] == Track("", values).digest


def test_peaky_signals_keep_their_peaks():
    clicks = np.where(np.arange(8000) % 1000 == 77, 400, WAVE)
    for values in (clicks, samples.sparse(500).ravel(), RNG.laplace(size=9999), WAVE > 1.49):
        np.testing.assert_array_equal(prepared(values).tracks[0].values, values)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fsdd", "mitdb/100", "kinds/accel/train", "kinds/emg/train"])
def test_real_recordings_stay_as_they_are(shared_data, name):
    with quietly():  # of the folders' notes
        tracks = as_tracks(shared_data / name, BANK.length, None, "train")
    assert all(np.isfinite(track.values).all() for track in prepared(tracks).tracks)


@pytest.mark.parametrize(("settings", "shape"), [(BANK, -1), (BANK, (-1, 32)), (SAR, -1)])
def test_a_missing_sample_in_every_frame_is_bridged_and_not_scored(settings, shape):
    ramp = np.arange(8000.0)
    source = prepared(np.where(ramp % 20 == 7, np.nan, ramp).reshape(shape), settings)
    assert (np.diff(everything(source)) == 1).all()
    (held_out,) = source.held_out
    scored = held_out.values[held_out.scored]
    assert len(scored) > 400 and (scored % 20 != 7).all()
    assert not np.intersect1d(scored, everything(source)).size


def test_long_gaps_between_short_stretches_do_not_become_the_signal():
    is_known = np.arange(8000) % 200 < 30
    (track,) = prepared(np.where(is_known, WAVE, np.nan)).tracks
    np.testing.assert_array_equal(track.values[track.scored], WAVE[is_known])
    assert track.scored.mean() > 0.75


SIGNS = RNG.choice([-1, 1], (500, 128))


@pytest.mark.parametrize("settings", [BANK, SAR])
@pytest.mark.parametrize("bits", [SIGNS, SIGNS > 0, SIGNS.T])
def test_bits_are_named_for_what_they_are(settings, bits):
    with pytest.raises(OneBitError, match="looks like bits"):
        prepared(bits, settings)


def test_packed_bits_are_named_too():
    with pytest.raises(OneBitError, match="looks like packed bits"):
        prepared(np.packbits(SIGNS > 0, axis=1))


@pytest.mark.parametrize("frames", [samples.sparse(500, 100), WAVE.reshape(-1, 20)])
def test_frames_of_another_length_are_no_channels_unless_the_user_says_so(frames):
    with pytest.raises(OneBitError, match=f"--length {frames.shape[1]}"):
        prepared(frames)
    assert len(prepared(frames, channel="all").tracks) == frames.shape[1]


def test_binary_signals_bytes_and_many_channels_still_train():
    leads = np.column_stack([samples.recording(seed=k) for k in range(64)])
    codes = np.uint8(128 + 70 * leads[:, :16])
    for data in (SIGNS[:, :32], SIGNS.ravel(), SIGNS[:, :3], leads, leads.T, codes):
        assert sum(track.values.size for track in prepared(data).tracks) == data.size
