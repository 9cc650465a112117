"""The kinds of decoder."""

import math
from dataclasses import dataclass

from keras_onebit.errors import OneBitError

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Decoder:
    """A kind of iteration.

    Attributes:
        layer: its `UnrolledLayer`, as "module:Class".
        depth: the default number of layers.
        sparsity: the default K of the synthetic training signals, for every 128 samples.
        baseline: the decoder whose classical form it is compared with.
        rival: what takes the place of that on recordings.
        solver_depth: the default number of iterations of `solve`, or 0 if it cannot solve.
        solver: what runs it for `solve`, as "module:function". See `solvers.gradient.solve`.
        contradicts: the most clean bits that its answer contradicts: a share, and so many more.
        predicts_error: whether its solver also gives each signal's expected error.
        matrix_free: whether its solver takes operators, other priors and a known noise level.
        grows: whether training adds a layer each round.
        final_rounds: rounds of training at full depth.
        trains_with_flips: whether its form with thresholds would diverge on flipped bits unless
            training showed it some.
        in_paper: whether the paper describes it.
        needs_sparsity: whether it has to be told K.
        needs_matrix: whether it takes Φ as a matrix, and not only through the sensor's coupling.
        bearable_flips: the share of flipped bits that it copes with untold.
        longest_compiled: up to this frame length, XLA makes its training step faster.
    """

    layer: str
    depth: int
    sparsity: tuple[int, ...] = (16,)
    baseline: str = "biht"
    rival: str | None = None
    solver_depth: int = 100
    solver: str = "keras_onebit.solvers.gradient:solve"
    contradicts: tuple[float, int] = (0.06, 20)
    predicts_error: bool = False
    matrix_free: bool = False
    grows: bool = True
    final_rounds: int = 5
    trains_with_flips: bool = False
    in_paper: bool = False
    needs_sparsity: bool = False
    needs_matrix: bool = True
    bearable_flips: float = 0.0
    longest_compiled: float = math.inf

    def layout(self, shape: Shape, basis: str) -> tuple[Shape, str]:
        """What it keeps of a frame's shape, and the basis in which it works."""
        return (), basis

    def rounds(self, stages: int, shape: Shape) -> int:
        return self.final_rounds

    def batch_size(self, length: int, shape: Shape) -> int:
        return 64


class Network(Decoder):
    """A network takes the place of sparsity in a basis, and sees images as images."""

    def layout(self, shape: Shape, basis: str) -> tuple[Shape, str]:
        if basis not in ("auto", "identity"):
            raise OneBitError("A network learns its own prior, and takes no basis. Leave it out.")
        return shape, "identity"

    def rounds(self, stages: int, shape: Shape) -> int:
        """With feedback only the network learns, and its steps on a recording are cheap."""
        return self.final_rounds * (3 if stages > 1 and not shape else 1)

    def batch_size(self, length: int, shape: Shape) -> int:
        """A convolution learns from every patch, so it needs fewer frames if they are long."""
        return 32 if shape else min(max(8192 // length, 4), 64)


_LAYERS, _EVERY_K = "keras_onebit.layers", (8, 16, 24, 32, 40)
DECODERS = {
    "rfpi": Decoder(
        f"{_LAYERS}:RFPILayer",
        30,
        (16, 24, 32),
        baseline="rfpi",
        trains_with_flips=True,
        in_paper=True,
    ),
    "biht": Decoder(
        f"{_LAYERS}:BIHTLayer", 30, contradicts=(0.03, 20), in_paper=True, needs_sparsity=True
    ),
    "amp": Decoder(
        f"{_LAYERS}:AMPLayer", 12, _EVERY_K, solver_depth=30, contradicts=(0.03, 6), final_rounds=15
    ),
    "vamp": Decoder(
        f"{_LAYERS}:VAMPLayer",
        12,
        _EVERY_K,
        solver_depth=50,
        solver="keras_onebit.solvers.any_matrix:solve",
        contradicts=(0.2, 10),
        predicts_error=True,
        matrix_free=True,
        bearable_flips=0.1,
        longest_compiled=192,  # XLA's eigh takes a second at 512
    ),
    "net": Network(
        f"{_LAYERS}:NetLayer",
        3,
        rival="delta_modulation",
        solver_depth=0,
        grows=False,
        final_rounds=20,
        needs_matrix=False,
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


def architectures() -> dict[str, Architecture]:
    rows = (Architecture(method, amplitude) for method in DECODERS for amplitude in (False, True))
    return {row.name: row for row in rows}


def solvers() -> list[str]:
    return [name for name, decoder in DECODERS.items() if decoder.solver_depth]
