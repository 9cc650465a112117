"""From a graph to the contents of a `.tflite` file, and back to something that runs."""

import json
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import flatbuffers
import numpy as np
import tensorflow as tf
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter

from keras_onebit.exporting import checks
from keras_onebit.exporting.job import Runner
from keras_onebit.models.conversion import to_tflite
from keras_onebit.native_logs import silenced

LITERT = f"LiteRT {version('ai-edge-litert')}"

_OPERATOR_NAMES = {
    code: name for name, code in vars(schema.BuiltinOperator).items() if name.isupper()
}
# Custom operators need another runtime, and variables convert to wrong numbers in silence.
_REFUSED = {"CUSTOM", "VAR_HANDLE", "READ_VARIABLE", "ASSIGN_VARIABLE"}
_ALIGNMENT = 16


def convert(
    function: Callable[..., tf.Tensor],
    specs: Sequence[tf.TensorSpec],
    signature: str,
    output: str,
    manifest: dict[str, Any],
) -> schema.ModelT:
    """A model with one signature, from the inputs that `specs` name to `output`."""
    model = schema.ModelT.InitFromPackedBuf(to_tflite(function, specs), 0)
    if refused := _REFUSED.intersection(operators(model)):
        checks.mismatch(f"the converter left the operator {min(refused)} in it")

    main = model.subgraphs[0]
    entry = schema.SignatureDefT()
    entry.signatureKey, entry.subgraphIndex = signature, 0
    entry.inputs = [_port(main, i, spec.name) for i, spec in zip(main.inputs, specs, strict=True)]
    entry.outputs = [_port(main, main.outputs[0], output)]
    model.signatureDefs = [entry]
    model.description = json.dumps(manifest)
    return model


def _port(graph: schema.SubGraphT, index: int, name: str) -> schema.TensorMapT:
    port = schema.TensorMapT()
    port.name, port.tensorIndex = name, int(index)
    graph.tensors[index].name = name
    return port


def operators(model: schema.ModelT) -> list[str]:
    """The names of the operators that the model uses."""
    return sorted({_OPERATOR_NAMES[code.builtinCode] for code in model.operatorCodes})


class _AlignedBuffer(schema.BufferT):
    """The schema asks for aligned weights, and its generated Python code does not see to that."""

    def Pack(self, builder: flatbuffers.Builder) -> int:
        if self.data is not None:
            builder.Prep(_ALIGNMENT, len(self.data))
        return super().Pack(builder)


def save(model: schema.ModelT, path: Path) -> None:
    model.buffers = [_AlignedBuffer(buffer.data) for buffer in model.buffers]
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    path.write_bytes(builder.Output())


def litert_runner(path: Path, inputs: Callable[[np.ndarray], dict] | None = None) -> Runner:
    """The file's signature in LiteRT, called as docs/server.md tells users to.

    `inputs` makes all of them from a batch, if there may be more than one.
    """
    with silenced():
        signature = Interpreter(model_content=path.read_bytes()).get_signature_runner()
    name, *_ = signature.get_input_details()

    def run(batch: np.ndarray) -> np.ndarray:
        try:
            with silenced():
                (result,) = signature(**(inputs(batch) if inputs else {name: batch})).values()
        except (RuntimeError, ValueError) as error:
            checks.mismatch(f"LiteRT cannot run {path.name} ({' '.join(str(error).split())})")
        return result

    return run
