"""Devices whose frames have any number of samples, and what a receiver must make of them."""

from typing import NamedTuple

import numpy as np

from keras_onebit.codec.receiving import parser_for, received_blocks
from keras_onebit.link.capture_order import in_order
from keras_onebit.link.packets import make_packet_v2, make_packet_v3
from tests.packets_v1 import make_packet

LENGTH = 64


class RampModel:
    """A frame ends in a number, and its samples count up from that, also past the frame's end."""

    fingerprint, length, bits, recovers_amplitude = "ab" * 16, LENGTH, 8 * 13, False

    def __init__(self, varies=True):
        self.varies, self.sample_type = varies, np.float64 if varies else np.float32
        self.calls, self.batch_frames = 0, 2**19 // self.bits

    def decode(self, rows):
        self.calls += 1
        return rows[:, 5:].copy().view("<i8") + np.arange(self.length, dtype=float)


class Frame(NamedTuple):
    start: int
    size: int
    channel: int = 0


class Device(NamedTuple):
    """One run. Each `take` has other samples, and the numbers that are sent start at `origin`."""

    channels: int = 1
    boot: int = 7
    version: int = 3
    take: int = 0
    origin: int = 0

    def value(self, frame):
        return 10**10 * self.take + 10**8 * frame.channel + frame.start

    def packet(self, frame):
        data = bytes(3) + frame.size.to_bytes(2, "big") + self.value(frame).to_bytes(8, "little")
        number = self.origin + (frame.start if self.version == 3 else frame.start // LENGTH)
        if self.version == 1:
            return make_packet(RampModel.fingerprint, number, data)
        make = make_packet_v3 if self.version == 3 else make_packet_v2
        return make(RampModel.fingerprint, number, data, self.boot, frame.channel, self.channels)

    def packets(self, frames):
        return [self.packet(Frame(*frame)) for frame in frames]

    def output(self, frames):
        """The reference: each frame is painted on a sheet of NaN."""
        frames = [Frame(*frame) for frame in frames]
        sheet = np.full((max(each.start + each.size for each in frames), self.channels), np.nan)
        for each in frames:
            sheet[each.start :][: each.size, each.channel] = self.value(each) + np.arange(each.size)
        return sheet[min(each.start for each in frames) :]

    def frames(self, rng, samples, loss=0.0):
        """Those of busy and quiet channels, in the order in which they end."""
        frames = []
        for channel in range(self.channels):
            start, largest = 0, int(rng.choice([3, 20, LENGTH]))
            while start < samples:
                size = int(rng.integers(1, largest + 1)) if self.version == 3 else LENGTH
                if start == 0 or rng.random() >= loss:
                    frames.append(Frame(start, size, channel))
                start += size
        return sorted(frames, key=lambda frame: frame.start + frame.size)


class Received(NamedTuple):
    output: np.ndarray
    counts: object
    notes: list


def receive(pieces, model=None, path=None):
    """As on a live link, or with `path` as from a file. A piece of None is a pause."""
    model, notes = model or RampModel(), []
    parser = parser_for(model, notes.append)
    if path:
        path.write_bytes(b"".join(pieces))
        pieces = in_order(path, pieces, parser)
    blocks = list(received_blocks(model, parser, pieces))
    return Received(np.concatenate(blocks) if blocks else np.empty(0), parser.counts, notes)


def packets_in(sent):
    """Those of a stream with nothing else in it, each cut off by the size that it states."""
    packets = []
    while sent:
        end = 16 + int.from_bytes(sent[10:12], "little")
        packets.append(sent[:end])
        sent = sent[end:]
    return packets
