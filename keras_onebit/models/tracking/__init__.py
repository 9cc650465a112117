"""One comparator whose threshold follows the signal, by a rule in integer tables.

The tracker compares at even intervals, and the paced sensor also chooses its times.
"""

from collections.abc import Sequence

from keras_onebit.errors import OneBitError
from keras_onebit.models.family import Family
from keras_onebit.models.tracking.paced.sensor import Paced
from keras_onebit.models.tracking.tracker.sensor import Tracker
from keras_onebit.sensors.sensor import Sensor, Weights

_FEWEST_BITS, _MOST_BITS_A_SAMPLE = 32, 4


class TrackerFamily(Family):
    graph = f"{__name__}.tracker.graph:TrackerGraph"
    exports = {"c": f"{__name__}.c_export"}
    needs_matrix = False
    stream_length = 512
    rival = "delta_modulation"

    def sensor(self, weights: Weights) -> Sensor:
        return Tracker.from_weights(self.settings, weights)

    def numbered_weights(self) -> Sequence[str]:
        return "counts", *Tracker.FORMS


class PacedFamily(Family):
    graph = f"{__name__}.paced.graph:PacedGraph"
    exports = {"c": f"{__name__}.c_export"}
    needs_matrix = False
    stream_length = 1024
    rival = "level_crossing"

    def sensor(self, weights: Weights) -> Sensor:
        return Paced.from_weights(self.settings, weights)

    def numbered_weights(self) -> Sequence[str]:
        return "counts", *Paced.FORMS

    def check(self) -> None:
        super().check()
        settings = self.settings
        if not settings.row.decoder.is_network:
            raise OneBitError(
                f"{settings.architecture} needs a sensing matrix, and a paced sensor has none. "
                "Use lg_net."
            )
        if settings.flip:
            raise OneBitError(
                "A paced sensor cannot be trained for flipped bits, because one of them shifts "
                "every later time in its frame. Send packets, whose CRC drops such a frame, or use "
                "the encoder 'tracker' with flip."
            )
        if not _FEWEST_BITS <= settings.bits <= _MOST_BITS_A_SAMPLE * settings.length:
            raise OneBitError(
                f"A paced sensor takes at least {_FEWEST_BITS} bits a frame, and at most "
                f"{_MOST_BITS_A_SAMPLE} a sample; got {settings.bits} for {settings.length} "
                "samples. Change bits or length, or use the encoder 'tracker'."
            )
