import numpy as np
import pytest
import tensorflow as tf

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers.labels import Labels
from keras_onebit.signals.sources import SparseSource, TrackSource
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import unseen_signals
from keras_onebit.signals.tracks import Track, as_tracks, in_unit

FRAMES = np.arange(320.0).reshape(40, 8)


def ramps(*sizes):
    """Tracks in which a value tells where it came from."""
    return [Track(str(i), 1e4 * i + np.arange(size)) for i, size in enumerate(sizes)]


def everything(source):
    return source.take(np.arange(source.size))


@pytest.mark.parametrize(
    "tracks", [ramps(803), ramps(400, 5, 9, 333), ramps(*[50] * 21), [Track("stack", FRAMES)]]
)
def test_the_held_out_tenth_is_never_drawn(tracks):
    source = TrackSource(tracks, 8)
    drawn, held_out = everything(source), source.validation(10**6)[0]
    assert not np.intersect1d(drawn, held_out).size
    total = sum(track.values.size for track in tracks)
    assert len(np.unique(held_out)) == pytest.approx(total / 10, rel=0.2)
    assert len(np.unique(drawn)) > 0.88 * total
    assert (np.diff(drawn) == 1).all()  # no crop spans two tracks
    assert np.isin(source.draw(np.random.default_rng(0), 500)[:, 0], drawn[:, 0]).all()


def test_the_frames_of_a_stack_are_drawn_whole():
    source = TrackSource([Track("images", FRAMES.reshape(40, 2, 4))], 8)
    both = np.concatenate([everything(source), source.validation(99)[0]])
    np.testing.assert_array_equal(np.unique(both, axis=0), FRAMES)
    assert (source.size, len(both)) == (36, 40)


def test_every_crop_without_a_gap_can_be_drawn():
    values = np.arange(160.0)
    values[[0, 20, 25, 143]] = np.nan
    source = TrackSource([Track("gaps", values)], 8)
    crops = np.lib.stride_tricks.sliding_window_view(
        np.where(source.held_out[0].scored, np.nan, values), 8
    )
    np.testing.assert_array_equal(everything(source), crops[np.isfinite(crops).all(axis=1)])


@pytest.mark.parametrize(("other", "common"), [(None, 360), (360.1, 360), (250, None)])
def test_only_a_rate_that_all_recordings_share_is_the_sources(other, common):
    tracks = [Track("a", np.arange(99.0), rate) for rate in (None, 360, other)]
    assert TrackSource(tracks, 8).sample_rate == common


def test_recordings_and_stacks_do_not_mix():
    with pytest.raises(OneBitError, match="mixes"):
        TrackSource([*ramps(99), Track("stack", FRAMES)], 8)


@pytest.mark.parametrize("batch", [None, 1, 7, 8])
def test_a_tf_dataset_gives_its_frames_batched_or_not(batch):
    dataset = tf.data.Dataset.from_tensor_slices(FRAMES)
    (track,) = as_tracks(dataset.batch(batch) if batch else dataset, 8, None, "train")
    np.testing.assert_array_equal(track.values, FRAMES)


def test_only_an_endless_tf_dataset_is_cut_off(monkeypatch):
    monkeypatch.setattr("keras_onebit.signals.tracks._ENDLESS_SAMPLES", 800)
    monkeypatch.setattr("keras_onebit.signals.tracks._MOST_SAMPLES", 2000)
    dataset = tf.data.Dataset.from_tensor_slices(FRAMES)
    with pytest.warns(OneBitWarning, match="first 100 frames"):
        (track,) = as_tracks(dataset.repeat(), 8, None, "train")
    assert len(track.values) == 100
    assert len(as_tracks(dataset.repeat(5), 8, None, "train")[0].values) == 200
    with pytest.raises(OneBitError, match=r"dataset\.take"):
        as_tracks(dataset.repeat(9), 8, None, "train")


def test_stated_units_are_converted_and_a_track_keeps_its_digest():
    given = [Track("a", FRAMES, unit=unit) for unit in ("µV", "V", "mV", "", "g")]
    converted = in_unit(given, "mV")
    assert [track.unit for track in converted] == ["mV", "mV", "mV", "", "g"]
    for track, factor in zip(converted, (1e-3, 1e3, 1, 1, 1), strict=True):
        np.testing.assert_allclose(track.values, FRAMES * factor)
        assert track.digest == given[0].digest


@pytest.mark.parametrize("mark", [-9999, 9.9e37, 2**31 - 1])
def test_a_loggers_mark_is_refused_with_its_place_until_it_is_named(mark):
    values = np.sin(np.arange(500.0))
    values[123] = mark
    with pytest.raises(OneBitError, match=r"(?s)index 123.*--missing"):
        as_tracks(values, 8, None, "train")
    (track,) = as_tracks(values, 8, None, "train", Labels(missing=mark))
    assert np.flatnonzero(np.isnan(track.values)).tolist() == [123]


@pytest.mark.parametrize(
    ("elements", "cause"),
    [((FRAMES, FRAMES), "several parts"), (FRAMES[:, :5], "shape"), (FRAMES[:0], "empty")],
)
def test_a_tf_dataset_of_something_else_is_refused(elements, cause):
    with pytest.raises(OneBitError, match=cause):
        as_tracks(tf.data.Dataset.from_tensor_slices(elements), 8, None, "train")


def test_sparse_signals_follow_their_recipe_and_differ_from_the_test_set():
    signals = SparseSource(16, (2, 5)).draw(Stream.TRAINING.rng(0, 2), 4000)
    assert set(np.count_nonzero(signals, axis=1)) == {2, 5}
    assert signals[signals != 0].std() == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose((signals != 0).mean(axis=0), 3.5 / 16, atol=0.03)
    assert np.intersect1d(signals, unseen_signals(16, 2)).tolist() == [0]
