"""`onebit decode --packets`: a receiver that can stay on for days."""

import argparse
import os
import signal
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

import numpy as np

from keras_onebit.cli import ports, stopping, transfer
from keras_onebit.codec.frozen import Codec
from keras_onebit.codec.receiving import parser_for, received_blocks
from keras_onebit.codec.streaming import device_header
from keras_onebit.errors import OneBitError, warn
from keras_onebit.files import writers
from keras_onebit.files.header import Header
from keras_onebit.files.sequence import Counts

#: In place of a file's name: standard input, or CSV on standard output.
STANDARD = "-"
_IDLE_SECONDS = 0.5  # after which a missing frame is no longer waited for
_SAMPLES_A_WRITE = 1024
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

    parser = parser_for(model, transfer.note)
    is_piped = str(args.input) == STANDARD
    name = "Standard input" if is_piped else str(args.input)
    with ports.opened(None if is_piped else args.input, args.baud) as read, _stops() as stops:
        blocks = received_blocks(model, parser, _pieces(read, name, stops), **options)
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
    """Only note the time of each Ctrl-C, kill or hang-up, so that none interrupts a write."""
    times: list[float] = []

    def note(_: int) -> None:
        times.append(time.monotonic())
        if times[-1] - times[0] > _PATIENCE_SECONDS:  # The output's reader must be stuck.
            raise KeyboardInterrupt

    with stopping.handled([signal.SIGINT, *stopping.KILLS], note):
        yield times


def _pieces(read: ports.Read, name: str, stops: list[float]) -> Iterator[bytes | None]:
    """Whatever has arrived, and None while the link is idle. After a stop, one last look."""
    is_last, heard = False, time.monotonic()
    while not is_last:
        is_last = bool(stops)
        try:
            piece = read()
        except OSError as error:  # as when a serial port is unplugged
            warn(f"{name} ended with an error: {error.strerror or error}.")
            return
        if piece == b"":
            return
        if piece:
            yield piece
            heard = time.monotonic()
        elif time.monotonic() - heard > _IDLE_SECONDS:
            yield None


def _write(out: Path, header: Header, blocks: Iterator[np.ndarray]) -> None:
    """In place and not staged, so that others can follow the file, and a crash keeps it."""
    is_piped = str(out) == STANDARD
    write = writers.WRITERS[".csv" if is_piped else out.suffix.lower()]
    step = max(1, _SAMPLES_A_WRITE // header.length) * header.length
    sys.stdout.flush()
    with open(1 if is_piped else out, "wb", buffering=0, closefd=not is_piped) as raw:
        before = os.fstat(raw.fileno())
        whole = before.st_size

        def parts() -> Iterator[np.ndarray]:
            nonlocal whole
            for block in blocks:
                for start in range(0, block.size, step):
                    yield block[start : start + step]
                    whole = os.fstat(raw.fileno()).st_size  # the writer has flushed that part

        try:
            with open(raw.fileno(), "wb", closefd=False) as file:
                write(file, header, parts(), out.name)
        except BrokenPipeError:
            pass  # Its reader has had enough.
        except OSError as error:
            if stat.S_ISREG(before.st_mode):  # A full disk has taken a part of the last write.
                with suppress(OSError):
                    raw.truncate(whole)
            if not whole and not is_piped:
                raw.close()
                out.unlink(missing_ok=True)
            name = "Standard output" if is_piped else str(out)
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
        "Check the model and the link's settings, such as --baud. For bare frames, use --raw."
    )
