"""Time every decoder beside its matrix products and its rivals, interleaved in one run.

Run it on an idle machine. docs/speed.md explains the tables.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from keras_onebit.cli.console import load_tensorflow

load_tensorflow()

import numpy as np  # noqa: E402
import numpy_decoders  # noqa: E402
import rivals  # noqa: E402
import tensorflow as tf  # noqa: E402

import keras_onebit as ko  # noqa: E402
from keras_onebit.architectures import ARCHITECTURES  # noqa: E402
from keras_onebit.evaluation.metrics import MEASURES, decibels  # noqa: E402
from keras_onebit.models import OneBitModel  # noqa: E402
from keras_onebit.signals.sources import SparseSource  # noqa: E402
from keras_onebit.signals.synthetic import unseen_signals  # noqa: E402
from keras_onebit.training.step import Phase, Stepper, draw_batch  # noqa: E402

SLICE_SECONDS = 0.1
# OpenBLAS's and XLA's threads spin for a while after their work, and would slow the next one.
REST_SECONDS = 0.12


def interleaved(jobs: Mapping[object, Callable[[], object]], rounds: int) -> dict[object, float]:
    """The median seconds that a call takes, with the jobs taking turns. Warm them up first."""
    times: dict[object, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            calls, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < SLICE_SECONDS or not calls:
                job()
                calls += 1
            times[name].append(elapsed / calls)
            time.sleep(REST_SECONDS)
    return {name: float(np.median(values)) for name, values in times.items()}


def model_for(name: str, length: int, runs: Path) -> OneBitModel:
    """The trained model in `runs` if it has this size. Speed hardly depends on training."""
    if (runs / name / "model.keras").exists():
        model = ko.load_model(runs / name)
        fits = (model.length, model.bits, model.settings.stages) == (length, 4 * length, 1)
        if fits and model.origin.kind == "sparse" and model.settings.form == "stable":
            return model
    return ko.build_model(name, length, 4 * length, basis="identity")


def decoding(args: argparse.Namespace, length: int) -> None:
    models = {name: model_for(name, length, args.runs) for name in args.arch}
    decoders = {
        name: {
            "decode": model.decode,
            "NumPy": numpy_decoders.decoder(model),
            "LiteRT": rivals.exported(model),
        }
        for name, model in models.items()
    }
    k = length // 8
    signals = unseen_signals(length, k)[:1024]
    bits = {name: model.encode(signals) for name, model in models.items()}
    quality = {}

    def score(name: str, estimates: np.ndarray) -> float:
        return decibels(MEASURES[models[name].measure](signals, estimates).mean())

    for batch in sorted(args.batch, reverse=True):
        jobs: dict[object, Callable[[], object]] = {}
        depths = {model.depth: model.sensing_matrix for model in models.values()}
        for depth, phi in depths.items():
            jobs |= {(depth, e): job for e, job in rivals.products(phi, depth, batch).items()}
        for name, engines in decoders.items():
            for engine, decode in engines.items():
                jobs[name, engine] = partial(decode, bits[name][:batch])
                estimates = decode(bits[name][:batch])
                if batch == len(signals):
                    quality[name, engine] = score(name, estimates)
        rival = None
        if args.cr_sparse and "l_biht" in models:
            rival = rivals.CrSparse(args.cr_sparse, models["l_biht"], bits["l_biht"][:batch], k)
            jobs["l_biht", "cr-sparse"] = partial(rival.ask, "run")
            estimates = rival.estimates()
            if batch == len(signals):
                quality["l_biht", "cr-sparse"] = score("l_biht", estimates)
        rounds = args.rounds if length <= 128 or batch == 1 else 1
        rates = {job: batch / seconds for job, seconds in interleaved(jobs, rounds).items()}
        if rival:
            rival.close()
        print(f"\nn = {length}, m = {4 * length}, K = {k}, batch {batch}: signals a second (dB)\n")
        table(models, rates, quality)


def table(models: Mapping[str, OneBitModel], rates: dict, quality: dict) -> None:
    engines = ("decode", "NumPy", "LiteRT", "cr-sparse")
    row("Model", "Products", *engines, "÷ products", "÷ NumPy", "÷ cr-sparse", "÷ lg_rfpi")
    row(*["---"] * 10)
    for name, model in models.items():
        best, engine = max((rate, job[1]) for job, rate in rates.items() if job[0] == model.depth)
        jobs = [(name, engine) for engine in engines]
        cells = [
            f"{rates[job]:,.0f} ({quality.get(job, np.nan):.1f})" if job in rates else ""
            for job in jobs
        ]
        others = (
            jobs[1],
            ("l_biht", "cr-sparse") if "biht" in name else None,
            ("lg_rfpi", "decode"),
        )
        divisors = [best, *(rates.get(job) for job in others)]
        ratios = [f"{rates[jobs[0]] / divisor:.2f}" if divisor else "" for divisor in divisors]
        label = name + " (untrained)" * (model.origin.kind == "nothing")
        row(label, f"{best:,.0f} ({engine})", *cells, *ratios)


def training(args: argparse.Namespace) -> None:
    """A step's gradient takes two more products for each one of the forward pass."""
    print("\nA training step at full depth, n = 128, m = 512, batch 64\n")
    row("Model", "Step, ms", "Its products, ms", "Ratio")
    row(*["---"] * 4)
    for name in args.arch:
        model = ko.build_model(name)
        batch = draw_batch(model, SparseSource(128, model.settings.sparsity), 64, 0, 0)
        stepper, phase = Stepper(model, tf.distribute.get_strategy()), Phase(model.depth, 0.0)
        jobs = rivals.products(model.sensing_matrix, 3 * model.depth, 64)
        jobs["step"] = lambda s=stepper, b=batch, p=phase: float(s(b, p, 1.0))
        jobs["step"]()
        times = interleaved(jobs, args.rounds)
        step, least = times.pop("step"), min(times.values())
        row(name, f"{1e3 * step:.1f}", f"{1e3 * least:.1f}", f"{step / least:.1f}")


