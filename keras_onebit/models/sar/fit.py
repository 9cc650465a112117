"""Fits the rule's network by a policy gradient on squared error plus bits.

The rule runs in integers, as it will on a device, with jitter on the network's outputs. A copy of
the network in floats takes the gradient. A critic, which may see the signal, says what cost was
to be expected.
"""

import math
from collections.abc import Callable

import numpy as np

from keras_onebit.models.sar import credit
from keras_onebit.models.sar import tables as t
from keras_onebit.models.sar.frames import TICKS
from keras_onebit.models.sar.perceptron import Perceptron
from keras_onebit.models.sar.pieces import Pieces
from keras_onebit.models.sar.running import Trace
from keras_onebit.models.sar.sensor import Sar

USUAL_ROUNDS = 3000
_SAMPLES_A_ROUND = 2**15
_CANDIDATES = 10
_RATE, _WARM_UP_ROUNDS = 4e-3, 30
# A device skips the hidden units that are at rest, and has the time for this share of them.
_ACTIVE_SHARE = 0.33
_CRITIC_UNITS, _CRITIC_HINTS = 40, 5
_DISCOUNT, _MEMORY = 0.92, 0.8
_LARGEST_COST, _LARGEST_ADVANTAGE = 1200, 220

_FEATURE_UNIT = 32
_LOG_UNIT = 32 / math.log(2)
#: What each output of the network in floats is worth in the rule.
_OUTPUT_UNITS = np.array([_LOG_UNIT, 128, 128, 128] + [_LOG_UNIT] * 6, np.float32)
#: The deviation of the jitter on each output but the wishes, whose jitter is logistic.
_JITTER = np.array([0.15, 0.2, 0, 0, 0.15, 0.2], np.float32)
_WISHES = slice(t.FIRST, None)
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.4, 0.15
_JITTER_EVERY = 100
# The weights of the likelihood, for the scale and the shift, and of the pull on the wishes, which
# keeps them near enough to their thresholds for both choices to be tried.
_SCALE_WEIGHT, _SHIFT_WEIGHT, _WISH_WEIGHT = 0.5, 0.7, 0.005


def untrained_tables(rng: np.random.Generator) -> dict[str, np.ndarray]:
    return _to_tables(Perceptron.silent(rng, t.FEATURES, t.HIDDEN, t.OUTPUTS))


