"""The SAR decoder, against NumPy that is written from its equations.

It takes one frame at a time, in float64 and in resolutions. Of the package it takes only the
weights and the rule's trace, which the tests of the sensor check.
"""

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.models.sar import frames as layout
from tests import samples, sars

RESOLUTION, TOLERANCE = 2.0**-6, 1e-4
#: No correction leaves the guard, which reaches so many resolutions.
REACH = 3.5
#: Each layer's hop, and the dilations of its two convolutions.
LAYERS = [(None, (1, 2)), (128, (1, 4)), (32, (2, 1)), (128, (1, 2))]


def squeezed(x, knee):
    return 2 * x / np.hypot(knee, x)


def differences(x):
    return np.diff(x, prepend=x[0])


def by_patch(*signals):
    """Row p holds the samples 4p to 4p + 3 of one signal after another."""
    starts = range(0, len(signals[0]), 4)
    return np.array([np.concatenate([x[start : start + 4] for x in signals]) for start in starts])


def convolved(hidden, kernel, dilation):
    """`y[p] = Σ_j hidden[p + j dilation] K_j` for j = -1, 0, 1, with zeros beyond the frame."""
    y = np.zeros_like(hidden)
    for p in range(len(hidden)):
        for j, matrix in zip((-1, 0, 1), np.split(kernel, 3), strict=True):
            if 0 <= p + j * dilation < len(hidden):
                y[p] += hidden[p + j * dilation] @ matrix
    return y


def blurred(power, axis):
    """Weighted means under a bell with a deviation of 1.5 places, which ends after 7."""
    power, means = np.moveaxis(power, axis, 0), []
    for place in range(len(power)):
        near = np.arange(max(place - 7, 0), min(place + 8, len(power)))
        means.append(np.average(power[near], 0, np.exp(-0.5 * ((near - place) / 1.5) ** 2)))
    return np.moveaxis(np.array(means), 0, axis)


def noise_in(slopes, variances, hop, logit_of):
    """What is left of the signal with these slopes, after a gain on each bin of its spectra.

    The windows are 2 hops long, and the bins lie at π (k + ½) / hop, which are the odd ones of a
    transform of 4 hops. A bin's gain is `1 / (1 + power around it / exp(logit_of(its hints)))`.
    """
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) / np.sqrt(hop)
    frequencies = 2 * np.pi * np.fft.rfftfreq(4 * hop)[1::2]
    spans = [slice(start, start + 2 * hop) for start in range(0, len(slopes) + 1, hop)]
    slopes, variances = np.pad(slopes, hop), np.pad(variances, hop)

    spectra = np.array([np.fft.rfft(window * slopes[span], 4 * hop)[1::2] for span in spans])
    spectra /= 1 - 0.97 * np.exp(-1j * frequencies)  # a leaky sum, from slopes to the signal
    power = np.abs(spectra) ** 2 + 0.02
    around = blurred(power, axis=1)
    expected = np.array([[window**2 @ variances[span] + 0.02] for span in spans])
    lasting = blurred(power, axis=0), blurred(around, axis=0)
    hints = np.broadcast_arrays(power, around, *lasting, power.mean(axis=0), expected, frequencies)
    gains = 1 / (1 + around / np.exp(logit_of(np.log(np.stack(hints, axis=-1)))))

    noise = np.zeros(len(slopes))
    for span, kept in zip(spans, gains * spectra, strict=True):
        bins = np.zeros(2 * hop + 1, complex)
        bins[1::2] = kept
        noise[span] += window * 2 * hop * np.fft.irfft(bins)[: 2 * hop]
    return noise[hop:-hop]


