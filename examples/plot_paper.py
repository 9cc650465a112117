"""
The paper in five minutes
=========================

Khobahi and Soltanalian turn each step of a classical solver into a layer, and train those layers
together with the comparators. We build their LG-RFPI from two Keras layers, train it on sparse
signals, and set it beside G-RFPI, the solver that it comes from.

``onebit train --arch lg_rfpi`` makes the same model with a longer schedule and a better result.
"""

import os

import keras
import matplotlib.pyplot as plt
import numpy as np

import keras_onebit as ko

QUICK = os.environ.get("ONEBIT_QUICK") == "1"
LENGTH, BITS, K, LAYERS, STEPS = (32, 128, 4, 8, 20) if QUICK else (128, 512, 16, 30, 1500)
rng = np.random.default_rng(0)
keras.utils.set_random_seed(0)


def sparse(count):
    """Signals with K non-zeros, scaled to the unit variance that the layers expect."""
    support = rng.permuted(np.tile(np.arange(LENGTH) < K, (count, 1)), axis=1)
    return np.float32(support * rng.normal(size=support.shape) * np.sqrt(LENGTH / K))


# %%
# The encoder gives the bits ``r = sign(Φx − b)``. They are exactly ±1, and only their gradient is
# that of a soft sign. It also passes Φ and b on, because every layer of the decoder needs them.
signal = keras.Input((LENGTH,))
encoder = ko.layers.SoftSignEncoder(BITS, return_sensing=True, seed=0)
decoder = ko.layers.RFPILayer(LAYERS)
model = keras.Model(signal, decoder(encoder(signal)))

# %%
# Before any training, Φ and b are random. The classical solver gets those bits, and as many
# iterations as it takes by default: 100.
x = sparse(1000)  # for the test alone
r, phi, b = map(np.array, encoder(x))
estimates = {
    "G-RFPI": ko.solve("rfpi", phi, r, b),
    "LG-RFPI, untrained": np.array(decoder([r, phi, b])),
}

# %%
# Training is plain Keras. First Φ and b learn together with the decoder. Then they stay fixed, and
# the decoder's step sizes and shrinkage thresholds go on at a higher rate than Φ would bear.
for encoder.trainable, rate in (True, 3e-4), (False, 1e-2):
    examples = sparse(64 * STEPS)
    model.compile(keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(rate, STEPS)), "mse")
    model.fit(examples, examples, batch_size=64, verbose=0)

r, phi, b = encoder(x)
assert set(np.unique(r)) == {-1, 1}  # the decoder is told nothing else about x
estimates["LG-RFPI, trained"] = np.array(decoder([r, phi, b]))

# %%
# The normalised mean squared error (NMSE) is the mean of each signal's relative error.
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for (name, x_hat), marker in zip(estimates.items(), "x+.", strict=True):
    errors = np.sum((x - x_hat) ** 2, axis=1) / np.sum(x**2, axis=1)
    label = f"{name}: {10 * np.log10(errors.mean()):.1f} dB"
    left.ecdf(10 * np.log10(errors), label=label)
    right.plot(x_hat[0], marker)
left.set(xlabel="A signal's error, dB", ylabel="Share of the signals with less error")
left.set_title(f"{K} non-zeros of {LENGTH}, from {BITS} bits")
left.legend(title="NMSE", loc="upper center", bbox_to_anchor=(0.5, -0.17))
right.vlines(np.arange(LENGTH), 0, x[0], color="black", linewidth=1)
right.set(xlabel="Sample", title="The first signal (lines) and its estimates")
plt.savefig("paper.png")
plt.show()
