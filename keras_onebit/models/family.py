"""What a family of models gives without TensorFlow. `base.py` says what its Keras model gives."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol

from keras_onebit import limits
from keras_onebit.decoders import Architecture
from keras_onebit.errors import OneBitError
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import Labels
from keras_onebit.sensors.sensor import Sensor, Weights
from keras_onebit.settings import Settings
from keras_onebit.signals.false_channels import refuse_bits, refuse_other_frames
from keras_onebit.signals.preparing import fixed_rate_source
from keras_onebit.signals.sources import TrainingData, is_synthetic
from keras_onebit.signals.tracks import Track, as_tracks

if TYPE_CHECKING:
    from keras_onebit.codec.base import Codec
    from keras_onebit.evaluation.trial import Trial
    from keras_onebit.files.bit_file import BitFile
    from keras_onebit.models.base import BaseModel

Options = dict[str, Any]


class Hardware(Protocol):
    """Comparators that are built already, with all that the user knows of them."""

    @property
    def keeps_amplitude(self) -> bool: ...

    @property
    def has_knowledge(self) -> bool:
        """Whether there is more than real arrays: complex ones, a prior or a noise level."""

    def install(self, model: "BaseModel") -> None: ...


class Family(ABC):
    """A kind of model with given settings. The defaults suit frames of a fixed number of bits.

    What a family names as "module:name" is loaded on first use.

    Attributes:
        model, codec: its `BaseModel` and its `Codec`.
        graph: its `SensorGraph`, if its model has one.
        trial: the `Trial` that `evaluate` runs.
        comparison: sets a trained model beside its rival, as `evaluation.baselines.compare` does.
        calibration: from a codec and a device's packed bits, that device's model and a report.
        exports: by format, the modules that write its encoder alone.
        takes: the options that it has a use for, of matrix, stages, sensing, paper, shape and
            direction.
        architecture: the only one that it takes, if it brings its own decoder.
        needs_matrix: whether its sensor holds Φ as a matrix.
        stream_length: its frame length on long recordings, if it reads a frame in order of time.
        rival: the function of `evaluation.rivals` that it is compared with on recordings.
    """

    model = "keras_onebit.models.autoencoder:OneBitModel"
    codec = "keras_onebit.codec.fixed_rate:FixedRateCodec"
    graph = ""
    trial = "keras_onebit.evaluation.frames:FrameTrial"
    comparison = "keras_onebit.evaluation.baselines:compare"
    calibration = ""
    exports: Mapping[str, str] = {}
    takes: tuple[str, ...] = ()
    architecture: str | None = None
    needs_matrix = True
    stream_length: int | None = None
    rival: str | None = None

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def sensor(self, weights: Weights) -> Sensor:
        """From a model's weights."""

    def numbered_weights(self) -> Sequence[str]:
        """The names of the encoder's weights, which models before version 4 hold by position."""
        return ()

    def model_class(self) -> "type[BaseModel]":
        return resolve_name(self.model)

    def codec_class(self) -> "type[Codec]":
        return resolve_name(self.codec)

    def trial_class(self) -> "type[Trial]":
        return resolve_name(self.trial)

    @classmethod
    def hardware(
        cls, encoder: str, sensing: Any, prior: Any, noise_variance: Any
    ) -> Hardware | None:
        """From these arguments of `build_model`."""
        if sensing is not None:
            raise _takes_no(f"The encoder '{encoder}'", "sensing")
        if prior is not None or noise_variance is not None:
            raise OneBitError(
                f"{'noise_variance' if prior is None else 'prior'} is for comparators that are "
                "built already. Give those as sensing (--sensing), or leave it out."
            )
        return None

    @classmethod
    def completed(cls, row: Architecture, options: Options) -> Options:
        """The `options` that were given, with the family's own defaults."""
        return options

    @classmethod
    def bit_range(cls, length: int) -> tuple[int, int]:
        """The least and the largest value of the setting `bits`."""
        return 1, limits.MAX_BITS

    @classmethod
    def is_first_choice(cls, tracks: Sequence[Track], options: Mapping[str, Any]) -> bool:
        """Whether `onebit train` should take it for this data, if no option asks for a bank."""
        return False

    def check(self) -> None:
        """Refuse settings that it cannot have."""
        settings, name = self.settings, f"The encoder '{self.settings.encoder}'"
        if settings.matrix != "float":
            if "matrix" not in self.takes:
                raise OneBitError(f"{name} takes no matrix '{settings.matrix}'. Leave that out.")
            name += f" with the matrix '{settings.matrix}'"
        if not settings.row.amplitude and "direction" not in self.takes:
            raise OneBitError(
                f"{name} needs thresholds, and {settings.architecture} has none. "
                f"Use lg_{settings.row.method}."
            )
        given = {
            "stages": settings.stages > 1,
            "sensing": settings.fixed_sensing or settings.has_knowledge,
            "paper": settings.form == "paper",
        }
        for option, is_given in given.items():
            if is_given and option not in self.takes:
                raise _takes_no(name, option)

    def flags(self) -> str:
        """The options of `onebit train` that choose this model."""
        settings = self.settings
        return (
            f"--arch {settings.architecture} --encoder {settings.encoder} "
            f"--length {settings.length} --bits {settings.bits}"
        )

    def source(self, data: Any, channel: Wanted, labels: Labels, unit: str) -> TrainingData | None:
        """What training draws from, or None for synthetic signals. `unit` is a trained model's."""
        if is_synthetic(data, channel, labels):
            return None
        settings = self.settings
        tracks = as_tracks(
            data, settings.length, channel, "train", labels, settings.complex_signals
        )
        if channel is None:
            refuse_bits(tracks, settings.bits)
            refuse_other_frames(tracks, settings.length)
        return fixed_rate_source(tracks, settings.length, unit, settings.row.amplitude)

    def export_version(self, has_decoder: bool, holds_rule: bool) -> int:
        """That of an export's format, which may hold the decoder and the sensor's rule."""
        return 1

    @classmethod
    def frame_facts(cls, source: "BitFile") -> dict[str, list[Any]]:
        """For each channel of a bit file, what only its frames say."""
        return {}


def _takes_no(name: str, option: str) -> OneBitError:
    return OneBitError(f"{name} takes no {option}. Leave one out, or use a 'bank' of floats.")
