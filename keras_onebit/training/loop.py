"""`train`: the checks, the checkpoint and the cluster around the rounds."""

import hashlib
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_onebit.codec.stored import Origin
from keras_onebit.errors import OneBitError, warn
from keras_onebit.limits import MAX_BATCH, MAX_STEPS, whole_number
from keras_onebit.models.base import BaseModel, Batch, Effort
from keras_onebit.readers.channels import Wanted
from keras_onebit.readers.labels import NO_LABELS, Labels
from keras_onebit.settings import DEFAULT_STEPS
from keras_onebit.signals.sources import (
    SparseSource,
    TrackSource,
    TrainingData,
)
from keras_onebit.signals.streams import Stream
from keras_onebit.training import cluster, progress
from keras_onebit.training.checkpoint import Checkpoint, restore
from keras_onebit.training.step import Stepper, is_of_encoder, learning_groups

_LEAST_GAIN_DB = 0.2
_FEWEST_PLACES = 5
_REMEMBERED_TRACKS = 1_000


def train(
    model: BaseModel,
    data: Any = None,
    *,
    channel: Wanted = None,
    sample_rate: float | None = None,
    unit: str | None = None,
    missing: float | Sequence[float] | None = None,
    new_encoder: bool | None = None,
    steps: int = DEFAULT_STEPS,
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    strategy: tf.distribute.Strategy | None = None,
    verbose: bool = True,
    callbacks: Sequence[keras.callbacks.Callback] | None = None,
) -> list[dict[str, float]]:
    """Train `model` in place. A model that is already trained is fine-tuned at full depth.

    It ends as the best on the held-out data, of the rounds at full depth and of the model that it
    started as. With `paper=True` it ends as the last round. An interrupted or diverged run leaves
    it at the last round whose loss was finite. A new SAR model starts from `pretrained:universal`.

    Args:
        model: from `build_model` or `load_model`.
        data: one or more file names; an array or a pandas `DataFrame`, which is understood as
            such a file would be; a `tf.data.Dataset` of frames or of batches; or `None` for
            synthetic signals, which are sparse or drawn from the model's prior. A tenth is held
            out. A model of complex signals takes those, (count, n). One with a `block` takes
            pictures: files, folders, arrays, a list of arrays of any sizes, or a data set of them.
        channel: a name or an index, a list of those, or "all", which is the default.
        sample_rate, unit: of data that states none. Stated units are converted into one.
        missing: a number that marks a missing sample, such as -9999, or several.
        new_encoder: True lets a trained model's encoder learn too. Otherwise it is kept, so that
            the model still decodes its bit files and the devices in the field.
        steps: optimiser steps a round.
        batch_size: frames a step, over all replicas together. The default is 64, or for a
            network on recordings as many as hold 8,192 samples, or 4 crops of pictures.
        checkpoint: a file that is written at the start and after every round.
        resume: go on from `checkpoint`, to the same result as a run without a break.
        strategy: by default the current one, or else what `TF_CONFIG` and the GPUs call for.
        verbose: show a progress bar on standard error.
        callbacks: Keras callbacks, for which a round is an epoch. Its logs are those returned
            here, with `validation_db` also as `val_loss`. Those that set the learning rate are
            refused. In a cluster, only the chief calls them.

    Returns:
        A dict for each round, with `layers`, `loss` and `validation_db`, the NMSE from real bits.
    """
    if not isinstance(model, BaseModel):
        raise OneBitError("train takes a model from build_model. For a model of your own, use fit.")
    strategy = strategy or cluster.default_strategy()
    steps = whole_number("steps", steps, 1, MAX_STEPS)
    replicas = strategy.num_replicas_in_sync
    if batch_size is None:
        batch_size = max(model.recipe.batch_size, 2 * replicas)
    batch_size = whole_number("batch_size", batch_size, 2 * replicas, MAX_BATCH)
    if resume and checkpoint is None:
        raise OneBitError("resume needs the checkpoint to resume from.")
    callbacks = progress.check_callbacks(callbacks)
    path = None if checkpoint is None else Path(checkpoint)
    saved = _saved_state(path, strategy) if resume and path else None
    if saved and model.origin.kind == "nothing":
        _take_earlier_form(model, saved)
    source = as_source(model, data, channel, Labels(sample_rate, unit, missing))
    first_origin = replace(model.origin)
    _check_encoder_choice(model, new_encoder)
    # A model that was interrupted looks like a trained one, so on resuming the checkpoint decides.
    is_trained = model.origin.kind != "nothing"
    keeps_encoder = new_encoder is False or (is_trained and not (new_encoder or resume))
    if model.origin.kind not in ("nothing", source.kind):
        raise OneBitError("The model was trained on another kind of signal. Build a new one.")
    if not learning_groups(model, keeps_encoder):
        raise OneBitError(
            "All weights that could learn are frozen. "
            "Leave some out of freeze, set model.trainable = True, or give new_encoder=True."
        )
    run = model.settings.as_json() | {
        "steps": steps,
        "batch_size": batch_size,
        "data": _digest(model, source),
        "new_encoder": new_encoder,
        "fingerprint": model.fingerprint if new_encoder is False else None,
    }
    with cluster.lost_workers_explained(strategy):
        # Inside a strategy's scope, making variables takes all workers, and not only the chief.
        draft = _blank_copy(model, replace(model.origin))
        draft.set_weights(model.get_weights())
        effort = Effort(steps / DEFAULT_STEPS, partial(progress.progress_bar, verbose=verbose))
        first = partial(_first_state, draft, source, run, effort)
        state = saved or Checkpoint.from_bytes(cluster.from_chief(strategy, first))
        state.check_same_run(run)
        kept = state.run.get("kept_encoder")
        if kept and is_trained and kept != model.fingerprint:
            raise OneBitError(
                "The checkpoint was made with another encoder. "
                "Resume with the same model, or train into another folder."
            )
        chief = cluster.is_chief(strategy)
        if not chief:
            path, verbose, callbacks = None, False, []
        _run_rounds(model, source, state, strategy, path, verbose, callbacks)

    finals = [entry["validation_db"] for entry in state.history if entry["layers"] == model.depth]
    keeps_best = bool(finals and state.best)
    if keeps_best:
        model.set_weights(state.best)
    is_start = keeps_best and state.best_db < min(finals)
    if is_start and new_encoder and state.run.get("fine_tuning"):  # whose labels were replaced
        model.origin = replace(first_origin, digests=model.origin.digests)
    if chief and state.history:
        error = state.best_db if keeps_best else state.history[-1]["validation_db"]
        if error > model.guess_db(source) - _LEAST_GAIN_DB:
            model.report_no_gain(error, is_short=steps < DEFAULT_STEPS)
    if chief and is_start:
        warn(
            f"No round did better on the held-out data than the model that training started from "
            f"({state.best_db:.1f} dB), so the result is that one. More data or steps may help."
        )
    return state.history


