"""Pictures of any sizes: one bank for every block, and a decoder that sees across the blocks."""

from typing import Any

from keras_onebit import limits
from keras_onebit.decoders import Architecture
from keras_onebit.errors import OneBitError
from keras_onebit.limits import whole_number
from keras_onebit.models.bank import BankFamily
from keras_onebit.models.camera.reading import open_pictures
from keras_onebit.models.camera.source import PictureSource
from keras_onebit.models.family import Options
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import NO_LABELS, Labels
from keras_onebit.signals.sources import is_synthetic

#: The decoder works on cells of this many pixels a side, so a block is whole cells.
CELL = 4
_STAGES, _DEPTH = 16, 6


class CameraFamily(BankFamily):
    model = f"{__name__}.model:PictureModel"
    codec = f"{__name__}.codec:PictureCodec"
    trial = f"{__name__}.trial:PictureTrial"
    comparison = f"{__name__}.trial:compare"
    calibration = ""  # a block has too few bits to tell its comparators' errors from its picture
    architecture = "lg_net"

    @classmethod
    def completed(cls, row: Architecture, options: Options) -> Options:
        pixels = _checked_block(options["block"]) ** 2
        if "sensing" not in options:
            bits = whole_number("bits", options.get("bits", pixels), 1, limits.MAX_BITS)
            options = {"length": pixels, "bits": bits, "stages": min(_STAGES, bits)} | options
        return super().completed(row, {"layers": _DEPTH} | options)

    def check(self) -> None:
        settings, block = self.settings, _checked_block(self.settings.block)
        is_real_bank = settings.encoder == "bank" and not settings.has_knowledge
        if settings.architecture != self.architecture or not is_real_bank:
            raise OneBitError(
                "Pictures in blocks take a bank of real comparators and lg_net, and no prior or "
                "noise_variance. Leave out the options that ask for something else."
            )
        if settings.length != block**2 or settings.shape:
            raise OneBitError(
                f"A block of {block} × {block} pixels is a frame of {block**2} samples, and has "
                f"no other length or shape; got {settings.shape or settings.length}."
            )
        super().check()

    def flags(self) -> str:
        settings = self.settings
        return (
            f"--arch lg_net --block {settings.block} --bits {settings.bits} "
            f"--stages {settings.stages}"
        )

    def source(self, data: Any, channel: Wanted, labels: Labels, unit: str) -> PictureSource:
        if is_synthetic(data) or labels != NO_LABELS:
            raise OneBitError(
                "A model with a block trains on pictures. Give it some (--data), and no sample "
                "rate, unit or missing value."
            )
        return PictureSource(open_pictures(data, channel, "train"), self.settings.block)

    def export_version(self, has_decoder: bool, holds_rule: bool) -> int:
        """The decoder of version 3 takes grids of blocks."""
        return 3 if has_decoder else 1


def _checked_block(block: object) -> int:
    side = whole_number("block", block, CELL, limits.MAX_BLOCK)
    if side % CELL:
        raise OneBitError(f"block must be a multiple of {CELL}, such as 8, 16 or 32; got {side}.")
    return side
