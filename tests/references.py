"""Each iteration in plain NumPy and float64, one signal at a time, from its equations."""

import numpy as np
from scipy.special import expit, log_ndtr
from scipy.stats import norm

PAPER_SLOPE = 50


def sign(x):
    return np.where(x >= 0, 1.0, -1.0)


def unit(x):
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def top_k(x, k):
    """Of equal magnitudes the first are kept."""
    kept = np.argsort(-np.abs(x), kind="stable")[:k]
    result = np.zeros_like(x)
    result[kept] = x[kept]
    return result


def encode(x, phi, thresholds, feedback):
    """`r = sign(Φx - b - G r)`, one comparator after another, as packed bits."""
    r = np.zeros((len(x), len(phi)))
    for i in range(len(phi)):
        r[:, i] = sign(x @ phi[i] - thresholds[i] - r @ feedback[i])
    return np.packbits(r > 0, axis=1)


def nmse_db(x, estimate):
    return 10 * np.log10(np.mean(np.sum((x - estimate) ** 2, -1) / np.sum(x**2, -1)))


def _each_layer(parameters):
    for values in zip(*parameters.values(), strict=True):
        yield dict(zip(parameters, values, strict=True))


def rfpi(r, phi, b, z, parameters, *, form, direction_only):
    z = point = unit(z) if direction_only else z
    for p in _each_layer(parameters):
        violation = np.maximum(-r * (phi @ point - b), 0)
        d = -(r[:, None] * phi).T @ violation
        step, tau = p["step_size"], p["shrinkage"]
        if form == "stable" and d.any():
            loss = violation @ violation
            step = min(step, (1 + 1 / (1 + p["caution"] * loss)) * loss / (d @ d))
        moved = (1 + step * (d @ point) * direction_only) * point - step * d
        side = np.tanh(PAPER_SLOPE * moved) if form == "paper" else sign(moved)
        new = side * np.maximum(np.abs(moved) - tau, 0)
        new = unit(new) if direction_only else new
        z, point = new, new + p.get("momentum", 0) * (new - z)
    return z


def biht(r, phi, b, z, parameters, *, form, direction_only, sparsity):
    z = point = unit(z) if direction_only else z
    for p in _each_layer(parameters):
        y = phi @ point - b
        slope = p["slope"] if form == "stable" else PAPER_SLOPE
        predicted = sign(y) if form == "classical" else np.tanh(slope * y)
        new = top_k(point + p["step_size"] * phi.T @ (r - predicted), sparsity)
        z, point = new, new + p.get("momentum", 0) * (new - z)
    return unit(z) if direction_only else z


def robust(r, phi, b, z, parameters, *, direction_only, sparsity=None):
    """RFPI, or BIHT if it is given K."""
    z, e = unit(z) if direction_only else z, r
    for p in _each_layer(parameters):
        level = np.sqrt(np.mean(z**2) + np.mean(b**2) / 4)
        relative = (phi @ z - b) / level - p["memory"] * e
        e = r * np.exp(-(((r * relative + p["margin"]) / p["width"]) ** 2))
        u = z + p["step_size"] * level * phi.T @ e
        if not direction_only:
            u += z * np.tanh(p["gain_step"] * np.mean(e * b) / level)
        u = u if sparsity is None else top_k(u, sparsity)
        steep = (1 + p["firmness"]) * np.maximum(np.abs(u) - p["shrinkage"] * level, 0)
        z = sign(u) * np.minimum(np.abs(u), steep)
        z = unit(z) if direction_only else p["gain"] * z
    return z


def inverse_mills(c):
    return np.exp(norm.logpdf(c) - log_ndtr(c))


def posterior(y, noise, spike, slab, odds):
    """Mean, variance and slab probability of x, given `y = x + N(0, noise)`."""
    wide, narrow = (norm.logpdf(y, scale=np.sqrt(v + noise)) for v in (slab, spike))
    active = expit(np.log(odds) + wide - narrow)
    mean = second = 0
    for share, variance in ((active, slab), (1 - active, spike)):
        gain = variance / (variance + noise)
        mean = mean + share * gain * y
        second = second + share * (gain * noise + (gain * y) ** 2)
    return mean, second - mean**2, active


