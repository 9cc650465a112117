"""From the user's tracks to what a model trains on: one unit, no lone spike, and whole frames."""

from collections.abc import Sequence

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.signals.sources import TrackSource
from keras_onebit.signals.tracks import Track, in_unit

#: A spike lies this many times as far from the median as this share of its track does.
_SPIKE_RATIO, _ORDINARY_SHARE = 10.0, 0.995
#: Spikes are lone if all the data has no more than so many, or one in so many samples.
_FEW_SPIKES, _SAMPLES_A_SPIKE = 3, 100_000
#: A fixed rate cannot serve data of which this share is so many times weaker than the whole.
_WEAK_SHARE, _WEAK_RATIO = 0.25, 30.0
_LONGEST_BRIDGE = 8


def fixed_rate_source(
    tracks: Sequence[Track], length: int, unit: str, keeps_amplitude: bool
) -> TrackSource:
    """`unit` is that of a trained model."""
    tracks = cleaned(tracks)
    tracks = in_unit(tracks, unit)
    tracks = in_unit(tracks, next((track.unit for track in tracks if track.unit), ""))
    if keeps_amplitude:
        _check_one_range(tracks)
    rates = sorted({track.sample_rate for track in tracks if track.sample_rate})
    source = TrackSource([with_short_bridges(track, length) for track in tracks], length)
    if rates and source.sample_rate is None:
        warn(
            f"The sample rates differ ({rates[0]:g} to {rates[-1]:g} Hz), so the model learns "
            "from all of them as they are, and states none."
        )
    return source


def cleaned(tracks: Sequence[Track]) -> list[Track]:
    """A constant or empty channel has nothing to teach, and its level would distort the range."""
    if not (varying := [track for track in tracks if track.varies]):
        raise OneBitError(
            "The data is constant or missing, so there is nothing to learn. Check the channel."
        )
    return _without_lone_spikes(varying)


def _without_lone_spikes(tracks: Sequence[Track]) -> list[Track]:
    """One would decide the model's scale. Where there are many, they are the signal."""
    spikes = {track: places for track in tracks if (places := _far_places(track.values)).size}
    # A spike may be several samples wide, and hit all channels of a recording at once.
    moments = {
        (track.source or track.name, start)
        for track, places in spikes.items()
        for start in places[np.diff(places, prepend=-np.inf) > _LONGEST_BRIDGE].tolist()
    }
    samples = sum(track.values.size for track in tracks)
    if not 0 < len(moments) <= max(_FEW_SPIKES, samples // _SAMPLES_A_SPIKE):
        return list(tracks)
    first, places = next(iter(spikes.items()))
    warn(
        f"Training leaves out {len(moments)} lone spike(s), such as "
        f"{first.values.flat[places[0]]:g} at sample {places[0]} of {first.name}."
    )

    def cleared(track: Track) -> Track:
        values = track.values.copy()
        values.flat[spikes[track]] = np.nan
        return track.with_values(values)

    return [cleared(track) if track in spikes else track for track in tracks]


def _far_places(values: np.ndarray) -> np.ndarray:
    distances = np.abs(values - np.nanmedian(values))
    ordinary = np.nanquantile(distances, _ORDINARY_SHARE, method="lower")
    return np.flatnonzero(distances > _SPIKE_RATIO * (ordinary or np.inf))


def _check_one_range(tracks: Sequence[Track]) -> None:
    """A model with a fixed rate has one unit, one level and one scale for all that it encodes."""
    remedy = (
        "and a model with a fixed rate has one range.\nChoose channels that are alike with "
        "--channel, or train a SAR model (--encoder sar), which takes any."
    )
    if len(units := sorted({track.unit for track in tracks} - {""})) > 1:
        raise OneBitError(f"The data's units ({', '.join(units)}) do not convert, {remedy}")
    counts = np.array([np.isfinite(track.values).sum() for track in tracks])
    with np.errstate(over="ignore", invalid="ignore"):  # calibration refuses what is so large
        means = np.array([np.nanmean(track.values) for track in tracks])
        variances = np.array([np.nanvar(track.values) for track in tracks])
        offsets = means - np.average(means, weights=counts)
        whole = np.average(variances + offsets**2, weights=counts)
    if counts[variances < whole / _WEAK_RATIO**2].sum() >= _WEAK_SHARE * counts.sum():
        weakest = tracks[int(variances.argmin())]
        raise OneBitError(
            f"{weakest.name} varies by about {variances.min() ** 0.5:.3g} and "
            f"all the data together by {whole**0.5:.3g}, {remedy}"
        )


def with_short_bridges(track: Track, length: int) -> Track:
    """If gaps leave few whole frames, short lines take their places. Those are not scored."""
    if (is_known := np.isfinite(track.values)).all():
        return track
    if track.is_stack:
        rows = is_known.reshape(len(is_known), -1)
        in_whole_frames, is_kept = rows[rows.all(axis=1)].size, rows.any(axis=1)
    else:
        edges = np.flatnonzero(np.diff(is_known, prepend=False, append=False))
        sizes, places = edges[1::2] - edges[::2], np.arange(len(is_known))
        in_whole_frames = sizes[sizes >= 2 * length].sum()
        last_known = np.maximum.accumulate(np.where(is_known, places, -np.inf))
        is_kept = places - last_known <= _LONGEST_BRIDGE
    if 2 * in_whole_frames >= is_known.sum():
        return track
    values, is_known = track.values[is_kept], is_known[is_kept]
    lines = np.interp(np.arange(values.size), np.flatnonzero(is_known), values[is_known])
    return track.with_values(lines.reshape(values.shape), scored=is_known)
