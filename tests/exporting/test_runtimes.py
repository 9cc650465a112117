"""Every kind of model in every format, run the way that it is deployed."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter
from tensorflow_serving.apis.prediction_log_pb2 import PredictionLog

import keras_onebit as ko
from keras_onebit import ops
from keras_onebit.models.base import Effort
from keras_onebit.training.loop import as_source
from keras_onebit.training.progress import progress_bar
from tests.exporting.runtimes import in_litert, meta_graph
from tests.samples import scramble

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("uncompiled")]

ARCHITECTURES = ["lg_rfpi", "l_biht", "lg_biht", "l_amp", "lg_vamp"]
KINDS = [*ARCHITECTURES, "feedback", "recording", "net", "image", "tracker", "paced"]
#: One of each kind of encoder, for the formats that hold no decoder.
FLOAT_BANKS = ["lg_rfpi", "l_biht", "feedback", "recording"]
BANKS = [*FLOAT_BANKS, "net", "image"]  # these two have whole numbers


@dataclass
class Case:
    model: object
    frames: np.ndarray
    folder: Path
    reports: dict

    def __post_init__(self):
        self.bits = self.model.encode(self.frames)

    def file(self, runtime, signature):
        if runtime == "savedmodel":
            return self.folder / "savedmodel/1"
        return self.folder / f"tflite/{signature}r.tflite"

    def nmse(self, estimates):
        x = self.frames.astype(np.float64)
        if not self.model.recovers_amplitude:
            x /= np.linalg.norm(x, axis=1, keepdims=True)
        return 10 * np.log10(np.square(x - estimates).sum() / np.square(x - x.mean()).sum())

    def assert_same_bits(self, packed):
        assert (packed.dtype, packed.shape) == (np.uint8, self.bits.shape)
        # A tie within rounding can change one bit, and with feedback the rest of its frame.
        assert (packed != self.bits).any(axis=1).sum() <= 2
        if self.model.settings.stages == 1:
            assert np.unpackbits(packed ^ self.bits).sum() <= 1e-4 * len(packed) * self.model.bits


def export_all(kind, model, frames, folder):
    formats = ["savedmodel", "tflite"] + ["micro", "sensing"] * (kind in BANKS)
    return Case(model, frames, folder, {f: ko.export(model, folder / f, f) for f in formats})


@pytest.fixture(scope="module")
def cases(small_model, frames, tmp_path_factory):
    models = {name: (small_model(name), frames) for name in ARCHITECTURES}
    models["feedback"] = small_model("lg_amp", stages=4), frames
    feedback = models["feedback"][0].encoder.feedback
    feedback.assign(np.random.default_rng(2).normal(size=feedback.shape) * 0.05)
    for kind, options in {
        "net": {"matrix": "int8", "stages": 4},
        "image": {"matrix": "sign", "shape": (4, 4)},
        "tracker": {"encoder": "tracker"},
        "paced": {"encoder": "paced"},
    }.items():
        model = small_model("lg_net", **options)
        model.initialise(as_source(model, None), Effort(0, partial(progress_bar, verbose=False)))
        scramble(model.decoder)
        models[kind] = model, frames

    # Microvolts on an offset a thousand times as large, with a basis, feedback and a fitted start.
    time, rng = np.arange(4 * frames.size), np.random.default_rng(3)
    waves = np.sin(time / 5) + np.sin(time / 13.7) + 0.05 * rng.normal(size=time.size)
    recording = (1e-3 + 1e-6 * waves).astype(np.float32).reshape(4, *frames.shape)
    models["recording"] = small_model(stages=2, basis="dct"), recording[3]
    ko.train(models["recording"][0], recording[:3].ravel(), steps=2, verbose=False)
    return {k: export_all(k, *pair, tmp_path_factory.mktemp(k)) for k, pair in models.items()}


@pytest.fixture(scope="module", params=["savedmodel", "tflite"])
def answers(request, cases):
    """For each model and signature, the outputs from batches of 1, 37, 1 again and the rest."""
    runtime = request.param
    run = in_litert if runtime == "tflite" else request.getfixturevalue("in_c_loader")
    calls = {
        (kind, name, index): (case.file(runtime, name), name, batch)
        for kind, case in cases.items()
        for name, inputs in (("encode", case.frames), ("decode", case.bits))
        for index, batch in enumerate(np.split(inputs, [1, 38, 39]))
    }
    outputs = dict(zip(calls, run(calls.values()), strict=True))
    return lambda kind, name: np.concatenate([outputs[kind, name, index] for index in range(4)])


@pytest.mark.parametrize("kind", KINDS)
def test_encoder_gives_the_models_bits(cases, answers, kind):
    cases[kind].assert_same_bits(answers(kind, "encode"))


@pytest.mark.parametrize("kind", KINDS)
def test_decoder_gives_the_models_frames(cases, answers, kind):
    case, estimates = cases[kind], answers(kind, "decode")
    model = case.model
    signs = ops.unpack_signs(tf.constant(case.bits), model.bits)
    eager = model.reconstruct(model.decoder_tensors(), signs, 3, 3).numpy()
    assert estimates.dtype == np.float32
    for expected in (eager, model.decode(case.bits)):
        assert case.nmse(estimates) == pytest.approx(case.nmse(expected), abs=0.05)
        close = np.abs(estimates - expected).max(axis=1) < 1e-3 * expected.std()
        assert close[:38].mean() > 0.9 and close.mean() > 0.98


@pytest.mark.parametrize("kind", BANKS)
def test_micro_encoder_gives_the_models_bits_in_its_arena(cases, in_micro, kind):
    case = cases[kind]
    content = (case.folder / "micro/encoder.tflite").read_bytes()
    signs = in_micro(content, case.reports["micro"]["check"]["arena_bytes"], case.frames)
    assert signs.shape == (len(case.frames), 60)
    case.assert_same_bits(np.packbits(signs > 0, axis=1))


def test_the_arena_holds_an_encoder_of_many_stages(small_model, frames, in_micro, tmp_path):
    model, x = small_model("lg_amp", stages=30), frames[:9]
    model.encoder.feedback.assign(np.random.default_rng(4).normal(size=(60, 60)) * 0.05)
    arena = ko.export(model, tmp_path, "micro")["check"]["arena_bytes"]
    signs = in_micro((tmp_path / "encoder.tflite").read_bytes(), arena, x)
    np.testing.assert_array_equal(np.packbits(signs > 0, axis=1), model.encode(x))


@pytest.mark.parametrize("kind", BANKS)
def test_sensing_arrays_describe_the_encoder_and_read_back(cases, kind):
    case = cases[kind]
    path = case.folder / "sensing/sensing.npz"
    arrays = dict(np.load(path))
    feedback = arrays.get("feedback", np.zeros((60, 60)))
    assert feedback.any() == (kind in ("feedback", "recording", "net"))
    signs, frames = np.zeros((len(case.frames), 60)), case.model.sensor().rounded(case.frames)
    for i, (row, threshold) in enumerate(zip(arrays["phi"], arrays["thresholds"], strict=True)):
        signs[:, i] = np.where(frames @ row >= threshold + signs @ feedback[i], 1, -1)
    np.testing.assert_array_equal(np.packbits(signs > 0, axis=1), case.bits)
    rebuilt = ko.build_model(case.model.architecture, layers=1, sparsity=3, sensing=path)
    np.testing.assert_array_equal(rebuilt.encode(frames), case.bits)
    assert (rebuilt.fingerprint == case.model.fingerprint) == (kind in FLOAT_BANKS)


@pytest.mark.parametrize("kind", KINDS)
def test_report_lists_the_files_and_the_agreement(cases, kind):
    for report in cases[kind].reports.values():
        folder = Path(report["path"])
        files = {f.relative_to(folder).as_posix(): f for f in folder.rglob("*") if f.is_file()}
        assert report["files"] == {name: file.stat().st_size for name, file in files.items()}
        assert report["check"]["bit_agreement"] > 0.999
        assert json.loads(json.dumps(report, allow_nan=False)) == report


def test_tflite_bits_decode_in_the_savedmodel_as_evaluate_says(cases, in_c_loader):
    case = cases["recording"]
    (bits,) = in_litert([(case.file("tflite", "encode"), "encode", case.frames)])
    (estimates,) = in_c_loader([(case.file("savedmodel", ""), "serving_default", bits)])
    expected = ko.evaluate(case.model, case.frames.ravel())["nmse_db"]
    assert expected < -3
    assert case.nmse(estimates) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("kind", ["lg_rfpi", "l_biht", "lg_vamp", "recording", "net", "paced"])
def test_tensorflows_converter_takes_the_savedmodels_two_ends(cases, tmp_path, kind):
    case, file = cases[kind], tmp_path / "both.tflite"
    converter = tf.lite.TFLiteConverter.from_saved_model(
        str(case.file("savedmodel", "")), signature_keys=["encode", "decode"]
    )
    file.write_bytes(converter.convert())
    bits, estimates = in_litert([(file, "encode", case.frames), (file, "decode", case.bits)])
    case.assert_same_bits(bits)
    assert case.nmse(estimates) == pytest.approx(case.nmse(case.model.decode(case.bits)), abs=0.05)


def spoiled(frames):
    """Batches of which one sample cannot be measured."""
    for value in (np.nan, np.inf, -np.inf, 3e38):
        for row, column in ((0, 0), (4, 15)):
            batch = frames[:5].copy()
            batch[row, column] = value
            yield batch


def test_tflite_encoder_refuses_what_is_not_a_number(cases):
    case = cases["lg_rfpi"]
    batches = [*spoiled(case.frames), case.frames]
    *errors, bits = in_litert((case.file("tflite", "encode"), "encode", x) for x in batches)
    assert all(isinstance(error, str) and "out of bounds" in error for error in errors)
    case.assert_same_bits(bits)


def test_tflite_decoder_refuses_rows_of_another_width(cases):
    case = cases["lg_rfpi"]
    (error,) = in_litert([(case.file("tflite", "decode"), "decode", case.bits[:3].reshape(4, 6))])
    assert isinstance(error, str)


def test_savedmodel_refuses_bad_requests(cases, in_c_loader):
    case = cases["lg_rfpi"]
    x, bits = case.frames[:4], case.bits[:4]
    requests = [("encode", batch, "holds NaN") for batch in spoiled(case.frames)] + [
        ("encode", x[:, :1], "shape (batch, 16)"),
        ("encode", x[0], "shape (batch, 16)"),
        ("encode", x[None], "shape (batch, 16)"),
        ("decode", bits.reshape(2, 16), "shape (batch, 8)"),
        ("decode", bits[0], "shape (batch, 8)"),
        ("decode_bytes", [bits[0].tobytes(), b"short"], "one frame of 8 bytes"),
        ("decode_bytes", [bits.tobytes()], "one frame of 8 bytes"),
    ]
    errors = in_c_loader((case.file("savedmodel", ""), name, x) for name, x, _ in requests)
    for error, (_, _, cause) in zip(errors, requests, strict=True):
        assert isinstance(error, str) and cause in error, error


def test_savedmodel_answers_its_warm_up_requests_and_takes_strings(cases, in_c_loader):
    version, calls = cases["feedback"].file("savedmodel", ""), []
    path = version / "assets.extra/tf_serving_warmup_requests"
    for record in tf.data.TFRecordDataset(str(path)).as_numpy_iterator():
        request = PredictionLog.FromString(record).predict_log.request
        (batch,) = map(tf.make_ndarray, request.inputs.values())
        batch = batch.tolist() if batch.dtype == object else batch
        calls.append((version, request.model_spec.signature_name, batch))
    # A server with batching refuses a request above its max_batch_size, which may be 1.
    assert {len(batch) for _, _, batch in calls} == {1}
    outputs = {name: y for (_, name, _), y in zip(calls, in_c_loader(calls), strict=True)}
    assert set(outputs) == {"serving_default", "decode", "decode_bytes", "encode", "fingerprint"}
    assert list(outputs["fingerprint"]) == [cases["feedback"].model.fingerprint.encode()]
    assert outputs["encode"].shape == (1, 8) and outputs["decode"].shape == (1, 16)
    np.testing.assert_array_equal(outputs["decode_bytes"], outputs["decode"])
    np.testing.assert_array_equal(outputs["serving_default"], outputs["decode"])


@pytest.mark.parametrize("kind", [*ARCHITECTURES, "feedback", "recording"])
def test_savedmodel_needs_no_xla_and_holds_each_matrix_once(cases, kind):
    case = cases[kind]
    version = case.file("savedmodel", "")
    for function in meta_graph(version).graph_def.library.function:
        assert not function.attr["_XlaMustCompile"].b
        assert not any(node.op.startswith("Xla") for node in function.node_def)
    content = b"".join(file.read_bytes() for file in version.rglob("*") if file.is_file())
    for name, matrix in case.model.decoder_tensors().items():
        if name in ("phi", "feedback", "basis", "start_matrix"):
            assert content.count(matrix.numpy().tobytes()) == 1, name


def test_encoder_file_holds_none_of_the_decoder(cases):
    case = cases["lg_rfpi"]
    interpreter = Interpreter(model_path=str(case.file("tflite", "encode")))
    shapes = [sorted(tensor["shape"]) for tensor in interpreter.get_tensor_details()]
    assert shapes.count([16, 60]) == 1 and [3, 16] not in shapes


@pytest.mark.parametrize("kind", ["lg_rfpi", "feedback"])
def test_quantized_files_are_smaller_and_cost_what_is_reported(cases, tmp_path, kind):
    case = cases[kind]
    sizes = case.reports["tflite"]["files"]
    for name in ("float16", "int8"):
        report = ko.export(case.model, tmp_path / name, "tflite", quantize=name, data=case.frames)
        assert all(report["files"][file] < size for file, size in sizes.items())
        sizes = report["files"]
        phi = case.model.decoder_tensors()["phi"].numpy().T.tobytes()
        assert phi in case.file("tflite", "decode").read_bytes()
        assert phi not in (tmp_path / name / "decoder.tflite").read_bytes()
        (bits,) = in_litert([(tmp_path / name / "encoder.tflite", "encode", case.frames)])
        (estimates,) = in_litert([(tmp_path / name / "decoder.tflite", "decode", bits)])
        cost = case.nmse(estimates) - case.nmse(case.model.decode(case.bits))
        assert report["check"]["cost_db"] == pytest.approx(cost, abs=1e-3)
        assert 0 < abs(cost) < 0.5


@pytest.mark.parametrize(
    ("kind", "name"), [("net", "float16"), ("image", "int8"), ("tracker", "int8")]
)
def test_a_quantized_network_behind_an_integer_sensor_loses_little(cases, tmp_path, kind, name):
    case = cases[kind]
    report = ko.export(case.model, tmp_path, "tflite", quantize=name, data=case.frames)
    assert report["files"]["decoder.tflite"] < case.reports["tflite"]["files"]["decoder.tflite"]
    assert abs(report["check"]["cost_db"]) < 1
    assert report["check"]["bit_agreement"] == 1


def test_a_prefix_with_another_sparsity(cases, tmp_path):
    case = cases["lg_biht"]
    report = ko.export(case.model, tmp_path, "tflite", layers=2, sparsity=5)
    (estimates,) = in_litert([(tmp_path / "decoder.tflite", "decode", case.bits[:37])])
    assert (report["layers"], report["sparsity"]) == (2, 5)
    assert np.count_nonzero(estimates, axis=1).max() == 5
    np.testing.assert_allclose(estimates, case.model.decode(case.bits[:37], 2, 5), atol=1e-4)
