"""`onebit evaluate`: a model's error on real bits."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from keras_onebit import limits
from keras_onebit.cli import console, options, transfer
from keras_onebit.codec.opening import load_codec
from keras_onebit.evaluation.scores import evaluate
from keras_onebit.files.outputs import check_output
from keras_onebit.sensors.faults import check_faults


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
    console.print_text(model.settings.family.trial_class().table(report))
    if args.plot:
        console.print_text(f"Wrote {args.plot}.")
