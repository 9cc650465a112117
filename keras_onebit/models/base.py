"""What every model has: named parts that own its weights, a stored form, and a codec."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.codec.description import Description
from keras_onebit.codec.frozen import Codec
from keras_onebit.codec.opening import codec_for
from keras_onebit.codec.stored import (
    Frozen,
    Origin,
    StoredModel,
    from_config,
    to_config,
    version_for,
)
from keras_onebit.errors import OneBitError
from keras_onebit.layers.named import NamedWeights
from keras_onebit.models.conversion import convert_decoder
from keras_onebit.models.derived import WeightCache
from keras_onebit.sensors.sensor import Sensor
from keras_onebit.settings import Settings

#: The model's attributes that may own weights.
_PARTS = ("units", "hardware", "encoder", "start", "decoder", "prior")


class BaseModel(keras.Model, Description):
    """Keras finds a part's weights in a file by its attribute here, or by its class's name."""

    def __init__(self, settings: Settings, origin: Origin | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32", "autocast": False})
        self._settings, self._origin = settings, origin or Origin()
        self._read_version = version_for(settings)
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
        stored = replace(self.stored(), settings=settings, format_version=version_for(settings))
        renewed = self.without_weights(stored, name=self.name)
        for part, layer in renewed.parts().items():
            if part != "decoder":
                layer.assign_named(stored.weights[part])
        # Keras cannot take a layer out of a model, so all attributes are exchanged at once.
        object.__setattr__(self, "__dict__", vars(renewed))

    @property
    def _format_version(self) -> int:
        return self._read_version

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def origin(self) -> Origin:
        return self._origin

    @origin.setter
    def origin(self, origin: Origin) -> None:
        self._origin = origin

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
        return self._codec.get(lambda: codec_for(self.stored(), convert))

    def sensor(self) -> Sensor:
        return self.codec().sensor()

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
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls.without_weights(from_config(config), name=config["name"])
