"""Fitting a Gaussian mixture to example signals."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from tqdm import trange

from keras_onebit import limits
from keras_onebit.arrays import finite_array
from keras_onebit.errors import OneBitError
from keras_onebit.signals.mixture import MixturePrior, colour_axis

_ROUNDS = 12
_MOST_EXAMPLES = 100_000
_USUAL_COMPONENTS = 64
_FLOOR = 1e-3  # of the examples' variance: what every component has in every direction


def fit_prior(
    examples: Any, components: int | None = None, patch: int | None = None, seed: int = 0
) -> MixturePrior:
    """Fit a Gaussian mixture to example signals, as a prior for `solve` or `build_model`.

    The examples must be in the units of the signals that are to be recovered. Of more than
    100,000 signals or patches, a random choice is used. Progress is shown on standard error.

    Args:
        examples: (count, n), real or complex, or with more axes, such as images (count, h, w).
            With `patch`, they may also be a list of pictures of any sizes. Each plane of a colour
            picture then counts as a picture.
        components: the number of Gaussians. By default it is 64, or fewer if that would leave one
            with under four examples for each of its dimensions.
        patch: the side of the square patches that the mixture describes, such as 8. The prior
            then serves images of any size. Without it, the mixture describes whole signals.
        seed: of the choice of examples and of the first clusters.

    Returns:
        The prior. Its method `save(path)` writes a file for `load_prior`.

    Raises:
        OneBitError: if there are too few examples. Each component needs more than it has
            dimensions.

    >>> walks = np.random.default_rng(0).normal(size=(200, 16)).cumsum(axis=1)
    >>> fit_prior(walks, components=2).covariances.shape
    (2, 16, 16)
    """
    rng = np.random.default_rng(limits.whole_number("seed", seed, 0, limits.MAX_SEED))
    if patch is None:
        rows = _whole(examples, rng)
    else:
        patch = limits.whole_number("patch", patch, 2, int(limits.MAX_PRIOR_LENGTH**0.5))
        rows = _patches(examples, patch, rng)
    count, length = rows.shape
    most = min(limits.MAX_MATRIX_ENTRIES // 4 // length**2, 1024)
    if components is None:
        components = max(min(count // (4 * length), _USUAL_COMPONENTS, most), 1)
    components = limits.whole_number("components", components, 1, most)
    if count < components * (length + 1):
        raise OneBitError(
            f"There are too few examples: {components} component(s) of {length} values need "
            f"{components * (length + 1):,} {'patches' if patch else 'signals'}; got {count:,}. "
            "Give more examples or fewer components, or for images a small patch."
        )

    # A patch's brightness says little about its pattern, so it is left out of the clustering.
    brightness = rows.mean(axis=1, keepdims=True) if patch else np.zeros((1, 1))
    centre = (rows - brightness).mean(axis=0)
    scale = np.sqrt(_power(rows - brightness - centre).mean())
    if not scale > 1e-12 * np.abs(rows).max():
        raise OneBitError("The examples are all alike, or flat. Give signals that vary.")
    single = np.complex64 if np.iscomplexobj(rows) else np.float32
    scaled = ((rows - brightness - centre) / scale).astype(single)
    weights, means, covariances = _cluster(scaled, components, rng)
    means, covariances = means * scale + centre + brightness.mean(), covariances * scale**2
    if patch:
        covariances += rows.var()  # on every entry, which is a variance of the brightness
    return MixturePrior(weights, means, covariances, patch or 0)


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


def _cluster(rows: np.ndarray, components: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Classification EM: each example goes to its likeliest component, which is then refitted."""
    labels, exponent = _first_labels(rows, components, rng), 1.0 if np.iscomplexobj(rows) else 0.5
    for _ in trange(_ROUNDS, desc="Fitting the prior", unit="round", leave=False):
        scores = []
        for weight, mean, covariance in zip(*_moments(rows, labels), strict=True):
            root = np.linalg.cholesky(covariance)
            whitened = (rows - mean.astype(rows.dtype)) @ np.linalg.inv(root).T.astype(rows.dtype)
            parts = whitened.view(np.float32)
            misfit = np.einsum("bi,bi->b", parts, parts) + 2 * np.log(root.diagonal().real).sum()
            scores.append(np.log(weight) - exponent * misfit)
        labels, before = np.argmax(scores, axis=0), labels
        if (labels == before).all():
            break
    return _moments(rows, labels)


def _first_labels(rows: np.ndarray, components: int, rng: np.random.Generator) -> np.ndarray:
    """k-means++ on lines through zero, since a signal's sign or phase seldom tells its kind."""
    directions = rows / np.sqrt(_power(rows).sum(axis=1, keepdims=True) + 1e-20)
    labels, likeness = np.zeros(len(rows), int), np.zeros(len(rows))
    for label in range(components):
        odds = (1 - likeness).clip(1e-6) ** 2
        new = _power(directions @ directions[rng.choice(len(rows), p=odds / odds.sum())].conj())
        labels[new > likeness] = label
        likeness = np.maximum(likeness, new)
    return labels


def _moments(rows: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, ...]:
    """The weights, means and covariances of the clusters that are not empty."""
    found, length = [], rows.shape[1]
    for label in np.unique(labels):
        members = rows[labels == label].astype(np.result_type(rows, float))
        mean = members.mean(axis=0)
        scatter = (members - mean).T @ (members - mean).conj()
        found.append((len(members), mean, scatter / len(members) + _FLOOR * np.eye(length)))
    counts, means, covariances = map(np.array, zip(*found, strict=True))
    return counts / counts.sum(), means, covariances


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2
