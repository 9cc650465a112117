"""A bank of comparators, each of which sees the whole frame: the paper's model, and ours.

`paper.py` has the paper's encoder, decoders, loss and rounds. `sensor.py` is the bank in NumPy, and
`graph.py` in TensorFlow. Our default form trains as `models/autoencoder.py` shows.
"""

import math
from collections.abc import Sequence
from typing import Any

from keras_onebit import limits
from keras_onebit.decoders import Architecture
from keras_onebit.errors import OneBitError
from keras_onebit.models.bank.complex import ComplexBank
from keras_onebit.models.bank.hardware import GivenBank, given_bank
from keras_onebit.models.bank.integer import IntegerBank
from keras_onebit.models.bank.sensor import Bank
from keras_onebit.models.family import Family, Hardware, Options
from keras_onebit.sensors.sensor import Sensor, Weights
from keras_onebit.settings import Settings, usual_sparsity

_DEPTH_WITH_PRIOR = 8


class BankFamily(Family):
    graph = f"{__name__}.graph:BankGraph"
    calibration = f"{__name__}.calibrating:for_device"
    exports = {"micro": f"{__name__}.micro_export", "sensing": f"{__name__}.sensing_export"}
    takes: tuple[str, ...] = ("matrix", "stages", "shape", "direction")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._sensor: type[Bank | ComplexBank] = Bank
        if settings.matrix != "float":
            self._sensor = IntegerBank
            self.graph = f"{__name__}.integer_graph:{str(settings.matrix).title()}BankGraph"
            self.exports = self.exports | {"c": f"{__name__}.c_export"}
        elif settings.complex_bits:
            self._sensor = ComplexBank
            self.graph, self.exports = f"{__name__}.graph:ComplexBankGraph", {}
            self.takes = ("stages", "sensing", "direction")
        else:
            self.takes += ("sensing", "paper")
        if settings.form == "paper":
            self.model, self.graph = f"{__name__}.paper:PaperModel", f"{__name__}.paper:PaperGraph"
        if settings.has_knowledge:
            self.comparison = f"{__name__}.solving:compare"

    def sensor(self, weights: Weights) -> Sensor:
        return self._sensor.from_weights(self.settings, weights)

    def numbered_weights(self) -> Sequence[str]:
        """Keras stored the weights that can learn first, and then the others."""
        counts = [] if self.settings.matrix == "float" else ["counts"]
        if not self.settings.row.amplitude:
            return ["sensing_matrix", *counts, "thresholds"]
        feedback = ["feedback"] if self.settings.stages > 1 else []
        return ["sensing_matrix", "thresholds", *feedback, *counts]

    @classmethod
    def hardware(
        cls, encoder: str, sensing: Any, prior: Any, noise_variance: Any
    ) -> Hardware | None:
        if sensing is None:
            return super().hardware(encoder, sensing, prior, noise_variance)
        return given_bank(sensing, prior, noise_variance)

    @classmethod
    def completed(cls, row: Architecture, options: Options) -> Options:
        hardware: GivenBank | None = options.pop("sensing", None)
        if hardware is None:
            return options
        hardware.check(row, options)
        options.pop("stages", None)
        options |= hardware.settings()
        if hardware.prior or hardware.complex_signals:
            options["basis"] = "identity"
        if hardware.prior:
            options.setdefault("layers", _DEPTH_WITH_PRIOR)
        if hardware.complex_signals:
            options.setdefault("sparsity", usual_sparsity(row.decoder, options["length"] // 2))
        return options

    def check(self) -> None:
        super().check()
        settings, row = self.settings, self.settings.row
        if settings.form == "paper" and (settings.stages > 1 or not row.decoder.in_paper):
            raise OneBitError(
                "The paper has RFPI and BIHT models with one stage only. "
                "Leave out 'paper', or choose one of those."
            )
        if settings.has_knowledge and row.method != "vamp":
            raise OneBitError(
                f"{row.name} takes no complex arrays, no prior and no noise_variance. Use lg_vamp."
            )
        if not row.amplitude and (settings.mixture or settings.noise_variance):
            raise OneBitError(
                f"A prior or a noise_variance gives the amplitude, and {row.name} drops it. "
                f"Use lg_{row.method}."
            )
        if math.prod(settings.mixture) * settings.length > limits.MAX_MATRIX_ENTRIES:
            raise OneBitError("The prior is too large for a model. Fit it with fewer components.")