def _check_encoder_choice(model: BaseModel, new_encoder: bool | None) -> None:
    if new_encoder not in (None, True, False):
        raise OneBitError(f"new_encoder must be True or False; got {new_encoder!r}.")
    settings, is_new = model.settings, model.origin.kind == "nothing"
    if new_encoder is False and is_new and not settings.fixed_sensing:
        raise OneBitError(
            "new_encoder=False keeps a trained model's encoder, and this model is untrained. "
            "Leave it out, or build the model with sensing= or freeze=."
        )
    if new_encoder and (settings.fixed_sensing or not model.encoder.trainable):
        raise OneBitError(
            "This model's encoder is fixed hardware or frozen, so there can be no new one. "
            "Leave --new-encoder out."
        )


def _run_rounds(
    model: BaseModel,
    source: TrainingData,
    state: Checkpoint,
    strategy: tf.distribute.Strategy,
    path: Path | None,
    verbose: bool,
    callbacks: Sequence[keras.callbacks.Callback],
) -> None:
    """Advance `state` and the model round by round, and keep `state` at `path`."""
    # The strategy gets a copy: the user's model stays an ordinary one, with finite weights.
    with strategy.scope():
        copy = _blank_copy(model, Origin(**state.origin))
    restore(copy.weights, state.weights)
    keeps_encoder = state.run.get("new_encoder") is False or bool(state.run.get("kept_encoder"))
    stepper = Stepper(copy, source, keeps_encoder, strategy)
    if state.history:
        restore(stepper.variables, state.optimizer)
    _publish(state, model)
    if path is not None:
        state.save(path)

    # The checkpoint decides the plan, since a model that was interrupted looks like a trained one.
    rounds = model.rounds(bool(state.run.get("fine_tuning")))
    steps, batch_size, done = state.run["steps"], state.run["batch_size"], len(state.history)
    depths = [each.depth for each in rounds]

    def share(step: int, replica: int) -> Batch:
        size = len(range(replica, batch_size, strategy.num_replicas_in_sync))
        # It depends on the seed, the step and the replica alone, so a run can resume.
        rng = Stream.TRAINING.rng(model.settings.seed, step, replica)
        return model.draw_batch(source, rng, size)

    def batch(index: int, step: int) -> object:
        return cluster.per_replica(strategy, partial(share, index * steps + step))

    validate = model.validator(source)
    if model.keeps_best and not (state.best or state.history):
        state.best_db, state.best = _candidate(model, validate)
    optimizer, logs = stepper.optimizers[0], {}
    with progress.reporting(model, optimizer, callbacks, depths, steps, done, verbose) as report:
        report.callbacks.on_train_begin()
        for index, depth in enumerate(depths[done:], done):
            report.callbacks.on_epoch_begin(index)
            loss = stepper.train_round(rounds[index], partial(batch, index), steps, report)
            state.weights = copy.get_weights()
            if not (math.isfinite(loss) and all(np.isfinite(w).all() for w in state.weights)):
                raise _diverged(model, index + 1)
            _publish(state, model)
            error = validate(depth)
            if model.keeps_best and depth == model.depth and error < state.best_db:
                state.best, state.best_db = state.weights, error
            state.history.append({"layers": depth, "loss": loss, "validation_db": error})
            report.bar.set_postfix_str(f"{depth} layers, validation NMSE {error:.1f} dB")
            if path is not None:
                state.optimizer = [variable.numpy() for variable in stepper.variables]
                state.save(path)
            logs = state.history[-1] | {"val_loss": error}
            report.callbacks.on_epoch_end(index, logs)
            if cluster.from_chief(strategy, lambda: b"stop" if model.stop_training else b""):
                break
        report.callbacks.on_train_end(logs)


