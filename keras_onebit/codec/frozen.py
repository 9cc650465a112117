"""The codec: a model that no longer learns, and needs no TensorFlow."""

import io
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit.arrays import as_rows, packed_rows, real_array
from keras_onebit.codec import cache, converted, streaming
from keras_onebit.codec.agreement import Agreement
from keras_onebit.codec.engine import Engine
from keras_onebit.codec.stored import Origin, StoredModel, model_file, read_model
from keras_onebit.errors import OneBitError
from keras_onebit.files.bit_file import InMemory, open_bit_file
from keras_onebit.files.in_memory import recording_of
from keras_onebit.limits import MAX_SEED, whole_number
from keras_onebit.native_logs import EXCLUSIVE
from keras_onebit.sensors.faults import Faults
from keras_onebit.sensors.sensor import Sensor
from keras_onebit.settings import Settings
from keras_onebit.signals.ranges import Range
from keras_onebit.signals.streams import Stream


def load_codec(model: str | os.PathLike[str]) -> "Codec":
    """Open a model as a codec, which encodes and decodes without loading TensorFlow.

    A shipped model and a codec folder bring their decoder. For any other model, the first `decode`
    converts it with TensorFlow in another process, and keeps it in the user's cache.

    Args:
        model: a `.keras` file, the folder of a run, `pretrained:NAME`, or a codec folder, which
            `export(..., format="codec")` writes.
    """
    stored, file = read_model(model), model_file(model)
    # A file that is named alone never supplies a graph, whatever lies beside it.
    folder = Path(model) if os.path.exists(model) else file.with_suffix("")
    if any((folder / name).exists() for name in (converted.MANIFEST, *converted.GRAPHS)):
        return Codec(stored, partial(_brought, converted.read_decoder(folder, file)))
    return Codec(stored, cache.decoder_for)


def _brought(content: bytes, _: StoredModel) -> bytes:
    return content


@dataclass(frozen=True, eq=False)
class Codec(streaming.Streamable):
    """A model that no longer learns. It encodes in NumPy and decodes in LiteRT.

    It may be used from any thread, and after a fork.
    """

    stored: StoredModel = field(repr=False)
    # This gives the decoder as TFLite: see `ModelGraph.codec_output`.
    convert: Callable[[StoredModel], bytes] = field(repr=False)
    _agreements: dict[tuple[int, int], Agreement] = field(default_factory=dict, init=False)

    @property
    def settings(self) -> Settings:
        return self.stored.settings

    @property
    def origin(self) -> Origin:
        return self.stored.origin

    @property
    def _format_version(self) -> int:
        return self.stored.format_version

    def sensor(self) -> Sensor:
        return self._sensor

    def encode(
        self, x: Any, *, noise: float | None = None, flip: float = 0.0, seed: int = 0
    ) -> np.ndarray:
        """Frames (batch, n) to packed bits, as a model's `encode`."""
        x = real_array("x", x)
        frames, faults = as_rows("x", x, self.length), Faults(noise, flip)
        seed = whole_number("seed", seed, 0, MAX_SEED)
        if noise is not None and len(frames) < 2:
            raise OneBitError("noise is relative to the variance over frames. Give several frames.")
        if self.recovers_amplitude:
            self.range.warn_if_outside(frames, self._sensor.full_scale())
            self._sensor.warn_if_unsuited(frames, self.range.levels)
        packed = self._fire(frames, faults, seed)
        return packed[0] if x.ndim == 1 else packed

    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray:
        """Packed bits to frames (batch, n), as a model's `decode`."""
        packed = packed_rows(bits, self.bits)
        options = self.settings.decoding_options(layers, sparsity)
        frames, shares = self._run(packed, options)
        if (agreement := self._agreements.get(options)) is None:
            clean = partial(self._contradicted, options)
            agreement = self._agreements[options] = Agreement(self, clean, options[1])
        agreement.check(packed, frames, shares)
        return frames[0] if np.ndim(bits) == 1 else frames

    def _fire(self, frames: np.ndarray, faults: Faults, seed: int) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            if faults.noise is None and not faults.flip:
                return np.packbits(self._sensor.compare(frames), axis=-1)
            return np.packbits(faults.received(self._sensor, frames, Stream.FAULTS.rng(seed)), -1)

    def _run(self, packed: np.ndarray, options: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """The frames, and the share of its bits that each contradicts."""
        columns = self.engine()(packed, *options)
        return columns[:, :-1] + self._offset, columns[:, -1]

    def _contradicted(self, options: tuple[int, int], frames: np.ndarray) -> np.ndarray:
        return self._run(self._fire(frames.astype(float), self.settings.faults, 0), options)[1]

    def compress(self, recording: Any, sample_rate: float | None = None) -> bytes:
        """Encode a whole recording, and return exactly the bytes of its `.1bit` file.

        Args:
            recording: (samples,), (samples, channels) or a stack of frames, in the model's unit.
            sample_rate: in hertz, for the file's header. The recording is not resampled.
        """
        file = io.BytesIO()
        streaming.encode_recording(self, recording_of(recording, self.length, sample_rate), file)
        return file.getvalue()

    def decompress(self, data: bytes) -> np.ndarray:
        """Decode the bytes of a `.1bit` file, and return the recording in its own shape."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise OneBitError(
                f"data must be the bytes of a .1bit file; got {type(data).__name__}. "
                "For a file, give Path(name).read_bytes()."
            )
        source = open_bit_file(InMemory(bytes(data)))
        blocks = list(streaming.decoded_blocks(self, source))
        return np.concatenate(blocks).reshape(source.header.shape)

    def engine(self) -> Engine:
        if "_engine" not in vars(self):
            with EXCLUSIVE:
                if "_engine" not in vars(self):
                    vars(self)["_engine"] = Engine(self.convert(self.stored))
        return vars(self)["_engine"]

    @cached_property
    def range(self) -> Range:
        return Range.from_weights(self.stored.weights["units"])

    @cached_property
    def _sensor(self) -> Sensor:
        return self.stored.sensor()

    @cached_property
    def _offset(self) -> np.ndarray:
        mean = self.range.mean * self.recovers_amplitude
        return mean.astype(np.float32) if self.range.fits_float32 else mean

    def __reduce__(self) -> tuple[Any, ...]:
        return Codec, (self.stored, self.convert)

    def __repr__(self) -> str:
        return f"<Codec {self.architecture}: {self.bits} bits for {self.length} samples>"
