"""The manual's gRPC client, with a stand-in for the server that calls the SavedModel."""

import re
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import grpc
import numpy as np
import pytest
import tensorflow as tf
from tensorflow_serving.apis import prediction_service_pb2_grpc

TESTS = Path(__file__).resolve().parents[1]


@pytest.mark.slow
def test_the_client_sends_sar_frames_in_small_requests_that_a_server_can_join(monkeypatch):
    served, shapes = tf.saved_model.load(TESTS / "fixtures/sar/savedmodel-v4").signatures, []

    def predict(request, timeout):
        bits = tf.constant(tf.make_ndarray(request.inputs["bits"]))
        shapes.append(tuple(bits.shape))
        signal = served[request.model_spec.signature_name](bits=bits)["signal"]
        return SimpleNamespace(outputs={"signal": tf.make_tensor_proto(signal)})

    server = SimpleNamespace(Predict=predict)
    monkeypatch.setattr(grpc, "insecure_channel", lambda *_: nullcontext())
    monkeypatch.setattr(prediction_service_pb2_grpc, "PredictionServiceStub", lambda _: server)
    page = (TESTS.parent / "docs/server.md").read_text()
    (client,) = re.findall(r"^```python\n(import grpc.*?)^```", page, re.S | re.M)

    expected = np.load(TESTS / "fixtures/sar/expected-v4.npz")
    picks = np.arange(130) % len(expected["rows"])
    names = {"frames": [row.tobytes().rstrip(b"\0") for row in expected["rows"][picks]]}
    assert len(set(map(len, names["frames"]))) > 1
    exec(re.sub(r"^frames = .*", "", client, flags=re.M), names)
    assert shapes == [(100,), (30,)]
    np.testing.assert_allclose(names["signal"], expected["decoded"][picks], atol=1e-3)
