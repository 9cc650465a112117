"""`onebit evaluate`: a model's error on real bits."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from keras_onebit import limits
from keras_onebit.cli import console, options, transfer
from keras_onebit.codec.opening import load_codec
from keras_onebit.evaluation.picture_scores import RIVALS as PICTURE_RIVALS
from keras_onebit.evaluation.scores import evaluate
from keras_onebit.files.outputs import check_output
from keras_onebit.sensors.faults import check_faults

_MOST_ROWS = 20
_COLUMNS = {
    "frames": "frames",
    "nmse_db": "mean",
    "p99_db": "99th percentile",
    "worst_db": "worst frame",
    "prd": "PRD, %",
}
_RIVALS = {
    "delta_modulation": "delta modulation",
    "level_crossing": "level crossing",
    "transform_coding": "ADC with DCT",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a model file, its folder or pretrained:NAME")
    options.add_data(parser)
    options.add_labels(parser)
    add("--convert", action="store_true", help="go through the model's sample rate")
    add(
        "--sparsity",
        type=int,
        nargs="+",
        metavar="K",
        help="non-zeros of the synthetic signals (default: as in training); BIHT is told K",
    )
    add("--layers", type=int, metavar="L", help="stop after L layers (default: all)")
    options.add_quality(parser)
    options.add_faults(parser)
    add("--seed", type=int, default=0, help="of the synthetic signals and the faults (default: 0)")
    add(
        "--rivals",
        action="store_true",
        help="also score delta modulation, level crossing and a transform coder; for pictures, "
        "JPEG and a smaller picture",
    )
    add(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("evaluation.png"),
        metavar="F.png",
        help="draw the signal, its reconstruction and the worst frames; or pictures beside the "
        "rivals' (default: evaluation.png)",
    )
    options.add_overwrite(parser)
    add("--json", action="store_true", help="print one JSON object, with every recording")


def run(args: argparse.Namespace) -> None:
    check_faults(args.noise, args.flip)
    limits.whole_number("--seed", args.seed, 0, limits.MAX_SEED)
    data, quality = options.data(args), options.quality(args)
    if args.plot:
        check_output(
            args.plot, [*transfer.model_files(args.model), *(args.data or ())], args.overwrite
        )
    model = load_codec(args.model)
    names = ("channel", "sparsity", "layers", "noise", "flip", "seed", "rivals", "plot", "convert")
    given: dict[str, Any] = {name: getattr(args, name) for name in names}
    given |= quality.given | asdict(options.labels(args))
    report = evaluate(model, data, **given)
    transfer.note_if_direction_only(model.settings)
    if (model.settings.noise is not None or model.settings.flip) and not (
        args.noise is not None or args.flip
    ):
        transfer.note("The model is trained for faults. Simulate them with --noise and --flip.")
    if "noise_variance" in report:
        transfer.note(f"The noise has the model's own variance, {report['noise_variance']:g}.")
    if args.json:
        print(json.dumps(report))
        return

    if "rivals" in report and (args.noise is not None or args.flip):
        transfer.note("The rivals are scored without faults.")
    if model.settings.block:
        print_pictures(_listed(report))
    else:
        _print(report)
    if args.plot:
        console.print_text(f"Wrote {args.plot}.")


def _listed(report: dict[str, Any]) -> list[dict[str, Any]]:
    """Each result if there are few, and then all together."""
    results = report["results"]
    rows = results if len(results) <= _MOST_ROWS else []
    return rows if len(rows) == 1 else [*rows, report | {"name": f"all {len(results)}"}]


def print_pictures(rows: list[dict[str, Any]]) -> None:
    def cells(figures: dict[str, float]) -> list[Any]:
        return [figures["psnr_db"], f"{figures['ssim']:.3f}"]

    rivals = list(rows[0].get("rivals", ()))
    heading = ["", "PSNR", "SSIM"]
    heading += [title for name in rivals for title in (f"{PICTURE_RIVALS[name]}: PSNR", "SSIM")]
    table = [
        [row["name"], *cells(row), *(c for name in rivals for c in cells(row["rivals"][name]))]
        for row in rows
    ]
    rate = rows[-1]["bits_a_sample"]
    print(f"PSNR in dB and SSIM, from real bits ({rate:.3g} for each pixel of a plane):")
    console.print_table(heading, table)


def _print(report: dict[str, Any]) -> None:
    results, rows = report["results"], _listed(report)
    keys = [key for key in _COLUMNS if key in report]
    rivals = list(report.get("rivals", ()))
    rate = f"{report['bits_a_sample']:.3g} a sample"
    print(f"{report['measure'].capitalize()} NMSE in dB, from real bits ({rate}):")
    table = [
        [row["name"], *map(row.get, keys), *(row["rivals"][name]["nmse_db"] for name in rivals)]
        for row in rows
    ]
    if len(results) > 1 and "prd" in report:
        means = (np.mean([row["rivals"][name]["nmse_db"] for row in results]) for name in rivals)
        cells = [report["mean_db"] if key == "nmse_db" else "" for key in keys]
        table.append(["mean of their dB", *cells, *means])
    console.print_table(
        ["", *map(_COLUMNS.__getitem__, keys), *map(_RIVALS.__getitem__, rivals)], table
    )
    if "max_error" in report:
        print(f"No sample is off by more than {report['max_error']:.4g}.")
    worst = (f"frame {entry['frame']} of {entry['name']}" for entry in report["worst_frames"])
    console.print_text(f"The worst: {', '.join(worst)}.")
