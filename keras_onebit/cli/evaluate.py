"""`onebit evaluate`: a model's error on real bits."""

import argparse
import json
from pathlib import Path

from keras_onebit import limits
from keras_onebit.cli import console, options, transfer
from keras_onebit.codec.frozen import load_codec
from keras_onebit.evaluation.scores import evaluate
from keras_onebit.sensors.faults import check_faults

_MOST_ROWS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a model file, or the folder that holds it")
    options.add_data(parser)
    add(
        "--sparsity",
        type=int,
        nargs="+",
        metavar="K",
        help="non-zeros of the synthetic signals (default: as in training); BIHT is told K",
    )
    add("--layers", type=int, metavar="L", help="stop after L layers (default: all)")
    options.add_faults(parser)
    add("--seed", type=int, default=0, help="of the synthetic signals and the faults (default: 0)")
    add("--json", action="store_true", help="print one JSON object, with every recording")


def run(args: argparse.Namespace) -> None:
    check_faults(args.noise, args.flip)
    limits.whole_number("--seed", args.seed, 0, limits.MAX_SEED)
    data = options.data(args)
    model = load_codec(args.model)
    names = ("channel", "sparsity", "layers", "noise", "flip", "seed")
    report = evaluate(model, data, **{name: getattr(args, name) for name in names})
    transfer.note_if_direction_only(model.settings)
    if (model.settings.noise is not None or model.settings.flip) and not (
        args.noise is not None or args.flip
    ):
        transfer.note("The model is trained for faults. Simulate them with --noise and --flip.")
    if args.json:
        print(json.dumps(report))
        return

    rows = report["results"] if len(report["results"]) <= _MOST_ROWS else []
    if len(rows) != 1:
        rows = [*rows, report | {"name": f"all {len(report['results'])}"}]
    print(f"{report['measure'].capitalize()} NMSE in dB, from real bits:")
    console.print_table(
        ["", "frames", "mean", "99th percentile", "worst frame"],
        [[row[key] for key in ("name", "frames", "nmse_db", "p99_db", "worst_db")] for row in rows],
    )
    worst = (f"frame {entry['frame']} of {entry['name']}" for entry in report["worst_frames"])
    console.print_text(f"The worst: {', '.join(worst)}.")
