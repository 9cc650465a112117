"""The `onebit` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from keras_onebit.cli import stopping
from keras_onebit.cli.console import open_closed_streams, reader_has_left, reported_warnings
from keras_onebit.errors import OneBitError

_COMMANDS = {
    "train": "learn an encoder and a decoder",
    "encode": "turn a recording or a picture into a .1bit file",
    "decode": "turn bits back into a recording or a picture",
    "evaluate": "measure a model's error on real bits",
    "export": "write a model for a gateway, TF Serving, TFLite, a microcontroller or hardware",
    "inspect": "describe a model, a bit file or a data file",
    "solve": "recover signals from bits behind your own matrix, with no training",
    "calibrate": "find a device's real comparators from the bits that it has recorded",
    "reproduce": "redraw the paper's figures",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\nSee '{self.prog} --help'.\n")


def _with_values_attached(words: list[str]) -> list[str]:
    """argparse takes -9999 for a value, but -9.9e37 for an option."""
    attached: list[str] = []
    for word in words:
        if attached[-1:] == ["--missing"] and not word.startswith("--"):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    from importlib.metadata import version  # too slow to come before Ctrl-C is handled

    parser = _Parser(prog="onebit", description="One-bit compressive sensing.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=version("keras-onebit"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    open_closed_streams()
    words = list(sys.argv[1:] if argv is None else argv)
    command = words[0] if words else None
    try:
        with stopping.while_importing():
            arguments = _parser(command).parse_args(_with_values_attached(words))
        with stopping.while_working(), reported_warnings():
            arguments.run(arguments)
    except ModuleNotFoundError as error:
        from keras_onebit.readers.libraries import missing_library

        cause = missing_library(f"'onebit {command}'", error)
        return _fail(f'{cause}, or all that is missing with: pip install ".[all]"')
    except OneBitError as error:
        return _fail(str(error))
    except OSError as error:
        if reader_has_left(error):
            return 1
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except KeyboardInterrupt as interruption:
        print(f"\nInterrupted. {interruption}".rstrip(), file=sys.stderr)
        return stopping.INTERRUPTED
    return 0


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return 2