def start_up() -> None:
    print("\nStart-up: a whole process, on one frame\n")
    row("Command", "Seconds")
    row("---", "---")
    with tempfile.TemporaryDirectory() as folder:
        ko.build_model("lg_rfpi").save(Path(folder, "m.keras"))
        np.save(Path(folder, "x.npy"), unseen_signals(128, 16)[0])
        onebit = [sys.executable, "-m", "keras_onebit"]
        commands = {
            "onebit --help": [*onebit, "--help"],
            "onebit encode": [*onebit, "encode", "m.keras", "x.npy", "-o", "x.1bit"],
            "onebit decode": [*onebit, "decode", "m.keras", "x.1bit", "-o", "y.npy"],
            "import tensorflow": [sys.executable, "-c", "import tensorflow"],
            "import LiteRT": [sys.executable, "-c", "import ai_edge_litert.interpreter"],
        }
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        jobs = {name: partial(run, command) for name, command in commands.items()}
        for name, seconds in interleaved(jobs, 1).items():
            row(f"`{name}`", f"{seconds:.2f}")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    parts = ["decoding", "training", "start-up"]
    add("--runs", type=Path, default=Path("runs"), help="holds trained models, as RUNS/ARCH")
    add("--cr-sparse", metavar="PYTHON", help="the Python of an environment with cr-sparse")
    add("--arch", nargs="+", choices=list(ARCHITECTURES), default=list(ARCHITECTURES))
    add("--length", nargs="+", type=int, default=[128, 1024], help="n; m is four times that")
    add("--batch", nargs="+", type=int, choices=[1, 1024], default=[1024, 1])
    add("--rounds", type=int, default=7, help="turns for each job that is not slow")
    add("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ko.OneBitWarning)
    if "decoding" in args.only:
        for length in args.length:
            decoding(args, length)
    if "training" in args.only:
        training(args)
    if "start-up" in args.only:
        start_up()


if __name__ == "__main__":
    main()