def fit_sar(
    start: Sar,
    pieces: Pieces,
    score: Callable[[Sar], float],
    rng: np.random.Generator,
    rounds: int,
    advance: Callable[[], object],
) -> Sar:
    """The sensor with the lowest `score` among `start` and some along the way."""
    network = _from_tables(start.tables)
    critic = Perceptron.silent(rng, t.FEATURES + _CRITIC_HINTS, _CRITIC_UNITS, 1)
    sensor, candidates = start, [start]
    count = max(1, _SAMPLES_A_ROUND // start.length)
    for done in range(rounds):
        fade = (1 + math.cos(math.pi * done / rounds)) / 2
        if done % _JITTER_EVERY == 0:
            jitter = _Jitter(rng, 4 * count * start.length, fade)
        crops = pieces.draw(rng, count)
        added, slopes = jitter.draw(rng, crops.frames.shape)
        levels, trace, seen = sensor.explore(crops.frames, crops.openings, crops.noise, added)
        pieces.adjust(crops, trace.bits.mean(axis=1))

        features = seen.reshape(-1, t.FEATURES).astype(np.float32) / _FEATURE_UNIT
        advantages = _advantages(critic, features, levels, trace, 0.004 * fade + 4e-4)
        outputs = network(features)
        gradient = _choice_slopes(slopes, outputs, trace, jitter.temperature) * advantages
        _add_likelihood(gradient, outputs, levels, trace)
        rate = _RATE * fade * min(done / _WARM_UP_ROUNDS, 1)
        network.descend(gradient, rate)
        network.balance(_ACTIVE_SHARE, rate)
        sensor = Sar(start.length, _to_tables(network))
        # The later ones are the better ones, so the candidates are from the last third.
        if (rounds - 1 - done) % -(-rounds // (3 * _CANDIDATES)) == 0 and 3 * done >= 2 * rounds:
            candidates.append(sensor)
        advance()
    return min(candidates, key=score) if rounds else start


class _Jitter:
    """A stock of noise for the outputs, which shrinks as the fit goes on."""

    def __init__(self, rng: np.random.Generator, size: int, fade: float) -> None:
        self.temperature = _LAST_TEMPERATURE + (_FIRST_TEMPERATURE - _LAST_TEMPERATURE) * fade
        deviations = _JITTER * (0.6 + 0.4 * fade)
        smooth = rng.normal(size=(size, len(_JITTER))) * deviations
        wishes = rng.logistic(size=(size, t.OUTPUTS - len(_JITTER))) * self.temperature
        self._added = np.rint(np.hstack([smooth, wishes]) * _OUTPUT_UNITS).astype(np.int32)
        precisions = np.zeros(t.OUTPUTS)
        precisions[: len(_JITTER)] = (deviations > 0) / (deviations**2 + 1e-9)
        self._slopes = (self._added * precisions / _OUTPUT_UNITS).astype(np.float32)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """Whole numbers to add, and the slope of the log-probability of each that is Gaussian."""
        start = rng.integers(len(self._added) - math.prod(shape))
        rows = slice(start, start + math.prod(shape))
        return self._added[rows].reshape(*shape, -1), self._slopes[rows].copy()


def _advantages(
    critic: Perceptron, features: np.ndarray, levels: np.ndarray, trace: Trace, rate: float
) -> np.ndarray:
    """How much more each sample and those after it cost than the critic expected. It learns too."""
    surprise = np.abs(_surprises(levels, trace)).clip(max=1e4) / TICKS
    slopes = np.diff(levels, axis=1, append=levels[:, -1:]).astype(np.float32) / TICKS
    bends = np.diff(slopes, axis=1, prepend=slopes[:, :1])
    steep, bent = (np.log1p(np.minimum(each * each, 1e4)) / 2 for each in (slopes, bends))
    hints = [
        np.log1p(surprise),
        0.03 * np.minimum(surprise * surprise, 100),
        0.4 * credit.ahead(0.6, steep),
        0.08 * credit.ahead(0.92, steep),
        0.15 * credit.ahead(0.85, bent),
    ]
    inputs = np.hstack([features, np.stack(hints, axis=-1).reshape(-1, _CRITIC_HINTS)])
    expected = critic(inputs).reshape(levels.shape) * 10 + 25
    later = np.concatenate([expected[:, 1:], expected[:, -1:]], axis=1)
    costs = credit.costs(levels, trace).clip(-_LARGEST_COST, _LARGEST_COST)
    advantages = credit.ahead(_MEMORY, costs + _DISCOUNT * later - expected).reshape(-1, 1)
    advantages = advantages.clip(-_LARGEST_ADVANTAGE, _LARGEST_ADVANTAGE)
    critic.descend(-advantages, rate, every=3)
    return advantages


def _choice_slopes(
    slopes: np.ndarray, outputs: np.ndarray, trace: Trace, temperature: float
) -> np.ndarray:
    """Add those of the wishes, and leave out each output that had no say in its sample."""
    used, log_scale = trace.sought.ravel(), trace.log_scale.ravel().astype(np.float32)
    is_onward = ((trace.side > 0) == (trace.signed_unit > 0)).ravel()
    choices = {
        t.FIRST: (132.5, True, used > 0),
        t.BACK: (160.5, (used > 0) & ~is_onward, used > 1),
        t.ONWARD: (160.5, (used > 0) & is_onward, used > 1),
        t.THIRD: (160.5, trace.rung.ravel() > 0, used > 2),
    }
    for output, (threshold, was_asked, answer) in choices.items():
        margin = ((log_scale - threshold) / _LOG_UNIT + outputs[:, output]) / temperature
        chance = 0.5 + 0.5 * np.tanh(margin / 2)
        slopes[:, output] = was_asked * (answer - chance) / temperature
    slopes[:, t.SKEW] *= used > 0
    slopes[:, t.STRIDE] *= trace.used.ravel() > 1
    return slopes


def _add_likelihood(
    gradient: np.ndarray, outputs: np.ndarray, levels: np.ndarray, trace: Trace
) -> None:
    """The prediction and its scale also learn to make the sample likely, under Student's t."""
    per_unit = 4 / trace.signed_unit.astype(np.float32)
    surprise, pull, slope = (
        (each.astype(np.float32) * per_unit).ravel()
        for each in (_surprises(levels, trace), trace.pull, trace.slope)
    )
    shift = outputs[:, t.SHIFT] + outputs[:, t.OF_PULL] * pull + outputs[:, t.OF_SLOPE] * slope
    inverse = np.exp(-outputs[:, t.SCALE].clip(-3, 3))
    residual = (surprise - shift) * inverse
    force = 7 * residual / (6 + residual * residual)
    gradient[:, t.SCALE] += _SCALE_WEIGHT * (1 - force * residual)
    gradient[:, t.SHIFT] -= _SHIFT_WEIGHT * force * inverse
    gradient[:, t.OF_PULL] = gradient[:, t.SHIFT] * pull.clip(-10, 10)
    gradient[:, t.OF_SLOPE] = gradient[:, t.SHIFT] * slope.clip(-10, 10)
    gradient[:, _WISHES] += _WISH_WEIGHT * outputs[:, _WISHES]
    # The rule clips outputs, and beyond that nothing else would bring them back.
    limits = 256 / _OUTPUT_UNITS
    gradient += 0.3 * (outputs - outputs.clip(-limits, limits))


def _surprises(levels: np.ndarray, trace: Trace) -> np.ndarray:
    """Each sample less the lattice's prediction, in ticks."""
    surprises = np.zeros(levels.shape, np.float32)
    surprises[:, 1:] = levels[:, 1:] - trace.estimate[:, :-1] + trace.pull[:, 1:] + 0.5
    return surprises


def _to_tables(network: Perceptron) -> dict[str, np.ndarray]:
    """A hidden unit may have any gain that the next layer undoes, so each fills its 16 bits."""
    hidden, output = (layer.astype(float) for layer in network.layers)
    hidden[0] *= _FEATURE_UNIT
    reach = np.abs(hidden[0]) + t.LARGEST_FEATURE * np.abs(hidden[1:]).sum(axis=0)
    gains = (t.LARGEST_UNIT - t.LARGEST_FEATURE * (t.FEATURES + 1) / 2) / np.maximum(reach, 1)
    output *= _OUTPUT_UNITS * 2**t.OUTPUT_SHIFT
    output[0] = (output[0] + 2**t.OUTPUT_SHIFT / 2).clip(
        -t.LARGEST_OUTPUT_BIAS, t.LARGEST_OUTPUT_BIAS
    )
    output[1:] /= _FEATURE_UNIT * gains[:, None]
    output[1:] = output[1:].clip(-t.LARGEST_OUTPUT_WEIGHT, t.LARGEST_OUTPUT_WEIGHT)
    return {"hidden": np.rint(hidden * gains), "output": np.rint(output)}


def _from_tables(tables: t.Tables) -> Perceptron:
    hidden, output = (tables[name].astype(float) for name in t.SHAPES)
    gains = np.maximum(np.linalg.norm(hidden[1:], axis=0), 1)
    hidden /= gains
    hidden[0] /= _FEATURE_UNIT
    output[0] -= 2**t.OUTPUT_SHIFT / 2
    output[1:] *= _FEATURE_UNIT * gains[:, None]
    return Perceptron([hidden, output / (_OUTPUT_UNITS * 2**t.OUTPUT_SHIFT)])
