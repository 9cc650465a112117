"""From a recording to a bit file and back, in batches, so that memory does not grow with length."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from keras_onebit.codec.description import Description
from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.atomic import staged
from keras_onebit.files.bit_file import BitFile, Header, write_bit_file
from keras_onebit.files.readers import Recording
from keras_onebit.files.readers.gaps import complete_blocks
from keras_onebit.files.readers.units import same_unit
from keras_onebit.files.writers import write_signal

if TYPE_CHECKING:
    from keras_onebit.codec.frozen import Codec

_VALUES_AT_ONCE = 2**19
_RATE_TOLERANCE = 1e-3

#: Called with the number of samples in each finished batch.
Progress = Callable[[int], object]


def encode_recording(
    model: "Codec",
    recording: Recording,
    file: BinaryIO,
    *,
    interpolate: bool = False,
    progress: Progress | None = None,
) -> Header:
    """Write a bit file. `recording` must be opened with the model's length."""
    warn_if_unlike_training(model, recording.sample_rate, recording.unit)
    header = Header(
        model.fingerprint,
        model.length,
        model.bits,
        recording.stored_shape or recording.shape,
        recording.sample_rate,
        recording.channel,
        recording.unit,
    )

    def batches() -> Iterator[np.ndarray]:
        for block in complete_blocks(recording, _batch(model) * model.length, interpolate):
            # Repeating the last sample keeps the tail in range, where zeros could be far outside.
            padded = np.pad(block, (0, -block.size % model.length), mode="edge")
            yield model.encode(padded.reshape(-1, model.length))
            if progress:
                progress(block.size)

    write_bit_file(file, header, batches())
    return header


def decode_bits(model: "Codec", source: BitFile, target: Path, **options: Any) -> None:
    """Write the signal to `target`, whole or not at all, in the format of its suffix."""
    header = source.header if model.recovers_amplitude else replace(source.header, unit="")
    blocks = decoded_blocks(model, source, **options)
    with staged(target) as draft:
        write_signal(draft, header, blocks, target.name)


def decoded_blocks(
    model: "Codec",
    source: BitFile,
    *,
    layers: int | None = None,
    sparsity: int | None = None,
    progress: Progress | None = None,
) -> Iterator[np.ndarray]:
    """The samples in flat blocks. Bits of another model are refused at once."""
    header = source.header
    made_by = (header.fingerprint, header.length, header.bits)
    if made_by != (model.fingerprint, model.length, model.bits):
        raise OneBitError(
            f"{source.path} was encoded by a different model: its fingerprint is "
            f"{header.fingerprint[:12]}, this model's is {model.fingerprint[:12]}.\n"
            "Decode it with the model that encoded it; 'onebit inspect' shows fingerprints."
        )

    def blocks() -> Iterator[np.ndarray]:
        left = header.samples
        for bits in source.batches(_batch(model)):
            block = model.decode(bits, layers=layers, sparsity=sparsity).reshape(-1)[:left]
            left -= block.size
            yield block
            if progress:
                progress(block.size)

    return blocks()


def raw_frames(model: "Codec", path: Path) -> BitFile:
    """Take a file without a header for packed frames of `model`, one after another."""
    size, width = path.stat().st_size, -(-model.bits // 8)
    if size == 0 or size % width:
        raise OneBitError(
            f"{path} has {size} bytes, which is not one or more whole frames of {width} bytes.\n"
            "It is cut short, or it does not come from this model's encoder."
        )
    shape = (size // width, model.length)
    header = Header(
        model.fingerprint, model.length, model.bits, shape, model.sample_rate, unit=model.unit
    )
    return BitFile(path, header, offset=0)


def warn_if_unlike_training(model: Description, rate: float | None, unit: str) -> None:
    """Warn if both state a sample rate or a unit, and they differ."""
    trained = model.sample_rate
    if rate and trained and abs(rate / trained - 1) > _RATE_TOLERANCE:
        warn(
            f"The input's sample rate is {rate:g} Hz, but the model was trained at {trained:g} Hz. "
            "Resample it, or expect a larger error."
        )
    if unit and model.unit and not same_unit(unit, model.unit):
        warn(
            f"The input's unit is {unit}, but the model was trained on {model.unit}. "
            "Values are not converted."
        )


def _batch(model: "Codec") -> int:
    return max(64, _VALUES_AT_ONCE // max(model.length, model.bits))
