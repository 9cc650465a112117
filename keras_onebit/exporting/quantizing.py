"""Smaller `.tflite` files: the matrices are stored in fewer bits, and widened when loaded.

The converter's own quantisation is of no use here. It also narrows the offset, the guards
against division by zero and the activations, and the iterations do not survive that.
"""

import numpy as np
from ai_edge_litert import schema_py_generated as schema

_FEWEST_ENTRIES = 256  # below this, the extra operator and the scales outweigh the saving
_DEQUANTIZE_VERSIONS = {"float16": 3, "int8": 5}
_TYPES = {"float16": schema.TensorType.FLOAT16, "int8": schema.TensorType.INT8}


def quantize(model: schema.ModelT, kind: str) -> None:
    """Store each constant matrix of a product as `kind`, followed by a DEQUANTIZE operator."""
    code = schema.OperatorCodeT()
    code.builtinCode = code.deprecatedBuiltinCode = schema.BuiltinOperator.DEQUANTIZE
    code.version = _DEQUANTIZE_VERSIONS[kind]
    model.operatorCodes.append(code)

    new_buffers: dict[tuple[int, ...], int] = {}
    for graph in model.subgraphs:
        for index in _matrices(model, graph):
            wide = graph.tensors[index]
            matrix = model.buffers[wide.buffer].data.view("<f4").reshape(wide.shape)
            narrow = schema.TensorT()
            narrow.name, narrow.shape, narrow.type = f"{kind}_{index}", wide.shape, _TYPES[kind]
            if kind == "int8":
                values, narrow.quantization = _int8_rows(matrix)
            else:
                values = matrix.astype("<f2")
            key = (wide.buffer, *wide.shape)
            if key not in new_buffers:
                new_buffers[key] = len(model.buffers)
                model.buffers.append(schema.BufferT(values.ravel().view(np.uint8)))
            narrow.buffer, wide.buffer = new_buffers[key], 0

            widen = schema.OperatorT()
            widen.opcodeIndex = len(model.operatorCodes) - 1
            widen.inputs, widen.outputs = [len(graph.tensors)], [index]
            graph.tensors.append(narrow)
            graph.operators.insert(0, widen)

    _drop_unread(model, {key[0] for key in new_buffers})


def _drop_unread(model: schema.ModelT, buffers: set[int]) -> None:
    """Empty each of `buffers` that nothing reads.

    When the converter moves a matrix into a loop, it leaves an idle tensor on the same buffer.
    """
    for graph in model.subgraphs:
        read = {*graph.outputs, *(i for op in graph.operators or () for i in op.inputs)}
        for index, tensor in enumerate(graph.tensors):
            if tensor.buffer in buffers and index not in read:
                tensor.buffer = 0
    in_use = {tensor.buffer for graph in model.subgraphs for tensor in graph.tensors}
    for buffer in buffers - in_use:
        model.buffers[buffer].data = None


def _matrices(model: schema.ModelT, graph: schema.SubGraphT) -> list[int]:
    """The tensors that are large, constant and the weights of a product."""
    product = schema.BuiltinOperator.FULLY_CONNECTED
    weights = {
        int(operator.inputs[1])
        for operator in graph.operators or ()
        if model.operatorCodes[operator.opcodeIndex].builtinCode == product
    }
    stored = {index: model.buffers[graph.tensors[index].buffer].data for index in sorted(weights)}
    return [
        i for i, data in stored.items() if data is not None and len(data) >= 4 * _FEWEST_ENTRIES
    ]


def _int8_rows(matrix: np.ndarray) -> tuple[np.ndarray, schema.QuantizationParametersT]:
    """A scale for each row, so that the encoder's and the decoder's rows round alike."""
    peaks = np.abs(matrix).max(axis=1)
    parameters = schema.QuantizationParametersT()
    parameters.scale = np.where(peaks > 1e-30, peaks / 127, 1).astype(np.float32)
    parameters.zeroPoint = np.zeros(len(matrix), np.int64)
    return np.round(matrix / parameters.scale[:, None]).astype(np.int8), parameters