def gamp(r, phi, b, density, iterations, damping=0.8):
    """Rangan's algorithm with a variance for every entry, given that non-zeros are N(0, 1)."""
    z, variance, s = np.zeros(phi.shape[1]), np.full(phi.shape[1], density), np.zeros(len(r))
    for _ in range(iterations):
        v = phi**2 @ variance + 1e-9
        c = r * (phi @ z - v * s - b) / np.sqrt(v)
        h = inverse_mills(c)
        s = r * h / np.sqrt(v)
        t = 1 / ((phi**2).T @ (h * (h + c) / v))
        mean, posterior_variance, _ = posterior(
            z + t * (phi.T @ s), t, 0, 1, density / (1 - density)
        )
        z, variance = z + damping * (mean - z), variance + damping * (posterior_variance - variance)
    return z


def learned_amp(r, phi, b, z, parameters, *, mills=inverse_mills):
    """GAMP with one variance for the signal, and the layer's learned corrections."""
    first = next(_each_layer(parameters))
    v, s, density = first["start_variance"], r * first["start_message"], first["start_density"]
    columns = np.sum(phi**2, axis=0)
    for p in _each_layer(parameters):
        sigma = np.sqrt(p["variance_gain"] * v + p["noise"])
        c = r * (phi @ z - b - p["onsager"] * v * s) / sigma
        h = mills(c)
        s = r * h / sigma
        t = sigma**2 / (columns * np.mean(h * (h + c)))
        ratio = density / p["start_density"]
        odds = p["odds"] * ratio ** p["odds_feedback"] * (1 - p["start_density"]) / (1 - density)
        mean, posterior_variance, active = posterior(
            z + p["step_size"] * p["step_shape"] * t * (phi.T @ s),
            t * p["denoiser_noise"] * p["noise_shape"],
            p["spike"] * p["spike_shape"],
            p["slab"] * p["slab_shape"] * ratio ** p["slab_feedback"],
            odds * p["odds_shape"],
        )
        z = z + p["damping"] * (mean - z)
        v = v + min(p["damping"], 1) * (posterior_variance @ columns / len(r) - v)
        density = np.clip(active.mean(), 0.005, 0.9)
    return z


def net(r, phi, b, z, weights, *, mills=inverse_mills, dilations=(1, 3)):
    """The network decoder for a recording whose length is a multiple of four."""
    error, moved = weights["error"], phi @ weights["covariance"]
    variances = np.diag(moved @ phi.T)
    back = moved / variances[:, None]
    back /= np.sqrt(variances @ np.mean(back**2, axis=1))
    seen, reached = ((a**2).reshape(len(r), -1, 4).sum(axis=2) for a in (phi, back))
    hidden, factor = weights["places"], np.ones(len(z) // 4)
    for i in range(len(weights["inlet"])):
        p = {name: value[i] for name, value in weights.items() if value.ndim}
        sigma = error * np.exp(p["spread_gain"]) * variances**0.5 * (seen @ factor) / seen.sum(1)
        c = r * (phi @ z - b) / sigma
        h = mills(c)
        u, size = ((r * h * sigma) @ back).reshape(-1, 4), error * factor[:, None]
        sized = np.hstack([np.diff(z, prepend=z[0]).reshape(-1, 4) / 2, u]) / size
        curvature = (h * (h + c)) @ reached / reached.sum(0)
        features = np.c_[
            z.reshape(-1, 4) / 2, sized / (1 + abs(sized)) ** 0.5, curvature, np.log(factor)
        ]
        hidden = hidden + features @ p["inlet"] + p["inlet_bias"]
        for block, d in enumerate(dilations):
            padded = np.pad(hidden, [(d, d), (0, 0)])
            windows = np.hstack([padded[: -2 * d], hidden, padded[2 * d :]])
            wide = np.maximum(windows @ p[f"wide_{block}"] + p[f"wide_{block}_bias"], 0)
            hidden = hidden + wide @ p[f"mix_{block}"]
        out = hidden @ p["outlet"] / 5 + p["outlet_bias"]
        z = z + (out[:, :4] * size + (out[:, 4:8] + p["step_size"]) * u).ravel()
        factor = np.exp(3 * np.tanh(out[:, 8] / 3))
    return z
