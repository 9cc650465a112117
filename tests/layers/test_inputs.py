"""The decoder layers, called with a researcher's own arrays."""

from functools import partial

import numpy as np
import pytest

import keras_onebit as ko
from benchmarks.matrices import matrix
from tests import references, samples

BITS, LENGTH, K, DEPTH = 512, 128, 16, 3
DECODERS = {
    "rfpi": ko.layers.RFPILayer,
    "paper": partial(ko.layers.RFPILayer, form="paper"),
    "biht": partial(ko.layers.BIHTLayer, sparsity=K),
    "amp": ko.layers.AMPLayer,
    "vamp": ko.layers.VAMPLayer,
    "net": partial(ko.layers.NetLayer, seed=0),
}
every_decoder = pytest.mark.parametrize("make", DECODERS.values(), ids=DECODERS)
X = references.unit(samples.sparse(64, LENGTH, K)) * LENGTH**0.5


def sensed(x=X, kind="Gaussian"):
    """The bits, Φ with unit rows, and thresholds that suit the signals."""
    rng = np.random.default_rng(5)
    phi = references.unit(matrix(kind, rng, BITS, LENGTH))
    b = rng.normal(size=BITS) * 0.4 * x.std()
    return [references.sign(x @ phi.T - b), phi, b]


@every_decoder
def test_the_sequence_holds_the_estimate_after_each_iteration(make):
    inputs, layer, last_only = sensed(), make(DEPTH, return_sequences=True), make(DEPTH)
    estimates = layer(inputs)
    assert estimates.shape == layer.compute_output_shape([a.shape for a in inputs])
    np.testing.assert_allclose(estimates[:, -1], last_only(inputs), atol=1e-4)
    errors = [references.nmse_db(X, estimates[:, i].numpy()) for i in range(DEPTH)]
    assert len(set(errors)) == DEPTH
    assert {len(rows) for rows in layer.iteration_parameters().values()} == {DEPTH}


def test_the_parameters_are_those_that_give_the_sequence():
    (r, phi, b), layer = sensed(), ko.layers.RFPILayer(DEPTH, return_sequences=True)
    with pytest.raises(ko.OneBitError, match="Call it first"):
        layer.iteration_parameters()
    layer([r, phi, b, X])
    estimates, values = samples.scramble(layer)([r, phi, b, X]), layer.iteration_parameters()
    for depth in range(1, DEPTH + 1):
        first = {name: rows[:depth] for name, rows in values.items()}
        expected = references.robust(r[0], phi, b, X[0], first, direction_only=False)
        np.testing.assert_allclose(estimates[0, depth - 1], expected, atol=1e-4)


@every_decoder
def test_the_lengths_of_the_rows_do_not_matter(make):
    (r, phi, b), layer = sensed(), make(DEPTH)
    lengths = np.geomspace(1e-25, 1e25, BITS)
    scaled = layer([r, phi * lengths[:, None], b * lengths])
    np.testing.assert_allclose(scaled, layer([r, phi, b]), atol=2e-3)


def test_a_row_of_zeros_does_no_harm():
    r, phi, b = sensed()
    phi[0], r[:, 0] = 0, references.sign(-b[0])
    assert references.nmse_db(X, ko.layers.RFPILayer(10)([r, phi, b]).numpy()) < -20


def test_a_layer_that_was_stored_without_normalising_takes_the_rows_as_they_are():
    (r, phi, b), config = sensed(), ko.layers.RFPILayer(DEPTH, form="stable").get_config()
    del config["normalise"], config["return_sequences"]
    layer = ko.layers.RFPILayer.from_config(ko.layers.RFPILayer.from_config(config).get_config())
    estimate = layer([r, 2 * phi, 2 * b, X / 2])[0]
    values = layer.iteration_parameters()
    expected = references.rfpi(
        r[0], 2 * phi, 2 * b, X[0] / 2, values, form="stable", direction_only=False
    )
    np.testing.assert_allclose(estimate, expected, atol=1e-4)


@every_decoder
def test_bits_of_any_two_levels_give_the_same_answer(make):
    (r, phi, b), layer = sensed(), make(DEPTH)
    r[0], r[1] = 1, -1
    expected = layer([r, phi, b])
    for bits in (r > 0, np.uint8(r > 0), np.uint8(r > 0) * 255, np.int8(r * 127)):
        np.testing.assert_array_equal(layer([bits, phi, b]), expected)


def test_a_zero_among_signs_is_a_bit_that_is_unknown():
    (r, phi, b), layer = sensed(), ko.layers.RFPILayer(10)
    r[:, ::8] = 0
    assert references.nmse_db(X, layer([r, phi, b]).numpy()) < -18


@pytest.mark.parametrize("size", [0.01, 0.35, 1, 100])
def test_untrained_rfpi_finds_signals_of_any_size(size):
    estimates = ko.layers.RFPILayer(15)(sensed(X * size)).numpy()
    assert references.nmse_db(X * size, estimates) < -17


def test_with_no_thresholds_the_estimate_has_about_unit_variance():
    _, phi, _ = sensed()
    estimates = ko.layers.RFPILayer(10)([references.sign(X @ phi.T), phi, np.float32(0)]).numpy()
    assert references.nmse_db(X, estimates) < -6


def test_untrained_rfpi_grows_from_zero_and_falls_to_it():
    (r, phi, b), layer = sensed(), ko.layers.RFPILayer(30)
    assert references.nmse_db(X, layer([r, phi, b, 0 * X]).numpy()) < -18
    assert np.abs(layer([references.sign(-b)[None], phi, b])).max() < 0.05


@pytest.mark.parametrize("kind", ["Ill-conditioned", "Convolution"])
def test_untrained_rfpi_does_not_diverge_behind_a_poor_matrix(kind):
    assert references.nmse_db(X, ko.layers.RFPILayer(60)(sensed(kind=kind)).numpy()) < -2
