"""
The paper's model, from its layers
==================================

Khobahi and Soltanalian turn each step of a classical solver into a layer, and train those layers
together with the comparators. We build their L-RFPI from two Keras layers, train it in a loop of
our own, look at what it has learned, and set it beside the field's usual baselines.

Those baselines take no thresholds, so every method here recovers a signal's direction.
"""

import os

import keras
import matplotlib.pyplot as plt
import numpy as np
import tensorflow as tf

import keras_onebit as ko

QUICK = os.environ.get("ONEBIT_QUICK") == "1"
LENGTH, K, LAYERS, STEPS, SIGNALS = (32, 4, 3, 5, 20) if QUICK else (128, 16, 10, 150, 1000)
USUAL_BITS = 4 * LENGTH
BITS = [LENGTH, USUAL_BITS] if QUICK else [128, 256, 512, 1024]
FLIPS = [0, 0.01, 0.02, 0.05, 0.1]
rng = np.random.default_rng(0)


def unit(x):
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def sparse(count):
    """Unit vectors with K non-zeros."""
    support = rng.permuted(np.tile(np.arange(LENGTH) < K, (count, 1)), axis=1)
    return np.float32(unit(support * rng.normal(size=support.shape)))


def flips(shape, share):
    """A factor of -1 for each bit that is flipped, and of 1 for the others."""
    return np.float32(np.where(rng.random(shape) < share, -1, 1))


def nmse_db(x, x_hat):
    return 10 * np.log10(np.mean(np.sum((x - x_hat) ** 2, axis=1)))


# %%
# The encoder's bits ``r = sign(Φx)`` are exactly ±1, and only their gradient is that of a soft
# sign. It starts from the paper's Gaussian Φ, and passes Φ on to the decoder. As in the paper,
# each round adds a layer, and the loss takes the estimates of all layers so far. One signal in
# eight gets some flipped bits, or the decoder would learn to trust every bit.
def train(bits):
    phi = rng.normal(size=(bits, LENGTH))
    encoder = ko.layers.SoftSignEncoder(
        bits, sensing_matrix=phi, use_thresholds=False, return_sensing=True
    )
    decoder = ko.layers.RFPILayer(LAYERS, direction_only=True, return_sequences=True)
    decoder(encoder(sparse(1)))  # makes the weights

    def adam(rate):
        return keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(rate, LAYERS * STEPS))

    optimizers = adam(1e-3), adam(2e-2)  # Φ needs far smaller steps
    weights = encoder.trainable_weights, decoder.trainable_weights

    @tf.function
    def step(x, factors, depth):
        with tf.GradientTape() as tape:
            r, phi, b = encoder(x)
            estimates = decoder([r * factors, phi, b])[:, :depth]
            loss = tf.reduce_mean(ko.losses.log_weighted(x, estimates)) + sum(decoder.losses)
        gradients = tape.gradient(loss, weights)
        for optimizer, own_gradients, own in zip(optimizers, gradients, weights, strict=True):
            optimizer.apply(own_gradients, own)

    for depth in tf.range(1, LAYERS + 1):
        for _ in range(STEPS):
            shares = rng.uniform(0, 0.06, (64, 1)) * (rng.random((64, 1)) < 1 / 8)
            step(sparse(64), flips((64, bits), shares), depth)
    return encoder, decoder


# %%
# The baselines are the linear estimator of Plan and Vershynin, normalised BIHT, and the adaptive
# outlier pursuit of Yan, Yang and Osher. That is BIHT without the bits that fit worst. All three
# are told K, and the pursuit also the share of flipped bits.
def largest(x, k):
    return x * (np.abs(x) >= np.sort(np.abs(x), axis=1)[:, [-k]])


def linear(phi, r, k):
    return unit(largest(r @ phi, k))


def normalised_biht(phi, r, k, step):
    x = linear(phi, r, k)
    for _ in range(100):
        x = unit(largest(x + step * (r - np.sign(x @ phi.T)) @ phi, k))
    return x


def outlier_pursuit(phi, r, k, share, step):
    x, trusted, fewest_wrong = linear(phi, r, k), np.ones_like(r), np.inf
    for _ in range(100):
        x = unit(largest(x + step * (trusted * (r - np.sign(x @ phi.T))) @ phi, k))
        fits = r * (x @ phi.T)
        wrong = np.sum(fits < 0, axis=1, keepdims=True)
        worst_trusted = np.sort(fits, axis=1)[:, [round(share * len(phi))]]
        trusted = np.where(wrong <= fewest_wrong, fits >= worst_trusted, trusted)
        fewest_wrong = np.minimum(wrong, fewest_wrong)
    return x


def baselines(phi, r, k, share, validation):
    """Their estimates, with the step sizes that do best on `validation`, which is `(x, r)`."""
    iterative = {
        "Normalised BIHT": lambda r, step: normalised_biht(phi, r, k, step),
        "Adaptive outlier pursuit": lambda r, step: outlier_pursuit(phi, r, k, share, step),
    }
    steps = 0.5 ** np.arange(9, dtype=np.float32) / (len(phi) * phi.std())
    estimates = {"Linear estimator": linear(phi, r, k)}
    for name, solve in iterative.items():
        errors = [nmse_db(validation[0], solve(validation[1], step)) for step in steps]
        estimates[name] = solve(r, steps[np.argmin(errors)])
    return estimates


# %%
# All methods get the same bits, of new signals. The normalised mean squared error (NMSE) of unit
# vectors is their mean squared distance.
def scores(encoder, decoder, share):
    def sensed(x):
        r, phi, b = map(np.array, encoder(x))
        return r * flips(r.shape, share), phi, b

    x, held_out = sparse(SIGNALS), sparse(SIGNALS // 4)
    r, phi, b = sensed(x)
    estimates = baselines(phi, r, K, share, (held_out, sensed(held_out)[0]))
    estimates["VAMP, from ko.solve"] = ko.solve("vamp", phi, r)
    estimates["L-RFPI, trained"] = np.array(decoder([r, phi, b]))[:, -1]
    return {name: nmse_db(x, x_hat) for name, x_hat in estimates.items()}


def draw_sweep(panel, points, results, **labels):
    for name, marker in zip(results[0], "v^sx.", strict=True):
        panel.plot(points, [result[name] for result in results], marker=marker, label=name)
    panel.set(ylabel="Direction NMSE, dB", **labels)


def main():
    models = {bits: train(bits) for bits in BITS}
    figure, panels = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")

    for name, values in models[USUAL_BITS][1].iteration_parameters().items():
        if name in ("step_size", "margin", "width", "shrinkage"):
            means = values.reshape(LAYERS, -1).mean(axis=1)  # there is a τ for each coefficient
            panels[0].plot(range(1, LAYERS + 1), means, ".:", label=name)
    panels[0].set(xlabel="Layer", ylabel="Relative to the estimate's RMS", ylim=(0, None))
    panels[0].set_title(f"Learned for {USUAL_BITS} bits")
    panels[0].legend()

    by_bits = [scores(*model, share=0) for model in models.values()]
    draw_sweep(panels[1], BITS, by_bits, xlabel="Bits", title=f"{K} non-zeros of {LENGTH}")
    by_flips = [scores(*models[USUAL_BITS], share) for share in FLIPS]
    percent = 100 * np.array(FLIPS)
    draw_sweep(panels[2], percent, by_flips, xlabel="Flipped bits, %", title=f"{USUAL_BITS} bits")
    figure.legend(*panels[2].get_legend_handles_labels(), loc="outside lower right", ncols=5)
    plt.savefig("paper.png")
    plt.show()


if __name__ == "__main__":
    main()
