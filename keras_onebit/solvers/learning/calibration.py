"""`calibrate`: real comparators from their recorded bits, and a check that needs no truth."""

from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse import issparse

from keras_onebit import pairs
from keras_onebit.arrays import finite_array
from keras_onebit.errors import OneBitError, warn
from keras_onebit.signals.mixture import MixturePrior
from keras_onebit.solvers import any_matrix, operators
from keras_onebit.solvers.learning.blind import ROUNDS, Blind
from keras_onebit.solvers.learning.found import Found
from keras_onebit.solvers.learning.gross_faults import indices_of, listed
from keras_onebit.solvers.learning.known_inputs import from_inputs
from keras_onebit.solvers.learning.recorded import Recorded
from keras_onebit.solvers.learning.report import Report
from keras_onebit.solvers.problem_setup import Setup
from keras_onebit.solvers.progress import progress_bar

_HELD_OUT, _MOST_HELD_OUT = 0.25, 400
_SIGNIFICANT = 3.0  # standard deviations of the held-out frames' mean gain
_FEWEST_FRAMES = 32
_NEARLY = 0.95

#: What was found, and each held-out frame's share of mispredicted bits before and after.
_Checked = tuple[Found, np.ndarray, np.ndarray]


class Calibration(dict[str, Any]):
    """A dict of `phi` and `thresholds`, with the attribute `report`."""

    report: Report


def calibrate(
    phi: Any,
    r: Any,
    thresholds: Any = None,
    signals: Any = None,
    prior: MixturePrior | None = None,
    noise_variance: Any = None,
    *,
    shape: tuple[int, ...] | None = None,
) -> Calibration:
    """Find the real Φ and thresholds of comparators from their drawing and their recorded bits.

    It learns how large the errors are, so there is nothing to tune. The last frames are held out,
    and the drawing is kept unless the calibration predicts their bits clearly better. Long work
    shows its progress on standard error.

    Args:
        phi: as drawn, and as in `solve`. Behind an operator or a sparse matrix, only the
            thresholds are calibrated.
        r: the bits of at least 32 different frames, as in `solve`. Thresholds take a few hundred
            frames, and Φ about 150 for each of its columns.
        thresholds: as drawn, and as in `solve`. If they change from frame to frame, each
            comparator gets one offset for all frames.
        signals: the inputs that gave r, (batch, n), if they are known. They also show the gain of
            each input. `prior` and `noise_variance` are then not needed.
        prior: from `fit_prior` or `load_prior`. By default the signals are taken as sparse.
        noise_variance: as in `solve`.
        shape: as in `solve`, for a prior of patches.

    Returns:
        A dict of `phi` and `thresholds`, for `solve`, and as the `sensing` of `build_model` and
        `fit_prior`. Its attribute `report` holds the check, and prints as a few sentences.

    Raises:
        OneBitError: if there are too few frames, if comparators are inverted, or if the bits do
            not belong to phi.

    Warns:
        OneBitWarning: of stuck comparators, and if nothing tells the signals' size.

    >>> rng = np.random.default_rng(0)
    >>> phi, x = rng.normal(size=(64, 4)), rng.normal(size=(400, 4))
    >>> sensing = calibrate(phi, np.sign(x @ phi.T - 0.5), signals=x)
    >>> sensing["thresholds"].mean().round(1).item()
    0.5
    """
    if prior is not None and not isinstance(prior, MixturePrior):
        raise OneBitError(
            f"prior must come from fit_prior or load_prior; got {type(prior).__name__}. "
            "Only solve takes a denoiser."
        )
    if signals is not None:
        signals = _checked_signals(signals, r)
    known = {"noise_variance": noise_variance, "prior": prior, "shape": shape}
    recorded = Recorded(phi, r, thresholds, signals, **known)
    drawing = recorded.first
    if len(drawing.signs) < _FEWEST_FRAMES:
        raise OneBitError(
            f"There are too few frames: calibration takes at least {_FEWEST_FRAMES} that differ "
            f"from each other; got {len(drawing.signs)}. Record more, of signals that vary."
        )
    learns_rows = not (operators.is_operator(phi) or issparse(phi) or drawing.matrix_free)
    learn = _blindly if signals is None else _from_inputs
    found, before, after = learn(recorded, learns_rows)

    gains = before - after
    is_better = bool(gains.mean() > _SIGNIFICANT * gains.std(ddof=1) / len(gains) ** 0.5)
    if not is_better:
        found = Found(drawing.rows, 0 * found.shifts, found.stuck, found.deviation)
    stuck, turn = indices_of(drawing, found.stuck != 0), found.turn(drawing)
    found = found.without_faint_thresholds(drawing)
    calibration = Calibration(found.as_given(phi, thresholds, drawing))
    calibration.report = Report(
        len(gains),
        float(before.mean()),
        float(after.mean()),
        is_better,
        offsets=float(np.sqrt(np.square(found.shifts).mean()) / found.deviation),
        entries=turn,
        gain_uncertainty=found.gain_uncertainty,
        stuck=stuck,
    )
    if stuck:
        names = listed(drawing, stuck)
        warn(f"{len(stuck):,} comparator(s) never changed, and count as stuck ({names}).")
    if found.assumption:
        warn(found.assumption)
    return calibration


