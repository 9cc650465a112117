"""A data step as in AMP, with a small network for a prior."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pkgutil import resolve_name
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.errors import OneBitError
from keras_onebit.layers.amp import inverse_mills, trust
from keras_onebit.layers.network.coupling import Coupling, squeezed
from keras_onebit.layers.network.patches import Patches
from keras_onebit.layers.problem import Problem
from keras_onebit.layers.unrolled import Parameters, Recipe, State, UnrolledLayer
from keras_onebit.limits import one_of
from keras_onebit.models import COUPLINGS
from keras_onebit.sensors.faults import check_faults
from keras_onebit.settings import Settings, check_shape

_CHANNELS, _IMAGE_CHANNELS = 32, 48
_DILATIONS = (1, 3)
_FIRST_GAIN = 0.1
_MOST_OCTAVES = 3.0


@keras.saving.register_keras_serializable(package="keras_onebit")
class NetLayer(UnrolledLayer):
    """The bits pull on the estimate, and a convolutional network decides what to make of that.

        c = r (Φz - b) / σ,  u = Bᵀ(r h(c) σ)
        H ← network(H, z, Δz, u, h (h + c)),  z ← z + g(H) u + d(H)

    h is the inverse Mills ratio, and B is Φ weighted by the covariance of the start's error.
    σ is that error at each comparator, times a learned factor, times one that the network
    predicts for each patch. The hidden state H passes from one iteration to the next.

    Args:
        shape: (height, width[, channels]) if the frames are images. The network is then 2-D.
        flip: the share of inverted bits to allow for.
        seed: of the initial weights.
        coupling: how the bits' messages reach the samples. It is "matrix" behind a Φ. In a model
            from `build_model` it is "local" behind a tracker, and "paced" behind a paced sensor.

    `UnrolledLayer` describes the other arguments and the inputs. There is only the stable form.
    """

    rate = 7e-3

    def __init__(
        self,
        iterations: int = 1,
        *,
        shape: Sequence[int] | None = None,
        flip: float = 0.0,
        seed: int | None = None,
        coupling: str = "matrix",
        **kwargs: Any,
    ) -> None:
        super().__init__(iterations, **kwargs)
        self.shape, self.flip, self.seed = check_shape(shape), check_faults(None, flip)[1], seed
        self.coupling = one_of("coupling", coupling, COUPLINGS)
        self._coupling: type[Coupling] = resolve_name(COUPLINGS[coupling])

    @classmethod
    def for_model(cls, settings: Settings, **kwargs: Any) -> UnrolledLayer:
        own = {"shape": settings.shape or None, "flip": settings.flip, "seed": settings.seed}
        return super().for_model(settings, **own, **kwargs)

    @staticmethod
    def recipe(settings: Settings) -> Recipe:
        is_image = bool(settings.shape)
        return Recipe(
            grows=False,
            # With feedback only the network learns, and its steps on a recording are cheap.
            final_rounds=60 if settings.stages > 1 and not is_image else 20,
            # A convolution learns from every patch, so it needs fewer frames if they are long.
            batch_size=32 if is_image else min(max(8192 // settings.length, 4), 64),
            # Or the comparators settle on the few recordings, and do not suit new ones.
            slope=5.0 if is_image else 15.0,
            highest_rate=1e-3,
            varied=True,
            rival="delta_modulation",
        )

    def add_parameters(self, bits: int, length: int) -> None:
        if self.shape and math.prod(self.shape) != length:
            raise OneBitError(f"shape is {self.shape}, but the frames have {length} samples.")
        patches = self._patches = Patches(self.shape or (self._coupling.width(bits, length),))
        channels = _IMAGE_CHANNELS if patches.is_image else _CHANNELS
        rng, depth = np.random.default_rng(self.seed), self.iterations

        def kernel(inputs: int, outputs: int, gain: float = 1.0) -> np.ndarray:
            return rng.normal(size=(depth, inputs, outputs)) * gain / inputs**0.5

        values = {
            "step_size": np.full(depth, _FIRST_GAIN),
            "spread_gain": np.zeros(depth),  # the logarithm of the factor on σ
            "doubt": np.zeros(depth),  # the logarithm of the factor on the share of flipped bits
            "inlet": kernel(3 * patches.size + 2, channels),
            "inlet_bias": np.zeros((depth, channels)),
            # The network starts by changing nothing.
            "outlet": np.zeros((depth, channels, 2 * patches.size + 1)),
            "outlet_bias": np.zeros((depth, 2 * patches.size + 1)),
        }
        for block in range(len(_DILATIONS)):
            values[f"wide_{block}"] = kernel(patches.taps * channels, channels, 1.4)
            values[f"wide_{block}_bias"] = np.zeros((depth, channels))
            values[f"mix_{block}"] = kernel(channels, channels, 0.5)
        self._stacked = tuple(values)
        values["places"] = np.zeros((patches.count, channels))
        learned, fitted = self._coupling.weights(patches, bits, lambda n: kernel(n, channels)[0])
        values |= learned
        self.factors = {name: self.add_array(name, value) for name, value in values.items()}
        fitted = {"error": np.array(0.5)} | fitted
        self.fitted = {k: self.add_array(k, value, trainable=False) for k, value in fitted.items()}

    def fit(self, errors: np.ndarray, statistics: Any) -> None:
        error = max(float(np.mean(np.square(errors))), 1e-12) ** 0.5
        for name, value in ({"error": error} | self._coupling.fit(errors / error)).items():
            self.fitted[name].assign(value)

    def loss(self, energy: tf.Tensor) -> tf.Tensor:
        """The root, or a few loud frames would decide everything."""
        return tf.sqrt(energy + 1e-10)

    def learned(self) -> Parameters:
        values = {name: tf.convert_to_tensor(self.factors[name]) for name in self._stacked}
        if not self.flip:  # the weight is stored all the same, and `fit` wants a gradient for it
            values["spread_gain"] += 0 * values["doubt"]
        return values

    def shared(self, phi: tf.Tensor, parameters: Parameters) -> Parameters:
        own = {name: w for name, w in self.factors.items() if name not in self._stacked}
        own = tf.nest.map_structure(tf.convert_to_tensor, own | dict(self.fitted))
        return own | self._coupling.shared(phi, own, self._patches)

    def problem(self, signs: tf.Tensor, phi: tf.Tensor, thresholds: tf.Tensor) -> Problem:
        if self.coupling != "matrix":
            raise OneBitError(
                f"With the coupling {self.coupling!r} the layer needs its sensor's rule, and no Φ. "
                "Call the model from build_model that holds it."
            )
        return super().problem(signs, phi, thresholds)

    def first_state(self, problem: Problem, start: tf.Tensor, parameters: Parameters) -> State:
        patches, places = self._patches, parameters["places"]
        # TFLite would fold `ones_like` into a constant with a batch of one.
        ones = tf.stop_gradient(tf.abs(problem.signs[:, :1]))
        hidden = tf.reshape(ones * tf.reshape(places, (1, -1)), (-1, places.shape[-1]))
        hidden = self._coupling(problem, patches, parameters).first_hidden(
            hidden, start, parameters
        )
        return start, hidden, tf.reshape(ones * tf.ones((1, patches.count), ones.dtype), (-1, 1))

    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        (estimate, hidden, factor), p, patches = state, parameters, self._patches
        coupling = self._coupling(problem, patches, p)
        local = coupling.to_comparators(tf.reshape(factor, (-1, patches.count)))
        sigma = local * (coupling.deviation * (p["error"] * tf.exp(p["spread_gain"])))

        def pull(c: tf.Tensor) -> tf.Tensor:
            h = inverse_mills(c)
            return h * trust(c, self.flip * tf.exp(p["doubt"])) if self.flip else h

        @tf.custom_gradient
        def linear_in(signs: tf.Tensor, message: tf.Tensor) -> tuple[tf.Tensor, Any]:
            """The encoder learns from what the other bit would have sent. Otherwise it diverges."""
            return message, lambda up: (up * sigma * (h + pull(-c)) / 2, up)

        signs = tf.stop_gradient(problem.signs)
        c = signs * problem.margins(estimate) / sigma
        h = pull(c)
        message = patches.cut(coupling.back(linear_in(problem.signs, signs * h * sigma)))

        size = factor * (coupling.size * p["error"])
        slopes = estimate - tf.concat([estimate[:, :1], estimate[:, :-1]], axis=1)
        sized = tf.concat([patches.cut(slopes) * 0.5, message], -1) * (1 / size)
        curvature = coupling.to_patches(h * (h + c))
        features = [patches.cut(estimate) * 0.5, squeezed(sized), curvature, tf.math.log(factor)]
        hidden += tf.matmul(tf.concat(features, -1), p["inlet"]) + p["inlet_bias"]
        for block, dilation in enumerate(_DILATIONS):
            wide = patches.convolve(hidden, p[f"wide_{block}"], dilation) + p[f"wide_{block}_bias"]
            hidden += tf.matmul(tf.nn.relu(wide), p[f"mix_{block}"])

        change, gain, octaves = (  # three products are faster than cutting short rows apart
            tf.matmul(hidden, p["outlet"][:, part] * 0.2) + p["outlet_bias"][part]
            for part in (slice(patches.size), slice(patches.size, -1), slice(-1, None))
        )
        step = change * size + (gain + p["step_size"]) * message
        return (
            estimate + patches.join(step),
            hidden,
            tf.exp(_MOST_OCTAVES * tf.tanh(octaves / _MOST_OCTAVES)),
        )

    def unroll(
        self,
        problem: Problem,
        start: tf.Tensor,
        parameters: Parameters,
        depth: int | tf.Tensor,
        score: Callable[[tf.Tensor, tf.Tensor], tf.Tensor] | None = None,
        shared: Parameters | None = None,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Written out, with no loop and no branch, in which LiteRT runs a network far slower.

        So a depth that is known only at run time saves no time.
        """
        shared = self.shared(problem.phi, parameters) if shared is None else shared
        if not tf.executing_eagerly():
            parameters, shared = tf.nest.map_structure(_as_array, (parameters, shared))
        known, total = tf.get_static_value(depth), tf.constant(0.0)
        steps = super().each(problem, start, parameters, shared)
        estimates = list(islice(steps, None if known is None else int(known)))
        to_samples = partial(self._coupling.to_samples, problem)
        for index, estimate in enumerate(estimates if score else ()):
            total += score(index, to_samples(estimate)) * tf.cast(index < depth, tf.float32)  # type: ignore[misc]
        last = estimates[-1] if known else tf.gather(tf.stack(estimates), depth - 1)
        return to_samples(last), total

    def each(self, problem: Problem, *arguments: Any) -> Iterator[tf.Tensor]:  # type: ignore[override]
        return map(partial(self._coupling.to_samples, problem), super().each(problem, *arguments))

    def get_config(self) -> dict[str, Any]:
        own = {"shape": list(self.shape) or None, "flip": self.flip, "seed": self.seed}
        return super().get_config() | own | {"coupling": self.coupling}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        config = dict(config)
        if config.pop("local", False):  # as stored layers may have it
            config["coupling"] = "local"
        return super().from_config(config)


def _as_array(tensor: tf.Tensor) -> Any:
    """A kernel that is an array is a constant, and gets the convolution operator."""
    return tensor if tf.is_symbolic_tensor(tensor) else tensor.numpy()
