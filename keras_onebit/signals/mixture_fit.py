"""Fitting a Gaussian mixture to example signals."""

from pkgutil import resolve_name
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from tqdm import trange

from keras_onebit import limits, pairs
from keras_onebit.arrays import finite_array
from keras_onebit.errors import OneBitError
from keras_onebit.readers.libraries import require
from keras_onebit.signals.mixture import MixturePrior, colour_axis

_ROUNDS = 12
_FREE_ROUNDS = 10  # in which a small cluster may still grow
_MOST_EXAMPLES = 100_000
_USUAL_COMPONENTS = 64
_FLOOR = 1e-3  # of the examples' variance: what every component has in every direction
_FEWEST_MEMBERS = 10  # distinct examples in a component, however short they are
_GRID = 2e-3  # of the examples' size: those that round alike are copies
# An example stands out if it adds so much to the others' variance in some direction, and so many
# times what the usual example adds.
_MOST_ADDED, _TIMES_THE_USUAL = 0.4, 25.0
_MOST_OWN = 0.7  # an example's share of the variance along itself, beyond which it is an axis


def fit_prior(
    examples: Any = None,
    components: int | None = None,
    patch: int | None = None,
    seed: int = 0,
    *,
    bits: Any = None,
    sensing: Any = None,
    noise_variance: Any = None,
    shape: tuple[int, ...] | None = None,
) -> MixturePrior:
    """Fit a Gaussian mixture to signals or to their bits, as a prior for `solve` or `build_model`.

    The examples must be in the units of the signals that are to be recovered. Of more than
    100,000 signals or patches, a random choice is used. Progress is shown on standard error.

    The prior holds no single example. Each component is fitted to many distinct ones, and an
    outlier that could be read from a covariance is left out.

    Args:
        examples: (count, n), real or complex, or with more axes, such as images (count, h, w).
            With `patch`, they may also be a list of pictures of any sizes. Each plane of a colour
            picture then counts as a picture.
        components: the number of Gaussians. By default it is 64, or fewer if that would leave one
            with under four examples for each of its dimensions.
        patch: the side of the square patches that the mixture describes, such as 8. The prior
            then serves images of any size. Without it, the mixture describes whole signals.
        seed: of the choice of examples and of the first clusters.
        bits: in the place of examples, the recorded `r` of many signals, as in `solve`. A prior of
            whole signals needs at least as many bits in a frame as the signal has values.
        sensing: the comparators that gave those bits: a dict or an `.npz` file of `phi` and any
            `thresholds`, as `calibrate` returns them, and any `feedback`.
        noise_variance, shape: with bits, as in `solve`. A prior of patches needs the shape.

    Returns:
        The prior. Its method `save(path)` writes a file for `load_prior`.

    Raises:
        OneBitError: if there are too few examples. Each component needs more distinct ones than
            it has dimensions, and at least ten.

    >>> walks = np.random.default_rng(0).normal(size=(200, 16)).cumsum(axis=1)
    >>> fit_prior(walks, components=2).covariances.shape
    (2, 16, 16)
    """
    rng = np.random.default_rng(limits.whole_number("seed", seed, 0, limits.MAX_SEED))
    if patch is not None:
        patch = limits.whole_number("patch", patch, 2, int(limits.MAX_PRIOR_LENGTH**0.5))
    if (examples is None) == (bits is None) or (bits is None) != (sensing is None):
        raise OneBitError("fit_prior takes either examples, or bits with their sensing.")
    if bits is not None:
        require("keras_onebit.backend", "fit_prior(bits=...)")  # VAMP runs in TensorFlow
        from_bits = resolve_name("keras_onebit.solvers.learning.prior_from_bits:fit")
        return from_bits(bits, sensing, noise_variance, shape, components, patch or 0, rng)
    if noise_variance is not None or shape is not None:
        raise OneBitError("noise_variance and shape describe bits. With examples, leave them out.")
    return _from_examples(examples, components, patch or 0, rng)


