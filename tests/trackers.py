"""Signals, tables and a scalar reference for the tests of the tracker."""

from fractions import Fraction

import numpy as np

from keras_onebit.models.tracking.tracker.rule import delta_tables


def beats(rng, count, length=64):
    """A slow wave with a sharp pulse in each frame, of about unit size."""
    time = np.arange(length)
    level, phase, place = rng.normal(0, 0.3, (3, count, 1))
    pulse = np.exp(-0.5 * ((time - length * (0.5 + place)) / 3) ** 2)
    return level + 0.2 * np.sin(time / 9 + 10 * phase) + 1.5 * pulse


def random_tables(rng, kind):
    """Tables near a delta modulator's, anywhere in their range, or at its very ends."""
    tables = delta_tables()
    shape = tables["rows"].shape
    if kind == "mild":
        rows = tables["rows"] + rng.integers(-9, 10, shape)
    elif kind == "wild":
        rows = rng.integers(-128, 128, shape)
        tables |= {"steps": rng.integers(1, 2**15, 64) // rng.integers(1, 99, 64) + 1}
    else:
        rows = rng.choice([-128, 127], shape)
        tables |= {"steps": rng.choice([1, 32767], 64), "rise": rng.choice([0, 32767], 1)}
    rows[:, 5] = rows[:, 5].clip(min=0)
    return tables | {"rows": rows}


def hard_counts(rng, length):
    """Smooth frames, noise, both ends of the range, and a flat line that ties with T = 0."""
    ends = rng.choice([-32768, 32767], (2, length))
    noise = rng.integers(-32768, 32768, (2, length))
    smooth = np.rint(5000 * beats(rng, 3, length))
    return np.vstack([smooth, noise, ends, np.zeros(length)]).astype(np.int16)


def reference_sum(counts, i, bits):
    """Comparison i's weighted sum, in exact arithmetic."""
    time = Fraction(int(Fraction(32 * i * len(counts), bits) + Fraction(1, 2)), 32)
    nodes = range(int(time) - 1, int(time) + 3)
    weights = {
        j: round(256 * np.prod([(time - k) / (j - k) for k in nodes if k != j])) for j in nodes
    }
    weights[min(nodes, key=lambda j: abs(j - time))] += 256 - sum(weights.values())
    return sum(w * int(counts[min(max(j, 0), len(counts) - 1)]) for j, w in weights.items())


def reference_track(counts, bits, tables):
    """(bit, threshold, step) for each comparison, from the equations of `Tracker`."""
    rows, steps, (rise,) = (tables[name].tolist() for name in ("rows", "steps", "rise"))
    threshold, v, b, s, c = 0, 0, 0, 127, 1
    for i in range(bits):
        bit = reference_sum(counts, i, bits) >= 256 * threshold
        h = threshold - b
        row = c = 2 * c + bit
        if c >= 32:
            row, c = 32 + 32 * (s // 32) + 16 * (h > rise) + c % 16, 16 + c % 16
        growth, jump, push, inertia, spring, drift = rows[row]
        s = min(max(s + growth, 0), 127)
        step = steps[s // 2]
        yield bit, threshold, step
        force = 8 * (inertia * v + push * step) - spring * h
        assert abs(force) < 2**27
        v = min(max(force // 512, -32768), 32767)
        b += drift * h // 256
        threshold = min(max(threshold + v + jump * step // 64, -32768), 32767)


def reference_network(hidden, features, p):
    """One layer's new hidden state (patches, channels), and its outputs."""
    hidden = hidden + features @ p["inlet"] + p["inlet_bias"]
    for block, d in enumerate((1, 3)):
        padded = np.pad(hidden, [(d, d), (0, 0)])
        windows = np.hstack([padded[: -2 * d], hidden, padded[2 * d :]])
        wide = np.maximum(windows @ p[f"wide_{block}"] + p[f"wide_{block}_bias"], 0)
        hidden = hidden + wide @ p[f"mix_{block}"]
    return hidden, hidden @ p["outlet"] / 5 + p["outlet_bias"]


def reference_decoder(r, phi, b, steps, weights, mills, opening=4, more_hints=()):
    """A tracker's start and network, for a whole number of comparisons in every four samples."""
    (m, n), error = phi.shape, weights["error"]

    def patches(values):
        return values.reshape(n // 4, -1)

    def squeezed(x):
        return x / np.sqrt(1 + abs(x))

    is_opening = np.arange(m) < opening
    own = np.c_[patches(np.where(is_opening, b[opening], b)), patches(r * steps * ~is_opening)]
    padded = np.pad(own, [(1, 1), (0, 0)], "edge")
    z = (np.c_[padded[:-2], own, padded[2:]] @ weights["kernel"]).ravel()

    deviation = np.exp(weights["law"][1]) * steps ** weights["law"][0]
    hints = r, np.log(deviation), squeezed((phi @ z - b) / (deviation * error)), *more_hints
    hidden = weights["places"] + np.hstack([*map(patches, hints)]) @ weights["hints"]
    factor = np.ones(n // 4)
    for i in range(len(weights["inlet"])):
        p = {name: value[i] for name, value in weights.items() if value.shape[:1] == (3,)}
        sigma = error * np.exp(p["spread_gain"]) * deviation * factor.repeat(4 * m // n)
        c = r * (phi @ z - b) / sigma
        h = mills(c)
        u = patches((r * h * sigma) @ phi * (n / m) ** 0.5)
        size = (error * factor * patches(deviation).mean(axis=1))[:, None]
        sized = squeezed(np.c_[patches(np.diff(z, prepend=z[0])) / 2, u] / size)
        features = np.c_[patches(z) / 2, sized, patches(h * (h + c)).mean(axis=1), np.log(factor)]
        hidden, out = reference_network(hidden, features, p)
        z = z + (out[:, :4] * size + (out[:, 4:8] + p["step_size"]) * u).ravel()
        factor = np.exp(3 * np.tanh(out[:, 8] / 3))
    return z
