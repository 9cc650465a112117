"""From the arguments of `export` to a job: the checked options, and frames to try the files on."""

from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.exporting.formats import DEFAULT_NAME, FORMATS, check_encoder_fits
from keras_onebit.exporting.job import SYNTHETIC_FRAMES, Job
from keras_onebit.exporting.pictures import PictureJob
from keras_onebit.exporting.sar import SarJob
from keras_onebit.files.labels import NO_LABELS, Labels
from keras_onebit.files.readers.channels import Wanted
from keras_onebit.models.base import BaseModel
from keras_onebit.models.calling import CallableModel
from keras_onebit.signals.sources import SparseSource, is_synthetic
from keras_onebit.signals.streams import Stream


def prepare(
    model: Any,
    format: str,
    layers: int | None,
    sparsity: int | None,
    quantize: str | None,
    data: Any,
    channel: Wanted,
    name: str = DEFAULT_NAME,
    labels: Labels = NO_LABELS,
) -> Job:
    if not isinstance(model, BaseModel):
        raise OneBitError(
            f"export takes a model from build_model or load_model; got {type(model).__name__}."
        )
    check_encoder_fits(format, model.settings)
    model.stored().check_finite()
    varies = model.settings.sensor_row.varies
    kind = PictureJob if model.settings.block else SarJob if varies else Job
    if FORMATS[format].in_float32 and isinstance(model, CallableModel):
        other = "codec" if FORMATS[format].has_decoder else "sensing"
        model.check_float32(f"The {format} format", f"Use the format {other}")
    if not FORMATS[format].has_decoder and (layers is not None or sparsity is not None):
        warn(f"The {format} format holds no decoder, so layers and sparsity are ignored.")
        layers = sparsity = None
    if FORMATS[format].keeps_options and (layers is not None or sparsity is not None):
        raise OneBitError(
            f"The {format} format holds the whole decoder. Give layers and sparsity to decode."
        )
    depth, k = model.settings.decoding_options(layers, sparsity)

    rng = Stream.TEST.rng()
    if not is_synthetic(data, channel, labels):
        signals, frames = "data", kind.given_frames(model, data, channel, labels)
        frames = kind.checked_frames(model, frames)
    elif model.settings.mixture:
        signals, frames = "synthetic", model.stored().prior_source().draw(rng, SYNTHETIC_FRAMES)
    elif kind is not Job or (data is None and model.origin.kind == "data"):
        signals, frames = "synthetic", kind.synthetic_frames(model, rng)
    else:
        levels = [k] if model.needs_sparsity else model.settings.sparsity
        source = SparseSource(model.length, levels, model.settings.complex_signals)
        signals, frames = "sparse", source.draw(rng, SYNTHETIC_FRAMES)
    if not np.abs(frames).max() <= np.finfo(np.float32).max:
        raise OneBitError("The signals are too large for float32. Use smaller numbers for them.")
    return kind(
        model, format, depth, k, quantize, name, signals, kind.as_run(model, frames, format)
    )
