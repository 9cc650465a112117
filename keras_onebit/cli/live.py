"""`onebit decode --packets`: a receiver that can stay on for days."""

import argparse
import os
import sys
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from keras_onebit.cli import live_output, options, stopping, transfer
from keras_onebit.codec.base import Codec
from keras_onebit.codec.receiving import parser_for, received_blocks
from keras_onebit.errors import OneBitError, warn
from keras_onebit.files.header import GROWING, Header
from keras_onebit.files.wav import wav_rate
from keras_onebit.link import ports
from keras_onebit.link.capture_order import in_order
from keras_onebit.link.packets import PacketParser

#: In place of a file's name: standard input, or CSV on standard output.
STANDARD = "-"
_IDLE_SECONDS = 0.5  # after which a missing frame is no longer waited for


def receive(model: Codec, args: argparse.Namespace) -> None:
    """Decode until the input ends or the user stops it."""
    source = None if args.input == STANDARD else args.input
    out = None if str(args.out) == STANDARD else args.out
    name, labels = source or "Standard input", options.labels(args)

    def header(channels: int) -> Header:
        shape = (GROWING, channels) if channels > 1 else (GROWING,)
        return model.device_header(shape, labels, channels)

    # All that can fail or take long comes first, so that no packet is read and then lost.
    if args.out.suffix.lower() == ".wav":
        wav_rate(header(1), args.out.name)
    depth = {"layers": args.layers, "sparsity": args.sparsity}
    model.decode(np.zeros((1, header(1).frame_bytes), np.uint8), **depth)
    transfer.note_if_direction_only(model.settings)

    parser = parser_for(model, transfer.note)
    with (
        live_output.claimed(out, args.overwrite) as (raw, out),
        ports.opened(source, args.baud) as read,
        stopping.while_receiving() as stops,
    ):
        pieces = _pieces(read, name, stops)
        if source and os.path.isfile(source):  # All of it is there, so no packet is too late.
            ordered = in_order(Path(source), filter(None, pieces), parser)
            pieces = _pieces(lambda: next(ordered, b""), name, stops)
        blocks = received_blocks(model, parser, pieces, **depth)
        try:
            if (first := next(blocks, None)) is not None:
                live_output.write(raw, out, header(first.shape[1]), chain([first], blocks))
        finally:
            print(f"Packets: {parser.counts}.", file=sys.stderr)
    if first is None:
        raise _nothing(name, parser)


def _pieces(read: ports.Read, name: str, stops: list[float]) -> Iterator[bytes | None]:
    """Whatever has arrived, and None while the link is idle. After a stop, one last look."""
    is_last, heard = False, time.monotonic()
    while not is_last:
        is_last = bool(stops)
        try:
            piece = read()
        except OSError as error:  # as when a serial port is unplugged
            if os.path.isfile(name):  # whose rest is still there
                raise OneBitError(f"Only a part of {name} can be read: {error}.") from error
            warn(f"{name} ended with an error: {error.strerror or error}.")
            return
        if piece == b"":
            return
        if piece:
            yield piece
            heard = time.monotonic()
        elif time.monotonic() - heard > _IDLE_SECONDS:
            yield None


def _nothing(name: str, parser: PacketParser) -> OneBitError:
    counts = parser.counts
    if counts.foreign:
        return OneBitError(
            f"{name} is a stream from another model.\n"
            "Decode it with the model that the device's encoder was exported from."
        )
    if parser.has_found_any or (counts.damaged and not counts.skipped_bytes):
        return OneBitError(f"{name} holds packets, but no samples. Check the device's firmware.")
    if not counts.skipped_bytes:
        return OneBitError(f"{name} gave no bytes. Check that the device is sending.")
    return OneBitError(
        f"{name} holds no good packet of this model.\n"
        "Check the model and the link's settings, such as --baud. For bare frames, use --raw."
    )
