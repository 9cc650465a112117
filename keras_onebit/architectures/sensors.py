"""The kinds of sensor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from keras_onebit.sensors.bank.complex import ComplexBank
from keras_onebit.sensors.bank.integer import IntegerBank
from keras_onebit.sensors.bank.sensor import Bank
from keras_onebit.sensors.paced.sensor import Paced, check_paced
from keras_onebit.sensors.sar.frames import largest_bits
from keras_onebit.sensors.sar.sensor import Sar, check_sar
from keras_onebit.sensors.sensor import Layout, Sensor, Weights
from keras_onebit.sensors.tracker.sensor import Tracker


@dataclass(frozen=True)
class Encoder:
    """A kind of sensor.

    Attributes:
        read: makes the sensor from a model's weights.
        graph: its `SensorGraph`, as "module:Class", or its own model if its frames vary in size.
        takes: the options that it has a use for, of stages, sensing, paper, shape and direction.
        exports: the formats that can hold it, of micro, sensing and c. The others hold any.
        needs_matrix: whether it holds Φ as a matrix, whose size is limited.
        coupling: how a network's messages reach the samples: a name in `layers.net.COUPLINGS`.
        stream_length: its frame length on long recordings, if it reads a frame in order of time.
        rival: what it is compared with on recordings, if not a classical solver.
        check: refuses the settings that only this kind cannot have.
        largest_bits: for frames that vary in size, the most bits that one of a length takes.
    """

    read: Callable[[Layout, Weights], Sensor]
    graph: str
    takes: tuple[str, ...] = ()
    exports: tuple[str, ...] = ()
    needs_matrix: bool = True
    coupling: str = "matrix"
    stream_length: int | None = None
    rival: str | None = None
    check: Callable[[Any], None] | None = None
    largest_bits: Callable[[int], int] | None = None

    @property
    def varies(self) -> bool:
        """Whether its frames vary in size, so that the quality is chosen when encoding."""
        return self.largest_bits is not None


_GRAPHS = "keras_onebit.layers.graphs"
_BANK = Encoder(
    Bank.from_weights,
    f"{_GRAPHS}.bank:BankGraph",
    takes=("stages", "sensing", "paper", "shape", "direction"),
    exports=("micro", "sensing"),
)

#: No option chooses it. It comes with complex arrays or a complex prior.
COMPLEX_BANK = Encoder(
    ComplexBank.from_weights,
    f"{_GRAPHS}.complex_bank:ComplexBankGraph",
    takes=("stages", "sensing", "direction"),
)

#: By `encoder` and `matrix`.
SENSORS = {
    ("bank", "float"): _BANK,
    **{
        ("bank", matrix): replace(
            _BANK,
            read=partial(IntegerBank.of_model, matrix),
            graph=f"{_GRAPHS}.integer_bank:{matrix.title()}BankGraph",
            takes=("stages", "shape", "direction"),
            exports=("micro", "sensing", "c"),
        )
        for matrix in ("int8", "sign")
    },
    ("tracker", "float"): Encoder(
        Tracker.from_weights,
        f"{_GRAPHS}.tracker:TrackerGraph",
        exports=("c",),
        needs_matrix=False,
        coupling="local",
        stream_length=512,
        rival="delta_modulation",
    ),
    ("paced", "float"): Encoder(
        Paced.from_weights,
        f"{_GRAPHS}.paced:PacedGraph",
        exports=("c",),
        needs_matrix=False,
        coupling="paced",
        stream_length=1024,
        rival="level_crossing",
        check=check_paced,
    ),
    ("sar", "float"): Encoder(
        Sar.from_weights,
        "keras_onebit.models.sar:SarModel",
        exports=("c",),
        needs_matrix=False,
        stream_length=4096,
        rival="transform_coding",
        check=check_sar,
        largest_bits=largest_bits,
    ),
}


def encoders() -> list[str]:
    return list(dict.fromkeys(encoder for encoder, _ in SENSORS))


def matrices() -> list[str]:
    return list(dict.fromkeys(matrix for _, matrix in SENSORS))
