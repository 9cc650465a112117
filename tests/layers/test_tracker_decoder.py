"""The decoder of the shipped trackers, against NumPy that is written from its equations."""

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.layers.amp import inverse_mills
from tests import trackers


@pytest.mark.parametrize("name", ["ecg-1", "ecg-2"])
def test_a_shipped_decoder_follows_its_equations(name):
    model = ko.load_model(f"pretrained:{name}")
    frame = trackers.beats(np.random.default_rng(0), 16).ravel() - 0.3
    sensor, units = model.sensor(), model.units.range()
    rule = trackers.reference_track(sensor.counts.from_values(frame), model.bits, sensor.tables())
    bits, thresholds, steps = np.array(list(rule), float).T
    weights = {w.name: w.numpy().astype(float) for w in model.decoder.weights + model.start.weights}
    estimate = trackers.reference_decoder(
        2 * bits - 1,
        sensor.phi,
        (sensor.counts.to_values(thresholds) - sensor.phi @ units.mean) / units.scale,
        steps / sensor.tables()["steps"][16],
        weights,
        mills=lambda c: inverse_mills(c).numpy(),
    )
    expected = estimate * units.scale + units.mean
    np.testing.assert_allclose(model.decode(np.packbits(bits > 0)), expected, atol=1e-4)
