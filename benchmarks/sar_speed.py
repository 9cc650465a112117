"""The SAR sensor's table in docs/speed.md: `python -m benchmarks.sar speed`."""

import time
from pathlib import Path

import numpy as np

import keras_onebit as ko
from benchmarks import sz3
from benchmarks.recordings import standard_records
from keras_onebit.codec.base import Codec


def speed(codec: Codec, data: Path) -> None:
    """Million samples a second at 2 bits a sample. The jobs take turns, and each is a median."""
    x = np.concatenate(standard_records(data))[: 2**21]
    paced = ko.load_codec("pretrained:ecg-paced-2")
    resolution, bound = 0.0088, 0.0115  # each gives about 2 bits a sample
    jobs = {}
    for name, each, options in (("SAR", codec, {"resolution": resolution}), ("paced", paced, {})):
        for size, frames in (("long", x.reshape(-1, each.length)), ("one frame", x[: each.length])):
            bits = each.encode(frames, **options)
            encode = lambda c=each, f=frames, o=options: c.encode(f, **o)  # noqa: E731
            jobs[f"{name}, {size}, encode"] = frames.size, encode
            jobs[f"{name}, {size}, decode"] = frames.size, lambda c=each, b=bits: c.decode(b)
    rows = codec.encode(x.reshape(-1, codec.length), resolution=resolution)
    jobs["SAR, one frame, the decoder's replay"] = (
        codec.length,
        lambda: codec.sensor().follow(rows[:1]),
    )
    stored, sz3_bits = sz3.compress(x, bound)
    jobs["SAR, long, compress with its search"] = x.size, lambda: codec.compress(x)
    jobs["SZ3, long, encode"] = x.size, lambda: sz3.compress(x, bound)
    jobs["SZ3, long, decode"] = x.size, lambda: sz3.decompress(stored)
    ours = 8 * sum(len(each.tobytes().rstrip(b"\0")) for each in rows)
    print(f"Bits a sample: {ours / x.size:.2f} for SAR, and {sz3_bits / x.size:.2f} for SZ3.")
    seconds = {name: [] for name in jobs}
    for _ in range(6):
        for name, (samples, job) in jobs.items():
            for _ in range(1 if samples == x.size else 5):
                began = time.perf_counter()
                job()
                seconds[name].append(time.perf_counter() - began)
    for name, (samples, _) in jobs.items():
        print(f"| {name} | {samples / np.median(seconds[name]) / 1e6:.4f} |")
