"""Recordings through bit files with `pretrained:universal`, at each kind of quality."""

import io
import pickle
import tracemalloc

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.codec.streaming import encode_recording
from keras_onebit.files.bit_file import InMemory, open_bit_file
from keras_onebit.models.sar.textures import synthetic_recording
from keras_onebit.readers import Recording
from tests import samples, sars
from tests.sars import nmse_db

pytestmark = pytest.mark.filterwarnings("error")

CODEC, ECG = sars.universal(), samples.ecg()


def through(x, **quality):
    return CODEC.decompress(CODEC.compress(x, **quality))


def rate_of(data, x):
    """Less the header, as docs/bit-file.md gives it for one axis, and the checksum."""
    header_bytes = 70 + int.from_bytes(data[66:70], "little")
    return 8 * (len(data) - header_bytes - 32) / x.size


@pytest.mark.parametrize("seed", range(6))
def test_max_error_holds_on_every_sample_at_any_scale_and_offset(seed):
    rng = np.random.default_rng(seed)
    for name, signal in sars.hard_signals(rng, rng.integers(1, 6000)).items():
        scale = 10 ** rng.uniform(*((-250, 250) if seed % 3 == 0 else (-9, 9)))
        x = scale * (signal + rng.choice([0, 1, -1]) * 10 ** rng.uniform(-1, 13))
        bound = scale * 10 ** rng.uniform(-6.5, 0.5)
        data = CODEC.compress(x, max_error=bound)
        assert np.abs(CODEC.decompress(data) - x).max() <= bound, name
        at, thresholds, bits = CODEC.comparisons(data)
        np.testing.assert_array_equal(x[at] >= thresholds, bits)


@pytest.mark.parametrize("seed", range(4))
def test_no_sample_is_more_than_seven_resolutions_off_at_any_rate(seed):
    rng = np.random.default_rng(seed)
    for name, signal in sars.hard_signals(rng, CODEC.length).items():
        scale = 10 ** rng.uniform(-9, 9)
        resolution = scale * 10 ** rng.uniform(-5, 0)
        restored = CODEC.decode(CODEC.encode(scale * signal, resolution=resolution))
        assert np.abs(restored - scale * signal).max() <= 7 * resolution, name


def test_more_bits_are_never_far_worse_on_a_burst_after_a_rest():
    rng = np.random.default_rng(2)
    x = 1e-3 * rng.normal(size=8000)
    x[5000:5100] += rng.normal(size=100)
    errors = [nmse_db(x, through(x, bits_per_sample=rate)) for rate in (1, 1.5, 2, 3)]
    assert errors[0] < -20 and np.diff(errors).max() < 0.5


def test_a_bound_on_samples_of_24_bits_may_be_half_a_count():
    x = np.random.default_rng(0).integers(-(2**23), 2**23, 900)
    x[:4] = -(2**23), 2**23 - 1, -(2**23), 2**23 - 1
    assert np.abs(through(x, max_error=0.5) - x).max() <= 0.5
    with pytest.raises(ko.OneBitError, match="24 bits.*at least 0.505"):
        CODEC.compress(x, max_error=0.1)


@pytest.mark.parametrize("rate", [0.5, 2, 3.3, 14])
@pytest.mark.parametrize("size", [1500, 10_800])
def test_a_rate_is_nearly_used_and_not_passed(rate, size):
    data = CODEC.compress(ECG[:size], bits_per_sample=rate)
    assert 0.9 * rate < rate_of(data, ECG[:size]) <= rate


def test_more_bits_give_less_error_and_the_default_is_two():
    errors = [nmse_db(ECG, through(ECG, bits_per_sample=rate)) for rate in (1, 2, 4, 8)]
    assert (np.diff(errors) < [-5, -10, -20]).all()
    assert CODEC.compress(ECG) == CODEC.compress(ECG, bits_per_sample=2)


@pytest.mark.parametrize("seed", range(5))
def test_an_error_is_met_within_a_decibel_and_not_passed(seed):
    rng = np.random.default_rng(seed)
    x = synthetic_recording(rng, rng.integers(2000, 9000)) * 10 ** rng.uniform(-20, 20)
    error = x.std() * 10 ** rng.uniform(-3, -0.7)
    assert 10 ** (-1 / 20) * error <= np.sqrt(np.mean((through(x, error=error) - x) ** 2)) <= error


@pytest.mark.parametrize("name", ["spikes", "steps", "flat", "ends", "burst"])
def test_an_error_is_not_passed_on_what_a_waiting_rule_misses(name):
    x = sars.hard_signals(np.random.default_rng(1), 5000)[name]
    assert np.sqrt(np.mean((through(x, error=1e-4) - x) ** 2)) <= 1e-4


def test_with_bits_to_spare_lone_spikes_come_back():
    x = sars.hard_signals(np.random.default_rng(1), 5000)["spikes"]
    assert nmse_db(x, through(x, bits_per_sample=4)) < -40


@pytest.mark.parametrize("level", [0.0, -3.7, 1e200])
def test_a_flat_line_comes_back_exactly(level):
    for quality in ({}, {"error": 1e-9}, {"max_error": 1e-9}):
        assert (through(np.full(5000, level), **quality) == level).all()


@pytest.mark.parametrize("size", [1, 2, 30, 4096, 4097])
def test_a_recording_of_any_length_comes_back(size):
    assert np.abs(through(ECG[:size]) - ECG[:size]).max() < 0.2


def test_gain_sign_and_offset_hardly_matter():
    changed = [ECG, -ECG, ECG * 1e-40, ECG * 7e11, ECG + 40, ECG + 1e9]
    assert np.ptp([nmse_db(x, through(x)) for x in changed]) < 0.5


