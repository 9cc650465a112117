"""
From a faulty bank's bits to an exported model
==============================================

A receiver with 32 antennas has comparators that differ from their drawing, and nobody knows what
its channels are like. From recorded bits alone we calibrate it, learn a prior, and export a model.
No clean signal is used on the way. The simulation keeps some only to draw the picture.
"""

import os
import tempfile

import matplotlib.pyplot as plt
import numpy as np
from ai_edge_litert.interpreter import Interpreter

import keras_onebit as ko

QUICK = os.environ.get("ONEBIT_QUICK") == "1"
FRAMES, ANTENNAS, PILOTS, NOISE = (600, 8, 8, 0.02) if QUICK else (10_000, 32, 8, 0.02)
rng = np.random.default_rng(0)


def normal(*shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def channels(count):
    """Each has five paths from about one direction."""
    angles = np.radians(rng.uniform(-90, 90, (count, 1, 1)) + rng.laplace(0, 1.4, (count, 5, 1)))
    waves = normal(count, 5, 1) * np.exp(1j * np.pi * np.sin(angles) * np.arange(ANTENNAS))
    return waves.sum(axis=1) / np.sqrt(5)


phi = np.kron(1j ** (np.arange(PILOTS)[:, None] / PILOTS), np.eye(ANTENNAS))
drawing = {"phi": phi, "thresholds": normal(len(phi))}
offsets, crosstalk = 0.3 * normal(len(phi)), 0.1 * normal(*phi.shape) / np.sqrt(ANTENNAS)


def receiver(h):
    y = h @ (phi + crosstalk).T - drawing["thresholds"] - offsets
    y += np.sqrt(NOISE) * normal(*y.shape)
    return np.where(y.real >= 0, 1, -1) + 1j * np.where(y.imag >= 0, 1, -1)


recorded = receiver(channels(FRAMES))

# %%
# Calibration needs a prior, and a prior needs the comparators. So we begin with a white prior, which
# says only that the channels have a mean of zero. For sparse signals, ``ko.calibrate`` needs none.
white = ko.fit_prior(normal(FRAMES, ANTENNAS), components=1)
sensing = ko.calibrate(r=recorded, **drawing, prior=white)
prior = ko.fit_prior(bits=recorded, sensing=sensing, noise_variance=NOISE)
sensing = ko.calibrate(r=recorded, **drawing, prior=prior)
print(sensing.report)

# %%
# With no data, a model trains on signals that it draws from its prior.
model = ko.build_model("lg_vamp", sensing=sensing, prior=prior, noise_variance=NOISE)
ko.train(model, steps=2 if QUICK else 100)
h = channels(500)
r = receiver(h)
with tempfile.TemporaryDirectory() as folder:
    ko.export(model, folder, format="tflite")
    decoder = Interpreter(f"{folder}/decoder.tflite").get_signature_runner("decode")
    parts = decoder(bits=np.packbits(np.hstack([r.real, r.imag]) > 0, axis=1))["signal"]
real, imaginary = np.split(parts, 2, axis=1)

# %%
# The rival needs no clean signal either: it takes the channels as sparse in the DFT.
dft = np.fft.fft(np.eye(4 * ANTENNAS))[:ANTENNAS]


def in_dft(phi, thresholds):
    return ko.solve("vamp", phi @ dft, r, thresholds) @ dft.T


estimates = {
    "As drawn, sparse in the DFT": in_dft(**drawing),
    "Calibrated, sparse in the DFT": in_dft(**sensing),
    "Calibrated, with the prior": ko.solve("vamp", r=r, **sensing, prior=prior),
    "The same as a model, in TFLite": real + 1j * imaginary,
}
errors = [20 * np.log10(np.linalg.norm(x - h) / np.linalg.norm(h)) for x in estimates.values()]
print(dict(zip(estimates, np.round(errors, 1).tolist(), strict=True)))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
found = sensing["thresholds"] - drawing["thresholds"]
left.axline((0, 0), slope=1, color="grey")
left.plot(offsets.view(float), found.view(float), ".")
left.set(xlabel="True offset", ylabel="Offset found from the bits")
right.bar_label(right.barh(list(estimates), errors), fmt="%.1f", label_type="center", color="white")
right.set(xlabel="NMSE on new channels, dB")
right.invert_yaxis()
plt.savefig("calibration.png")
plt.show()
