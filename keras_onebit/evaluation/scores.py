"""Quality figures. Each comes from packed bits, through a model's `encode` and `decode`."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from keras_onebit.codec.description import Description
from keras_onebit.codec.quality import Quality
from keras_onebit.codec.streaming import Encoding
from keras_onebit.errors import OneBitError
from keras_onebit.files.outputs import check_output, files_among
from keras_onebit.limits import MAX_SEED, whole_number
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import Labels
from keras_onebit.sensors.faults import Faults

_PLOTS = (".png", ".svg", ".pdf")


def evaluate(
    model: Description,
    data: Any = None,
    *,
    channel: Wanted = None,
    sparsity: int | Iterable[int] | None = None,
    layers: int | None = None,
    noise: float | None = None,
    flip: float = 0.0,
    seed: int = 0,
    rivals: bool = False,
    plot: str | os.PathLike[str] | None = None,
    bits_per_sample: float | None = None,
    error: float | None = None,
    max_error: float | None = None,
    sample_rate: float | None = None,
    unit: str | None = None,
    missing: float | Sequence[float] | None = None,
    convert: bool = False,
) -> dict[str, Any]:
    """Measure the NMSE from real bits, and of pictures also the PSNR and the SSIM.

    Args:
        data: what `train` takes. None stands for synthetic signals that no training run sees.
        channel: a name or an index, or a list of those. By default all are scored, each by itself.
        sparsity: the K to test on synthetic signals, by default those of training. A BIHT
            decoder is told each K.
        layers: decode with this many layers.
        noise, flip: faults to simulate, as in `model.encode`. Without `noise`, a model that was
            built with a `noise_variance` is scored in that noise.
        seed: of the synthetic signals and the faults.
        rivals: also score, at the same bits a sample and without faults, a delta modulator, a
            level-crossing converter, and an ADC with a DCT. Each is tuned on each recording.
            For a model with a `block` they are JPEG and a smaller picture.
        plot: a picture file, to show the signal, its reconstruction and the worst frames.
            For a model with a `block` it shows up to three pictures beside the rivals'.
        bits_per_sample, error, max_error: for a SAR model, as in the codec's `compress`. Each
            recording goes through a bit file of its own.
        sample_rate, unit: of data that states none.
        missing: a number that marks a missing sample, such as -9999, or several.
        convert: go through the model's sample rate, as `onebit encode --convert` does.
            The error and `bits_a_sample` are those of the recording's own samples.

    Returns:
        `measure` ("amplitude" or "direction") and, over all frames, `frames`, `nmse_db`,
        `p99_db` (the 99th percentile of the frames), `worst_db` and `worst_frames` (their
        `name`, `frame` and `nmse_db`). `results` lists the same for each K or recording, and
        `mean_db` is the mean of their `nmse_db`. Recordings also have `prd`, the error's RMS in
        percent of the signal's less its mean, and with `rivals` the rivals' figures by name.
        With a SAR model each has the `bits_a_sample` that it took, and its `max_error`.
        For a model with a `block`, each picture in `results` has `psnr_db`, `ssim`, `nmse_db` and
        `bits_a_sample`. The same keys at the top are for all the `pictures` together.
    """
    if not isinstance(model, Description):
        raise OneBitError(f"evaluate takes a model or a codec; got {type(model).__name__}.")
    seed = whole_number("seed", seed, 0, MAX_SEED)
    quality = Quality(bits_per_sample, error, max_error)
    settings, labels = model.settings, Labels(sample_rate, unit, missing)
    faults = Faults(noise, flip, settings.noise_variance if noise is None else None)
    if plot is not None:
        plot = Path(plot)
        if plot.suffix.lower() not in _PLOTS or plot.is_dir():
            raise OneBitError(f"plot must be a file that ends in {', '.join(_PLOTS)}; got {plot}.")
        check_output(plot, files_among(data), overwrite=True)
    how = Encoding(quality, convert=convert, simulates=True, faults=faults, seed=seed)
    trial = settings.family.trial_class()(model.codec(), how, layers, sparsity, rivals, plot)
    return trial.run(data, channel, labels)