def test_each_channel_gets_its_own_resolution():
    x = np.stack([ECG, 1e-6 * ECG[::-1] + 5, 1e4 * ECG], axis=1)
    data = CODEC.compress(x)
    restored = CODEC.decompress(data)
    for index, column in enumerate(x.T):
        np.testing.assert_array_equal(restored[:, index], through(column))
        at, thresholds, bits = CODEC.comparisons(data, index)
        np.testing.assert_array_equal(column[at] >= thresholds, bits)


@pytest.mark.slow
def test_a_long_recording_meets_its_rate_in_memory_that_does_not_grow():
    def peak_and_rate(repeats):
        pieces = [ECG * (1 + index % 7) for index in range(7)]
        recording = Recording(
            source="long",
            shape=(repeats * len(ECG),),
            channel="0",
            pieces=lambda _: (pieces[index % 7] for index in range(repeats)),
        )
        tracemalloc.start()
        encode_recording(CODEC, recording, file := io.BytesIO())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - len(file.getvalue()), rate_of(file.getvalue(), np.empty(recording.size, "S0"))

    (short, _), (long, rate) = peak_and_rate(120), peak_and_rate(480)
    assert long < 1.1 * short and 1.97 < rate <= 2


@pytest.mark.parametrize("junk", [sars.junk, sars.guarded_junk])
def test_any_bytes_decode_to_finite_values(junk):
    rows = junk(0, 12, CODEC.bits // 8)
    for width in (1, 2, 3, 700, rows.shape[1]):
        frames = CODEC.decode(rows[:, :width])
        assert frames.shape == (12, 4096) and np.isfinite(frames).all()


def test_a_damaged_frame_harms_no_other_and_zeros_at_the_end_do_not_matter():
    rows = CODEC.encode(np.resize(ECG, (5, 4096)), resolution=0.02)
    clean = CODEC.decode(rows)
    np.testing.assert_array_equal(
        CODEC.decode(rows[:, : np.flatnonzero(rows.any(0))[-1] + 1]), clean
    )
    for place in (0, 1, 2, 300):
        damaged = rows.copy()
        damaged[2, place] ^= 4
        assert (CODEC.decode(damaged) != clean).any(axis=1).tolist() == [0, 0, 1, 0, 0]


def test_the_error_of_frames_is_between_half_the_resolution_and_the_whole():
    frames = ECG[:8192].reshape(2, -1)
    for resolution in (0.003, 0.02):
        error = np.std(CODEC.decode(CODEC.encode(frames, resolution=resolution)) - frames)
        assert 0.45 * resolution < error < resolution


def test_a_changed_byte_of_a_file_is_refused():
    data = CODEC.compress(ECG[:300])
    assert open_bit_file(InMemory(data)).header.version == 6
    for place in range(len(data)):
        with pytest.raises(ko.OneBitError):
            CODEC.decompress(data[:place] + bytes([data[place] ^ 0x81]) + data[place + 1 :])
        with pytest.raises(ko.OneBitError):
            CODEC.decompress(data[:place])


def test_a_codec_survives_pickling():
    assert pickle.loads(pickle.dumps(CODEC)).compress(ECG[:900]) == CODEC.compress(ECG[:900])


@pytest.mark.parametrize(
    ("quality", "message"),
    [
        ({"error": 1, "max_error": 1}, "only one of error and max_error"),
        *(({"bits_per_sample": bad}, "above 0") for bad in (0, -1, np.nan, np.inf, "2", True)),
        ({"max_error": -1}, "from 0 on"),
        ({"bits_per_sample": 0.001}, "even at the coarsest"),
        ({"error": 1e-12}, "24 bits"),
    ],
)
def test_a_quality_that_cannot_be_had_is_refused(quality, message):
    with pytest.raises(ko.OneBitError, match=message):
        CODEC.compress(ECG[:2000], **quality)


@pytest.mark.parametrize("resolution", [0, -1, np.nan, 1e-12, 1e30, "1"])
def test_a_resolution_that_cannot_be_had_is_refused(resolution):
    with pytest.raises(ko.OneBitError, match="resolution must be from"):
        CODEC.encode(ECG[:4096], resolution=resolution)


@pytest.mark.parametrize("name", ["bits_per_sample", "error", "max_error"])
def test_a_model_with_a_fixed_rate_refuses_a_quality_and_names_the_universal_one(name):
    fixed = ko.load_codec("pretrained:ecg-2")
    for call in (fixed.compress, lambda x, **quality: ko.evaluate(fixed, x, **quality)):
        with pytest.raises(ko.OneBitError, match=f"no {name}.*pretrained:universal"):
            call(ECG, **{name: 2})


@pytest.mark.parametrize("name", ["ecg-1", "ecg-paced-2"])
def test_the_other_sensors_with_one_comparator_give_their_comparisons_too(name):
    codec, x = ko.load_codec(f"pretrained:{name}"), np.sin(np.arange(2500) / 40)
    at, thresholds, bits = codec.comparisons(codec.compress(x))
    margins = np.sin(at / 40) - thresholds
    is_clear = (np.abs(margins) > 2e-3) & (at % 1024 < 1021) & (at % 1024 > 1) & (at < 2497)
    assert 2490 < at.max() <= 2499 and is_clear.mean() > 0.3
    np.testing.assert_array_equal((margins >= 0)[is_clear], bits[is_clear])


def test_a_sar_sensor_has_no_rows_of_thresholds():
    rows = CODEC.encode(ECG[:4096])
    for ask in (lambda: CODEC.sensing_matrix, lambda: CODEC.thresholds_for(rows)):
        with pytest.raises(ko.OneBitError, match=r"comparisons\(data\)"):
            ask()
