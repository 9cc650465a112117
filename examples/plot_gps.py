"""
Satellites in one-bit GPS samples
=================================

A GPS receiver hears a few satellites far below the noise. Each has its own code, delay and Doppler
shift, so the signal is sparse among all such candidates. We solve for all of them at once, from the
sign of a real intermediate frequency, and set a correlator beside that.

Give a file of real int8 samples at 12 MHz, with the carrier at 3 MHz: ``python plot_gps.py FILE``.
Ours is ``sample/L1_20211125_004000_12MHz_I.bin`` of https://github.com/tomojitakasu/PocketSDR
(T. Takasu, BSD-2-Clause). Without a file, three simulated satellites stand in for it.
"""

import os
import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import fft, signal
from scipy.sparse.linalg import LinearOperator

import keras_onebit as ko

QUICK = os.environ.get("ONEBIT_QUICK") == "1"
RATE, CARRIER, SAMPLES, DELAYS = 12e6, 3e6, 12_000, 2_000  # for each millisecond
FRAMES, DOPPLERS = (2, np.arange(-1, 2) * 1e3) if QUICK else (10, np.arange(-10, 11) * 500.0)
G2_DELAYS = [5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258, 469, 470]
G2_DELAYS += [471, 472, 473, 474, 509, 512, 513, 514, 515, 516, 859, 860, 861, 862]

# %%
# A column of Φ is a millisecond of one satellite's C/A code, delayed, on a shifted carrier. That
# makes 1.3 million columns, which FFTs apply. We keep the main lobe of each code's spectrum.
g1, g2 = (signal.max_len_seq(10, taps=taps)[0] for taps in ([7], [8, 7, 4, 2, 1]))
chips = np.arange(SAMPLES) * 1023 // SAMPLES
codes = np.array([1.0 - 2 * (g1 ^ np.roll(g2, delay))[chips] for delay in G2_DELAYS])
lobe = np.r_[: DELAYS // 2, -DELAYS // 2 : 0]
spectra = fft.fft(codes)[:, None, lobe].astype(np.complex64)
carriers = np.exp(2j * np.pi * np.outer(CARRIER + DOPPLERS, np.arange(SAMPLES) / RATE))
grid = (len(codes), len(DOPPLERS), DELAYS)


def forward(x):
    bands = np.zeros_like(carriers)
    bands[:, lobe] = (fft.fft(x.reshape(grid).astype(np.complex64)) * spectra).sum(axis=0)
    return (fft.ifft(bands) * carriers).sum(axis=0)


def adjoint(y):
    bands = fft.fft(y * carriers.conj())[:, lobe].astype(np.complex64)
    return fft.ifft(bands * spectra.conj()).ravel() * (DELAYS / SAMPLES)


phi = LinearOperator((SAMPLES, np.prod(grid)), forward, adjoint, dtype=complex)
if len(sys.argv) > 1:
    samples = np.fromfile(sys.argv[1], np.int8, FRAMES * SAMPLES).reshape(FRAMES, SAMPLES)
else:
    samples = np.random.default_rng(0).normal(size=(FRAMES, SAMPLES))
    for prn, column, delay in (3, 0, 1236), (14, 1, 7776), (27, 2, 10104):
        samples += 0.15 * np.roll(codes[prn - 1], delay) * carriers[column].real
r = np.where(samples >= 0, 1, -1)

# %%
# The correlator is Φᴴr. For the solver the noise is the unit of amplitude. Both add up the power
# of several milliseconds, and keep each satellite's strongest candidate. The solver stretches
# strong peaks, but erases weak ones before the frames are added, and so it warns of that.
found = {
    "Correlator": np.array([adjoint(frame) for frame in r]),
    "vamp": ko.solve("vamp", phi, r, noise_variance=1.0, iterations=4),
}
for shift, (name, x) in zip((-0.2, 0.2), found.items(), strict=True):
    power = np.square(np.abs(x)).sum(axis=0).reshape(len(codes), -1)
    peaks = 10 * np.log10(power.max(axis=1) / np.median(power.max(axis=1)))
    for row in np.flatnonzero(peaks > 1.5):
        doppler, delay = divmod(power[row].argmax(), DELAYS)
        print(f"{name}: PRN {row + 1}, {DOPPLERS[doppler]:.0f} Hz, sample {delay * 6}")
    plt.bar(np.arange(1, 33) + shift, peaks, 0.4, label=name)
plt.gca().set(xlabel="Satellite (PRN)", ylabel="Peak over the median satellite's, dB")
plt.title(os.path.basename(sys.argv[1]) if len(sys.argv) > 1 else "Simulated stand-in")
plt.margins(y=0.15)
plt.legend(loc="upper center", ncols=2)
plt.savefig("gps.png")
plt.show()
