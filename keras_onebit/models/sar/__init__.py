"""One comparator that compares each sample for as long as that pays, at any quality.

Its frames vary in size. The rule stands in `core/` for devices and the host, and in `rule.py` for
NumPy and the graphs.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from keras_onebit.decoders import Architecture
from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import BitFile
from keras_onebit.limits import MAX_LENGTH, whole_number
from keras_onebit.models.family import Family, Options
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.codec import first_openings
from keras_onebit.models.sar.pieces import SHORTEST_CROP
from keras_onebit.models.sar.sensor import LENGTH_STEP, Sar
from keras_onebit.models.sar.source import SarSource
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import Labels
from keras_onebit.sensors.sensor import Sensor, Weights
from keras_onebit.signals.false_channels import refuse_bits
from keras_onebit.signals.preparing import cleaned
from keras_onebit.signals.sources import is_synthetic
from keras_onebit.signals.tracks import Track, as_tracks

_SHORTEST = 256
_GUARDS = ("none", "usual", "tight", "exact")


class SarFamily(Family):
    model = f"{__name__}.model:SarModel"
    codec = f"{__name__}.codec:SarCodec"
    trial = f"{__name__}.trial:SarTrial"
    comparison = f"{__name__}.trial:compare"
    exports = {"c": f"{__name__}.c_export"}
    architecture = "lg_net"
    needs_matrix = False
    stream_length = 4096
    rival = "transform_coding"

    def sensor(self, weights: Weights) -> Sensor:
        return Sar(self.settings.length, weights["encoder"])

    @classmethod
    def completed(cls, row: Architecture, options: Options) -> Options:
        if "bits" in options:
            raise OneBitError(
                "The encoder 'sar' takes no bits: its frames vary in size. Leave that out, and "
                "choose bits_per_sample when you encode."
            )
        length = whole_number("length", options.get("length", cls.stream_length), 2, MAX_LENGTH)
        return options | {"length": length, "bits": layout.largest_bits(length)}

    @classmethod
    def bit_range(cls, length: int) -> tuple[int, int]:
        return layout.largest_bits(length), layout.largest_bits(length)

    @classmethod
    def is_first_choice(cls, tracks: Sequence[Track], options: Mapping[str, Any]) -> bool:
        """It is for recordings, unless an option asks for what only a fixed rate has."""
        length = options.get("length", SHORTEST_CROP)
        return (
            not any(track.is_stack for track in tracks)
            and not options.keys() & {"encoder", "bits", "flip"}
            and set(options.get("freeze", ())) <= {"thresholds"}
            and length >= SHORTEST_CROP
            and length % LENGTH_STEP == 0
        )

    def check(self) -> None:
        super().check()
        settings = self.settings
        if settings.architecture != "lg_net":
            raise OneBitError(
                f"A SAR sensor has a decoder of its own, and not {settings.architecture}. "
                "Use lg_net."
            )
        if settings.flip:
            raise OneBitError(
                "A SAR sensor cannot be trained for flipped bits, because one of them changes the "
                "meaning of all later ones in its frame. Send packets, whose CRC drops such a "
                "frame, or use the encoder 'tracker' with flip."
            )
        if settings.length % LENGTH_STEP or settings.length < _SHORTEST:
            raise OneBitError(
                f"A SAR sensor's length is a multiple of {LENGTH_STEP} from {_SHORTEST} on; got "
                f"{settings.length}. Change length, or leave it out."
            )

    def flags(self) -> str:
        return f"--arch lg_net --encoder sar --length {self.settings.length}"

    def source(self, data: Any, channel: Wanted, labels: Labels, unit: str) -> SarSource:
        if is_synthetic(data, channel, labels):
            raise OneBitError(
                "A SAR sensor trains on recordings. Give it data (--data), or use "
                "pretrained:universal, which needs no training."
            )
        tracks = as_tracks(data, self.settings.length, channel, "train", labels)
        if channel is None:
            refuse_bits(tracks, self.settings.bits)
        return SarSource(cleaned(tracks), self.settings)

    def export_version(self, has_decoder: bool, holds_rule: bool) -> int:
        """Version 2 has frames that vary in size, and 4 their guard, which is part of the rule."""
        return 4 if holds_rule else 2

    @classmethod
    def frame_facts(cls, source: BitFile) -> dict[str, list[Any]]:
        """Those of each channel's first frame."""
        openings, resolutions = first_openings(source)
        guards = [_GUARDS[guard] for guard in layout.guard_of(openings)]
        return {"guard": guards, "resolution": resolutions.tolist()}
