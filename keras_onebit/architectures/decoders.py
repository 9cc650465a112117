"""The kinds of decoder."""

import math
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

from keras_onebit.errors import OneBitError

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Schedule:
    """What training needs to know of a decoder.

    Attributes:
        grows: whether each round adds a layer.
        final_rounds: the rounds at full depth.
        needs_odd_frames: whether it copes with flipped bits, or behind feedback with faint
            signals, only if training has shown it some.
        longest_compiled: up to this frame length, XLA makes a step faster.
    """

    grows: bool = True
    final_rounds: int = 5
    needs_odd_frames: bool = False
    longest_compiled: float = math.inf

    def rounds(self, stages: int, shape: Shape) -> int:
        return self.final_rounds

    def batch_size(self, length: int, shape: Shape) -> int:
        return 64


class NetworkSchedule(Schedule):
    def rounds(self, stages: int, shape: Shape) -> int:
        """With feedback only the network learns, and its steps on a recording are cheap."""
        return self.final_rounds * (3 if stages > 1 and not shape else 1)

    def batch_size(self, length: int, shape: Shape) -> int:
        """A convolution learns from every patch, so it needs fewer frames if they are long."""
        return 32 if shape else min(max(8192 // length, 4), 64)


class PictureSchedule(Schedule):
    def batch_size(self, length: int, shape: Shape) -> int:
        """In crops of several blocks."""
        return 4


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
class Comparison:
    """What the report of a training run sets beside a decoder.

    Attributes:
        baseline: the decoder whose classical form is tuned for that.
        rival: what takes the place of that on recordings.
    """

    baseline: str = "biht"
    rival: str | None = None


@dataclass(frozen=True)
class Decoder:
    """A kind of iteration: what building and running a model need, and a row for each other user.

    Attributes:
        layer: its `UnrolledLayer`. A shipped one is given as "module:Class", so that this table
            loads without TensorFlow.
        depth: the default number of layers.
        sparsity: the default K of the synthetic training signals, for every 128 samples.
        form: the default form of its layer.
        in_paper: the K on which the paper trains it, if it describes it.
        needs_sparsity: whether it has to be told K.
        needs_matrix: whether it takes Φ as a matrix, and not only through the sensor's coupling.
        bearable_flips: the share of flipped bits that it copes with untold.
        solver: None if it is of no use without training.
        with_prior: its row for a fitted prior. Only a decoder that has one takes such a prior,
            complex signals or a known noise.
        in_blocks: its row for pictures in blocks.
    """

    layer: str | type
    depth: int
    sparsity: tuple[int, ...] = (16,)
    form: str = "stable"
    in_paper: tuple[int, ...] = ()
    needs_sparsity: bool = False
    needs_matrix: bool = True
    bearable_flips: float = 0.0
    schedule: Schedule = Schedule()
    comparison: Comparison = Comparison()
    solver: Solver | None = Solver()
    with_prior: "Decoder | None" = None
    in_blocks: "Decoder | None" = None

    @property
    def is_registered(self) -> bool:
        """Whether it came from `register_decoder`, so that other processes may not have it."""
        return not isinstance(self.layer, str)

    def layer_class(self) -> Any:
        return resolve_name(self.layer) if isinstance(self.layer, str) else self.layer

    def layout(self, shape: Shape, basis: str) -> tuple[Shape, str]:
        """What it keeps of a frame's shape, and the basis in which it works."""
        return (), basis


class Network(Decoder):
    """A network takes the place of sparsity in a basis, and sees images as images."""

    def layout(self, shape: Shape, basis: str) -> tuple[Shape, str]:
        if basis not in ("auto", "identity"):
            raise OneBitError("A network learns its own prior, and takes no basis. Leave it out.")
        return shape, "identity"


_EVERY_K = (8, 16, 24, 32, 40)
_VAMP = Decoder(
    "keras_onebit.layers:VAMPLayer",
    depth=12,
    sparsity=_EVERY_K,
    bearable_flips=0.1,
    schedule=Schedule(longest_compiled=192),  # XLA's eigh takes a second at 512
    solver=Solver(
        "keras_onebit.solvers.any_matrix:solve",
        iterations=50,
        contradicted_share=0.2,
        contradicted_bits=10,
        predicts_error=True,
        matrix_free=True,
    ),
)
DECODERS = {
    "rfpi": Decoder(
        "keras_onebit.layers:RFPILayer",
        depth=9,
        sparsity=(8, 16, 24, 32),
        form="robust",
        in_paper=(16, 24, 32),
        schedule=Schedule(needs_odd_frames=True),
        comparison=Comparison(baseline="rfpi"),
    ),
    "biht": Decoder(
        "keras_onebit.layers:BIHTLayer",
        depth=9,
        form="robust",
        in_paper=(16,),
        needs_sparsity=True,
        schedule=Schedule(needs_odd_frames=True),
        solver=Solver(contradicted_share=0.03),
    ),
    "amp": Decoder(
        "keras_onebit.layers:AMPLayer",
        depth=12,
        sparsity=_EVERY_K,
        schedule=Schedule(final_rounds=15),
        solver=Solver(iterations=30, contradicted_share=0.03, contradicted_bits=6),
    ),
    "vamp": replace(
        _VAMP,
        with_prior=replace(_VAMP, depth=8, schedule=replace(_VAMP.schedule, grows=False)),
    ),
    "net": Network(
        "keras_onebit.layers:NetLayer",
        depth=3,
        needs_matrix=False,
        schedule=NetworkSchedule(grows=False, final_rounds=20),
        comparison=Comparison(rival="delta_modulation"),
        solver=None,
        in_blocks=Network(
            "keras_onebit.layers.picture_net:PictureNet",
            depth=6,
            schedule=PictureSchedule(grows=False, final_rounds=50),
            solver=None,
        ),
    ),
}


@dataclass(frozen=True)
class Architecture:
    """A decoder, with zero thresholds (`l_*`) or with learned ones that keep amplitude (`lg_*`)."""

    method: str
    amplitude: bool
    has_prior: bool = False
    in_blocks: bool = False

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
        decoder = DECODERS[self.method]
        if self.in_blocks and decoder.in_blocks:
            return decoder.in_blocks
        return decoder.with_prior if self.has_prior and decoder.with_prior else decoder


def architectures() -> dict[str, Architecture]:
    rows = (Architecture(method, amplitude) for method in DECODERS for amplitude in (False, True))
    return {row.name: row for row in rows}


def solvers() -> dict[str, Solver]:
    return {name: decoder.solver for name, decoder in DECODERS.items() if decoder.solver}
