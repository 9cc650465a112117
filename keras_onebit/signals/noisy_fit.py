"""A step of fitting a Gaussian mixture to signals that are seen only in white noise.

The noise hides all but the strongest axes of a component, which has few members. So neighbouring
components share their members, and each leans towards the covariance of all signals.
"""

import numpy as np

from keras_onebit.signals.mixture import MixturePrior
from keras_onebit.signals.mixture_fit import fewest_members, first_labels, without_outliers

_LOUDNESS_BANDS = 3
_TEMPERED_VALUES = 20  # a signal is shared out as if it had no more real values than these
_AMPLE_MEMBERS = 32  # for each dimension of a component, from which it needs no neighbours
_LEAST_SHARE = 0.02  # of a signal in a component, below which it is no member
_LENT_ROWS = 0.3  # for each dimension: what the covariance of all signals counts as
_FLOOR = 0.005  # of the noise's variance: what every component has in every direction
_CHANCE_MEAN = 2.0  # times the energy that a sample's mean has by chance


def first_shares(rows: np.ndarray, components: int, rng: np.random.Generator) -> np.ndarray:
    """(count, components), for rows about their mean: by loudness first, and then by direction."""
    bands = min(_LOUDNESS_BANDS, components)
    by_loudness = np.array_split(np.argsort(np.linalg.norm(rows, axis=1)), bands)
    shares = np.zeros((len(rows), components), np.float32)
    for members, labels in zip(by_loudness, np.array_split(range(components), bands), strict=True):
        shares[members, labels[first_labels(rows[members], len(labels), rng)]] = 1
    return shares


def refitted(
    rows: np.ndarray, noise: np.ndarray, shares: np.ndarray, patch: int, is_last: bool
) -> MixturePrior:
    """The mixture for `rows` (count, d), without their noise.

    Args:
        noise: each row's variance, (count,); if it is complex, of both parts together.
        shares: each row's probability for each component, (count, components).
        patch: as in the prior.
        is_last: whether to leave out what could give a single signal away, which takes time.
    """
    # A patch's brightness says little about its pattern, so all components share its spread.
    brightness = rows.mean(axis=1, keepdims=True) if patch else np.zeros((len(rows), 1))
    patterns, length, sizes = rows - brightness, rows.shape[1], shares.sum(axis=0)
    by_length = _TEMPERED_VALUES / (length * (1 + np.iscomplexobj(rows)))
    by_members = sizes.mean() / length / _AMPLE_MEMBERS
    tempered = shares ** min(max(by_length, by_members), 1)
    tempered /= tempered.sum(axis=1, keepdims=True)
    is_kept = tempered.sum(axis=0) >= min(fewest_members(length), tempered.sum(axis=0).max())
    is_kept &= sizes > 0
    centre, common = patterns.mean(axis=0), _common_colour(patterns, noise.mean())

    found = []
    for share in tempered.T[is_kept]:
        members = np.flatnonzero(share > _LEAST_SHARE * share.max())
        if is_last:
            members = members[without_outliers(patterns[members], share[members])]
        own = patterns[members] - centre, noise[members], share[members]
        found.append(_gaussian(*own, common))
    means, covariances = map(np.array, zip(*found, strict=True))
    weights = np.float64(sizes[is_kept])
    means += centre + brightness.mean()
    return MixturePrior(weights / weights.sum(), means, covariances + brightness.var(), patch)


def _scatter(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = rows * np.sqrt(weights)[:, None]
    return weighted.T @ weighted.conj()


def _common_colour(rows: np.ndarray, noise: float) -> np.ndarray:
    """The part of all rows' covariance that is not white. Its trace is its share of the signal."""
    covariance = _scatter(rows - rows.mean(axis=0), np.full(len(rows), 1 / len(rows)))
    variances, axes = np.linalg.eigh(covariance)
    coloured = (variances - max(np.median(variances), noise)).clip(0)
    signal = max((variances - noise).clip(0).sum(), 1e-300)
    return (axes * coloured / signal) @ axes.conj().T


def _gaussian(
    rows: np.ndarray, noise: np.ndarray, shares: np.ndarray, common: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance. A row counts less the noisier it is."""
    weights = shares / (noise + np.median(noise))
    weights /= weights.sum()
    count, length, floor = 1 / np.sum(weights**2), rows.shape[1], weights @ noise
    mean = weights @ rows
    by_chance = weights @ np.square(np.abs(rows - mean)).sum(axis=1) / count
    mean *= max(1 - _CHANCE_MEAN * by_chance / (np.vdot(mean, mean).real + 1e-300), 0)

    covariance, colour = _scatter(rows - mean, weights), np.trace(common).real
    signal = max(np.trace(covariance).real - length * floor, 0)
    lent = colour * _LENT_ROWS * length / (count + _LENT_ROWS * length)
    covariance *= 1 - lent * colour
    covariance += lent * (signal * common + colour * floor * np.eye(length))
    variances, axes = np.linalg.eigh(covariance)
    variances = _without_noise(variances, floor, length / count * (1 - lent * colour) ** 2)
    return mean, (axes * variances) @ axes.conj().T


def _without_noise(sample: np.ndarray, noise: float, ratio: float) -> np.ndarray:
    """The signal's variance along each of a noisy sample's principal axes.

    With `ratio` dimensions for each row, noise alone spreads the eigenvalues up to an edge
    (Marchenko and Pastur). One above it is too large, and its axis is turned, by amounts that the
    spiked model gives. The other axes share the variance that is left.
    """
    stands_out = sample > noise * (1 + ratio**0.5) ** 2
    middle = (sample[stands_out] / noise + 1 - ratio) / 2
    spikes = middle + np.sqrt((middle**2 - sample[stands_out] / noise).clip(0)) - 1
    along = noise * spikes * (1 - ratio / spikes**2) / (1 + ratio / spikes)
    left = (sample.sum() - len(sample) * noise - along.sum()) / max(len(sample) - len(along), 1)
    variances = np.full(len(sample), max(left, 0.0))
    variances[stands_out] = np.maximum(along, variances[stands_out])
    return variances + _FLOOR * noise
