"""What a model is, apart from its weights. It is checked without TensorFlow."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from keras_onebit import limits
from keras_onebit.architectures.decoders import DECODERS, Architecture, Decoder, architectures
from keras_onebit.architectures.sensors import COMPLEX_BANK, SENSORS, Encoder, encoders, matrices
from keras_onebit.errors import OneBitError, warn
from keras_onebit.limits import one_of, whole_number
from keras_onebit.sensors.bank.given import GivenBank
from keras_onebit.sensors.faults import Faults, check_faults
from keras_onebit.signals.bases import BASES

DEFAULT_LENGTH, DEFAULT_BITS = 128, 512
DEFAULT_STEPS = 200
PAPER_DEPTH = 30
DEFAULT_BLOCK, BLOCK_STAGES = 16, 16
#: A picture's decoder works on cells of this many pixels a side, so a block is whole cells.
CELL = 4
GROUPS = ("sensing_matrix", "thresholds", "step_size", "shrinkage", "start")
FORMS = ("robust", "stable", "paper", "classical")
#: What may be known of fixed hardware beyond real arrays. They came with version 5 of the format.
KNOWLEDGE = ("complex_bits", "complex_signals", "mixture", "noise_variance")
#: Settings that version 1 of the model's format does not have.
LATER_SETTINGS = ("encoder", "matrix", "shape", *KNOWLEDGE, "block")


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `build_model`, as a model's file stores them.

    `length` and `bits` count real values, so two for each complex one. `mixture` holds the number
    of a fitted prior's components, and of the axes that each one keeps. `block` is the side of
    the blocks into which pictures are cut, or 0 if the model takes no pictures.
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

    def __post_init__(self) -> None:
        row = self.row
        length = whole_number("length", self.length, 2, limits.MAX_LENGTH)
        largest = _sensor_row(self.encoder).largest_bits
        fewest, most = (largest(length),) * 2 if largest else (1, limits.MAX_BITS)
        bits = whole_number("bits", self.bits, fewest, most)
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
            "encoder": one_of("encoder", self.encoder, encoders()),
            "matrix": one_of("matrix", self.matrix, matrices()),
            "shape": check_shape(self.shape or None),
            "seed": whole_number("seed", self.seed, 0, limits.MAX_SEED),
            "mixture": tuple(
                whole_number("mixture", n, 1, limits.MAX_LENGTH) for n in self.mixture
            ),
            "noise_variance": self.faults.noise_variance,
            "block": self.block and check_block(self.block),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        if self.stage_starts[:1] != (0,) or any(a >= b for a, b in pairwise(self.stage_starts)):
            raise OneBitError(f"stages must start at 0 and rise; got {self.stage_starts}.")
        self._check_block()
        self._check_sensor()
        self._check_knowledge()
        entries = bits * max(length, bits if self.stages > 1 else 0)
        needs_matrix = self.sensor_row.needs_matrix or row.decoder.needs_matrix
        if needs_matrix and entries > limits.MAX_MATRIX_ENTRIES:
            raise OneBitError(
                f"{bits} bits for {length} samples need a matrix of more than "
                f"{limits.MAX_MATRIX_ENTRIES:,} entries. Use shorter frames or fewer bits."
            )
        if self.stages > 1 and not row.amplitude:
            raise OneBitError(
                f"Feedback stages move thresholds, and {row.name} has none. Use lg_{row.method}."
            )
        if self.form == "paper" and (self.stages > 1 or not row.decoder.in_paper):
            raise OneBitError(
                "The paper has RFPI and BIHT models with one stage only. "
                "Leave out 'paper', or choose one of those."
            )

    def _check_block(self) -> None:
        if not self.block:
            return
        if (self.architecture, self.encoder, self.has_knowledge) != ("lg_net", "bank", False):
            raise OneBitError(
                "Pictures in blocks take a bank of real comparators and lg_net, and no prior or "
                "noise_variance. Leave out the options that ask for something else."
            )
        if self.length != self.block**2 or self.shape:
            raise OneBitError(
                f"A block of {self.block} × {self.block} pixels is a frame of {self.block**2} "
                f"samples, and has no other length or shape; got {self.shape or self.length}."
            )

    def _check_sensor(self) -> None:
        sensor = SENSORS.get((self.encoder, self.matrix))
        name = f"The encoder '{self.encoder}'"
        if sensor is None:
            raise OneBitError(f"{name} takes no matrix '{self.matrix}'. Leave that out.")
        if self.matrix != "float":
            name += f" with the matrix '{self.matrix}'"
        if not self.row.amplitude and "direction" not in sensor.takes:
            raise OneBitError(
                f"{name} needs thresholds, and {self.architecture} has none. "
                f"Use lg_{self.row.method}."
            )
        if sensor.check is not None:
            sensor.check(self)
        given = {
            "stages": self.stages > 1,
            "sensing": self.fixed_sensing,
            "paper": self.form == "paper",
        }
        for option in filter(given.get, given):
            if option not in sensor.takes:
                raise OneBitError(
                    f"{name} takes no {option}. Leave one out, or use a 'bank' of floats."
                )

    def _check_knowledge(self) -> None:
        if not self.has_knowledge:
            return
        if DECODERS[self.row.method].with_prior is None:
            raise OneBitError(
                f"{self.architecture} takes no complex arrays, no prior and no noise_variance. "
                "Use lg_vamp."
            )
        if not self.row.amplitude and (self.mixture or self.noise_variance):
            raise OneBitError(
                f"A prior or a noise_variance gives the amplitude, and {self.architecture} drops "
                f"it. Use lg_{self.row.method}."
            )
        if math.prod(self.mixture) * self.length > limits.MAX_MATRIX_ENTRIES:
            raise OneBitError("The prior is too large for a model. Fit it with fewer components.")

    @property
    def has_knowledge(self) -> bool:
        return any(getattr(self, name) != getattr(Settings, name) for name in KNOWLEDGE)

    @property
    def stages(self) -> int:
        return len(self.stage_starts)

    @property
    def sensor_row(self) -> Encoder:
        return COMPLEX_BANK if self.complex_bits else SENSORS[self.encoder, self.matrix]

    @property
    def faults(self) -> Faults:
        return Faults(self.noise, self.flip, self.noise_variance)

    @cached_property
    def row(self) -> Architecture:
        return replace(
            _row(self.architecture), has_prior=bool(self.mixture), in_blocks=self.block > 0
        )

    def export_version(self, has_decoder: bool, holds_rule: bool) -> int:
        """Version 2 has frames that vary in size, 3 a decoder of grids of blocks, and 4 a guard.

        The guard is part of the sensor's rule, so an export that holds no rule does without.
        """
        if self.block and has_decoder:
            return 3
        if self.sensor_row.varies:
            return 4 if holds_rule else 2
        return 1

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
    length: int | None = None,
    bits: int | None = None,
    layers: int | None = None,
    sparsity: int | Iterable[int] | None = None,
    stages: int | None = None,
    paper: bool = False,
    stable: bool = False,
    sensing: GivenBank | None = None,
    shape: Iterable[int] | None = None,
    basis: str = "auto",
    encoder: str = "bank",
    block: int | None = None,
    **others: Any,
) -> Settings:
    """Fill in the defaults that depend on the architecture or on fixed hardware."""
    row = replace(_row(architecture), has_prior=bool(sensing and sensing.prior))
    if block is not None:
        row, block = replace(row, in_blocks=True), check_block(block)
        if sensing is None and encoder == "bank":
            length = block**2 if length is None else length
            bits = whole_number("bits", block**2 if bits is None else bits, 1, limits.MAX_BITS)
            stages = min(BLOCK_STAGES, bits) if stages is None else stages
    shape = check_shape(shape)
    if shape and length not in (None, math.prod(shape)):
        raise OneBitError(f"length is {length}, but the shape {shape} has another. Leave it out.")
    length = math.prod(shape) if shape else length
    shape, basis = row.decoder.layout(shape, one_of("basis", basis, ("auto", *BASES)))
    sensor = _sensor_row(encoder)
    if "shape" not in sensor.takes:
        shape = ()
    if sensor.largest_bits is not None:
        if bits is not None or sensing is not None:
            raise OneBitError(
                f"The encoder '{encoder}' takes no {'sensing' if bits is None else 'bits'}: its "
                "frames vary in size. Leave that out, and choose bits_per_sample when you encode."
            )
        length = sensor.stream_length if length is None else length
        bits = sensor.largest_bits(whole_number("length", length, 2, limits.MAX_LENGTH))
    elif sensing is None:
        length = DEFAULT_LENGTH if length is None else length
        bits = whole_number("bits", DEFAULT_BITS if bits is None else bits, 1, limits.MAX_BITS)
    if sensing is None:
        assert bits is not None
        stages = whole_number(
            "stages", 1 if stages is None else stages, 1, min(bits, limits.MAX_STAGES)
        )
        starts = tuple(stage * bits // stages for stage in range(stages))
    else:
        _check_against(sensing, row, {"bits": bits, "length": length, "stages": stages})
        starts, (bits, length) = sensing.bank.stage_starts, sensing.bank.phi.shape
        others |= sensing.settings()
        if sensing.prior or sensing.complex_signals:
            if basis not in ("auto", "identity"):
                raise OneBitError("A prior or a complex phi takes no basis. Leave it out.")
            basis = "identity"
    length = whole_number("length", length, 2, limits.MAX_LENGTH)
    decoder = row.decoder
    if (paper or stable) and decoder.in_paper:
        decoder = replace(decoder, form="stable", depth=PAPER_DEPTH, sparsity=decoder.in_paper)
    if sparsity is None:
        values = length // 2 if sensing and sensing.complex_signals else length
        sparsity = usual_sparsity(decoder, values)
    return Settings(
        architecture,
        length,
        bits,
        decoder.depth if layers is None else layers,
        check_sparsity(sparsity, length),
        starts,
        basis,
        encoder=encoder,
        shape=shape if len(shape) > 1 else (),
        form="paper" if paper else decoder.form,
        fixed_sensing=sensing is not None,
        block=block or 0,
        **others,
    )


def usual_sparsity(decoder: Decoder, length: int) -> tuple[int, ...]:
    return tuple(sorted({max(1, round(k * length / 128)) for k in decoder.sparsity}))


def _check_against(sensing: GivenBank, row: Architecture, given: dict[str, int | None]) -> None:
    bank = sensing.bank
    for name, actual in zip(given, (*bank.phi.shape, len(bank.stage_starts)), strict=True):
        if given[name] not in (None, actual):
            raise OneBitError(
                f"{name} is {given[name]}, but the sensing arrays have {actual}. Leave it out."
            )
    if not row.amplitude and bank.thresholds.any():
        raise OneBitError(
            f"The hardware has thresholds, and {row.name} assumes none. Use lg_{row.method}."
        )
    if row.amplitude and not sensing.keeps_amplitude:
        raise OneBitError(
            f"Comparators without thresholds lose the amplitude. Use l_{row.method}, "
            "or add 'thresholds' to the sensing arrays."
        )


def _sensor_row(encoder: str) -> Encoder:
    return SENSORS[one_of("encoder", encoder, encoders()), "float"]


def _row(architecture: str) -> Architecture:
    rows = architectures()
    if not isinstance(architecture, str) or architecture not in rows:
        raise OneBitError(
            f"architecture must be one of {', '.join(rows)}; got {architecture!r}. "
            "For a decoder of your own, call ko.register_decoder first."
        )
    return rows[architecture]


def check_block(block: object) -> int:
    side = whole_number("block", block, CELL, limits.MAX_BLOCK)
    if side % CELL:
        raise OneBitError(f"block must be a multiple of {CELL}, such as 8, 16 or 32; got {side}.")
    return side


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
