"""The sparse models of docs/choosing.md, each trained with several seeds.

    python -m benchmarks.sparse [--seeds 3] [--runs runs/sparse]

Finished runs are kept and used again. All are scored on the same signals, which none trained on.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import keras_onebit as ko
from benchmarks.matrices import nmse_db
from keras_onebit.signals.synthetic import unseen_signals

SPARSITIES = (8, 16, 24, 32, 40)
USUAL_K = 16
FAULTS = {"30 dB noise": {"noise": 30}, "1% flips": {"flip": 0.01}, "5% flips": {"flip": 0.05}}
ARCHITECTURES = ("lg_rfpi", "l_rfpi", "lg_amp", "l_amp", "lg_biht", "l_biht", "lg_vamp", "l_vamp")
MODELS: dict[str, dict[str, Any]] = {name: {"architecture": name} for name in ARCHITECTURES}
MODELS["lg_amp --stages 4 --sparsity 16"] = {"architecture": "lg_amp", "stages": 4, "sparsity": 16}


def trained(name: str, seed: int, runs: Path) -> Any:
    path = runs / f"{name.replace(' ', '')}-{seed}.keras"
    if not path.exists():
        model = ko.build_model(**MODELS[name], seed=seed)
        ko.train(model, verbose=False)
        model.save(path)
    return ko.load_model(path)


def scores(model: Any) -> list[float]:
    """The NMSE at each K, and then at the usual K with each fault."""
    clean = [ko.evaluate(model, sparsity=k)["nmse_db"] for k in SPARSITIES]
    faulty = [ko.evaluate(model, sparsity=USUAL_K, **fault)["nmse_db"] for fault in FAULTS.values()]
    return clean + faulty


def solver_scores(seed: int) -> list[float]:
    """The same for `solve`, behind a Gaussian Φ and thresholds as in `benchmarks.matrices`."""
    rng = np.random.default_rng(seed)
    phi = rng.normal(size=(512, 128))
    thresholds = rng.normal(size=512) * 0.4 * USUAL_K**0.5
    hardware = ko.build_model("lg_vamp", sensing={"phi": phi, "thresholds": thresholds})

    def score(k: int, **fault: float) -> float:
        x = unseen_signals(128, k)
        signs = np.unpackbits(hardware.encode(x, **fault), axis=1) * 2.0 - 1
        return nmse_db(x, ko.solve("vamp", phi, signs, thresholds))

    return [score(k) for k in SPARSITIES] + [score(USUAL_K, **fault) for fault in FAULTS.values()]


def print_table(title: str, rows: dict[str, np.ndarray]) -> None:
    columns = ["Model", *(f"K = {k}" for k in SPARSITIES), *FAULTS]
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for name, figures in rows.items():
        print(f"| `{name}` | {' | '.join(f'{figure:.1f}' for figure in figures)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="runs of each model")
    parser.add_argument("--runs", type=Path, default=Path("runs/sparse"), help="for the models")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ko.OneBitWarning)
    args.runs.mkdir(parents=True, exist_ok=True)
    seeds = range(args.seeds)
    runs = {name: [scores(trained(name, seed, args.runs)) for seed in seeds] for name in MODELS}
    runs['solve("vamp")'] = [solver_scores(seed) for seed in seeds]
    print_table("Mean NMSE in dB", {name: np.mean(run, axis=0) for name, run in runs.items()})
    print_table("Best to worst run", {name: np.ptp(run, axis=0) for name, run in runs.items()})


if __name__ == "__main__":
    main()
