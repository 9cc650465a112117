"""The same decoders in vectorised float32 NumPy, with a model's own parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.architectures import ARCHITECTURES
from keras_onebit.models import OneBitModel

Array = np.ndarray


def decoder(model: OneBitModel) -> Callable[[Array], Array]:
    """For a model of synthetic signals, without feedback."""
    weights = tf.nest.map_structure(np.array, model.decoder_tensors())
    stacked = weights["parameters"]
    layers = [{name: stacked[name][i] for name in stacked} for i in range(model.depth)]
    run = {"rfpi": _rfpi, "biht": _biht, "amp": _amp}[ARCHITECTURES[model.architecture].method]

    def decode(bits: Array) -> Array:
        r = np.unpackbits(bits, axis=1, count=model.bits) * np.float32(2) - 1
        z = r @ weights["start_matrix"] + weights["start_bias"]
        z = run(model, weights["phi"], weights["thresholds"], r, z, layers)
        return z * weights["scale"] if model.recovers_amplitude else _unit(z)

    return decode


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)[:, None]


def _unit(z: Array) -> Array:
    return z / np.sqrt(_dot(z, z) + 1e-20)


def _rfpi(model: OneBitModel, phi: Array, b: Array, r: Array, z: Array, layers: Any) -> Array:
    on_sphere = not model.recovers_amplitude
    point = z = _unit(z) if on_sphere else z
    for p in layers:
        e = point @ phi.T
        np.subtract(b, e, out=e)
        e *= r
        np.maximum(e, 0, out=e)
        e *= r
        d = e @ phi
        violated = _dot(e, e)
        cap = (1 + 1 / (1 + p["caution"] * violated)) * violated / (_dot(d, d) + 1e-12)
        step = np.minimum(p["step_size"], cap)
        moved = point + step * (d - _dot(d, point) * point if on_sphere else d)
        new = moved - np.clip(moved, -p["shrinkage"], p["shrinkage"])
        new = _unit(new) if on_sphere else new
        point, z = new + p["momentum"] * (new - z), new
    return z


def _biht(model: OneBitModel, phi: Array, b: Array, r: Array, z: Array, layers: Any) -> Array:
    point = z = z if model.recovers_amplitude else _unit(z)
    cut = model.length - max(model.settings.sparsity)
    for p in layers:
        e = (p["slope"] * point) @ phi.T
        e -= p["slope"] * b
        np.subtract(r, np.tanh(e, out=e), out=e)
        new = point + p["step_size"] * (e @ phi)
        size = np.abs(new)
        new *= size >= np.partition(size, cut, axis=1)[:, cut, None]
        point, z = new + p["momentum"] * (new - z), new
    return z


def _sigmoid(x: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * x)


def _amp(model: OneBitModel, phi: Array, b: Array, r: Array, z: Array, layers: Any) -> Array:
    z = z if model.recovers_amplitude else _unit(z) * (0.85 * model.length**0.5)
    first = layers[0]
    v, s, density = first["start_variance"], r * first["start_message"], first["start_density"]
    for p in layers:
        precision = (p["variance_gain"] * v + p["noise"]) ** -0.5
        weighted = r * precision
        c = (z @ phi.T - b - p["onsager"] * v * s) * weighted
        h = (np.sqrt(c * c + 3.2) - c) * (0.25 + 0.25 * np.tanh(1.075 - 0.975 * c))
        s = h * weighted
        curvature = np.maximum(_dot(h, h + c) / model.bits, 0.005)
        t = 1 / (curvature * precision**2 * p["column_energy"])
        observed = z + p["step_size"] * p["step_shape"] * t * (s @ phi)

        t = t * (p["denoiser_noise"] * p["noise_shape"])
        ratio = density / p["start_density"]
        odds = ratio ** p["odds_feedback"] * p["odds"] * (1 - p["start_density"]) / (1 - density)
        spike = p["spike"] * p["spike_shape"]
        slab = ratio ** p["slab_feedback"] * (p["slab"] * p["slab_shape"])
        narrow, wide, power = 1 / (spike + t), 1 / (slab + t), observed**2
        evidence = np.log((odds * p["odds_shape"]) ** 2 * wide / narrow) + power * (narrow - wide)
        active = _sigmoid(0.5 * evidence)
        gap = slab * wide - spike * narrow
        gain = spike * narrow + active * gap
        spread = (gain * t + active * (1 - active) * gap**2 * power) @ p["column_energy"][:, None]
        z = z + p["damping"] * (gain * observed - z)
        v = v + min(p["damping"], 1) * (spread / model.bits - v)
        density = np.clip(active.mean(axis=1, keepdims=True), 0.005, 0.9)
    return z
