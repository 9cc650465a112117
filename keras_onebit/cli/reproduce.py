"""`onebit reproduce`: the paper's figures."""

import argparse
from pathlib import Path

from keras_onebit.cli import console, options, transfer
from keras_onebit.evaluation.trial import as_table
from keras_onebit.experiments import output_files, reproduce
from keras_onebit.files.outputs import check_output
from keras_onebit.training.run_folder import check_writable_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--out", type=Path, metavar="DIR", help="(default: runs/paper, or runs/paper_quick)")
    add("--quick", action="store_true", help="a smoke test: two layers, and one panel a figure")
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    out = args.out or Path("runs", "paper_quick" if args.quick else "paper")
    check_writable_folder(out)
    for file in output_files(out):
        check_output(file, [], args.overwrite)
    console.load_tensorflow()

    for path, numbers in reproduce(out, quick=args.quick):
        panels = numbers.get("nmse_db_by_layer", {})
        print(f"Wrote {path}" + (". NMSE in dB at the last layer:" if panels else "."))
        if panels:
            labels = next(iter(panels.values()))
            rows = [[label, *(curves[label][-1] for curves in panels.values())] for label in labels]
            console.print_text(as_table(["", *panels], rows))
        print(flush=True)
    if args.quick:
        transfer.note(
            "--quick only shows that the code runs. Its figures say nothing of the method."
        )
