"""`onebit solve`: recover the signals of a problem file, with no model."""

import argparse
from pathlib import Path

import numpy as np

from keras_onebit import limits
from keras_onebit.cli import console, options, transfer
from keras_onebit.decoders import DECODERS, solvers
from keras_onebit.errors import OneBitError
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.files.outputs import check_output
from keras_onebit.files.problems import ProblemFile, read_examples, read_problem, write_solution
from keras_onebit.readers.named_arrays import ARRAY_SUFFIXES
from keras_onebit.signals.mixture import MixturePrior, colour_axis, load_prior
from keras_onebit.signals.mixture_fit import fit_prior

_PATCH = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "problem",
        type=Path,
        metavar="PROBLEM",
        help=".npz or .mat, with phi and r, and optionally thresholds, noise_variance and shape",
    )
    add(
        "-o",
        "--out",
        type=Path,
        required=True,
        metavar="OUT",
        help=".npz or .mat, for x and vamp's predicted error; or .npy, for x alone",
    )
    options.add_overwrite(parser)
    methods = solvers()
    add("--method", choices=methods, default="vamp", help="default: vamp, which takes any matrix")
    add("--sparsity", type=int, metavar="K", help="the number of non-zeros, which biht needs")
    add("--iterations", type=int, metavar="N", help="default: 50 for vamp, 30 for amp, else 100")
    add("--signals", choices=("rows", "columns"), help="how r is laid out, if it is square")
    add(
        "--sensing",
        type=Path,
        metavar="FILE.npz",
        help="phi and thresholds in the place of the problem's, as calibrate writes them",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--examples",
        type=Path,
        metavar="FILE",
        help=".npy, .npz or .mat, with signals or images to fit a prior to",
    )
    add("--prior", type=Path, metavar="FILE", help="a prior that ko.fit_prior(...).save wrote")


def run(args: argparse.Namespace) -> None:
    if args.out.suffix.lower() not in ARRAY_SUFFIXES:
        raise OneBitError(f"-o must end in one of {', '.join(ARRAY_SUFFIXES)}; got {args.out}.")
    if DECODERS[args.method].needs_sparsity and args.sparsity is None:
        raise OneBitError(f"{args.method} needs the number of non-zeros. Give --sparsity K.")
    inputs = [path for path in (args.problem, args.examples, args.prior, args.sensing) if path]
    if (args.examples or args.prior) and not solvers()[args.method].matrix_free:
        raise OneBitError(f"{args.method} takes no examples and no prior. Use --method vamp.")
    transfer.check_files(inputs)
    check_output(args.out, inputs, args.overwrite)
    problem = read_problem(args.problem, args.signals, args.sensing)
    prior, shape = _prior(args, problem)
    noise = problem.noise_variance
    if noise is not None and not solvers()[args.method].matrix_free:
        transfer.note(f"{args.method} makes no use of noise_variance. The method vamp does.")
        noise = None

    console.load_tensorflow()
    from keras_onebit.solvers import solve

    predicts = solvers()[args.method].predicts_error
    answer = solve(
        args.method,
        problem.phi,
        problem.r,
        problem.thresholds,
        args.sparsity,
        iterations=args.iterations,
        return_error=predicts,
        prior=prior,
        noise_variance=noise,
        shape=shape,
    )
    x, errors = answer if predicts else (answer, None)
    check_output(args.out, inputs, args.overwrite)  # it may have appeared during a long solve
    write_solution(args.out, x, errors, problem.in_columns)

    amplitude = prior is not None or any(
        a is not None and a.any() for a in (problem.thresholds, noise)
    )
    if not amplitude:
        transfer.note("Without thresholds the bits hold no amplitude: each x is a unit vector.")
    summary = f"Wrote {args.out}: x of shape {x.T.shape if problem.in_columns else x.shape}."
    if errors is not None:
        # A signal's expected energy is its estimate's and the error's.
        rows = np.abs(x).reshape(np.size(errors), -1)
        energies = np.square(rows, dtype=float).sum(axis=1)
        shares = 1 / (1 + energies / (errors + 1e-300)) if amplitude else errors
        summary += f" Predicted NMSE: {decibels(np.mean(shares)):.1f} dB."
    console.print_text(summary)


def _prior(
    args: argparse.Namespace, problem: ProblemFile
) -> tuple[MixturePrior | None, tuple[int, ...] | None]:
    """The prior, and the signals' shape, which example images of the right size also tell."""
    if not args.examples:
        return args.prior and load_prior(args.prior), problem.shape
    examples = read_examples(args.examples, problem)
    if examples.ndim == 2:
        return fit_prior(examples), problem.shape
    own_shape = examples.shape[1:] if examples[0].size == problem.phi.shape[1] else None
    if problem.shape is None and own_shape is None:
        raise OneBitError(
            f"The images of {args.examples} have another size than the signals. "
            f"Add the signals' height and width to {args.problem}, as shape."
        )
    axis = colour_axis(examples.shape[1:])
    sides = examples.shape[1:] if axis is None else np.delete(examples.shape[1:], axis)
    # Such as channels (count, antennas, users), which are no pictures.
    is_narrow = len(sides) != 2 or min(sides) < _PATCH
    if own_shape and is_narrow and examples[0].size <= limits.MAX_PRIOR_LENGTH:
        return fit_prior(examples), problem.shape or own_shape
    return fit_prior(examples, patch=int(min(_PATCH, *sides))), problem.shape or own_shape