def _blindly(recorded: Recorded, learns_rows: bool) -> _Checked:
    """A bit is predicted from the other bits of its frame."""
    drawing, (training, last) = recorded.first, _split(recorded.first)
    blind = Blind(drawing.frames(training), learns_rows)
    with progress_bar("Calibrating", ROUNDS * recorded.portions) as bar:
        for portion in chain([drawing.frames(training)], recorded.others()):
            blind.learn(portion, bar.update)
    found, held_out = blind.found.at_likeliest_gain(drawing), drawing.frames(last)
    calibrated = found.without_faint_thresholds(drawing).applied_to(held_out)
    before, after = (any_matrix.outcome_of(each).mispredicted for each in (held_out, calibrated))
    return found, before, after


def _from_inputs(recorded: Recorded, learns_rows: bool) -> _Checked:
    """A bit is predicted from its input. Inputs are dear, so the result then learns from all."""
    drawing, (training, last) = recorded.first, _split(recorded.first)
    signals, held_out = _as_rows(recorded.signals, drawing), drawing.frames(last)
    with progress_bar("Calibrating", 2 * ROUNDS) as bar:
        trial = from_inputs(drawing.frames(training), signals[training], learns_rows, bar.update)
        found = from_inputs(drawing, signals, learns_rows, bar.update)
    before, after = (
        np.mean((each.measure(signals[last]) >= each.offsets) != (each.signs > 0), axis=1)
        for each in (held_out, trial.applied_to(held_out))
    )
    # Always guessing a comparator's commoner bit would miss this share.
    if after.mean() > _NEARLY * (1 - np.abs(drawing.signs.mean(axis=0)).mean()) / 2:
        raise OneBitError(
            "The signals hardly predict the bits, even after calibration. Check that they are in "
            "the units of phi and the thresholds."
        )
    return found, before, after


def _split(setup: Setup) -> tuple[slice, slice]:
    """The last frames are held out, since neighbours in time may be nearly alike."""
    count = min(round(_HELD_OUT * len(setup.signs)), _MOST_HELD_OUT)
    return slice(-count), slice(-count, None)


def _checked_signals(signals: Any, r: Any) -> np.ndarray:
    signals = finite_array("signals", signals)
    if signals.ndim < 2 or np.shape(r)[:1] != signals.shape[:1]:
        raise OneBitError(
            f"signals must hold one input for each frame of r, {np.shape(r)}; got {signals.shape}."
        )
    return signals.reshape(len(signals), -1)


def _as_rows(signals: np.ndarray, setup: Setup) -> np.ndarray:
    length = setup.rows.shape[1] // (1 + setup.paired)
    if signals.shape[1] != length:
        raise OneBitError(f"signals must have phi's {length:,} columns; got {signals.shape[1]:,}.")
    if not setup.paired and signals.imag.any():
        raise OneBitError("signals are complex, but this problem is real. Give phi as complex.")
    signals = pairs.split(signals) if setup.paired else signals.real
    if not setup.measure(signals).any():
        raise OneBitError("phi gives zero for all of these signals. Give the inputs that gave r.")
    return signals
