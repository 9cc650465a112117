"""What every decoder layer shares: weights stacked by iteration, and the loop over them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import limits, ops
from keras_onebit.errors import OneBitError
from keras_onebit.layers.inputs import as_signs, check_widths
from keras_onebit.layers.named import FullPrecision
from keras_onebit.layers.problem import Problem
from keras_onebit.limits import one_of
from keras_onebit.settings import FORMS, Settings

Parameters = dict[str, tf.Tensor]
State = tuple[tf.Tensor, ...]

# An iteration with no step cap can diverge. Far beyond any signal, it stops short of overflow.
RUNAWAY = 1e6
_PENALTY = 1.0  # the paper's λ


@dataclass(frozen=True)
class Statistics:
    """What initial parameters depend on, for signals of unit variance and unit rows of Φ."""

    redundancy: float  # see `matrices.redundancy`
    start_error: float = 0.25  # the variance of Φ(x - z₀)
    density: float = 0.2  # the share of coefficients that matter
    variances: np.ndarray | None = None  # of each coefficient, where they differ
    noise: float = 0.0  # the variance added before a comparator


@dataclass(frozen=True)
class Recipe:
    """How a model with some decoder trains best, and what its report sets beside it.

    Attributes:
        grows: whether each of the first rounds adds a layer.
        final_rounds: the rounds at full depth.
        needs_odd_frames: whether it copes with flipped bits, or behind feedback with faint
            signals, only if training has shown it some.
        compiled: whether XLA makes a step faster.
        slope, highest_rate: of a bank's soft sign, and of its learning on data.
        varied: whether a bank learns from recordings with other gains and levels.
        baseline: the decoder whose classical form is tuned for the report.
        rival: what takes the place of that on recordings.
    """

    grows: bool = True
    final_rounds: int = 5
    batch_size: int = 64
    needs_odd_frames: bool = False
    compiled: bool = True
    slope: float = 5.0
    highest_rate: float = np.inf
    varied: bool = False
    baseline: str = "biht"
    rival: str | None = None


class _Penalty(keras.regularizers.Regularizer):
    """The paper's `λ Σ relu(-δ)`, on a parameter's factors."""

    def __call__(self, factors: tf.Tensor) -> tf.Tensor:
        return _PENALTY * tf.reduce_sum(tf.nn.relu(-factors))


class UnrolledLayer(FullPrecision):
    """`iterations` steps of a solver, each with parameters of its own.

    The input is `[signs, phi, thresholds]`, as `SoftSignEncoder(return_sensing=True)` gives it,
    optionally followed by a starting point (batch, n). The output is the estimate (batch, n).
    The bits may be ±1, or 0 and 1. The rows of Φ may have any lengths.

    For a decoder of your own, subclass it and write `defaults` and `iterate`. That is a Keras layer
    like any other, and `register_decoder` also makes it an architecture and a method of `solve`.

    Args:
        iterations: the number of steps.
        direction_only: return unit vectors, for bits that were taken with zero thresholds.
        form: for RFPI and BIHT. "robust" is their default; "paper" is the paper's layer, with
            `tanh(50 y)` for each sign; "stable" is that with momentum, and with what makes its
            training reliable; "classical" is the textbook iteration.
        return_sequences: return the estimate after each iteration, (batch, iterations, n).
        normalise: divide each comparator by the length of its row of Φ, which changes no bit.
            The robust form then also fits its start to the signal's size, and shortens its
            steps behind a Φ that measures some direction far more than a Gaussian one does.
    """

    #: The form of a layer that is given none.
    default_form: ClassVar[str] = "stable"
    #: The peak learning rate.
    rate: ClassVar[float] = 1e-2
    #: Parameters that a penalty, in the layer's `losses`, keeps from going negative.
    non_negative: ClassVar[tuple[str, ...]] = ()
    #: Parameters that are left alone when all coefficients have the same distribution.
    per_coefficient: ClassVar[tuple[str, ...]] = ()
    #: Whether its prior step gives both parts of a `Problem.paired` signal the same support.
    pairs: ClassVar[bool] = False

    def __init__(
        self,
        iterations: int = 1,
        *,
        direction_only: bool = False,
        form: str | None = None,
        return_sequences: bool = False,
        normalise: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.iterations = limits.whole_number("iterations", iterations, 1, limits.MAX_LAYERS)
        self.direction_only = direction_only
        self.form = one_of("form", self.default_form if form is None else form, FORMS)
        self.return_sequences, self.normalise = return_sequences, normalise

    @classmethod
    def for_model(cls, settings: Settings, **kwargs: Any) -> "UnrolledLayer":
        """A model keeps its rows at unit length, and fits the parameters to its Φ itself."""
        return cls(settings.layers, form=settings.form, normalise=False, dtype="float32", **kwargs)

    @classmethod
    def for_solver(cls, iterations: int, **kwargs: Any) -> "UnrolledLayer":
        return cls(iterations, form="classical", dtype="float32", **kwargs)

    @staticmethod
    def recipe(settings: Settings) -> Recipe:
        return Recipe()

    def defaults(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        """Each parameter before training, with the iteration as its first axis. All of them learn.

        Training multiplies each entry by a factor, so an entry of zero stays zero.

        Args:
            length: n, the samples in a frame. The signals have about unit variance.
            statistics: its `redundancy` is about m / n, and a step along Φᵀ should fall with it.
        """
        raise NotImplementedError

    def constants(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        """Each parameter of the classical solver, which is the same in every iteration."""
        return self.defaults(length, statistics)

    def solver_constants(self, length: int, statistics: Statistics) -> dict[str, np.ndarray]:
        """Each parameter in `solve`, which tunes none of them."""
        return self.constants(length, statistics)

    def scale_by(self, name: str, weight: tf.Tensor) -> tf.Tensor:
        """The factor on a parameter's default. All weights start at 1, so one rate suits all."""
        return weight

    def first_state(self, problem: Problem, start: tf.Tensor, parameters: Parameters) -> State:
        """The state that iteration 0 takes. The first entry of a state is the estimate."""
        start = ops.unit(start) if self.direction_only else start
        return (start, start) if "momentum" in parameters else (start,)

    def iterate(self, problem: Problem, state: State, parameters: Parameters) -> State:
        """One iteration, from the old state to the new one.

        Args:
            problem: it holds `signs` (batch, m), `phi` (m, n), `thresholds` and `sparsity`. Its
                `margins(z)` is Φz - b, and its `back_project(v)` is Φᵀv.
            state: a tuple of tensors, whose first entry is the estimate (batch, n). It has no
                other unless `first_state` adds some, or a parameter is called `momentum`.
            parameters: this iteration's slice of each of the `defaults`, as training has left it.

        No part of the old state may move to another place in the new one unchanged: LiteRT's
        loop overwrites it first, and gives wrong numbers in silence.
        """
        raise NotImplementedError

    def build(self, input_shape: Sequence[Sequence[Any]]) -> None:
        if len(input_shape) not in (3, 4) or not isinstance(
            input_shape[1], Sequence | tf.TensorShape
        ):
            raise OneBitError(
                f"{type(self).__name__} takes [signs, phi, thresholds] and optionally a start, as "
                f"SoftSignEncoder(return_sensing=True) gives them; got the shapes {input_shape}."
            )
        bits, self.length = map(int, input_shape[1])
        self.add_parameters(bits, self.length)

    def add_parameters(self, bits: int, length: int) -> None:
        """Make `factors`, the weights that learn."""
        self.factors, self.bases = {}, {}
        for name, value in self._initial(Statistics(max(bits / length, 1))).items():
            penalty = _Penalty() if name in self.non_negative else None
            self.factors[name] = self.add_array(name, np.ones(value.shape), regularizer=penalty)
            self.bases[name] = self.add_array(f"{name}_base", value, trainable=False)

    def _initial(self, statistics: Statistics) -> dict[str, np.ndarray]:
        rule = self.constants if self.form == "classical" else self.defaults
        return rule(self.length, statistics)

    def calibrate(self, statistics: Statistics) -> None:
        """Fit the parameters' defaults to the data."""
        for name, value in self._initial(statistics).items():
            self.bases[name].assign(value)

    def fit(self, errors: np.ndarray, statistics: Callable[[], Statistics]) -> None:
        """Prepare for training, given the start's `errors` (count, n) on a sample of the data."""
        self.calibrate(statistics())

    def loss(self, energy: tf.Tensor) -> tf.Tensor:
        """What training makes of a frame's squared error."""
        return energy

    def iteration_parameters(self) -> dict[str, np.ndarray]:
        """The values in use, such as `step_size`, with a row for each iteration.

        The layer's weights are not these, but factors on their initial values.
        """
        if not self.built:
            raise OneBitError(f"{type(self).__name__} has no parameters yet. Call it first.")
        return {name: value.numpy() for name, value in self.learned().items()}

    def learned(self) -> Parameters:
        """The same as tensors, through which gradients reach the weights."""
        return {
            name: self.bases[name] * self.scale_by(name, tf.convert_to_tensor(weight))
            for name, weight in self.factors.items()
        }

    def parameters(self, phi: tf.Tensor) -> Parameters:
        """All that the iterations take a slice of."""
        return self.prepare(self.learned(), phi)

    def prepare(self, values: Parameters, phi: tf.Tensor) -> Parameters:
        """Work out, before the loop, whatever no bit changes."""
        return values

    def shared(self, phi: tf.Tensor, parameters: Parameters) -> Parameters:
        """Tensors that all iterations share. `first_state` and `iterate` get them as parameters."""
        return {}

    def unroll(self, *arguments: Any, **options: Any) -> tuple[tf.Tensor, tf.Tensor]:
        """`loop`, with the estimate in the place of the state."""
        state, total = self.loop(*arguments, **options)
        return self._estimate(state), total

    def loop(
        self,
        problem: Problem,
        start: tf.Tensor,
        parameters: Parameters,
        depth: int | tf.Tensor,
        score: Callable[[tf.Tensor, tf.Tensor], tf.Tensor] | None = None,
        shared: Parameters | None = None,
    ) -> tuple[State, tf.Tensor]:
        """Run the first `depth` iterations in one graph loop, whatever the depth.

        Returns:
            The last state, and the sum of `score(index, estimate)` over the iterations.
        """
        shared = self.shared(problem.phi, parameters) if shared is None else shared

        def step(index: tf.Tensor, state: State, total: tf.Tensor) -> tuple[Any, ...]:
            state = self._step(problem, state, parameters, shared, index)
            if score is not None:
                total += score(index, self._estimate(state))
            return index + 1, state, total

        first = self.first_state(problem, start, parameters | shared)
        _, state, total = tf.while_loop(
            lambda index, *_: index < depth,
            step,
            (tf.constant(0), first, tf.constant(0.0)),
            # XLA needs a bound to keep the gradient's stacks; elsewhere it would cost time.
            maximum_iterations=self.iterations if score or isinstance(depth, int) else None,
        )
        return state, total

    def each(
        self, problem: Problem, start: tf.Tensor, parameters: Parameters, shared: Parameters
    ) -> Iterator[tf.Tensor]:
        """The estimate after each iteration."""
        return map(self._estimate, self.states(problem, start, parameters, shared))

    def states(
        self, problem: Problem, start: tf.Tensor, parameters: Parameters, shared: Parameters
    ) -> Iterator[State]:
        """The state after each iteration."""
        state = self.first_state(problem, start, parameters | shared)
        for index in range(self.iterations):
            state = self._step(problem, state, parameters, shared, index)
            yield state

    def _step(
        self, problem: Problem, state: State, parameters: Parameters, shared: Parameters, index: Any
    ) -> State:
        own = {
            name: value[index] if isinstance(index, int) else tf.gather(value, index)
            for name, value in parameters.items()
        }
        new = self.iterate(problem, state, own | shared)
        if self.form not in ("robust", "stable"):
            new = tuple(tf.clip_by_value(part, -RUNAWAY, RUNAWAY) for part in new)
        return tuple(tf.ensure_shape(a, b.shape) for a, b in zip(new, state, strict=True))

    def _estimate(self, state: State) -> tf.Tensor:
        return ops.unit(state[0]) if self.direction_only else state[0]

    def problem(self, signs: tf.Tensor, phi: tf.Tensor, thresholds: tf.Tensor) -> Problem:
        return Problem(signs, phi, thresholds)

    def default_start(self, problem: Problem) -> tf.Tensor:
        return problem.plain_start()

    def call(self, inputs: Sequence[tf.Tensor]) -> tf.Tensor:
        inputs = [tf.cast(part, self.variable_dtype) for part in inputs]
        check_widths(inputs, self.length)
        signs, phi, thresholds = inputs[:3]
        thresholds += tf.zeros(phi.shape[0], phi.dtype)  # a number stands for all of them
        if self.normalise:
            lengths = ops.row_lengths(phi)
            phi, thresholds = phi / lengths[:, None], thresholds / lengths
        problem = self.problem(as_signs(signs), phi, thresholds)
        start = inputs[3] if len(inputs) > 3 else self.default_start(problem)
        parameters = self.parameters(phi)
        if self.return_sequences:
            estimates = self.each(problem, start, parameters, self.shared(phi, parameters))
            output = tf.stack(list(estimates), axis=1)
        else:
            output, _ = self.unroll(problem, start, parameters, self.iterations)
        return tf.cast(output, self.compute_dtype)

    def compute_output_shape(self, input_shape: Sequence[Sequence[int]]) -> tuple[int, ...]:
        batch, length = input_shape[0][0], input_shape[1][1]
        return (batch, self.iterations, length) if self.return_sequences else (batch, length)

    def get_config(self) -> dict[str, Any]:
        names = ("iterations", "direction_only", "form", "return_sequences", "normalise")
        return super().get_config() | {name: getattr(self, name) for name in names}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        # A layer that was stored without this setting has learned behind Φ as it is.
        return cls(**config | {"normalise": config.get("normalise", False)})

    def _signal_rms(self, length: int) -> float:
        return length**-0.5 if self.direction_only else 1.0

    def _advance(self, state: State, estimate: tf.Tensor, parameters: Parameters) -> State:
        """The next state. Its last entry is the point from which the next step starts."""
        if "momentum" not in parameters:
            return (estimate,)
        return estimate, estimate + parameters["momentum"] * (estimate - state[0])
