"""Making a model, and opening a saved one without running anything that the file names."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from keras_onebit.codec.stored import StoredModel, damaged, read_model
from keras_onebit.models import family_for
from keras_onebit.models.base import BaseModel
from keras_onebit.models.family import Hardware
from keras_onebit.settings import Settings, resolve
from keras_onebit.signals.mixture import MixturePrior


def build_model(
    architecture: str,
    length: int | None = None,
    bits: int | None = None,
    layers: int | None = None,
    *,
    sparsity: int | Iterable[int] | None = None,
    basis: str = "auto",
    stages: int | None = None,
    noise: float | None = None,
    flip: float = 0.0,
    sensing: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    freeze: str | Iterable[str] = (),
    paper: bool = False,
    seed: int = 0,
    encoder: str = "bank",
    matrix: str = "float",
    shape: Iterable[int] | None = None,
    prior: MixturePrior | None = None,
    noise_variance: float | None = None,
    block: int | None = None,
    stable: bool = False,
) -> BaseModel:
    """An untrained model.

    Args:
        architecture: `l_` (direction only) or `lg_`, and then rfpi, biht, amp, vamp or net.
        length: n, samples a frame (128).
        bits: m, comparator bits a frame (512).
        layers: decoder iterations (9 for RFPI and BIHT, or 30 with `paper`; 12 for AMP and
            VAMP; 3 for the network; 8 with a prior).
        sparsity: K of the synthetic training signals. BIHT keeps the largest when it decodes.
        basis: auto, identity, dct, dct2 or pca.
        stages: groups of comparators, each with thresholds that earlier bits move (1).
        noise: train for Gaussian noise before the comparators, at this SNR in dB.
        flip: train for this share of inverted bits.
        sensing: fixed hardware, as an `.npz` file or a dict of `phi` and, optionally,
            `thresholds` and `feedback` in the user's units. Only the decoder learns. For VAMP they
            may be complex, and a frame's bits are then those of I and then those of Q.
        freeze: any of sensing_matrix, thresholds, step_size, shrinkage and start.
        paper: the paper's layers and its training on soft signs.
        seed: of the initial weights and of the training batches.
        encoder: a "bank" of comparators; a "tracker", which is one comparator whose threshold
            follows the signal; "paced", which also chooses when to compare; or "sar", which
            compares each sample for as long as that pays, and takes no `bits`. The last two
            need lg_net.
        matrix: a bank's entries: "float", "int8" (whole numbers up to 127) or "sign" (±1).
        shape: (height, width[, channels]) if the frames are images. It sets `length`.
        prior: for lg_vamp behind `sensing`, a prior of whole signals from `fit_prior`, in the
            place of the sparse one. It also says whether the signals are complex.
        noise_variance: for lg_vamp behind `sensing`, that of the noise before a comparator; with
            complex bits, of both parts together. By default it is estimated for each frame.
        block: for lg_net, take pictures of any sizes, in blocks of this many pixels a side: 4 to
            32, in steps of 4. A block is a frame, by default with 1 bit a pixel in 16 stages, and
            the decoder's 6 layers see across blocks.
        stable: RFPI or BIHT in the stable form and at the paper's depth, into which `load_weights`
            takes the weights of a model of format version 6 or below.

    >>> build_model("lg_rfpi", length=16, bits=64, layers=3).sensing_matrix.shape
    (64, 16)
    """
    options = dict(locals())
    del options["prior"], options["noise_variance"]
    family = family_for(encoder, block is not None)
    hardware = options["sensing"] = family.hardware(encoder, sensing, prior, noise_variance)
    return model_for(resolve(**options), hardware)


def model_for(settings: Settings, hardware: Hardware | None) -> BaseModel:
    model = settings.family.model_class()(settings)
    if hardware is not None:
        hardware.install(model)
    return model


def load_model(path: str | os.PathLike[str]) -> BaseModel:
    """Open a `.keras` file of this package, the folder of a run, or `pretrained:NAME`.

    Only numbers and plain settings are read: no class or function is looked up by a name
    from the file.
    """
    return restored(read_model(path), path)


def restored(stored: StoredModel, name: object = "The model's file") -> BaseModel:
    model = stored.settings.family.model_class().without_weights(stored)
    parts = model.parts()
    if set(stored.weights) != set(parts):
        raise damaged(name)
    try:
        for part, layer in parts.items():
            layer.assign_named(stored.weights[part])
    except ValueError as error:
        raise damaged(name) from error
    return model


def converted(stored: StoredModel) -> bytes:
    """The decoder as a codec runs it."""
    return restored(stored).codec().engine().content
