"""Options that several commands take."""

import argparse

from keras_onebit.codec.quality import Quality
from keras_onebit.errors import OneBitError
from keras_onebit.readers.labels import Labels
from keras_onebit.signals.sources import SPARSE

CHANNEL_HELP = "a channel, several with commas between them, or all (default: all)"


def add_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="data files, folders of them, tfds:NAME, or 'sparse' for synthetic signals",
    )
    parser.add_argument("--channel", metavar="NAME|INDEX", help=CHANNEL_HELP)
    add_missing(parser)


def add_missing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--missing",
        type=float,
        action="append",
        metavar="VALUE",
        help="a number that marks a missing sample, such as -9999; it may be given again",
    )


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def add_labels(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--sample-rate", type=float, metavar="HZ", help="for an input that states none")
    add("--unit", metavar="UNIT", help="such as mV, for an input that states none")


def labels(args: argparse.Namespace) -> Labels:
    return Labels(*(vars(args).get(name) for name in ("sample_rate", "unit", "missing")))


def data(args: argparse.Namespace) -> list[str] | str | None:
    """`--data`, as the Python functions take it."""
    if args.data not in (None, [SPARSE]):
        return args.data
    if args.channel is not None:
        raise OneBitError("--channel picks a channel of data files. Give --data, or leave it out.")
    return args.data and SPARSE


def add_quality(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("quality, for a SAR model such as pretrained:universal")
    add = group.add_mutually_exclusive_group().add_argument
    add("--bits-per-sample", type=float, metavar="R", help="the most for each channel (default: 2)")
    add("--error", type=float, metavar="E", help="the root-mean-square error, in the signal's unit")
    add(
        "--max-error",
        type=float,
        metavar="E",
        help="the most by which any sample is off; 0 is lossless",
    )


def quality(args: argparse.Namespace) -> Quality:
    return Quality(args.bits_per_sample, args.error, args.max_error)


def add_faults(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--noise", type=float, metavar="SNR_DB", help="Gaussian noise before the comparators")
    add("--flip", type=float, default=0.0, metavar="RATE", help="share of inverted bits, like 0.01")
