"""`onebit solve`: recover the signals of a problem file, with no model."""

import argparse
from pathlib import Path

import numpy as np

from keras_onebit.architectures import DECODERS
from keras_onebit.cli import console, transfer
from keras_onebit.errors import OneBitError
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.files.problems import SOLUTION_SUFFIXES, read_problem, write_solution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "problem", type=Path, metavar="PROBLEM", help=".npz or .mat, with phi, r and any thresholds"
    )
    add(
        "-o",
        "--out",
        type=Path,
        required=True,
        metavar="OUT",
        help=".npz or .mat, for x and vamp's predicted error; or .npy, for x alone",
    )
    methods = [name for name, decoder in DECODERS.items() if not decoder.learns_prior]
    add("--method", choices=methods, default="vamp", help="default: vamp, which takes any matrix")
    add("--sparsity", type=int, metavar="K", help="the number of non-zeros, which biht needs")
    add("--iterations", type=int, metavar="N", help="default: 50 for vamp, 30 for amp, else 100")
    add("--signals", choices=("rows", "columns"), help="how r is laid out, if it is square")


def run(args: argparse.Namespace) -> None:
    if args.out.suffix.lower() not in SOLUTION_SUFFIXES:
        raise OneBitError(f"-o must end in one of {', '.join(SOLUTION_SUFFIXES)}; got {args.out}.")
    if DECODERS[args.method].needs_sparsity and args.sparsity is None:
        raise OneBitError(f"{args.method} needs the number of non-zeros. Give --sparsity K.")
    if not args.problem.is_file():
        raise OneBitError(f"{args.problem} does not exist, or is not a file. Check the name.")
    transfer.check_output(args.out, [args.problem], is_folder=False)
    problem = read_problem(args.problem, args.signals)

    console.load_tensorflow()
    from keras_onebit.solvers import solve

    predicts = args.method == "vamp"
    arrays = (problem.phi, problem.r, problem.thresholds)
    answer = solve(
        args.method, *arrays, args.sparsity, iterations=args.iterations, return_error=predicts
    )
    x, errors = answer if predicts else (answer, None)
    write_solution(args.out, x, errors, problem.in_columns)

    amplitude = problem.thresholds is not None and problem.thresholds.any()
    if not amplitude:
        transfer.note("Without thresholds the bits hold no amplitude: each x is a unit vector.")
    summary = f"Wrote {args.out}: x of shape {x.T.shape if problem.in_columns else x.shape}."
    if errors is not None:
        # A signal's expected energy is its estimate's and the error's.
        energies = np.square(np.abs(x), dtype=float).sum(axis=-1) + errors if amplitude else 1.0
        summary += f" Predicted NMSE: {decibels(np.mean(errors / (energies + 1e-300))):.1f} dB."
    console.print_text(summary)
