"""Pictures of scikit-image, and one small model for them, which each process trains once."""

from functools import cache
from unittest import mock

import numpy as np
from skimage import color, data, util

import keras_onebit as ko

SMALL = {"block": 8, "layers": 2, "stages": 4}


def grey(name):
    picture = getattr(data, name)()
    return util.img_as_ubyte(color.rgb2gray(picture)) if picture.ndim == 3 else picture


def training_pictures():
    return [grey(name) for name in ("astronaut", "rocket", "coins", "chelsea", "coffee")]


def unseen():
    """(256, 256), uint8."""
    return data.camera()[::2, ::2]


def psnr(picture, estimate, peak=255):
    with np.errstate(divide="ignore"):  # an exact estimate
        return 10 * np.log10(peak**2 / np.mean((picture.astype(float) - estimate) ** 2))


@cache
def camera():
    model = ko.build_model("lg_net", **SMALL)
    with mock.patch("keras_onebit.models.camera.model.ROUNDS", 5):
        ko.train(model, training_pictures(), steps=100, verbose=False)
    return model


def scrambled(**options):
    """An untrained model with no zero weight in its decoder, so that every path counts."""
    model, rng = ko.build_model("lg_net", **options), np.random.default_rng(0)
    for weight in model.decoder.trainable_weights:
        weight.assign(weight.numpy() + rng.normal(size=weight.shape) * 0.03)
    return model
