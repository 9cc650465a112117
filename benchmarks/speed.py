"""Time every decoder beside its matrix products and its rivals, interleaved in one run.

Run it on an idle machine. docs/speed.md explains the tables.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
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
from keras_onebit.codec import cache  # noqa: E402
from keras_onebit.codec.base import Codec  # noqa: E402
from keras_onebit.decoders import architectures  # noqa: E402
from keras_onebit.evaluation.metrics import MEASURES, decibels  # noqa: E402
from keras_onebit.models.autoencoder import OneBitModel  # noqa: E402
from keras_onebit.models.base import Round  # noqa: E402
from keras_onebit.signals.sources import SparseSource  # noqa: E402
from keras_onebit.signals.synthetic import unseen_signals  # noqa: E402
from keras_onebit.training.step import Stepper  # noqa: E402

LARGE = ("lg_rfpi", "l_biht", "lg_amp")
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
"""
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
        if (
            fits
            and model.origin.kind == "sparse"
            and model.settings.form == model.decoder.default_form
        ):
            return model
    return ko.build_model(name, length, 4 * length, basis="identity")


def frozen(model: OneBitModel) -> Codec:
    """Through a file and a warm cache, as a user gets it."""
    cache.keep(model.stored(), model.codec().engine().content)
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.keras"))
        return ko.load_codec(folder)


def decoding(args: argparse.Namespace, length: int) -> None:
    names = [name for name in args.arch if length <= 128 or name in LARGE]
    models = {name: model_for(name, length, args.runs) for name in names}
    decoders = {
        name: {
            "model": model.decode,
            "codec": frozen(model).decode,
            "NumPy": numpy_decoders.decoder(model),
        }
        for name, model in models.items()
    }
    k = length // 8
    signals = unseen_signals(length, k)[:1024]
    bits = {name: model.encode(signals) for name, model in models.items()}
    quality = {}

    def score(name: str, estimates: np.ndarray) -> float:
        return decibels(MEASURES[models[name].measure](signals, estimates).mean())

    for batch in sorted(args.batch, reverse=True)[: 2 if length <= 128 else 1]:
        jobs: dict[object, Callable[[], object]] = {}
        depths = {model.depth: model.sensing_matrix for model in models.values() if batch > 1}
        for depth, phi in depths.items():
            jobs |= {(depth, e): job for e, job in rivals.products(phi, depth, batch).items()}
        for name, engines in decoders.items():
            for engine, decode in engines.items():
                jobs[name, engine] = partial(decode, bits[name][:batch])
                estimates = decode(bits[name][:batch])
                if batch == len(signals):
                    quality[name, engine] = score(name, estimates)
        rival = None
        if args.cr_sparse and "l_biht" in models and length <= 128 and batch > 1:
            rival = rivals.CrSparse(args.cr_sparse, models["l_biht"], bits["l_biht"][:batch], k)
            jobs["l_biht", "cr-sparse"] = partial(rival.ask, "run")
            estimates = rival.estimates()
            if batch == len(signals):
                quality["l_biht", "cr-sparse"] = score("l_biht", estimates)
        rounds = args.rounds if length <= 128 else 1
        rates = {job: batch / seconds for job, seconds in interleaved(jobs, rounds).items()}
        if rival:
            rival.close()
        print(f"\nn = {length}, m = {4 * length}, K = {k}, batch {batch}: signals a second\n")
        table(models, rates, quality)


def table(models: Mapping[str, OneBitModel], rates: dict, quality: dict) -> None:
    """The ratios are those of the codec."""
    columns: dict[str, dict[str, str]] = defaultdict(dict)
    for name, model in models.items():
        scores = [quality[job] for job in quality if job[0] == name and job[1] != "cr-sparse"]
        if scores:
            assert np.ptp(scores) < 0.1, f"the engines disagree on {name}: {scores}"
            columns["NMSE, dB"][name] = f"{scores[0]:.1f}"
        others = {
            "`model.decode`": rates[name, "model"],
            "products": max((r for job, r in rates.items() if job[0] == model.depth), default=0),
            "NumPy": rates[name, "NumPy"],
            "cr-sparse": rates.get(("l_biht", "cr-sparse"), 0) if "biht" in name else 0,
        }
        columns["Codec"][name] = f"{rates[name, 'codec']:,.0f}"
        for other in filter(others.get, others):
            columns[f"÷ {other}"][name] = f"{rates[name, 'codec'] / others[other]:.2f}"
    row("", *columns)
    row(*["---"] * (len(columns) + 1))
    for name, model in models.items():
        label = f"`{name}` (untrained)" if model.origin.kind == "nothing" else f"`{name}`"
        row(label, *(column.get(name, "") for column in columns.values()))
    if ("l_biht", "cr-sparse") in rates:
        print(f"\ncr-sparse's NMSE is {quality['l_biht', 'cr-sparse']:.1f} dB.")


