"""The decoder of pictures, against NumPy that is written from its equations.

It takes one picture at a time, in float64, and keeps it as a picture. Of the package it takes only
the weights, and the comparators as a user reads them.
"""

from itertools import product

import numpy as np
import pytest

from tests import photos, samples

LAYERS, CELL = 3, 4
MEAN, SCALE = 120.0, 60.0


def squares(picture, side):
    """Each square's row and column in the grid of such squares, and its slices of the picture."""
    for i, j in np.ndindex(picture.shape[0] // side, picture.shape[1] // side):
        yield (i, j), np.s_[i * side : (i + 1) * side, j * side : (j + 1) * side]


def cut(picture, side):
    """(rows, columns, side²), with each square's pixels row by row."""
    grid = np.empty((picture.shape[0] // side, picture.shape[1] // side, side**2))
    for place, pixels in squares(picture, side):
        grid[place] = picture[pixels].ravel()
    return grid


def joined(grid, side):
    return np.block([[square.reshape(side, side) for square in row] for row in grid])


def convolved(hidden, kernel):
    """`y[i, j] = Σ hidden[i + a, j + b] K[a, b]` for a, b = -1, 0, 1, with zeros all around."""
    (rows, columns, _), y = hidden.shape, np.zeros_like(hidden)
    for i, j, a, b in product(range(rows), range(columns), (-1, 0, 1), (-1, 0, 1)):
        if 0 <= i + a < rows and 0 <= j + b < columns:
            y[i, j] += hidden[i + a, j + b] @ kernel[a + 1, b + 1]
    return y


def reference_estimates(signs, phi, thresholds, weights, block):
    """After each layer, at unit variance. `signs` and `thresholds` are (rows, columns, m)."""
    w, cells = weights["decoder"], block // CELL
    error, row_errors = w["error"], w["row_errors"]

    def dense(name, layer, x):
        return x @ w[f"{name}_{layer}"] + w[f"{name}_bias_{layer}"]

    linear = weights["start"]
    blocks = (signs @ phi * linear["base_gain"] + signs @ linear["kernel"]) * linear["gain"]
    x = start = joined(blocks + linear["bias"], block)
    places = np.tile(joined(w["place"].reshape(cells, cells, -1), CELL), signs.shape[:2])
    hidden = np.zeros((len(x) // CELL, x.shape[1] // CELL, len(w["mix_0"])))

    for layer in range(LAYERS):
        pushes = np.empty((*signs.shape[:2], block**2))
        for place, pixels in squares(x, block):
            log_sharpness = w["sharpness_bias_0"]
            if layer:
                i, j = np.multiply(place, cells)
                state = hidden[i : i + cells, j : j + cells].mean(axis=(0, 1))
                log_sharpness = dense("sharpness", layer, 0.3 * state)
            margins = (phi @ x[pixels].ravel() - thresholds[place]) / row_errors
            soft_signs = np.tanh(margins * np.exp(np.minimum(log_sharpness, 5)))
            pushes[place] = phi.T @ (row_errors * (signs[place] - soft_signs)) / error

        values, push = cut(x, CELL), cut(joined(pushes, block), CELL)
        detail = values - values.mean(axis=2, keepdims=True)
        moved = cut((x - start) / error + 3 * places, CELL)
        hidden += dense("inlet", layer, np.dstack([values, 3 * detail, push, moved]))
        wide = convolved(hidden, w[f"wide_{layer}"]) + w[f"wide_bias_{layer}"]
        hidden += dense("mix", layer, np.maximum(wide, 0))
        change, gain = np.dsplit(dense("outlet", layer, hidden), 2)
        x = x + 0.4 * error * joined(change + gain * push, CELL)
        yield x


def scrambled_camera(block, stages):
    """Its bits fill no whole bytes, and what a fit would set is moved too."""
    model = photos.scrambled(block=block, bits=20, stages=stages, layers=LAYERS)
    rng, network = np.random.default_rng(1), model.decoder
    samples.scramble(model.encoder, spread=1)
    samples.scramble(model.start)
    model.units.mean.assign(np.full(block**2, MEAN))
    model.units.scale.assign(SCALE)
    network.error.assign(0.4)
    network.row_errors.assign(rng.uniform(0.5, 3, 20))
    # Half of the last layer's comparators would be sharper than they may be.
    bias = network.named_weights()[f"sharpness_bias_{LAYERS - 1}"]
    bias.assign(bias.numpy() + np.resize([0, 7], 20))
    return model


@pytest.mark.parametrize("stages", [1, 4])
@pytest.mark.parametrize("block", [CELL, 3 * CELL])
def test_the_decoder_follows_its_equations(block, stages):
    model = scrambled_camera(block, stages)
    assert model.feedback.any() == (stages > 1)
    weights = {
        part: {name: array.astype(float) for name, array in arrays.items()}
        for part, arrays in model.stored().weights.items()
    }
    pictures = photos.unseen()[40 : 40 + 6 * block, 90 : 90 + 5 * block].reshape(2, 3 * block, -1)
    bits, phi = model.encode(pictures), model.sensing_matrix
    found = np.stack([model.decode(bits, layers=1 + layer) for layer in range(LAYERS)], axis=1)

    for grid, estimates in zip(bits, found, strict=True):
        signs = 2.0 * np.unpackbits(grid, axis=-1, count=model.bits) - 1
        thresholds = (model.thresholds + signs @ model.feedback.T - MEAN * phi.sum(axis=1)) / SCALE
        expected = list(reference_estimates(signs, phi, thresholds, weights, block))
        np.testing.assert_allclose((estimates - MEAN) / SCALE, expected, rtol=0, atol=1e-4)
