"""
A photograph from one bit a pixel
=================================

A compressive camera compares as many mixtures of the pixels with thresholds as there are pixels.
Φ would have four billion entries, so it is an operator. We recover the picture twice: with a prior
that is fitted to the patches of other pictures, and with a denoiser from scikit-image.

Give your own picture: ``python plot_photograph.py FILE``. Ours come with scikit-image
(``pip install scikit-image``), whose ``camera``, by Lav Varshney, stands in without a file.
"""

import os
import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator
from skimage import color, data, io, restoration, transform, util

import keras_onebit as ko

SIDE = 64 if os.environ.get("ONEBIT_QUICK") == "1" else 256


def prepared(picture):
    """A grey square, from 0 to 1."""
    grey = color.rgb2gray(picture[..., :3]) if picture.ndim == 3 else picture
    side = min(grey.shape)
    return transform.resize(util.img_as_float(grey)[:side, :side], (SIDE, SIDE))


if len(sys.argv) > 1:
    x = prepared(np.load(sys.argv[1]) if sys.argv[1].endswith(".npy") else io.imread(sys.argv[1]))
else:
    x = prepared(data.camera())

# %%
# Φ flips the signs of random pixels and takes a DCT. The thresholds are what a mid-grey picture
# would give, with a dither that lets the bits tell the contrast.
rng = np.random.default_rng(0)
flips = rng.choice([-1.0, 1.0], x.size)
phi = LinearOperator(
    (x.size, x.size),
    matvec=lambda picture: fft.dct(flips * picture, norm="ortho"),
    rmatvec=lambda values: flips * fft.idct(values, norm="ortho"),
    dtype=float,
)
thresholds = phi @ np.full(x.size, 0.5) + 0.1 * rng.normal(size=x.size)
r = np.where(phi @ x.ravel() >= thresholds, 1, -1)

# %%
# A prior is a fitted mixture, or any function of a noisy batch and each picture's noise level.
names = "astronaut", "rocket", "coins", "chelsea", "brick", "grass"
patches = ko.fit_prior([prepared(getattr(data, name)()) for name in names], patch=8)


def total_variation(noisy, sigma):
    return list(map(restoration.denoise_tv_chambolle, noisy, sigma))


pictures = {"Original": x}
for name, prior in ("Total variation", total_variation), ("Fitted patches", patches):
    found = ko.solve("vamp", phi, r, thresholds, prior=prior, shape=x.shape)
    pictures[f"{name}: {-10 * np.log10(np.mean((found - x) ** 2)):.1f} dB PSNR"] = found

_, panels = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray", vmin=0, vmax=1)
    panel.set(title=title, xticks=[], yticks=[])
plt.savefig("photograph.png")
plt.show()
