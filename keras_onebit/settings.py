"""What a model is, apart from its weights. It is checked without TensorFlow."""

import math
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_onebit import limits
from keras_onebit.decoders import Architecture, Decoder, architectures
from keras_onebit.errors import OneBitError, warn
from keras_onebit.limits import one_of, whole_number
from keras_onebit.models import family_for
from keras_onebit.sensors.faults import Faults, check_faults
from keras_onebit.signals.bases import BASES

if TYPE_CHECKING:
    from keras_onebit.models.family import Family

DEFAULT_LENGTH, DEFAULT_BITS = 128, 512
DEFAULT_STEPS = 200
PAPER_DEPTH = 30
MATRICES = ("float", "int8", "sign")
GROUPS = ("sensing_matrix", "thresholds", "step_size", "shrinkage", "start")
FORMS = ("robust", "stable", "paper", "classical")
#: What may be known of fixed hardware beyond real arrays. They came with version 5 of the format.
KNOWLEDGE = ("complex_bits", "complex_signals", "mixture", "noise_variance")
#: Settings that version 1 of the model's format does not have.
LATER_SETTINGS = ("encoder", "matrix", "shape", *KNOWLEDGE, "block", "calibrated_from")

#: The options for which None stands for the default.
_OPTIONAL = ("length", "bits", "layers", "sparsity", "stages", "sensing", "block")


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `build_model`, as a model's file stores them.

    `length` and `bits` count real values, so two for each complex one. `mixture` holds the number
    of a fitted prior's components, and of the axes that each one keeps. `block` is the side of
    the blocks into which pictures are cut, or 0 if the model takes no pictures.
    `calibrated_from` is the fingerprint of the drawn comparators, if these are one device's.
    """

    architecture: str
    length: int
    bits: int
    layers: int
    sparsity: tuple[int, ...]
    stage_starts: tuple[int, ...] = (0,)
    basis: str = "auto"
    noise: float | None = None
    flip: float = 0.0
    form: str = "stable"
    fixed_sensing: bool = False
    freeze: tuple[str, ...] = ()
    seed: int = 0
    encoder: str = "bank"
    matrix: str = "float"
    shape: tuple[int, ...] = ()
    complex_bits: bool = False
    complex_signals: bool = False
    mixture: tuple[int, ...] = ()
    noise_variance: float | None = None
    block: int = 0
    calibrated_from: str = ""

    def __post_init__(self) -> None:
        row, family = self.row, self.family
        length = whole_number("length", self.length, 2, limits.MAX_LENGTH)
        bits = whole_number("bits", self.bits, *family.bit_range(length))
        noise, flip = check_faults(self.noise, self.flip)
        checked = {
            "length": length,
            "bits": bits,
            "layers": whole_number("layers", self.layers, 1, limits.MAX_LAYERS),
            "sparsity": check_sparsity(self.sparsity, length // (1 + self.complex_signals)),
            "stage_starts": tuple(
                whole_number("a stage", i, 0, bits - 1) for i in self.stage_starts
            ),
            "basis": one_of("basis", self.basis, ("auto", *BASES)),
            "noise": noise,
            "flip": flip,
            "form": one_of("form", self.form, FORMS),
            "freeze": tuple(one_of("freeze", group, GROUPS) for group in _several(self.freeze)),
            "matrix": one_of("matrix", self.matrix, MATRICES),
            "shape": check_shape(self.shape or None),
            "seed": whole_number("seed", self.seed, 0, limits.MAX_SEED),
            "mixture": tuple(
                whole_number("mixture", n, 1, limits.MAX_LENGTH) for n in self.mixture
            ),
            "noise_variance": self.faults.noise_variance,
            "block": whole_number("block", self.block, 0, limits.MAX_BLOCK),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        if not re.fullmatch("([0-9a-f]{32})?", self.calibrated_from):
            raise OneBitError(f"calibrated_from is no fingerprint: {self.calibrated_from[:60]!r}.")
        if self.stage_starts[:1] != (0,) or any(a >= b for a, b in pairwise(self.stage_starts)):
            raise OneBitError(f"stages must start at 0 and rise; got {self.stage_starts}.")
        family.check()
        entries = bits * max(length, bits if self.stages > 1 else 0)
        if self.needs_matrix and entries > limits.MAX_MATRIX_ENTRIES:
            raise OneBitError(
                f"{bits} bits for {length} samples need a matrix of more than "
                f"{limits.MAX_MATRIX_ENTRIES:,} entries. Use shorter frames or fewer bits."
            )
        if self.stages > 1 and not row.amplitude:
            raise OneBitError(
                f"Feedback stages move thresholds, and {row.name} has none. Use lg_{row.method}."
            )

    @property
    def has_knowledge(self) -> bool:
        return any(getattr(self, name) != getattr(Settings, name) for name in KNOWLEDGE)

    @property
    def stages(self) -> int:
        return len(self.stage_starts)

    @property
    def faults(self) -> Faults:
        return Faults(self.noise, self.flip, self.noise_variance)

    @cached_property
    def row(self) -> Architecture:
        return _row(self.architecture)

    @cached_property
    def family(self) -> "Family":
        return family_for(self.encoder, bool(self.block))(self)

    @property
    def needs_matrix(self) -> bool:
        """Whether the sensor or the decoder holds Φ as a matrix, whose size is limited."""
        return self.family.needs_matrix or not self.row.decoder.is_network

    def as_json(self) -> dict[str, Any]:
        """The later settings are left out at their defaults, as older checkpoints have them."""
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
            if name not in LATER_SETTINGS or value != getattr(Settings, name)
        }

    def decoding_options(self, layers: int | None, sparsity: int | None) -> tuple[int, int]:
        """The checked depth and K."""
        depth = self.layers if layers is None else whole_number("layers", layers, 1, self.layers)
        if sparsity is None:
            return depth, max(self.sparsity)
        if not self.row.decoder.needs_sparsity:
            warn(f"{self.architecture} takes no sparsity level, so it is ignored.")
        return depth, check_one_sparsity(sparsity, self.length)


def resolve(
    architecture: str,
    *,
    encoder: str = "bank",
    shape: Iterable[int] | None = None,
    basis: str = "auto",
    paper: bool = False,
    stable: bool = False,
    **given: Any,
) -> Settings:
    """From options of `build_model`, with the defaults of the family and of the decoder."""
    options = {
        name: value for name, value in given.items() if value is not None or name not in _OPTIONAL
    }
    row, family = _row(architecture), family_for(encoder, "block" in options)
    decoder, shape = row.decoder, check_shape(shape)
    if shape and (length := options.setdefault("length", math.prod(shape))) != math.prod(shape):
        raise OneBitError(f"length is {length}, but the shape {shape} has another. Leave it out.")
    options |= {"encoder": encoder, "basis": one_of("basis", basis, ("auto", *BASES))}
    if decoder.is_network:
        if basis not in ("auto", "identity"):
            raise OneBitError("A network learns its own prior, and takes no basis. Leave it out.")
        is_image = len(shape) > 1 and "shape" in family.takes
        options |= {"basis": "identity", "shape": shape if is_image else ()}
    if (paper or stable) and decoder.in_paper:
        decoder = replace(decoder, form="stable", depth=PAPER_DEPTH, sparsity=decoder.in_paper)

    options = {"length": DEFAULT_LENGTH, "bits": DEFAULT_BITS} | family.completed(row, options)
    length = whole_number("length", options["length"], 2, limits.MAX_LENGTH)
    bits = whole_number("bits", options["bits"], *family.bit_range(length))
    stages = whole_number("stages", options.pop("stages", 1), 1, min(bits, limits.MAX_STAGES))
    defaults: dict[str, Any] = {
        "layers": decoder.depth,
        "sparsity": usual_sparsity(decoder, length),
        "stage_starts": tuple(stage * bits // stages for stage in range(stages)),
        "form": "paper" if paper else decoder.form,
    }
    return Settings(architecture, **defaults | options)


def usual_sparsity(decoder: Decoder, length: int) -> tuple[int, ...]:
    return tuple(sorted({max(1, round(k * length / 128)) for k in decoder.sparsity}))


def _row(architecture: str) -> Architecture:
    rows = architectures()
    if not isinstance(architecture, str) or architecture not in rows:
        raise OneBitError(
            f"architecture must be one of {', '.join(rows)}; got {architecture!r}. "
            "For a decoder of your own, call ko.register_decoder first."
        )
    return rows[architecture]


def check_shape(shape: object) -> tuple[int, ...]:
    """A frame's axes, or none for None."""
    axes = [] if shape is None else _several(shape)
    if len(axes) > 3:
        raise OneBitError(f"shape must be (height, width[, channels]); got {shape}.")
    return tuple(whole_number("an axis of shape", axis, 1, limits.MAX_LENGTH) for axis in axes)


def check_sparsity(sparsity: object, length: int) -> tuple[int, ...]:
    """One or several K, as a sorted tuple."""
    name = f"sparsity (non-zeros among the {length} samples of a frame)"
    levels = {whole_number(name, k, 1, length) for k in _several(sparsity)}
    if not levels:
        raise OneBitError("sparsity is empty. Give at least one K.")
    return tuple(sorted(levels))


def check_one_sparsity(sparsity: object, length: int) -> int:
    levels = check_sparsity(sparsity, length)
    if len(levels) > 1:
        raise OneBitError(f"sparsity must be one K when decoding; got {levels}.")
    return levels[0]


def _several(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return list(value.ravel())
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
