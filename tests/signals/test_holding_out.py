import numpy as np
import pytest

from keras_onebit.signals.holding_out import split
from keras_onebit.signals.sources import TrackSource
from keras_onebit.signals.tracks import Track, as_tracks

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("frames", [50, 333, 5000])
def test_a_tenth_is_held_out_from_all_over_and_at_the_same_times_in_all_channels(frames):
    leads = as_tracks(RNG.normal(size=(8 * frames + 3, 15)), 8, "all", "train")
    trained, held_out, places = split(leads, 8)
    scored = held_out[0].scored
    assert len(held_out) == 15 and all((track.scored == scored).all() for track in held_out)
    assert scored.mean() == pytest.approx(0.1, abs=0.01) and 5 <= places < 32
    assert all(fifth.any() for fifth in np.array_split(scored[: 8 * frames], 5))
    rest = np.concatenate([track.values for track in trained if track.channel == "0"])
    np.testing.assert_array_equal(rest, leads[0].values[~scored])


def test_of_many_files_every_tenth_is_held_out_with_all_its_channels():
    tracks = [Track(f"{n} {c}", np.arange(80.0), source=str(n)) for n in range(21) for c in "xy"]
    assert [track.name for track in split(tracks, 8).held_out] == ["9 x", "9 y", "19 x", "19 y"]


@pytest.mark.parametrize("rest", [0, 3, 8])
def test_the_pieces_do_not_fall_in_step_with_a_foot_at_rest(rest):
    """It rests for two frames of every ten, and so would at every piece of some even layouts."""
    is_moving = np.repeat((np.arange(100) - rest) % 10 > 1, 16)
    (track,) = split([Track("foot", RNG.normal(size=1600) * is_moving)], 16).held_out
    assert is_moving[track.scored].all()


def test_each_held_out_frame_comes_with_its_own_channels_mean():
    source = TrackSource(as_tracks(RNG.normal([0, 9, -50], 1, (4000, 3)), 8, "all", "train"), 8)
    for count in (10**6, 40):
        rest = np.subtract(*source.validation(count))
        assert rest.std() == pytest.approx(1, abs=0.1)


def test_an_excerpt_keeps_what_is_scored_and_a_frame_on_either_side():
    scored = np.isin(np.arange(43), [*range(8, 12), 41])
    excerpt = Track("a", np.arange(43.0), scored=scored).excerpt(4, 99)
    np.testing.assert_array_equal(excerpt.values, [*range(4, 16), *range(36, 43)])
    np.testing.assert_array_equal(excerpt.values[excerpt.scored], np.flatnonzero(scored))