def recordings(args: argparse.Namespace) -> None:
    """Speed does not depend on the weights, so all but the shipped models are untrained."""
    print("\nA recording of 2²¹ bits, through the codec\n")
    staged = {"bits": 256, "stages": 16}
    codecs = {
        "lg_amp --stages 16": frozen(ko.build_model("lg_amp", **staged)),
        "lg_net --stages 16": frozen(ko.build_model("lg_net", **staged)),
        "lg_net --encoder tracker": frozen(ko.build_model("lg_net", 512, 1024, encoder="tracker")),
    }
    shipped = ("pretrained:ecg-2", "pretrained:ecg-paced-2", "pretrained:ecg-paced-1")
    codecs |= {name: ko.load_codec(name) for name in shipped}
    signal = np.sin(np.random.default_rng(0).normal(size=2**21).cumsum() * 0.05)
    jobs: dict[object, Callable[[], object]] = {}
    for name, codec in codecs.items():
        part = signal[: 2**21 * codec.length // codec.bits]
        jobs[name, "encode"] = partial(codec.compress, part)
        jobs[name, "decode"] = partial(codec.decompress, codec.compress(part))
        jobs[name, "decode"]()
    rates = {job: 2**21 / t / 1e6 for job, t in interleaved(jobs, args.rounds).items()}
    row("", "Encoding, million bits a second", "÷ `ecg-2`", "Decoding", "÷ `ecg-2`")
    row(*["---"] * 5)
    for name in codecs:
        cells = [
            (f"{rates[name, job]:.1f}", f"{rates[name, job] / rates[shipped[0], job]:.2f}")
            for job in ("encode", "decode")
        ]
        row(f"`{name}`", *cells[0], *cells[1])


def checking(args: argparse.Namespace) -> None:
    print("\nThe time that checking the answer against the bits adds, at batch 1,024\n")
    jobs: dict[object, Callable[[], object]] = {}
    names = [name for name in args.arch if name.startswith("lg")]
    for name in names:
        model = model_for(name, 128, args.runs)
        bits = model.encode(unseen_signals(128, 16)[:1024])
        for engine, decode in (
            ("checked", frozen(model).decode),
            ("bare", rivals.unchecked(model)),
        ):
            jobs[name, engine] = partial(decode, bits)
            decode(bits)
    times = interleaved(jobs, 2 * args.rounds)
    print(", ".join(f"{n} {times[n, 'checked'] / times[n, 'bare'] - 1:.1%}" for n in names))


def training(args: argparse.Namespace) -> None:
    """A step's gradient takes two more products for each one of the forward pass."""
    print("\nA training step at full depth, n = 128, m = 512, batch 64\n")
    row("Model", "Step, ms", "Its products, ms", "Ratio")
    row(*["---"] * 4)
    for name in (name for name in args.arch if name.startswith("lg")):
        model = ko.build_model(name)
        model.origin.kind = "sparse"  # as `ko.train` sets it before the first step
        source = SparseSource(128, model.settings.sparsity)
        batch, phase = model.draw_batch(source, np.random.default_rng(0), 64), Round(model.depth)
        stepper = Stepper(model, source, False, tf.distribute.get_strategy())
        jobs = rivals.products(model.sensing_matrix, 3 * model.depth, 64)
        jobs["step"] = lambda s=stepper, b=batch, p=phase: float(s(b, p, 1.0))
        jobs["step"]()
        times = interleaved(jobs, args.rounds)
        step, least = times.pop("step"), min(times.values())
        row(name, f"{1e3 * step:.1f}", f"{1e3 * least:.1f}", f"{step / least:.1f}")


def start_up(args: argparse.Namespace) -> None:
    print("\nA whole process on one frame, with a warm cache\n")
    row("Command", "Seconds", "÷ TensorFlow", "Peak MB")
    row(*["---"] * 4)
    with tempfile.TemporaryDirectory() as folder:
        model = ko.build_model("lg_rfpi")
        model.save(Path(folder, "m.keras"))
        frozen(model)
        np.save(Path(folder, "x.npy"), unseen_signals(128, 16)[0])
        commands = {"import tensorflow": ["-c", "import tensorflow"]}
        for name in ("m.keras", "pretrained:ecg-paced-2"):
            for words in (f"encode {name} x.npy -o x.1bit", f"decode {name} x.1bit -o y.npy"):
                label = " ".join(words.split()[:2]).replace("m.keras", "LG_RFPI")
                commands[f"onebit {label}"] = ["-m", "keras_onebit", *words.split(), "--overwrite"]
        costs = [[cost(words, folder) for words in commands.values()] for _ in range(5)]
    medians = np.median(costs, axis=0)
    for name, (seconds, memory) in zip(commands, medians, strict=True):
        row(f"`{name}`", f"{seconds:.2f}", f"{seconds / medians[0, 0]:.2f}", f"{memory:.0f}")


def cost(words: list[str], folder: str) -> list[float]:
    """Seconds and peak MB. A child's peak starts from its parent's, so a small one launches it."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *words]
    return list(map(float, subprocess.check_output(command, cwd=folder).split()))


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    others = {"recordings": recordings, "checking": checking, "training": training}
    others["start-up"] = start_up
    parts, sparse = ["decoding", *others], [name for name in architectures() if "net" not in name]
    add("--runs", type=Path, default=Path("runs"), help="holds trained models, as RUNS/ARCH")
    add("--cr-sparse", metavar="PYTHON", help="the Python of an environment with cr-sparse")
    add("--arch", nargs="+", choices=sparse, default=sparse)
    add("--length", nargs="+", type=int, default=[128, 1024], help="n; m is four times that")
    add("--batch", nargs="+", type=int, choices=[1, 1024], default=[1024, 1])
    add("--rounds", type=int, default=7, help="turns for each job that is not slow")
    add("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ko.OneBitWarning)
    if "decoding" in args.only:
        for length in args.length:
            decoding(args, length)
    for name, measure in others.items():
        if name in args.only:
            measure(args)


if __name__ == "__main__":
    main()
