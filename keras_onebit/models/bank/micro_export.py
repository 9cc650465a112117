"""An encoder for TFLite Micro: one frame in, its signs out, also as a C array."""

import math
import os
import re
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from ai_edge_litert import schema_py_generated as schema

from keras_onebit.errors import warn
from keras_onebit.exporting import c_text, checks, flatbuffer
from keras_onebit.exporting.job import Job, Runner
from keras_onebit.native_logs import silenced

try:
    from tflite_micro import runtime
except ImportError:  # it is built for Linux on x86-64 only
    runtime = None

# While it starts, the interpreter plans its memory in the arena, and does not count that as used.
_PLANNING_BYTES_A_TENSOR = 80
_ARENA_MARGIN = 1.2  # for other versions of the interpreter
_KIB = 1024


def write(job: Job, folder: Path) -> dict[str, Any]:
    comparators, path = job.model.sensor_graph.device(job.model.sensor()), folder / "encoder.tflite"
    spec = tf.TensorSpec((1, job.model.length), tf.float32, "signal")
    model = flatbuffer.convert(lambda x: comparators(x), [spec], "encode", "signs", job.manifest())
    flatbuffer.save(model, path)
    content, arena = path.read_bytes(), _arena_bound(model)

    if runtime is None:
        warn(
            "tflite-micro is not installed, so the encoder is checked in LiteRT and its arena is "
            "a generous estimate. On Linux x86-64: pip install 'keras-onebit[micro]'."
        )
        name, fire = flatbuffer.LITERT, flatbuffer.litert_runner(path)
    else:
        planning = _PLANNING_BYTES_A_TENSOR * len(model.subgraphs[0].tensors)
        arena = _whole_kib((_arena_used(content, arena) + planning) * _ARENA_MARGIN)
        name, fire = f"TFLite Micro {version('tflite-micro')}", _micro_runner(content, arena)

    def encode(frames: np.ndarray) -> np.ndarray:
        return np.packbits(np.concatenate([fire(frame[None]) for frame in frames]) > 0, axis=-1)

    findings = checks.check_encoder(job, encode)
    header = _header(job.manifest(), len(content), arena, flatbuffer.operators(model))
    (folder / "encoder.h").write_text(header)
    (folder / "encoder.c").write_text(_array(content))
    return {"runtime": name, **findings, "arena_bytes": arena}


def _whole_kib(size: float) -> int:
    return math.ceil(size / _KIB) * _KIB


def _arena_bound(model: schema.ModelT) -> int:
    """Enough even if no two tensors shared memory."""
    (graph,) = model.subgraphs
    computed = [tensor for tensor in graph.tensors if model.buffers[tensor.buffer].data is None]
    values = sum(4 * int(np.prod(tensor.shape)) for tensor in computed)
    return _whole_kib(values + 256 * len(graph.tensors) + 4 * _KIB)


def _interpreter(content: bytes, arena: int) -> Any:
    try:
        with silenced():
            return runtime.Interpreter.from_bytes(content, arena_size=arena)
    except RuntimeError as error:
        checks.mismatch(f"TFLite Micro cannot load the encoder ({error})")


def _arena_used(content: bytes, bound: int) -> int:
    """What the interpreter takes on this machine. One with 32-bit pointers takes less."""
    interpreter = _interpreter(content, bound)
    with tempfile.TemporaryFile() as log:
        with silenced():  # which also restores the descriptor
            os.dup2(log.fileno(), 2)
            interpreter.print_allocations()  # the figure is only ever printed
        log.seek(0)
        found = re.search(rb"allocation total (\d+) bytes", log.read())
    return int(found[1]) if found else bound


def _micro_runner(content: bytes, arena: int) -> Runner:
    interpreter = _interpreter(content, arena)

    def fire(frame: np.ndarray) -> np.ndarray:
        interpreter.set_input(frame, 0)
        interpreter.invoke()
        return interpreter.get_output(0).copy()

    return fire


def _header(manifest: dict[str, Any], size: int, arena: int, operators: list[str]) -> str:
    """`encoder.h`. `operators` are named as in the schema, such as FULLY_CONNECTED."""
    additions = [f"    (resolver).Add{name.title().replace('_', '')}(); \\" for name in operators]
    return c_text.source(
        "micro.h",
        "onebit",
        __package__,
        **{name: manifest[name] for name in ("format_version", "fingerprint", "length", "bits")},
        frame_bytes=-(-manifest["bits"] // 8),
        size=size,
        arena=arena,
        count=len(operators),
        additions="\n".join(additions),
    )


def _array(content: bytes) -> str:
    """`encoder.c`."""
    rows = (content[i : i + 16] for i in range(0, len(content), 16))
    lines = (f"  0x{row.hex(',').replace(',', ', 0x')}," for row in rows)
    return c_text.source("micro.c", "onebit", __package__, lines="\n".join(lines))