def _diverged(model: BaseModel, round_number: int) -> OneBitError:
    remedy = "Check the data for extreme values, or try another seed."
    if model.settings.fixed_sensing:
        remedy += " Behind fixed hardware, take lg_vamp or lg_net."
    return OneBitError(
        f"Training diverged in round {round_number}: the loss is not finite. {remedy}"
    )


def as_source(
    model: BaseModel, data: Any, channel: Wanted = None, labels: Labels = NO_LABELS
) -> TrainingData:
    if isinstance(data, TrainingData):
        return data
    settings = model.settings
    if source := settings.family.source(data, channel, labels, model.origin.unit):
        return source
    if settings.mixture:
        return model.stored().prior_source()
    return SparseSource(model.length, settings.sparsity, settings.complex_signals)


def _digest(model: BaseModel, source: TrainingData) -> str:
    parts = [source.kind, *([track.digest for track in source.tracks] or source.digests)]
    if model.settings.fixed_sensing:
        parts.append(model.fingerprint)
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


def _saved_state(path: Path, strategy: tf.distribute.Strategy) -> Checkpoint | None:
    with cluster.lost_workers_explained(strategy):
        if cluster.from_chief(strategy, lambda: b"exists" if path.exists() else b""):
            return Checkpoint.from_bytes(cluster.from_chief(strategy, path.read_bytes))
    if cluster.is_chief(strategy):
        warn(f"There is no checkpoint at {path}, so training starts afresh.")
    return None


def _take_earlier_form(model: BaseModel, state: Checkpoint) -> None:
    if (settings := state.settings_for(model.settings)) != model.settings:
        model.renew_decoder(settings)
        warn(
            "The checkpoint's layers have the stable form, so the run goes on in that. "
            "A new run would have the robust form, which is better and faster."
        )


def _first_state(
    draft: BaseModel, source: TrainingData, run: dict[str, Any], effort: Effort
) -> bytes:
    """The first checkpoint of `draft`, with all that is fitted before any gradient step."""
    if isinstance(source, TrackSource) and source.held_places < _FEWEST_PLACES:
        warn(
            f"Only {source.held_places} piece(s) of the data are held out, which is too few for a "
            "figure that you can trust. Give more data, or check the model on other recordings "
            "with evaluate."
        )
    fine_tuning, seen = draft.origin.kind != "nothing", draft.origin.digests.split()
    groups = learning_groups(draft, keeps_encoder=False)
    trains_encoder = any(is_of_encoder(draft, weights) for weights, _ in groups)
    best_db, best = math.inf, list[np.ndarray]()
    if fine_tuning and (trains_encoder or not run["new_encoder"]):
        draft.begin_fine_tuning(source)
    else:
        if fine_tuning or draft.take_shipped_weights(source):
            best_db, best = _candidate(draft, draft.validator(source))
        draft.initialise(source, effort)
    # By these, `evaluate` tells the recordings that training saw from new ones.
    digests = dict.fromkeys([*seen, *source.digests[:_REMEMBERED_TRACKS]])
    draft.origin.digests = " ".join(list(digests)[-10 * _REMEMBERED_TRACKS :])
    kept = draft.fingerprint if fine_tuning and not run["new_encoder"] else None
    run = run | {"fine_tuning": fine_tuning, "kept_encoder": kept}
    origin, weights = asdict(draft.origin), draft.get_weights()
    return Checkpoint(run, origin, [], weights, [], best, best_db).to_bytes()


def _candidate(model: BaseModel, validate: Callable[[int], float]) -> tuple[float, list[Any]]:
    """The held-out figure of weights that training may end with, and those weights."""
    figure = validate(model.depth)
    return figure if math.isfinite(figure) else math.inf, model.get_weights()


def _blank_copy(model: BaseModel, origin: Origin) -> BaseModel:
    """A model with the same settings, in which the same weights are frozen."""
    copy = type(model)(model.settings, origin)
    copy.set_frozen(model.frozen())
    return copy


def _publish(state: Checkpoint, model: BaseModel) -> None:
    model.origin = Origin(**state.origin)
    model.set_weights(state.weights)
