"""Trains, tunes and measures the cases of the figures, each once."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tensorflow as tf

from keras_onebit.codec.stored import MODEL_FILE
from keras_onebit.errors import OneBitError
from keras_onebit.evaluation import metrics
from keras_onebit.evaluation.baselines import TUNING_FRAMES, Tuner, classical_twin
from keras_onebit.evaluation.metrics import quiet_bits
from keras_onebit.experiments.figures import Case
from keras_onebit.files.atomic import staged
from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.models.building import build_model, load_model
from keras_onebit.signals.streams import Stream
from keras_onebit.signals.synthetic import TEST_SIGNALS, sparse_signals, unseen_signals
from keras_onebit.training.loop import train


@dataclass(frozen=True)
class Size:
    """The paper's setting. Each model has its own depth, unless `layers` is given."""

    layers: int | None = None
    steps: int = 200
    test_signals: int = TEST_SIGNALS
    tuning_signals: int = TUNING_FRAMES

    @classmethod
    def quick(cls) -> "Size":
        return cls(layers=2, steps=2, test_signals=32, tuning_signals=8)


class Laboratory:
    """Every case starts from the same `z₀ = g Φᵀr`, with a g that is neither learned nor tuned."""

    def __init__(self, runs: Path, size: Size) -> None:
        self._runs, self._size = runs, size
        self._models: dict[Case, OneBitModel] = {}
        self._tuners: dict[str, tuple[OneBitModel, Tuner]] = {}
        self._tuned: dict[tuple[str, int], list[np.ndarray]] = {}
        self._curves: dict[tuple[Case, int], dict[str, list[float]]] = {}

    def curve(self, case: Case, k: int, measure: str) -> list[float]:
        """The NMSE in dB after each layer, on signals that no training or tuning saw."""
        if (case, k) not in self._curves:
            model = self._classical(case, k) if case.classical else self._trained(case)
            signals = unseen_signals(model.length, k)[: self._size.test_signals]
            layers = list(
                _soft_by_layer(model, signals, k)
                if case.soft
                else model.by_layer(quiet_bits(model, signals), k)
            )
            self._curves[case, k] = {
                name: [metrics.decibels(errors(signals, x).mean()) for x in layers]
                for name, errors in metrics.MEASURES.items()
            }
        return self._curves[case, k][measure]

    def _trained(self, case: Case) -> OneBitModel:
        case = replace(case, soft=False)
        if case not in self._models:
            size = self._size
            name = case.architecture
            if case.paper:
                name += "_paper"
            if size != Size():
                name += "_quick"
            path = self._runs / name / MODEL_FILE
            model = build_model(case.architecture, layers=size.layers, paper=case.paper)
            if not path.exists():
                print(f"Training {name}", file=sys.stderr)
                checkpoint = path.with_name("checkpoint.npz")
                train(model, steps=size.steps, checkpoint=checkpoint, resume=checkpoint.exists())
                with staged(path) as draft:
                    model.save(draft)
            self._models[case] = stored = load_model(path)
            if stored.settings != model.settings or stored.origin.kind != "sparse":
                raise OneBitError(f"{path} has other settings. Move it away, or change --out.")
        return self._models[case]

    def _classical(self, case: Case, k: int) -> OneBitModel:
        trained = self._trained(Case(case.architecture, paper=True))
        if case.architecture not in self._tuners:
            twin = classical_twin(trained, trained.depth)
            self._tuners[case.architecture] = twin, Tuner(twin, tune_start=False)
        twin, tuner = self._tuners[case.architecture]
        if (case.architecture, k) not in self._tuned:
            rng = Stream.TUNING.rng(k)
            tuner.tune(sparse_signals(rng, self._size.tuning_signals, twin.length, [k]), k)
            self._tuned[case.architecture, k] = twin.get_weights()

        model = OneBitModel(twin.settings, twin.origin)
        model.set_weights(self._tuned[case.architecture, k])
        if case.borrowed == "sensing":
            model.encoder.assign_comparators(*trained.encoder.get_weights())
        elif case.borrowed is not None:
            learned = trained.decoder.learned()[case.borrowed]
            model.decoder.factors[case.borrowed].assign(
                learned / model.decoder.bases[case.borrowed]
            )
        return model


def _soft_by_layer(model: OneBitModel, signals: np.ndarray, k: int) -> Iterable[np.ndarray]:
    """What the paper's training sees. It shows the leak, and is no measure of quality."""
    soft = model.encoder(model.units.normalise(signals).astype(np.float32), training=True)
    tensors = model.decoder_tensors()
    decode = tf.function(lambda depth: model.reconstruct(tensors, soft, depth, k), autograph=False)
    return (decode(tf.constant(depth)).numpy() for depth in range(1, model.depth + 1))
