"""
Your own Keras model and decoder
================================

The layers are ordinary Keras layers, so they mix with yours. Our signals here are spikes that are
never negative, as in a spectrum. We write a decoder that knows this, and train it in one model with
the shipped ``RFPILayer`` and with a plain network. All three get the same bits.
"""

import os

import keras
import matplotlib.pyplot as plt
import numpy as np

import keras_onebit as ko

QUICK = os.environ.get("ONEBIT_QUICK") == "1"
LENGTH, BITS, K, LAYERS, STEPS = 64, 128, 8, 12, 20 if QUICK else 4000
rng = np.random.default_rng(0)
keras.utils.set_random_seed(0)


def spikes(count):
    support = rng.permuted(np.tile(np.arange(LENGTH) < K, (count, 1)), axis=1)
    return np.float32(support * np.abs(rng.normal(size=support.shape)) * np.sqrt(LENGTH / K))


# %%
# A decoder has two methods. ``defaults`` gives the initial value of each parameter in each
# iteration, and they all learn. ``iterate`` takes one step: to the bits, and then to the prior.
@keras.saving.register_keras_serializable(package="example")
class NonNegative(ko.layers.UnrolledLayer):
    def defaults(self, length, statistics):
        fading = 0.8 ** np.arange(self.iterations)
        return {"step": fading, "shrinkage": 0.3 * fading, "slope": 1 / fading}

    def iterate(self, problem, state, parameters):
        (z,) = state
        wrong = problem.signs - keras.ops.tanh(parameters["slope"] * problem.margins(z))  # Φz − b
        z += parameters["step"] * problem.back_project(wrong)  # Φᵀ wrong
        return (keras.ops.relu(z - parameters["shrinkage"]),)


# %%
# The encoder gives ``[bits, Φ, thresholds]``. An unrolled decoder takes all three, and the network
# only the bits. The comparators learn too, from the sum of the three losses.
signal = keras.Input((LENGTH,))
sensed = ko.layers.SoftSignEncoder(BITS, return_sensing=True, seed=0)(signal)
hidden = keras.layers.Dense(512, activation="relu")(sensed[0])
outputs = {
    "Dense network": keras.layers.Dense(LENGTH)(hidden),
    "RFPILayer": ko.layers.RFPILayer(LAYERS)(sensed),
    "NonNegative": NonNegative(LAYERS)(sensed),
}
model = keras.Model(signal, list(outputs.values()))
rate = keras.optimizers.schedules.CosineDecay(3e-3, STEPS)
model.compile(keras.optimizers.Adam(rate), ["mse"] * 3)
examples = spikes(64 * STEPS)
model.fit(examples, [examples] * 3, batch_size=64, verbose=0)

# %%
# The test is on new signals. To use such a decoder in ``ko.build_model``, ``ko.solve`` and the
# exports too, give it a name with ``ko.register_decoder``.
x = spikes(1000)
figure, panels = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
for panel, name, x_hat in zip(panels, outputs, np.array(model(x)), strict=True):
    nmse = np.mean(np.sum((x - x_hat) ** 2, axis=1) / np.sum(x**2, axis=1))
    panel.vlines(np.arange(LENGTH), 0, x[0], color="black", linewidth=1, label="The first signal")
    panel.plot(x_hat[0], ".", label="Its estimate")
    panel.set(xlabel="Sample", title=f"{name}: {10 * np.log10(nmse):.1f} dB NMSE")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
plt.savefig("own_decoder.png")
plt.show()
