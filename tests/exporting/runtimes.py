"""Runs exported files as a deployment does: without TensorFlow's Python and without the package.

A call is `(path, signature, batch)`, and its answer an array or the runtime's error message.
The calls go to a process of their own, which is this file run as a script.
"""

import ctypes
import importlib.util
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

_TF_TYPES = {3: np.int32, 1: np.float32, 4: np.uint8}
_TF_STRING, _TF_STRING_SIZE = 7, 24


def in_c_loader(calls):
    """SavedModels, through the loader that TF Serving uses."""
    return _in_child("c_loader", [(str(p), *_tensor_names(p, s), x) for p, s, x in calls])


def in_litert(calls):
    return _in_child("litert", [(str(path), name, batch) for path, name, batch in calls])


def in_micro(content, arena, frames):
    """The outputs of TFLite Micro, in this process."""
    from tflite_micro import runtime

    interpreter, rows = runtime.Interpreter.from_bytes(content, arena_size=arena), []
    for frame in frames:
        interpreter.set_input(frame[None], 0)
        interpreter.invoke()
        rows.append(interpreter.get_output(0)[0].copy())
    return np.array(rows)


def meta_graph(version):
    from tensorflow.core.protobuf.saved_model_pb2 import SavedModel

    (graph,) = SavedModel.FromString(Path(version, "saved_model.pb").read_bytes()).meta_graphs
    return graph


def _tensor_names(version, name):
    signature = meta_graph(version).signature_def[name]
    others = {"encode": ("signal", "bits"), "fingerprint": ("ask", "fingerprint")}
    ports = others.get(name, ("bits", "signal"))
    assert (*signature.inputs, *signature.outputs) == ports
    return signature.inputs[ports[0]].name, signature.outputs[ports[1]].name


def _in_child(runtime, calls):
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "calls")
        file.write_bytes(pickle.dumps(calls))
        command = [sys.executable, "-I", __file__, runtime, file]
        child = subprocess.run(command, capture_output=True, text=True)
        assert child.returncode == 0, child.stderr
        return pickle.loads(file.read_bytes())


class _Port(ctypes.Structure):
    _fields_ = [("operation", ctypes.c_void_p), ("index", ctypes.c_int)]


class _CLoader:
    def __init__(self):
        folder = Path(importlib.util.find_spec("tensorflow").origin).parent
        ctypes.CDLL(str(folder / "libtensorflow_framework.so.2"), ctypes.RTLD_GLOBAL)
        self.library = ctypes.CDLL(str(folder / "libtensorflow_cc.so.2"), ctypes.RTLD_GLOBAL)
        self.library["_ZN10tensorflow21DisableXlaCompilationEv"]()  # as the server does
        self.status, self.loaded = self.tf("NewStatus"), {}

    def tf(self, name, *arguments, result=None):
        function = self.library[f"TF_{name}"]
        function.restype = result or ctypes.c_void_p
        value = function(*arguments)
        return value if result else ctypes.c_void_p(value)

    def error(self):
        return self.tf("Message", self.status, result=ctypes.c_char_p).decode()

    def load(self, path):
        if path not in self.loaded:
            graph, tags = self.tf("NewGraph"), (ctypes.c_char_p * 1)(b"serve")
            arguments = self.tf("NewSessionOptions"), None, path.encode(), tags, 1, graph, None
            self.loaded[path] = graph, self.tf("LoadSessionFromSavedModel", *arguments, self.status)
            assert not self.error(), self.error()
        return self.loaded[path]

    def port(self, graph, name):
        operation, index = name.split(":")
        found = self.tf("GraphOperationByName", graph, operation.encode())
        return ctypes.byref(_Port(found, int(index)))

    def tensor(self, batch):
        """From an array, or from a list of byte strings."""
        if isinstance(batch, list):
            kind, shape, size = _TF_STRING, [len(batch)], len(batch) * _TF_STRING_SIZE
        else:
            (kind,) = (code for code, dtype in _TF_TYPES.items() if batch.dtype == dtype)
            shape, size = batch.shape, batch.nbytes
        axes = (ctypes.c_int64 * len(shape))(*shape)
        tensor = self.tf("AllocateTensor", kind, axes, len(shape), ctypes.c_size_t(size))
        data = self.tf("TensorData", tensor)
        if kind == _TF_STRING:
            for index, text in enumerate(batch):
                slot = ctypes.c_void_p(data.value + index * _TF_STRING_SIZE)
                self.tf("StringInit", slot)
                self.tf("StringCopy", slot, text, ctypes.c_size_t(len(text)))
        else:
            ctypes.memmove(data, batch.tobytes(), size)
        return tensor

    def array(self, tensor):
        rank = self.tf("NumDims", tensor, result=ctypes.c_int)
        shape = [self.tf("Dim", tensor, axis, result=ctypes.c_int64) for axis in range(rank)]
        size = self.tf("TensorByteSize", tensor, result=ctypes.c_size_t)
        kind, data = (
            self.tf("TensorType", tensor, result=ctypes.c_int),
            self.tf("TensorData", tensor),
        )
        if kind == _TF_STRING:
            slots = (ctypes.c_void_p(data.value + at) for at in range(0, size, _TF_STRING_SIZE))
            return np.array([self.text(slot) for slot in slots])
        return np.frombuffer(ctypes.string_at(data, size), _TF_TYPES[kind]).reshape(shape)

    def text(self, slot):
        size = self.tf("StringGetSize", slot, result=ctypes.c_size_t)
        return ctypes.string_at(self.tf("StringGetDataPointer", slot), size)

    def __call__(self, path, source, target, batch):
        (graph, session), output = self.load(path), ctypes.c_void_p()
        feed = self.port(graph, source), ctypes.byref(self.tensor(batch)), 1
        fetch = self.port(graph, target), ctypes.byref(output), 1
        self.tf("SessionRun", session, None, *feed, *fetch, None, 0, None, self.status)
        return self.error() or self.array(output)


class _LiteRT:
    def __init__(self):
        self.loaded = {}

    def __call__(self, path, name, batch):
        from ai_edge_litert.interpreter import Interpreter

        if (path, name) not in self.loaded:
            self.loaded[path, name] = Interpreter(model_path=path).get_signature_runner(name)
        source, target = ("signal", "bits") if name == "encode" else ("bits", "signal")
        try:
            return self.loaded[path, name](**{source: batch})[target]
        except RuntimeError as error:
            return str(error)


if __name__ == "__main__":
    run, file = {"c_loader": _CLoader, "litert": _LiteRT}[sys.argv[1]](), Path(sys.argv[2])
    answers = [run(*call) for call in pickle.loads(file.read_bytes())]
    assert not {"tensorflow", "keras", "keras_onebit"} & set(sys.modules)
    file.write_bytes(pickle.dumps(answers))