def reference_corrections(trace, weights, depth):
    """After each layer. The trace is in 16ths of a resolution, and 32nds of an octave."""

    def dense(name, x):
        return x @ weights[name] + weights[f"{name}_bias"]

    is_free = trace["is_free"]
    slopes = differences(trace["estimate"]) / 16 * is_free
    miss = (trace["estimate"] - trace["prediction"]) / 16
    scale, deviation = (
        np.clip(2 ** (trace[name] / 32) / 16, np.exp(-4), np.exp(6))
        for name in ("log_scale", "log_deviation")
    )
    features = [
        squeezed(miss / scale, 2),
        squeezed(miss, 4),
        squeezed(slopes, 4),
        squeezed(slopes, 24),
        squeezed(differences(slopes), 4),
        np.log(scale) / 2,
        np.log(deviation),
        trace["used"] > 0,
        np.minimum(trace["used"], 4) / 2,
        trace["open_side"],
    ]
    reflections = [trace[name][::4] / 2**14 for name in ("first_reflection", "second_reflection")]
    hidden = dense(
        "inlet", np.column_stack([by_patch(*np.array(features) * is_free), *reflections])
    )
    deviation = np.minimum(deviation, np.exp(2.5))
    step, correction = 0.3 * (1 + 0.3 * deviation), np.zeros(len(slopes))

    for layer, (hop, dilations) in enumerate(LAYERS[:depth]):

        def logit_of(hints, layer=layer):
            return dense(f"share_{layer}", np.maximum(dense(f"bins_{layer}", hints / 2), 0))[..., 0]

        if hop:
            nudge = step * dense(f"nudge_{layer}", hidden).ravel()
            noise = noise_in(slopes + differences(nudge), deviation**2 * is_free, hop, logit_of)
            seen = by_patch(squeezed(noise, 2), squeezed(noise + correction - nudge, 2))
            hidden = hidden + dense(f"noise_{layer}", seen)
        for block, dilation in enumerate(dilations):
            name = f"wide_{layer}_{block}"
            wide = convolved(hidden, weights[name], dilation) + weights[f"{name}_bias"]
            hidden = hidden + dense(f"mix_{layer}_{block}", np.maximum(wide, 0))
        correction = correction + step * dense(f"outlet_{layer}", hidden).ravel()
        if hop:
            correction = correction - noise * (0.5 + 0.3 * dense(f"gain_{layer}", hidden).ravel())
        yield correction * is_free


def encoded(codec):
    """Two frames of ECG. One begins flat, and the other has a loud burst and ends early."""
    sensor, length = codec.sensor(), codec.length
    frames = samples.ecg()[: 2 * length].reshape(2, length)
    frames[0, :80] = 0
    frames[1, 100:130] += np.random.default_rng(0).normal(size=30) * 40
    opening = layout.opening(layout.code_for(RESOLUTION))
    return sensor.encode(frames, opening, [length, length - 50])


def expected_corrections(codec, trace):
    """(layers, frames, n)."""
    weights = {name: each.astype(float) for name, each in codec.stored.weights["decoder"].items()}
    parts = {name: part for name, part in trace._asdict().items() if part is not None}
    frames = [{name: part[i].astype(float) for name, part in parts.items()} for i in range(2)]
    depth = codec.settings.layers
    return np.stack([list(reference_corrections(each, weights, depth)) for each in frames], axis=1)


def check_each_layer(codec):
    rows = encoded(codec)
    trace = codec.sensor().follow(rows)
    for depth, correction in enumerate(expected_corrections(codec, trace), 1):
        assert np.mean(np.abs(correction) < REACH) > 0.9, "the guard would hide a fault"
        expected = trace.estimate / 16 + correction.clip(-REACH, REACH)
        expected[1, -50:] = np.nan
        found = codec.decode(rows, layers=depth) / RESOLUTION
        np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCE)


@pytest.fixture(scope="module")
def model():
    model = sars.short_model(layers=len(LAYERS))
    samples.scramble(model.decoder)
    return model


def test_the_shipped_decoder_follows_its_equations():
    check_each_layer(ko.load_codec("pretrained:universal"))


def test_a_decoder_with_no_zero_weight_follows_its_equations(model):
    check_each_layer(model.codec())


def test_training_sees_the_same_corrections(model):
    """Weights that learn take another form of the convolution, and no guard clips the result."""
    codec, network = model.codec(), model.decoder
    trace = codec.sensor().follow(encoded(codec))
    found = list(network.corrections(network.factors, trace.for_decoder()))
    np.testing.assert_allclose(found, expected_corrections(codec, trace), rtol=0, atol=TOLERANCE)
