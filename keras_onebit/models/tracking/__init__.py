"""One comparator whose threshold follows the signal, by a rule in integer tables.

The tracker compares at even intervals, and the paced sensor also chooses its times.
"""

from collections.abc import Sequence

from keras_onebit.errors import OneBitError
from keras_onebit.models.family import Family
from keras_onebit.models.tracking.paced.sensor import Paced
from keras_onebit.models.tracking.rules import RuleSensor
from keras_onebit.models.tracking.tracker.sensor import Tracker
from keras_onebit.sensors.counts import Counts
from keras_onebit.sensors.sensor import Sensor, Weights

_FEWEST_BITS, _MOST_BITS_A_SAMPLE = 32, 4


class _RuleFamily(Family):
    sensor_class: type[RuleSensor]
    exports = {"c": f"{__name__}.c_export"}
    needs_matrix = False

    def sensor(self, weights: Weights) -> Sensor:
        tables = dict(weights["encoder"])
        counts = Counts(*tables.pop("counts").tolist())
        return self.sensor_class(self.settings.length, self.settings.bits, counts, tables)

    def numbered_weights(self) -> Sequence[str]:
        return "counts", *self.sensor_class.FORMS


class TrackerFamily(_RuleFamily):
    sensor_class = Tracker
    graph = f"{__name__}.tracker.graph:TrackerGraph"
    stream_length = 512
    rival = "delta_modulation"


class PacedFamily(_RuleFamily):
    sensor_class = Paced
    graph = f"{__name__}.paced.graph:PacedGraph"
    stream_length = 1024
    rival = "level_crossing"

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
