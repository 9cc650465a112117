"""
From a faulty bank's bits to an exported model
==============================================

A bank of comparators differs from its drawing: the thresholds have offsets, the entries of Φ are
off, and three comparators are stuck. We calibrate it from its recorded bits, train a decoder behind
the result, and export that. No clean signal is used on the way. The simulation keeps some only to
draw the picture.
"""

import os
import tempfile

import matplotlib.pyplot as plt
import numpy as np
from ai_edge_litert.interpreter import Interpreter

import keras_onebit as ko

QUICK = os.environ.get("ONEBIT_QUICK") == "1"
FRAMES, LENGTH, BITS, K = (1000, 32, 128, 4) if QUICK else (20_000, 128, 512, 16)
rng = np.random.default_rng(0)

phi, thresholds = rng.normal(size=(BITS, LENGTH)) / np.sqrt(K), 0.4 * rng.normal(size=BITS)
real_phi = phi + 0.2 * rng.normal(size=phi.shape) / np.sqrt(K)
real_thresholds = thresholds + 0.2 * rng.normal(size=BITS)
real_thresholds[:3] = np.inf


def sparse(count):
    return rng.normal(size=(count, LENGTH)) * (rng.random((count, LENGTH)).argsort(axis=1) < K)


def bank(x):
    return np.where(x @ real_phi.T >= real_thresholds, 1, -1)


# %%
# Calibration sees the drawing and the bits, and nothing else. Its report needs no truth.
sensing = ko.calibrate(phi, bank(sparse(FRAMES)), thresholds)
print(sensing.report)

# %%
# With no data, a model trains on synthetic sparse signals. Its export takes the bank's packed bits.
model = ko.build_model("lg_vamp", sensing=sensing, sparsity=K, layers=2 if QUICK else None)
ko.train(model, steps=2 if QUICK else 50)
x = sparse(500)
r = bank(x)
with tempfile.TemporaryDirectory() as folder:
    ko.export(model, folder, format="tflite")
    decoder = Interpreter(f"{folder}/decoder.tflite").get_signature_runner("decode")
    exported = decoder(bits=np.packbits(r > 0, axis=1))["signal"]

# %%
# The last bar is what somebody would get who knew the real comparators.
estimates = {
    "solve, as drawn": ko.solve("vamp", phi, r, thresholds),
    "solve, calibrated": ko.solve("vamp", r=r, **sensing),
    "The exported model": exported,
    "solve, with the truth": ko.solve("vamp", real_phi[3:], r[:, 3:], real_thresholds[3:]),
}
shares = [np.sum((each - x) ** 2, axis=1) / np.sum(x**2, axis=1) for each in estimates.values()]
errors = 10 * np.log10(np.mean(shares, axis=1))
for name, error in zip(estimates, errors, strict=True):
    print(f"{name}: {error:.1f} dB")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
left.axline((0, 0), slope=1, color="grey")
left.plot((real_thresholds - thresholds)[3:], (sensing["thresholds"] - thresholds)[3:], ".")
left.set(xlabel="True offset", ylabel="Offset found from the bits")
right.bar_label(right.barh(list(estimates), errors), fmt="%.1f", label_type="center", color="white")
right.set(xlabel="NMSE on new signals, dB")
right.invert_yaxis()
plt.savefig("calibration.png")
plt.show()
