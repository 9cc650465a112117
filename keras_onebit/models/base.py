"""What every model has, and what each family's model gives: its weights, training and exports."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.codec.base import Codec
from keras_onebit.codec.description import Description
from keras_onebit.codec.stored import (
    FORMAT_VERSION,
    Frozen,
    Origin,
    StoredModel,
    from_config,
    to_config,
)
from keras_onebit.errors import OneBitError, warn
from keras_onebit.layers.named import NamedWeights
from keras_onebit.layers.unrolled import Recipe
from keras_onebit.models import STORED_NAMES
from keras_onebit.models.conversion import convert_decoder
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import Labels
from keras_onebit.settings import Settings

#: The model's attributes that may own weights.
_PARTS = ("units", "hardware", "encoder", "start", "decoder", "prior")

_LAST_LAYER_BONUS = 30.0
_FULL_RATE_DEPTH = 5.0

#: Weights as a graph takes them: tensors, in nested dicts.
Tensors = dict[str, Any]
#: Weights that learn together, and their peak rate.
Rate = tuple[list[keras.Variable], float]
Batch = dict[str, np.ndarray]

T = TypeVar("T")


@dataclass(frozen=True)
class Graph:
    """`function(weights, *inputs)`. The weights are apart, for each format to store in its way."""

    weights: Tensors
    function: Callable[..., tf.Tensor]

    def __call__(self, *inputs: tf.Tensor) -> tf.Tensor:
        return self.function(self.weights, *inputs)


@dataclass(frozen=True)
class Effort:
    """How long a search may take, as a share of the default, and `bar(total, title)` to show it."""

    share: float
    bar: Callable[[int, str], Any]


class Round(NamedTuple):
    """Of training. `decay` is how far the rates' cosine has come at its start and at its end."""

    depth: int
    last_layer_bonus: float = 0.0
    decay: tuple[float, float] = (0.0, 0.0)


