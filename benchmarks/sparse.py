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
from examples.plot_paper import baselines, unit
from keras_onebit.signals.synthetic import sparse_signals, unseen_signals

SPARSITIES = (8, 16, 24, 32, 40)
USUAL_K = 16
FAULTS: dict[str, dict[str, float]] = {"30 dB noise": {"noise": 30}}
FAULTS |= {f"{share:.0%} flips": {"flip": share} for share in (0.01, 0.05, 0.1)}
VALIDATION_SIGNALS = 256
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


def rival_scores(seed: int) -> dict[str, list[float]]:
    """The same for what needs no training, behind a Gaussian Φ.

    `solve` also gets thresholds as in `benchmarks.matrices`. The baselines take none.
    """
    rng = np.random.default_rng(seed)
    phi = rng.normal(size=(512, 128))
    thresholds = rng.normal(size=512) * 0.4 * USUAL_K**0.5
    with_thresholds = ko.build_model("lg_vamp", sensing={"phi": phi, "thresholds": thresholds})
    without = ko.build_model("l_vamp", sensing={"phi": phi})

    def score(k: int, **fault: float) -> dict[str, float]:
        def signs(hardware: Any, x: np.ndarray) -> np.ndarray:
            return np.unpackbits(hardware.encode(x, **fault), axis=1) * np.float32(2) - 1

        x, held_out = unseen_signals(128, k), sparse_signals(rng, VALIDATION_SIGNALS, 128, [k])
        r, validation = signs(without, x), (unit(held_out), signs(without, held_out))
        directions = {'solve("vamp"), no thresholds': ko.solve("vamp", phi, r)}
        directions |= baselines(np.float32(phi), r, k, fault.get("flip", 0), validation)
        solved = ko.solve("vamp", phi, signs(with_thresholds, x), thresholds)
        figures = {name: nmse_db(unit(x), estimates) for name, estimates in directions.items()}
        return {'solve("vamp")': nmse_db(x, solved)} | figures

    cases = [score(k) for k in SPARSITIES] + [score(USUAL_K, **fault) for fault in FAULTS.values()]
    return {name: [case[name] for case in cases] for name in cases[0]}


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
    rivals = [rival_scores(seed) for seed in seeds]
    runs |= {name: [run[name] for run in rivals] for name in rivals[0]}
    print_table("Mean NMSE in dB", {name: np.mean(run, axis=0) for name, run in runs.items()})
    print_table("Best to worst run", {name: np.ptp(run, axis=0) for name, run in runs.items()})


if __name__ == "__main__":
    main()
