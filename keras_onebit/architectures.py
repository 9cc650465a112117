"""The tables of sensors and decoders. Nothing else asks which one it has."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from keras_onebit.sensors.bank import Bank
from keras_onebit.sensors.integer_bank import IntegerBank
from keras_onebit.sensors.sensor import Layout, Sensor, Weights
from keras_onebit.sensors.tracker import Tracker


@dataclass(frozen=True)
class Encoder:
    """A kind of sensor.

    Attributes:
        read: makes the sensor from a model's weights.
        graph: its graph form, as module and class in `keras_onebit.layers`.
        is_local: whether one comparator reads the frame from start to end, with no matrix.
    """

    read: Callable[[Layout, Weights], Sensor]
    graph: str
    is_local: bool = False


#: By `encoder` and `matrix`.
SENSORS = {
    ("bank", "float"): Encoder(Bank.from_weights, "bank:BankGraph"),
    ("bank", "int8"): Encoder(partial(IntegerBank.of_model, "int8"), "integer_bank:Int8BankGraph"),
    ("bank", "sign"): Encoder(partial(IntegerBank.of_model, "sign"), "integer_bank:SignBankGraph"),
    ("tracker", "float"): Encoder(Tracker.from_weights, "tracker:TrackerGraph", is_local=True),
}
ENCODERS, MATRICES = (tuple(dict.fromkeys(names)) for names in zip(*SENSORS, strict=True))


@dataclass(frozen=True)
class Decoder:
    """A kind of iteration.

    Attributes:
        layer: its class in `keras_onebit.layers`.
        depth: the default number of layers.
        sparsity: the default K of the synthetic training signals, for every 128 samples.
        baseline: the decoder whose classical form it is compared with.
        solver_depth: the default number of iterations of `solve`.
        final_rounds: rounds of training at full depth, after the last layer was added.
        in_paper: whether the paper describes it.
        needs_sparsity: whether it has to be told K.
        learns_prior: whether a network takes the place of sparsity in a basis. Such a decoder
            trains at full depth from the start, takes images as images, and cannot `solve`.
        bearable_flips: the share of flipped bits that it copes with untold.
        longest_compiled: up to this frame length, XLA makes its training step faster.
    """

    layer: str
    depth: int
    sparsity: tuple[int, ...]
    baseline: str
    solver_depth: int = 100
    final_rounds: int = 5
    in_paper: bool = True
    needs_sparsity: bool = False
    learns_prior: bool = False
    bearable_flips: float = 0.0
    longest_compiled: float = math.inf


DECODERS = {
    "rfpi": Decoder("RFPILayer", 30, (16, 24, 32), baseline="rfpi"),
    "biht": Decoder("BIHTLayer", 30, (16,), baseline="biht", needs_sparsity=True),
    "amp": Decoder(
        "AMPLayer",
        12,
        (8, 16, 24, 32, 40),
        baseline="biht",
        solver_depth=30,
        final_rounds=15,
        in_paper=False,
    ),
    "vamp": Decoder(
        "VAMPLayer",
        12,
        (8, 16, 24, 32, 40),
        baseline="biht",
        solver_depth=50,
        in_paper=False,
        bearable_flips=0.1,
        longest_compiled=192,  # XLA's eigh takes a second at 512
    ),
    "net": Decoder(
        "NetLayer", 3, (16,), baseline="biht", final_rounds=20, in_paper=False, learns_prior=True
    ),
}


@dataclass(frozen=True)
class Architecture:
    """A decoder, with zero thresholds (`l_*`) or with learned ones that keep amplitude (`lg_*`)."""

    method: str
    amplitude: bool

    @property
    def name(self) -> str:
        return f"{'lg' if self.amplitude else 'l'}_{self.method}"

    @property
    def measure(self) -> str:
        return "amplitude" if self.amplitude else "direction"

    @property
    def classical_name(self) -> str:
        return f"{'G-' if self.amplitude else ''}{self.method.upper()}"

    @property
    def decoder(self) -> Decoder:
        return DECODERS[self.method]


ARCHITECTURES = {
    row.name: row
    for row in (
        Architecture(method, amplitude) for method in DECODERS for amplitude in (False, True)
    )
}
