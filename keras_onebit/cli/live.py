"""`onebit decode --packets`: a receiver that can stay on for days."""

import argparse
import os
import select
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from keras_onebit.cli import transfer
from keras_onebit.codec.frozen import Codec
from keras_onebit.codec.receiving import received_blocks
from keras_onebit.codec.streaming import device_header
from keras_onebit.errors import OneBitError, warn
from keras_onebit.files import writers
from keras_onebit.files.header import Header
from keras_onebit.files.packets import Counts, PacketParser

#: In place of a file's name: standard input, or CSV on standard output.
STANDARD = "-"
_READ_BYTES = 2**16  # all that a pipe holds
_POLL_SECONDS = 0.1
_PATIENCE_SECONDS = 2.0


def receive(model: Codec, args: argparse.Namespace) -> None:
    """Decode until the input ends or the user stops it."""
    header = device_header(model, writers.GROWING)
    options = {"layers": args.layers, "sparsity": args.sparsity}
    # All that can fail or take long comes first, so that no packet is read and then lost.
    if args.out.suffix.lower() == ".wav":
        writers.wav_rate(header, args.out.name)
    if str(args.out) != STANDARD:
        _check_writable(args.out)
    model.decode(np.zeros((1, header.frame_bytes), np.uint8), **options)
    transfer.note_if_direction_only(model.settings)

    parser = PacketParser(model.fingerprint, header.frame_bytes, transfer.note)
    is_piped = str(args.input) == STANDARD
    name = "Standard input" if is_piped else str(args.input)
    with open(0 if is_piped else args.input, "rb", closefd=not is_piped) as file, _stops() as stops:
        blocks = received_blocks(model, parser, _pieces(file.fileno(), name, stops), **options)
        try:
            # Without a good packet, an older output stays as it is.
            if (first := next(blocks, None)) is not None:
                _write(args.out, header, chain([first], blocks))
        finally:
            print(f"Packets: {parser.counts}.", file=sys.stderr)
    if not parser.counts.frames:
        raise _nothing(name, parser.counts)


def _check_writable(out: Path) -> None:
    out.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(out if out.exists() else out.parent, os.W_OK):
        raise OneBitError(f"{out} may not be written. Change -o.")


@contextmanager
def _stops() -> Iterator[list[float]]:
    """Note the time of each Ctrl-C or kill, so that none lands in the middle of a write."""
    times: list[float] = []

    def note(*_: object) -> None:
        times.append(time.monotonic())
        if times[-1] - times[0] > _PATIENCE_SECONDS:  # The output's reader must be stuck.
            raise KeyboardInterrupt

    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield times
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _pieces(descriptor: int, name: str, stops: list[float]) -> Iterator[bytes]:
    """Whatever has arrived, without waiting for more. After a stop, one last look."""
    is_last = False
    while not is_last:
        is_last = bool(stops)
        # Windows can only select sockets. There a stop takes effect with the next byte.
        if os.name == "nt" or select.select([descriptor], [], [], _POLL_SECONDS)[0]:
            try:
                piece = os.read(descriptor, _READ_BYTES)
            except OSError as error:  # as when a serial port is unplugged
                warn(f"{name} ended with an error: {error.strerror}.")
                return
            if not piece:
                return
            yield piece


def _write(out: Path, header: Header, blocks: Iterator[np.ndarray]) -> None:
    """In place and not staged, so that others can follow the file, and a crash keeps it."""
    try:
        if str(out) == STANDARD:
            writers.write_csv(sys.stdout.buffer, header, blocks, STANDARD)
        else:
            writers.write_signal(out, header, blocks, out.name)
    except BrokenPipeError:
        # Its reader has had enough. Python would try once more to flush as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        name = "Standard output" if str(out) == STANDARD else str(out)
        raise OSError(error.errno, error.strerror, name) from error


def _nothing(name: str, counts: Counts) -> OneBitError:
    if counts.foreign:
        return OneBitError(
            f"{name} is a stream from another model.\n"
            "Decode it with the model that the device's encoder was exported from."
        )
    if not counts.skipped_bytes:
        return OneBitError(f"{name} gave no bytes. Check that the device is sending.")
    return OneBitError(
        f"{name} holds no good packet of this model.\n"
        "Check the model and the link's settings. For bare frames, use --raw."
    )
