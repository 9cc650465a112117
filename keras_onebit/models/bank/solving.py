"""`solve` in the place of a model's decoder, as its rival on the same bits."""

from typing import Any, cast

import numpy as np

from keras_onebit import pairs
from keras_onebit.arrays import packed_rows
from keras_onebit.codec.fixed_rate import FixedRateCodec
from keras_onebit.evaluation.baselines import PLOTTED_FRAMES, error_by_layer
from keras_onebit.evaluation.report import HELD_OUT, Comparison, Report, table_rows
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.signals.mixture import MixturePrior
from keras_onebit.signals.sources import Source
from keras_onebit.signals.tracks import Track
from keras_onebit.solvers import any_matrix
from keras_onebit.solvers.problem_setup import set_up


def as_problem(codec: FixedRateCodec, packed: np.ndarray) -> dict[str, Any]:
    """The arguments of `solve` for a model's bits."""
    settings, phi = codec.settings, codec.sensing_matrix
    thresholds = codec.thresholds_for(packed) if settings.stages > 1 else codec.thresholds
    r = np.unpackbits(packed, axis=1, count=codec.bits).view(np.int8) * 2 - 1
    prior, noise = _prior(codec) if settings.mixture else None, settings.noise_variance
    if settings.complex_signals and prior is None:  # the sparse prior gains from the pairs
        phi = pairs.complex_matrix(phi, True, True)
        r, thresholds = pairs.joined(r), pairs.joined(thresholds)
    elif noise:
        noise /= codec.sensor().parts
    return {"phi": phi, "r": r, "thresholds": thresholds, "noise_variance": noise, "prior": prior}


def _prior(codec: FixedRateCodec) -> MixturePrior:
    """A real one, for frames that hold both parts of a complex signal."""
    components, units = codec.stored.prior_source().components, codec.range
    means = units.mean + units.scale * components.means
    return MixturePrior(components.chances, means, units.scale**2 * components.covariances())


class _SolvingCodec(FixedRateCodec):
    def decode(
        self, bits: Any, layers: int | None = None, sparsity: int | None = None
    ) -> np.ndarray:
        # A rival is scored on every frame, also where `solve` would refuse to answer.
        setup = set_up(**as_problem(self, packed_rows(bits, self.bits)), matrix_free=True)
        return setup.as_given(any_matrix.unchecked(setup))


def compare(report: Report, source: Source) -> Comparison:
    """Behind hardware that is known so well, the strongest rival is `solve` on the same bits."""
    model, (frames, means) = cast(OneBitModel, report.model), source.validation(PLOTTED_FRAMES)
    name, codec = HELD_OUT if source.tracks else "synthetic", model.codec()
    data = Track(name, frames)
    ours, before = report.scores(data)
    theirs = report.evaluate(_SolvingCodec(codec.stored, codec.convert), data)
    panels = {name: {model.architecture: error_by_layer(model, frames, means)}}
    return Comparison("solve", table_rows(name, ours, theirs, before, {}), panels)