class BaseModel(keras.Model, Description):
    """Keras finds a part's weights in a file by its attribute here, or by its class's name."""

    #: Whether training ends with the weights that did best on the held-out data, or with the last.
    keeps_best: ClassVar[bool] = True
    #: What an exported encoder says of inputs that `can_encode` rules out.
    refusal: ClassVar[str]

    def __init__(self, settings: Settings, origin: Origin | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32", "autocast": False})
        self._settings, self._origin = settings, origin or Origin()
        self._read_version = FORMAT_VERSION
        self._add_parts()
        for part, layer in self.parts().items():
            layer.part = part
        named = set(map(id, self._weights_by_name().values()))
        for layer in self.parts().values():
            if not named.issuperset(map(id, layer.weights)):
                raise OneBitError(
                    f"{type(layer).__name__} holds weights in sublayers, which a model can neither "
                    "train nor store. Make them in the layer itself: for a decoder, in defaults."
                )
        self.built = True
        self._apply_freeze_setting()
        self._codec = WeightCache[Codec](self.weights)

    @abstractmethod
    def _add_parts(self) -> None: ...

    @abstractmethod
    def _weight_groups(self) -> dict[str, list[keras.Variable]]:
        """By the names that the setting `freeze` takes."""

    @abstractmethod
    def codec_graphs(self) -> list[tuple[Any, list[tf.TensorSpec]]]:
        """The functions that a codec runs, which read no variable, and their inputs."""

    @classmethod
    def without_weights(cls, stored: StoredModel, **kwargs: Any) -> Self:
        """The model that `stored` describes, with its initial weights."""
        model = cls(stored.settings, stored.origin, **kwargs)
        model._read_version = stored.format_version
        model.set_frozen(stored.frozen)
        return model

    def renew_decoder(self, settings: Settings) -> None:
        """Become the model with these settings, which differ only in an untrained decoder."""
        stored = replace(self.stored(), settings=settings, format_version=FORMAT_VERSION)
        renewed = self.without_weights(stored, name=self.name)
        for part, layer in renewed.parts().items():
            if part != "decoder":
                layer.assign_named(stored.weights[part])
        # Keras cannot take a layer out of a model, so all attributes are exchanged at once.
        object.__setattr__(self, "__dict__", vars(renewed))

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def origin(self) -> Origin:
        return self._origin

    @origin.setter
    def origin(self, origin: Origin) -> None:
        self._origin, self._codec = origin, WeightCache[Codec](self.weights)

    def parts(self) -> dict[str, NamedWeights]:
        """The layers that own the weights."""
        return {part: layer for part in _PARTS if (layer := getattr(self, part, None))}

    def frozen(self) -> Frozen:
        parts = self.parts()
        return Frozen(
            model=not self.trainable,
            parts=tuple(part for part, layer in parts.items() if not layer.trainable),
            weights=tuple(name for name, w in self._weights_by_name().items() if not w.trainable),
        )

    def set_frozen(self, frozen: Frozen) -> None:
        self.trainable = not frozen.model
        for part, layer in self.parts().items():
            layer.trainable = part not in frozen.parts
        for name, weight in self._weights_by_name().items():
            if name in frozen.weights:
                weight.trainable = False
        self._apply_freeze_setting()

    def _weights_by_name(self) -> dict[str, keras.Variable]:
        return {
            f"{part}.{name}": weight
            for part, layer in self.parts().items()
            for name, weight in layer.named_weights().items()
        }

    @property
    def trainable(self) -> bool:
        return super().trainable

    @trainable.setter
    def trainable(self, value: bool) -> None:
        keras.Model.trainable.fset(self, value)
        self._apply_freeze_setting()

    def _apply_freeze_setting(self) -> None:
        """What the setting `freeze` names stays fixed, whatever is made trainable."""
        groups = self._weight_groups()
        for name in self._settings.freeze:
            if name not in groups:
                raise OneBitError(f"This model has no {name} to freeze. Leave it out.")
            for weight in groups[name]:
                weight.trainable = False

    def stored(self) -> StoredModel:
        """A copy of the present weights."""
        weights = {part: layer.arrays() for part, layer in self.parts().items()}
        return StoredModel(self.settings, self.origin, weights, self.frozen(), self._read_version)

    def codec(self) -> Codec:
        """What encodes and decodes with the present weights."""
        convert = partial(convert_decoder, self.codec_graphs)
        return self._codec.get(lambda: self.settings.family.codec_class()(self.stored(), convert))

    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray:
        """Packed bits to frames (batch, n): unit vectors from an `l_*` model.

        They are float32, or float64 if the training data's offset is too large for that. A
        model of complex signals gives complex ones.

        Args:
            bits: as `encode` returns them.
            layers: stop after this many layers.
            sparsity: K for a BIHT model; by default the largest that it was built for.
        """
        return self.codec().decode(bits, layers, sparsity)

    def get_config(self) -> dict[str, Any]:
        return {"name": self.name, **to_config(self.settings, self.origin, self.frozen())}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "BaseModel":
        stored = from_config(config)
        return stored.settings.family.model_class().without_weights(stored, name=config["name"])

    # Training. Each `source` is what the family's own `source` gave, or a synthetic one.

    @property
    def recipe(self) -> Recipe:
        return self.settings.row.decoder.layer_class().recipe(self.settings)

    def rounds(self, fine_tuning: bool) -> list[Round]:
        """The paper's, each with one more layer, and then ours, in which the rates decay."""
        count = self.recipe.final_rounds
        growing = [Round(depth) for depth in range(1, self.depth + 1)]
        decays = [(i / count, (i + 1) / count) for i in range(count)]
        final = [Round(self.depth, _LAST_LAYER_BONUS, decay) for decay in decays]
        return growing + final if self.recipe.grows and not fine_tuning else final

    def take_shipped_weights(self, source: Any) -> bool:
        """Begin as a copy of a trained model, if there is one that suits any data."""
        return False

    @abstractmethod
    def initialise(self, source: Any, effort: Effort) -> None:
        """Fit all that comes before the first gradient step, and set the `origin`."""

    def begin_fine_tuning(self, source: Any) -> None:
        """Take in the data's labels, or refuse data that does not suit the trained model."""

    @abstractmethod
    def rates(self) -> list[Rate]:
        """The weights that gradients train unless they are frozen, in groups."""

    def encoder_rate_share(self, depth: tf.Tensor) -> tf.Tensor | float:
        """The comparators' gradient passes through every layer, and deep down is mostly noise."""
        return tf.square(tf.minimum(_FULL_RATE_DEPTH / tf.cast(depth, tf.float32), 1))

    @abstractmethod
    def draw_batch(self, source: Any, rng: np.random.Generator, size: int) -> Batch: ...

    @abstractmethod
    def batch_loss(self, batch: Tensors, depth: tf.Tensor, bonus: tf.Tensor) -> tf.Tensor:
        """That of the first `depth` layers, in which the last one's weight gets `bonus` added."""

    def directions(
        self, source: Any, weights: list[keras.Variable], gradients: list[tf.Tensor], limit: float
    ) -> list[tf.Tensor]:
        """What the optimiser gets in the place of the gradients, whose norm is at most `limit`."""
        return tf.clip_by_global_norm(gradients, limit)[0]

    @abstractmethod
    def validator(self, source: Any) -> Callable[[int], float]:
        """From a depth to the held-out NMSE in dB, from real bits and the weights of that time."""

    def guess_db(self, source: Any) -> float:
        """The same figure for a guess that uses no bits, if training could fail to beat that."""
        return math.inf

    def report_no_gain(self, error_db: float, is_short: bool) -> None:
        """Such a model is refused, unless the user cut the run short, as to try a command out."""
        cause = (
            f"Training ended at {error_db:+.1f} dB on held-out data (an error of "
            f"{10 ** (error_db / 10):.3g} times the signal), no better than the mean."
        )
        if not is_short:
            raise OneBitError(f"{cause} Check the channel, or give more bits or data.")
        warn(f"{cause} Give more steps, and if that does not help, more bits or data.")

    # Exports. The written files are tried on frames, which never go into them.

    @abstractmethod
    def synthetic_frames(self, sparsity: int, asks_for_sparse: bool) -> tuple[str, np.ndarray]:
        """Whether they are "sparse" or "synthetic", and the frames."""

    @abstractmethod
    def given_frames(self, data: Any, channel: Wanted, labels: Labels) -> np.ndarray:
        """Some of the user's."""

    @abstractmethod
    def as_exported(self, frames: np.ndarray, format: str, fallback: str | None) -> np.ndarray:
        """The frames as a device has them. A format that works in float32 has a `fallback`."""

    def encode_options(self, bits: np.ndarray) -> dict[str, float]:
        """Those with which `encode` made `bits`. They are inputs of the exported encoder."""
        return {}

    @abstractmethod
    def encoder_graph(self) -> Graph:
        """From float32 frames and any options to bytes, as int32. One above 255 is a refusal."""

    @abstractmethod
    def can_encode(self, signal: tf.Tensor, *_: Any, **options: Any) -> tf.Tensor:
        """For each sample of that graph's inputs."""

    @abstractmethod
    def wrong_bits(self, frames: np.ndarray, packed: np.ndarray, expected: np.ndarray) -> int:
        """How many of an export's `packed` bits differ by more than rounding explains."""

    def count_bits(self, packed: np.ndarray) -> int:
        return len(packed) * self.bits

    @abstractmethod
    def decoder_graph(self, depth: int, sparsity: int) -> Graph:
        """From bytes to float32 signals."""

    @abstractmethod
    def decode_in_tensorflow(self, bits: np.ndarray, depth: int, sparsity: int) -> np.ndarray:
        """The frames of a `decoder_input`, from the layers themselves and with no converter."""

    @property
    def input_width(self) -> int | None:
        """The bytes in each row of the exported decoder's input, or None for any number."""
        return -(-self.bits // 8)

    def decoded_shape(self, bits: tf.Tensor) -> tuple[Any, ...]:
        return tf.shape(bits)[0], self.length

    def decoder_input(self, bits: np.ndarray) -> np.ndarray:
        """The bits of the frames that the files are tried on, as a decoder takes them."""
        return bits

    def as_frames(self, decoded: np.ndarray) -> np.ndarray:
        """What a decoder gives for that input, in the order of the frames."""
        return decoded

    def has_overflowed(self, signal: tf.Tensor) -> tf.Tensor:
        """For each sample that the exported decoder gives."""
        return ~tf.math.is_finite(signal)

    def export_facts(self) -> dict[str, Any]:
        """What an export says about itself beyond what all do."""
        return {}


# So Keras opens the file of any family, also of one that is not loaded yet.
keras.saving.get_custom_objects().update(dict.fromkeys(STORED_NAMES, BaseModel))


class WeightCache(Generic[T]):
    """Remakes a value whenever the weights differ from those that it was made from.

    Keras does not announce a change of weights, and anything can make one: `fit`,
    `set_weights` or the user's own loop. So their bytes are compared on every use.
    """

    def __init__(self, weights: Sequence[keras.Variable]) -> None:
        # Of a mirrored variable, one copy will do.
        self._variables = [getattr(w.value, "values", [w.value])[0] for w in weights]
        self._entry: tuple[list[bytes], T] | None = None

    def get(self, make: Callable[[], T]) -> T:
        # Any other way to read the variables takes longer than decoding a frame.
        read, entry = tf.raw_ops.ReadVariableOp, self._entry
        now = [memoryview(read(resource=v.handle, dtype=v.dtype)) for v in self._variables]
        # `startswith` compares with a view without copying it.
        if entry is None or not all(map(bytes.startswith, entry[0], now)):
            entry = self._entry = [bytes(view) for view in now], make()
        return entry[1]
