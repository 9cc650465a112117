"""
MIMO channels from one-bit pilots
=================================

A base station with 64 antennas keeps only the signs of I and Q. We fit a prior to example channels,
and draw NMSE against SNR beside the two estimators that papers on this problem compare with.
Then we add thresholds and feedback, and export that estimator to TFLite.

Give your own channels as a complex array (count, antennas): ``python plot_mimo.py FILE.npy``.
Ours need no file. They are simulated here: a linear array behind one cluster of 2° spread.
"""

import os
import sys
import tempfile

import matplotlib.pyplot as plt
import numpy as np
from ai_edge_litert.interpreter import Interpreter
from scipy.special import softmax

import keras_onebit as ko

QUICK = os.environ.get("ONEBIT_QUICK") == "1"
COUNT, ANTENNAS, PILOTS = (3000, 16, 4) if QUICK else (30_000, 64, 8)
SNRS = [-10, 10] if QUICK else [-10, -5, 0, 5, 10, 20, 30]
rng = np.random.default_rng(0)


def normal(*shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


if len(sys.argv) > 1:
    channels = rng.permutation(np.load(sys.argv[1])).astype(complex)
else:  # each is the sum of 20 paths, at angles that have a Laplace distribution
    angles = np.radians(rng.uniform(-90, 90, (COUNT, 1)) + rng.laplace(0, 2**0.5, (COUNT, 20)))
    gains, steps = normal(COUNT, 20), np.exp(1j * np.pi * np.sin(angles))
    channels = np.stack([(gains * steps**k).sum(axis=1) for k in range(ANTENNAS)], axis=1)
channels /= np.sqrt(np.mean(np.abs(channels) ** 2))
h, examples = np.split(channels, [min(300, len(channels) // 10)])
pilots = np.linspace(0.5, 1, PILOTS) * np.exp(0.5j * np.pi * np.arange(PILOTS) / PILOTS)
phi = np.kron(pilots[:, None] / np.sqrt(np.mean(np.abs(pilots) ** 2)), np.eye(h.shape[1]))


def nmse_db(estimate):
    return 20 * np.log10(np.linalg.norm(estimate - h) / np.linalg.norm(h))


# %%
# Bussgang's estimator is the best linear one for a Gaussian channel, and the arcsine law gives it
# the covariance of the bits. The mixture of Fesl et al. has one for each component of the prior,
# weighted by how well that covariance explains the bits. Both take the channels' mean as zero.
def bussgang(prior, r, noise):
    estimates, scores = [], []
    for weight, mean, covariance in zip(prior.weights, prior.means, prior.covariances, strict=True):
        cross = phi @ (covariance + np.outer(mean, mean.conj()))
        analogue = cross @ phi.conj().T + noise * np.eye(len(phi))
        scale = analogue.diagonal().real[:, None] ** -0.5
        of_bits = 4 / np.pi * np.arcsin((scale * analogue * scale.T).view(float).clip(-1, 1))
        whitened = np.linalg.solve(of_bits.view(complex), r.T).T
        estimates.append(whitened @ (2 / np.sqrt(np.pi) * scale * cross).conj())
        misfit = np.sum(r.conj() * whitened, axis=1).real
        scores.append(np.log(weight) - misfit - np.linalg.slogdet(of_bits.view(complex))[1])
    return np.einsum("kb,kbn->bn", softmax(scores, axis=0), estimates)


# %%
# All three get the same bits and the noise level, and the last two the same prior.
gaussian, mixture = ko.fit_prior(examples, components=1), ko.fit_prior(examples)
curves = {"Bussgang": [], "Mixture of Bussgang's estimators": [], "vamp": []}
for snr in SNRS:
    noise = 10 ** (-snr / 10)
    y = h @ phi.T + np.sqrt(noise) * normal(len(h), len(phi))
    r = np.where(y.real >= 0, 1, -1) + 1j * np.where(y.imag >= 0, 1, -1)
    ours = ko.solve("vamp", phi, r, prior=mixture, noise_variance=noise)
    estimates = bussgang(gaussian, r, noise), bussgang(mixture, r, noise), ours
    for curve, estimate in zip(curves.values(), estimates, strict=True):
        curve.append(nmse_db(estimate))

# %%
# Without thresholds, the error rises again at high SNR. With feedback, each antenna's threshold
# closes in on its channel from pilot to pilot. A model unrolls the same estimator into eight
# layers, for one noise level. Its export takes the bits of I and then those of Q, and gives the
# real parts and then the imaginary ones.
turns, steps = 1j ** (np.arange(PILOTS) / PILOTS), 0.75 * 0.65 ** np.arange(PILOTS)
each_antenna, noise = np.eye(h.shape[1]), 0.1
array = {
    "phi": np.kron(turns[:, None], each_antenna),
    "feedback": np.kron(np.tril(np.outer(turns, steps / turns), -1), each_antenna),
}
model = ko.build_model("lg_vamp", sensing=array, prior=mixture, noise_variance=noise)
ko.train(model, examples, steps=5 if QUICK else 100)
with tempfile.TemporaryDirectory() as folder:
    ko.export(model, folder, format="tflite")
    decoder = Interpreter(f"{folder}/decoder.tflite").get_signature_runner("decode")
    parts = decoder(bits=model.encode(h, noise_variance=noise))["signal"]
real, imaginary = np.split(parts, 2, axis=1)
exported = nmse_db(real + 1j * imaginary)

for name, curve in curves.items():
    print(f"{name}: {np.round(curve, 1)} dB at an SNR of {SNRS} dB")
    plt.plot(SNRS, curve, "o-", label=name)
print(f"The exported model, with feedback: {exported:.1f} dB at an SNR of 10 dB")
plt.plot(10, exported, "*", markersize=14, label="lg_vamp with feedback, in TFLite")
plt.gca().set(xlabel="SNR, dB", ylabel="NMSE, dB", title=f"{h.shape[1]} antennas, {PILOTS} pilots")
plt.legend()
plt.savefig("mimo.png")
plt.show()
