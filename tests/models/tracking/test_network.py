"""The decoders of the shipped models, against NumPy that is written from their equations."""

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.layers.amp import inverse_mills
from tests import pacers, samples, trackers


def mills(c):
    return inverse_mills(c).numpy()


def weights_of(model):
    return {w.name: w.numpy().astype(float) for w in model.decoder.weights + model.start.weights}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ecg-1", "ecg-2"])
def test_a_trackers_decoder_follows_its_equations(name):
    model = ko.load_model(f"pretrained:{name}")
    frame = trackers.beats(np.random.default_rng(0), 16).ravel() - 0.3
    sensor, units = model.sensor(), model.units.range()
    rule = trackers.reference_track(sensor.counts.from_values(frame), model.bits, sensor.tables())
    bits, thresholds, steps = np.array(list(rule), float).T
    estimate = trackers.reference_decoder(
        2 * bits - 1,
        model.sensing_matrix,
        (sensor.counts.to_values(thresholds) - model.sensing_matrix @ units.mean) / units.scale,
        steps / sensor.tables()["steps"][16],
        weights_of(model),
        mills,
    )
    expected = estimate * units.scale + units.mean
    np.testing.assert_allclose(model.decode(np.packbits(bits > 0)), expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ecg-paced-1", "ecg-paced-2"])
def test_a_paced_decoder_follows_its_equations(name):
    model, frame = ko.load_model(f"pretrained:{name}"), samples.ecg()[:1024]
    counts, tables = model.sensor().counts, model.sensor().tables()
    comparisons = list(pacers.reference_pace(counts.from_values(frame), model.bits, tables))
    expected = pacers.reference_paced_decoder(comparisons, 1024, weights_of(model), mills)
    bits = np.packbits([bit for bit, *_ in comparisons])
    for codec in (ko.load_codec(f"pretrained:{name}"), model):
        np.testing.assert_allclose(codec.decode(bits), counts.to_values(expected), atol=1e-4)
    np.testing.assert_allclose(model(frame[None])[0], counts.to_values(expected), atol=1e-4)