def component_count(components: int | None, count: int, length: int, noun: str) -> int:
    """The checked or the default number for `count` distinct examples of `length` values."""
    most, fewest = min(limits.MAX_MATRIX_ENTRIES // 4 // length**2, 1024), fewest_members(length)
    if components is None:
        components = max(min(count // max(4 * length, fewest), _USUAL_COMPONENTS, most), 1)
    components = limits.whole_number("components", components, 1, most)
    if count < components * fewest:
        raise OneBitError(
            f"There are too few examples: {components} component(s) of {length} values need "
            f"{components * fewest:,} distinct {noun}; got {count:,}. "
            "Give more examples or fewer components, or for images a small patch."
        )
    return components


def _from_examples(
    examples: Any, components: int | None, patch: int, rng: np.random.Generator
) -> MixturePrior:
    rows = _patches(examples, patch, rng) if patch else _whole(examples, rng)
    # A patch's brightness says little about its pattern, so it is left out of the clustering.
    brightness = rows.mean(axis=1, keepdims=True) if patch else np.zeros((len(rows), 1))
    distinct, copies = _distinct(rows - brightness)
    if len(rows) > 1 and len(distinct) == 1:
        raise OneBitError("The examples are all alike, or flat. Give signals that vary.")
    noun = "patches" if patch else "signals"
    components = component_count(components, len(distinct), rows.shape[1], noun)

    # An outlier would also set the scale, and with it every component's floor.
    rows, brightness = rows[distinct], brightness[distinct]
    usual = without_outliers(rows - brightness, copies)
    rows, brightness, copies = rows[usual], brightness[usual], copies[usual]
    centre = (rows - brightness).mean(axis=0)
    scale = np.sqrt(_power(rows - brightness - centre).mean())
    if not scale > 1e-12 * np.abs(rows).max():
        raise OneBitError("The examples are all alike, or flat. Give signals that vary.")
    single = np.complex64 if np.iscomplexobj(rows) else np.float32
    scaled = ((rows - brightness - centre) / scale).astype(single)
    weights, means, covariances = _cluster(scaled, copies, components, rng)
    means, covariances = means * scale + centre + brightness.mean(), covariances * scale**2
    if patch:
        covariances += rows.var()  # on every entry, which is a variance of the brightness
    return MixturePrior(weights, means, covariances, patch)


def _whole(examples: Any, rng: np.random.Generator) -> np.ndarray:
    array = finite_array("examples", examples)
    if array.ndim < 2 or array[0].size > limits.MAX_PRIOR_LENGTH:
        raise OneBitError(
            f"examples must be signals (count, n) or images (count, h, w), each of at most "
            f"{limits.MAX_PRIOR_LENGTH:,} values; got {array.shape}. For large images, give patch."
        )
    return array[rng.permutation(len(array))[:_MOST_EXAMPLES]].reshape(-1, array[0].size)


def _patches(examples: Any, side: int, rng: np.random.Generator) -> np.ndarray:
    images = [plane for picture in _pictures(examples, side) for plane in _planes(picture)]
    if not images or any(image.ndim != 2 or min(image.shape) < side for image in images):
        raise OneBitError(
            f"With patch={side}, examples must be images (count, h, w) or (count, h, w, colours) "
            f"of at least {side} × {side} pixels. Give a single image as [image]."
        )
    views = [sliding_window_view(image, (side, side)) for image in images]
    share = _MOST_EXAMPLES / sum(view.shape[0] * view.shape[1] for view in views)
    chosen = [view[rng.random(view.shape[:2]) < share] for view in views]
    return np.concatenate(chosen).reshape(-1, side**2)


def _pictures(examples: Any, side: int) -> list[np.ndarray]:
    """An array (h, w, colours) is one picture, since no patch fits into its last axis."""
    shape = tuple(getattr(examples, "shape", []))
    if colour_axis(shape) == 2 and shape[2] < side:
        examples = [examples]
    return [finite_array("examples", each) for each in examples] if np.iterable(examples) else []


def _planes(picture: np.ndarray) -> list[np.ndarray]:
    """A plane of one value, such as an alpha channel, is no example of a colour."""
    axis = colour_axis(picture.shape)
    if axis is None:
        return [picture]
    planes = list(np.moveaxis(picture, axis, 0))
    return [plane for plane in planes if (plane != plane.flat[0]).any()] or planes


def fewest_members(length: int) -> int:
    """With fewer members, a component's mean and principal axes would be close to single ones."""
    return max(length + 1, _FEWEST_MEMBERS)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of each row that is no copy of an earlier one, and how often it occurs."""
    values = pairs.split_if_complex(rows)
    values = values - np.median(values, axis=0)
    # Most rows may be copies of one, and the very largest may be outliers.
    sizes = np.sort(np.sqrt(np.square(values).mean(axis=1)))
    size = sizes[-max(len(sizes) // 50, 4) :][0] or sizes[-1] or 1.0
    keys = np.ascontiguousarray(np.round(values / (_GRID * size)) + 0.0)  # which turns -0 into 0
    as_bytes = keys.view(f"V{keys[0].nbytes}").ravel()
    _, firsts, copies = np.unique(as_bytes, return_index=True, return_counts=True)
    order = np.argsort(firsts)
    return firsts[order], copies[order]


def _scatter(rows: np.ndarray, copies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's share, and their mean and covariance. No share is larger than the tenth one."""
    shares = np.minimum(copies, np.sort(copies)[-_FEWEST_MEMBERS:][0])
    shares = shares / shares.sum()
    mean = shares @ rows
    weighted = (rows - mean) * np.sqrt(shares)[:, None]
    return shares, mean, weighted.T @ weighted.conj()


def without_outliers(rows: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """The indices of the rows that the covariance does not give away.

    If one row alone varies in some direction, the covariance times that direction is the row.
    Its leverage, as in regression, is the largest share that it has of any direction's variance.
    """
    kept = np.arange(len(rows))
    while len(kept) >= _FEWEST_MEMBERS:
        shares, mean, covariance = _scatter(rows[kept], copies[kept])
        variances, axes = np.linalg.eigh(covariance)
        powers = _power((rows[kept] - mean) @ axes.conj())
        least = 1e-4 * np.median(powers.sum(axis=1)) / len(kept) + 1e-14 * variances[-1] + 1e-300
        leverages = shares / (1 - shares) * (powers @ (1 / (variances.clip(0) + least)))
        added = leverages / (1 - leverages).clip(1e-12)
        is_usual = added <= max(_MOST_ADDED, _TIMES_THE_USUAL * np.median(added))
        # Among few rows all leverages are high, and so a large row needs a test of its own.
        is_usual &= shares * powers.sum(axis=1) ** 2 <= _MOST_OWN * (powers @ variances.clip(0))
        if is_usual.all():
            return kept
        kept = kept[is_usual]
    return kept


def _cluster(
    rows: np.ndarray, copies: np.ndarray, components: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Classification EM: each example goes to its likeliest component, which is then refitted."""
    labels, exponent = first_labels(rows, components, rng), 1.0 if np.iscomplexobj(rows) else 0.5
    fewest = fewest_members(rows.shape[1])
    for done in trange(_ROUNDS, desc="Fitting the prior", unit="round", leave=False):
        clusters = _clusters(labels, 1 if done < _FREE_ROUNDS else fewest)
        scores, moments = [], _moments(rows, copies, clusters)
        for weight, mean, covariance in zip(*moments, strict=True):
            root = np.linalg.cholesky(covariance)
            whitened = (rows - mean.astype(rows.dtype)) @ np.linalg.inv(root).T.astype(rows.dtype)
            parts = whitened.view(np.float32)
            misfit = np.einsum("bi,bi->b", parts, parts) + 2 * np.log(root.diagonal().real).sum()
            scores.append(np.log(weight) - exponent * misfit)
        labels, before = np.argmax(scores, axis=0), labels
        if (labels == before).all() and min(map(len, clusters)) >= fewest:
            break
    clusters = _clusters(labels, fewest)
    clusters = [each[without_outliers(rows[each], copies[each])] for each in clusters]
    clusters = [each for each in clusters if len(each) >= _FEWEST_MEMBERS]
    if not clusters:
        raise OneBitError(
            "There are too few examples that are like each other, and the prior would give single "
            "ones away. Give more examples."
        )
    return _moments(rows, copies, clusters)


def first_labels(rows: np.ndarray, components: int, rng: np.random.Generator) -> np.ndarray:
    """k-means++ on lines through zero, since a signal's sign or phase seldom tells its kind."""
    directions = rows / np.sqrt(_power(rows).sum(axis=1, keepdims=True) + 1e-20)
    labels, likeness = np.zeros(len(rows), int), np.zeros(len(rows))
    for label in range(components):
        odds = (1 - likeness).clip(1e-6) ** 2
        new = _power(directions @ directions[rng.choice(len(rows), p=odds / odds.sum())].conj())
        labels[new > likeness] = label
        likeness = np.maximum(likeness, new)
    return labels


def _clusters(labels: np.ndarray, fewest: int) -> list[np.ndarray]:
    """The members of each cluster that is large enough. If none is, all rows form one."""
    large = np.flatnonzero(np.bincount(labels) >= fewest)
    return [np.flatnonzero(labels == label) for label in large] or [np.arange(len(labels))]


def _moments(
    rows: np.ndarray, copies: np.ndarray, clusters: list[np.ndarray]
) -> tuple[np.ndarray, ...]:
    """The clusters' weights, means and covariances."""
    found = []
    for members in clusters:
        _, mean, covariance = _scatter(rows[members], copies[members])
        found.append((copies[members].sum(), mean, covariance + _FLOOR * np.eye(len(mean))))
    counts, means, covariances = map(np.array, zip(*found, strict=True))
    return counts / counts.sum(), means, covariances


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2
