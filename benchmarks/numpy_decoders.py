"""The same decoders in vectorised float32 NumPy, with a model's own parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from keras_onebit.decoders import architectures
from keras_onebit.models.autoencoder import OneBitModel

Array = np.ndarray


def decoder(model: OneBitModel) -> Callable[[Array], Array]:
    """For a model of synthetic signals, without feedback."""
    weights = tf.nest.map_structure(np.array, model.decoder_tensors())
    stacked = weights["parameters"]
    layers = [
        {name: stacked[name][i] for name in stacked} | weights["shared"] for i in range(model.depth)
    ]
    runs = {"rfpi": _robust, "biht": _robust, "amp": _amp, "vamp": _vamp}
    run = runs[architectures()[model.architecture].method]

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


def _robust(model: OneBitModel, phi: Array, b: Array, r: Array, z: Array, layers: Any) -> Array:
    n, on_sphere = model.length, not model.recovers_amplitude
    z, e = _unit(z) if on_sphere else z, r
    for p in layers:
        level = np.sqrt(_dot(z, z) / n + b @ b / (4 * len(b)) + 1e-12)
        e = z @ phi.T - (p["memory"] * level) * e
        e -= b
        e += r * (p["margin"] * level)
        np.square(e, out=e)
        e *= -((p["width"] * level) ** -2)
        np.exp(np.maximum(e, -60, out=e), out=e)  # denormal numbers would be slow
        e *= r
        u = z + p["step_size"] * level * (e @ phi)
        if not on_sphere:
            u += z * np.tanh(p["gain_step"] * (e @ b)[:, None] / (len(b) * level))
        size = np.abs(u)
        if model.needs_sparsity:
            cut = n - max(model.settings.sparsity)
            size *= size >= np.partition(size, cut, axis=1)[:, cut, None]
        z = np.copysign(np.clip((1 + p["firmness"]) * (size - p["shrinkage"] * level), 0, size), u)
        z = _unit(z) if on_sphere else p["gain"] * z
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
        posterior_variance = (gain * t + active * (1 - active) * gap**2 * power) @ p[
            "column_energy"
        ][:, None]
        z = z + p["damping"] * (gain * observed - z)
        v = v + min(p["damping"], 1) * (posterior_variance / model.bits - v)
        density = np.clip(active.mean(axis=1, keepdims=True), 0.005, 0.9)
    return z


def _vamp(model: OneBitModel, phi: Array, b: Array, r: Array, z: Array, layers: Any) -> Array:
    z = z if model.recovers_amplitude else _unit(z) * (0.85 * model.length**0.5)
    first, (m, n) = layers[0], phi.shape
    basis, mixing, energies = first["basis"], first["mixing"], first["energies"]
    p = (z * first["start_weight"]) @ phi.T - r * first["start_message"]
    v, density, noise = first["start_variance"], first["start_density"], first["start_noise"]
    a = rotated = np.zeros_like(z)
    u, flip, log_gain = np.float32([1, 0.02, 0])
    for own in layers:
        cavity, gain = v * own["variance_gain"], np.exp(log_gain)
        sigma = np.sqrt(cavity + noise)
        c = (p - gain * b) * (r / sigma)
        against = _sigmoid(c * (-1.5976 - 0.070566 * c * c))
        surprise = 1 / (1 - flip - (1 - 2 * flip) * against)
        h = np.exp(np.maximum(-0.5 * c * c, -30)) * surprise * (0.39894 * (1 - 2 * flip))
        pull, misfit, strength = h * r, _dot(h, c) / m, _dot(h, h) / m
        k = np.clip(np.maximum(strength + misfit, 0.3 * strength), 1e-3, 0.95)
        y = p + pull * (own["step_size"] * sigma / k)
        w = (sigma**2 / k - cavity) * own["message_noise"]
        step = own["noise_rate"] * sigma**2 * np.clip(4 * misfit / (strength + 1e-3), -1, 1)
        noise = np.maximum(noise - step, 1e-8)
        flip = np.clip(flip * _dot(against, surprise) / m, 1e-4, 0.3)
        scores = pull * b * (gain / sigma)
        gain_variance = 1 / (_dot(scores, scores) + own["gain_prior"])
        slope = scores.sum(axis=1, keepdims=True) + own["gain_prior"] * log_gain
        log_gain = log_gain - np.clip(own["gain_rate"] * gain_variance * slope, -0.3, 0.3)

        heard, weights = y @ mixing, 1 / (energies + w / u)
        share = np.clip(weights @ energies[:, None] / n, 1e-4, 1 - 1e-4)
        observed = a + (weights * (heard - energies * rotated) / share) @ basis.T
        t = u * (1 / share - 1) * own["denoiser_noise"]
        slab = own["slab"] / (density + (1 - density) * own["spike"])
        spike, slab = slab * own["spike"] * own["spike_shape"], slab * own["slab_shape"]
        odds, each = (
            density / (1 - density) * own["odds"] * own["odds_shape"],
            t * own["noise_shape"],
        )
        narrow, wide, power = 1 / (spike + each), 1 / (slab + each), observed**2
        active = _sigmoid(0.5 * (np.log(odds**2 * wide / narrow) + power * (narrow - wide)))
        gap = slab * wide - spike * narrow
        kept = spike * narrow + active * gap
        posterior_variance = (kept * each + active * (1 - active) * gap**2 * power).mean(
            axis=1, keepdims=True
        )
        share, z = np.clip(posterior_variance / t, 1e-4, 0.9), kept * observed
        a = a + own["prior_damping"] * ((z - share * observed) / (1 - share) - a)
        u = u + min(own["prior_damping"], 1) * (t * share / (1 - share) - u)
        density = np.clip(active.mean(axis=1, keepdims=True), 0.5 / n, 0.95)

        rotated, weights = a @ basis, 1 / (energies + w / u)
        share = np.clip(weights @ energies[:, None] / m, 1e-4, 1 - 1e-4)
        measured = (rotated + weights * (heard - energies * rotated)) @ mixing.T
        p = p + own["damping"] * ((measured - share * y) / (1 - share) - p)
        v = v + min(own["damping"], 1) * (w * share / (1 - share) - v)
    return z * first["unit"] * (np.exp(-log_gain) / (1 + gain_variance))
