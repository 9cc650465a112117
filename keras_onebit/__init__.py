"""One-bit compressive sensing with learned comparators and unrolled decoders."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from keras_onebit.errors import OneBitError, OneBitWarning

if TYPE_CHECKING:
    from keras_onebit import layers, losses, ops
    from keras_onebit.codec.opening import load_codec
    from keras_onebit.evaluation.scores import evaluate
    from keras_onebit.exporting import export
    from keras_onebit.models.building import build_model, load_model
    from keras_onebit.models.registering import register_decoder
    from keras_onebit.signals.mixture import load_prior
    from keras_onebit.signals.mixture_fit import fit_prior
    from keras_onebit.solvers import solve
    from keras_onebit.solvers.learning.calibration import calibrate
    from keras_onebit.training.loop import train

__all__ = [
    "OneBitError",
    "OneBitWarning",
    "build_model",
    "calibrate",
    "evaluate",
    "export",
    "fit_prior",
    "layers",
    "load_codec",
    "load_model",
    "load_prior",
    "losses",
    "ops",
    "register_decoder",
    "solve",
    "train",
]

# Loaded on first use, so that `onebit --help` and the file readers never wait for TensorFlow.
_FUNCTIONS = {
    "build_model": "models.building",
    "load_model": "models.building",
    "register_decoder": "models.registering",
    "load_codec": "codec.opening",
    "train": "training.loop",
    "evaluate": "evaluation.scores",
    "solve": "solvers",
    "calibrate": "solvers.learning.calibration",
    "fit_prior": "signals.mixture_fit",
    "load_prior": "signals.mixture",
    "export": "exporting",
}


def __getattr__(name: str) -> Any:
    if name in __all__ and name not in ("load_codec", "fit_prior", "load_prior"):
        require = import_module(f"{__name__}.readers.libraries").require
        require(f"{__name__}.backend", f"ko.{name}")  # the light install has no Keras
    if name in _FUNCTIONS:
        return getattr(import_module(f"{__name__}.{_FUNCTIONS[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


# Where Keras is loaded already this costs nothing, and `keras.saving.load_model` then knows us.
if sys.modules.get("keras") and sys.modules["keras"].backend.backend() == "tensorflow":
    import_module(f"{__name__}.models.building")
