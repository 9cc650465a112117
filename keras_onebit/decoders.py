"""The table of decoders: what is known of each without TensorFlow."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from keras_onebit.layers import UnrolledLayer


@dataclass(frozen=True)
class Solver:
    """What `solve` needs to know of a decoder.

    Attributes:
        function: what runs it, as "module:function". See `solvers.gradient.solve`.
        iterations: their default number.
        contradicted_share, contradicted_bits: its answer contradicts at most this share of clean
            bits, and so many bits more.
        predicts_error: whether it also gives each signal's expected error.
        matrix_free: whether it takes operators, other priors and a known noise level.
    """

    function: str = "keras_onebit.solvers.gradient:solve"
    iterations: int = 100
    contradicted_share: float = 0.06
    contradicted_bits: int = 20
    predicts_error: bool = False
    matrix_free: bool = False


@dataclass(frozen=True)
class Decoder:
    """A kind of iteration. How it trains is the `recipe` of its layer.

    Attributes:
        layer: its `UnrolledLayer`. A shipped one is given as "module:Class", so that this table
            loads without TensorFlow.
        depth: the default number of layers.
        sparsity: the default K of the synthetic training signals, for every 128 samples.
        form: the default form of its layer.
        in_paper: the K on which the paper trains it, if it describes it.
        needs_sparsity: whether it has to be told K.
        is_network: whether it learns its prior. Then it takes no basis, sees images as images,
            and needs no Φ as a matrix.
        bearable_flips: the share of flipped bits that it copes with untold.
        solver: None if it is of no use without training.
    """

    layer: "str | type[UnrolledLayer]"
    depth: int
    sparsity: tuple[int, ...] = (16,)
    form: str = "stable"
    in_paper: tuple[int, ...] = ()
    needs_sparsity: bool = False
    is_network: bool = False
    bearable_flips: float = 0.0
    solver: Solver | None = Solver()

    @property
    def is_registered(self) -> bool:
        """Whether it came from `register_decoder`, so that other processes may not have it."""
        return not isinstance(self.layer, str)

    def layer_class(self) -> "type[UnrolledLayer]":
        return resolve_name(self.layer) if isinstance(self.layer, str) else self.layer


_EVERY_K = (8, 16, 24, 32, 40)
DECODERS = {
    "rfpi": Decoder(
        "keras_onebit.layers:RFPILayer",
        depth=9,
        sparsity=(8, 16, 24, 32),
        form="robust",
        in_paper=(16, 24, 32),
    ),
    "biht": Decoder(
        "keras_onebit.layers:BIHTLayer",
        depth=9,
        form="robust",
        in_paper=(16,),
        needs_sparsity=True,
        solver=Solver(contradicted_share=0.03),
    ),
    "amp": Decoder(
        "keras_onebit.layers:AMPLayer",
        depth=12,
        sparsity=_EVERY_K,
        solver=Solver(iterations=30, contradicted_share=0.03, contradicted_bits=6),
    ),
    "vamp": Decoder(
        "keras_onebit.layers:VAMPLayer",
        depth=12,
        sparsity=_EVERY_K,
        bearable_flips=0.1,
        solver=Solver(
            "keras_onebit.solvers.any_matrix:solve",
            iterations=50,
            contradicted_share=0.2,
            contradicted_bits=10,
            predicts_error=True,
            matrix_free=True,
        ),
    ),
    "net": Decoder("keras_onebit.layers:NetLayer", depth=3, is_network=True, solver=None),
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


def architectures() -> dict[str, Architecture]:
    rows = (Architecture(method, amplitude) for method in DECODERS for amplitude in (False, True))
    return {row.name: row for row in rows}


def solvers() -> dict[str, Solver]:
    return {name: decoder.solver for name, decoder in DECODERS.items() if decoder.solver}
