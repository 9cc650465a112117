"""Tables and references for the tests of the paced sensor."""

import numpy as np

from keras_onebit.models.tracking.paced import search
from keras_onebit.models.tracking.paced.rule import FORMS, Clock
from keras_onebit.models.tracking.paced.sensor import Paced
from keras_onebit.models.tracking.rules import nearest
from keras_onebit.sensors.counts import Counts
from tests.trackers import reference_decoder, reference_sum

#: 1 and 2 bits a sample, the most, no round ratio, and so few that a sample has 4 ticks or 1.
SIZES = [(64, 64), (100, 200), (8, 32), (50, 123), (128, 33), (700, 40)]


def paced(length, bits, kind):
    """With tables near those that a fit starts from, anywhere in their range, or at its ends."""
    rng = np.random.default_rng(bits)
    point = search.first_point(Clock(length, bits), 200)
    tables = search.SPACE.to_tables(point + 3 * search.Moves().draw(rng, 1)[0])
    for name, form in FORMS.items() if kind != "mild" else ():
        shares = rng.random(form.shape) if kind == "wild" else rng.integers(0, 2, form.shape)
        tables[name] = form.lowest + shares * np.subtract(form.highest, form.lowest)
    return Paced(length, bits, Counts(1.0, 0.0), nearest(FORMS, tables))


def reference_pace(counts, m, tables):
    """(bit, threshold, time in samples, step) of each comparison, by the equations of `Paced`."""
    rows, opening, constants, gains, biases, rates = (t.tolist() for t in tables.values())
    n, (s, first_mean, zoom, centre, keep) = len(counts), constants
    ticks = max(k for k in (1, 2, 4, 8) if k == 1 or k <= 16 * m / n)

    def clip(value, low, high):
        return min(max(value, low), high)

    def power(logarithm):
        return round(2 ** (logarithm // 8 / 4))

    threshold, t, mean, p, d, q, bits = 0, 0, 64 * first_mean, 0, 0, 0, []
    for i in range(m):
        bits.append(reference_sum(counts, t, n * ticks) >= 256 * (threshold // 4))
        comparison = bits[-1], threshold // 4, t / ticks
        r = 1 if bits[-1] else -1
        if i < 12:
            yield *comparison, 0
            threshold, t = clip(threshold + 4 * r * opening[i], -131072, 131068), t + 1
            continue
        c = sum((bits[i - age] != bits[i - age - 1]) << age for age in range(5))
        e = 64 * s - mean
        mean += e * rates[(i >= 32) + (i >= 64) + (i >= 128)] // 2**11
        band = clip((zoom * e + 256 * centre) // 2**16, 0, 7)
        growth, jump, push, inertia, pace, wait = rows[32 * band + c]
        s = clip(s + growth, 0, 447)
        k, p = r * power(s), keep * p // 256 + pace
        yield *comparison, power(s) / 4
        octave, lead = int(np.ceil(np.log2(m - i))), t - i * (4096 * n * ticks // m) // 4096
        u = clip(p + wait + biases[octave] - gains[octave] * lead // 4096, 0, 255)
        w = min(power(u), (n - 1) * ticks - (m - 2 - i) - t)
        d = clip((inertia * min(w * q, 1023) // 256 * d + push * k) // 64, -32768, 32767)
        t, q = t + w, 255 // power(u)
        threshold = clip(threshold + d + jump * k // 64, -131072, 131068)


def reference_paced_decoder(comparisons, n, weights, mills):
    """A frame in counts, from what `reference_pace` yields.

    The network is a tracker's, with one value for each comparison. It sees the frame without its
    level and its size, and is also told the waits. Lines between its values give the frame.
    """
    bits, thresholds, times, steps = np.array(list(comparisons), float).T
    m = len(bits)
    thresholds[:12], steps[:12] = thresholds[12], steps[12]
    centre = thresholds.mean()
    size = np.sqrt(np.mean((thresholds - centre) ** 2 + steps**2))
    tick = times[1]
    waits = np.diff(times, append=times[-1] + tick)
    log_deviation = weights["law"][0] * np.log(steps)
    values = reference_decoder(
        2 * bits - 1,
        np.eye(m),
        (thresholds - centre) / size,
        steps / size,
        weights,
        mills,
        opening=12,
        more_hints=(log_deviation - log_deviation.mean(), np.log(waits * m / n)),
    )
    return np.interp(np.arange(n), times, centre + size * values)
