"""The bank of comparators, in a form that gradients can train."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit import limits, ops
from keras_onebit.arrays import real_array
from keras_onebit.errors import OneBitError
from keras_onebit.layers.named import FullPrecision
from keras_onebit.models import paper
from keras_onebit.sensors.matrices import random_frame, unit_rows
from keras_onebit.signals.streams import Stream

_THRESHOLD_DEVIATION = 0.4

#: Φ, b and G.
Comparators = tuple[tf.Tensor, tf.Tensor, tf.Tensor | None]


@keras.saving.register_keras_serializable(package="keras_onebit")
class SoftSignEncoder(FullPrecision):
    """A bank of comparators that can learn: `r = sign(y)`, with `y = Φx - b - G r`.

    It takes signals (batch, n) of about unit variance. Its output (batch, m) is exactly ±1, and
    its gradient is that of the soft sign `tanh(slope * y / std(y))`, with y as for unit rows.

    Args:
        bits: m, the number of comparators.
        sensing_matrix: the initial Φ, (m, n), in the place of a random one.
        thresholds: the initial b, (m,) or a number, in the place of random ones. Each comparator
            is divided by the length of its row, which changes no bit, so they learn alike at
            any scale.
        use_thresholds: without thresholds b is zero, and the bits lose the amplitude.
        slope: the steepness of the soft sign whose gradient is used.
        paper: with `training=True`, output the paper's `tanh(50 y)`, which leaks amplitude.
        return_sensing: return `[signs, Φ, thresholds]`, which is what a decoder layer takes.
            So this layer stays the only owner of Φ.
        stage_starts: the first comparator of each feedback stage. With one stage there is no G.
        seed: of the initial Φ and b.
    """

    def __init__(
        self,
        bits: int,
        *,
        sensing_matrix: Any = None,
        thresholds: Any = None,
        use_thresholds: bool = True,
        slope: float = 5.0,
        paper: bool = False,
        return_sensing: bool = False,
        stage_starts: Sequence[int] = (0,),
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.bits = limits.whole_number("bits", bits, 1, limits.MAX_BITS)
        self.use_thresholds = use_thresholds
        self.slope = slope
        self.feedback: keras.Variable | None = None
        self.paper = paper
        self.return_sensing = return_sensing
        self.stage_starts = tuple(stage_starts)
        self.seed = int(np.random.randint(2**31)) if seed is None else int(seed)
        if thresholds is not None and not use_thresholds and np.any(thresholds):
            raise OneBitError("thresholds were given with use_thresholds=False. Leave one out.")
        if sensing_matrix is not None:
            self._start_from(sensing_matrix, thresholds)
        elif thresholds is not None:
            raise OneBitError("thresholds need the sensing_matrix that they belong to. Give both.")

    def _start_from(self, sensing_matrix: Any, thresholds: Any) -> None:
        phi = real_array("sensing_matrix", sensing_matrix)
        if phi.ndim != 2 or len(phi) != self.bits:
            raise OneBitError(f"sensing_matrix must be ({self.bits}, n); got {phi.shape}.")
        levels = real_array("thresholds", 0 if thresholds is None else thresholds)
        if levels.shape not in ((), (self.bits,)):
            raise OneBitError(f"thresholds must be ({self.bits},); got {levels.shape}.")
        self.build((None, phi.shape[1]))
        self.assign_comparators(phi, None if thresholds is None else levels)

    def assign_comparators(
        self, phi: np.ndarray, thresholds: np.ndarray | None, feedback: np.ndarray | None = None
    ) -> None:
        """Each comparator is divided by the length of its row. None leaves a weight as it is."""
        rows, lengths = unit_rows(phi)
        self.sensing_matrix.assign(rows)
        if thresholds is not None:
            self.thresholds.assign(thresholds / lengths)
        if feedback is not None and self.feedback is not None:
            self.feedback.assign(feedback / lengths[:, None])

    def build(self, input_shape: Sequence[Any]) -> None:
        self.input_spec = keras.InputSpec(ndim=2, axes={-1: input_shape[-1]})
        rng = Stream.WEIGHTS.rng(self.seed)
        phi = random_frame(rng, self.bits, input_shape[-1])
        thresholds = rng.normal(size=self.bits) * _THRESHOLD_DEVIATION * self.use_thresholds
        # A model's constraint on the rows assigns inside each replica.
        self.sensing_matrix = self.add_array(
            "sensing_matrix", phi, aggregation="only_first_replica"
        )
        self.thresholds = self.add_array("thresholds", thresholds, trainable=self.use_thresholds)
        if len(self.stage_starts) > 1:
            self.feedback = self.add_weight(
                name="feedback", shape=(self.bits, self.bits), initializer="zeros"
            )

    def feedback_matrix(self) -> tf.Tensor | None:
        """G, with zeros wherever a comparator would depend on its own or a later stage."""
        if self.feedback is None:
            return None
        stage = np.searchsorted(self.stage_starts, np.arange(self.bits), side="right")
        # From a whole matrix of zeros, or TFLite's converter would leave the mask to the runtime.
        stages_later = tf.zeros_like(self.feedback) + stage[:, None] - stage
        return self.feedback * tf.clip_by_value(stages_later, 0, 1)

    def comparators(self) -> Comparators:
        phi, thresholds = map(tf.convert_to_tensor, (self.sensing_matrix, self.thresholds))
        return phi, thresholds, self.feedback_matrix()

    def call(
        self, signals: tf.Tensor, noise: tf.Tensor | None = None, training: bool = False
    ) -> Any:
        """`noise`, (batch, m), is added before the comparators, in units of each row's length.

        That is the deviation of Φx for white signals of unit variance.
        """
        phi, thresholds, feedback = self.comparators()
        lengths = ops.row_lengths(phi)
        margins = tf.matmul(tf.cast(signals, phi.dtype), phi, transpose_b=True) - thresholds
        if noise is not None:
            margins += tf.cast(noise, phi.dtype) * lengths
        if self.paper:
            signs = self.fire(margins, feedback, training)
        else:
            relative = None if feedback is None else feedback / lengths[:, None]
            signs = self.fire(margins / lengths, relative, training)
        outputs = signs
        if self.return_sensing:
            outputs = [signs, phi, ops.moved_thresholds(thresholds, feedback, signs)]
        return tf.nest.map_structure(lambda part: tf.cast(part, self.compute_dtype), outputs)

    def fire(self, margins: tf.Tensor, feedback: tf.Tensor | None, training: bool) -> tf.Tensor:
        """The bits, given `Φx - b`."""
        decide = paper().soft_sign if self.paper and training else self._hard_sign
        return ops.fire(margins, feedback, self.stage_starts, decide)

    def _hard_sign(self, margins: tf.Tensor) -> tf.Tensor:
        deviation = tf.stop_gradient(tf.sqrt(tf.reduce_mean(tf.square(margins)) + ops.TINY))
        soft = tf.tanh(self.slope * margins / deviation)
        return ops.sign(margins) + (soft - tf.stop_gradient(soft))

    def compute_output_shape(self, input_shape: Sequence[int]) -> Any:
        signs = (input_shape[0], self.bits)
        thresholds = signs if len(self.stage_starts) > 1 else (self.bits,)
        return [signs, (self.bits, input_shape[-1]), thresholds] if self.return_sensing else signs

    def get_config(self) -> dict[str, Any]:
        names = ("bits", "use_thresholds", "slope", "paper", "return_sensing", "seed")
        own = {name: getattr(self, name) for name in names}
        return {**super().get_config(), **own, "stage_starts": list(self.stage_starts)}
