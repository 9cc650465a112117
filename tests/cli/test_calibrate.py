import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import keras_onebit as ko
from benchmarks import fields
from keras_onebit.cli import main
from keras_onebit.files.bit_file import write_bit_file
from keras_onebit.files.header import Header
from keras_onebit.link.packets import make_packet_v2
from keras_onebit.models.bank.complex import ComplexBank
from keras_onebit.models.bank.sensor import Bank
from keras_onebit.pairs import split_if_complex
from keras_onebit.signals.synthetic import sparse_signals
from tests.exporting.runtimes import in_litert
from tests.solvers.learning.banks import Bench

pytestmark = pytest.mark.usefixtures("uncompiled")

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words):
    return main(words.split())


def device(model, offsets):
    """The encoder of a device whose comparators have these offsets."""
    sensor = model.sensor()
    drawn = getattr(sensor, "inner", sensor)
    real = Bank(drawn.phi, drawn.thresholds + offsets, drawn.feedback)
    real = real if drawn is sensor else ComplexBank(real)
    return lambda x: np.packbits(real.compare(split_if_complex(x)), axis=1)


def offsets_for(model, x, size):
    return size * model.sensor().measure(x).std() * np.random.default_rng(1).normal(size=model.bits)


def test_a_problems_hardware_serves_solve_and_a_model(capsys):
    bench = Bench(offsets=0.3)
    np.savez("day1.npz", r=bench.record(300), **bench.drawn)
    assert run("calibrate day1.npz -o hardware.npz") == 0
    assert "held-out frames, the drawing mispredicts" in capsys.readouterr().out
    x = bench.signals(50)
    np.savez("day2.npz", r=bench.sense(x))
    assert run("solve day2.npz --sensing hardware.npz -o x.npy") == 0
    assert fields.nmse_db(x, np.load("x.npy")) < bench.errors(bench.drawn, x=x)[0] - 4
    model = ko.build_model("lg_amp", sensing="hardware.npz", layers=1)
    np.testing.assert_array_equal(model.thresholds, np.load("hardware.npz")["thresholds"])


def test_matlabs_known_inputs_are_columns_like_its_bits():
    bench = Bench(offsets=0.3)
    x = bench.signals(200)
    scipy.io.savemat("day.mat", {"r": bench.sense(x).T, "signals": x.T, **bench.drawn})
    assert run("calibrate day.mat -o hardware.npz") == 0
    assert np.std(np.load("hardware.npz")["thresholds"] - bench.real["thresholds"]) < 0.04


@pytest.mark.slow
def test_a_bank_with_feedback_becomes_the_devices_own_and_exports(capsys):
    model = ko.build_model("lg_amp", 32, 192, 5, sparsity=4, stages=3)
    ko.train(model, steps=3, verbose=False)
    model.save("bank.keras")
    x = sparse_signals(np.random.default_rng(0), 900, 32, [4])
    encode = device(model, offsets_for(model, x, 0.1))
    packed, test = encode(x[:600]), x[600:]

    # A third of the frames each in a folder's bit file, in packets and bare.
    Path("days").mkdir()
    with open("days/day.1bit", "wb") as file:
        write_bit_file(file, Header(model.fingerprint, 32, 192, (200, 32)), [packed[:200]])
    frames = enumerate(map(bytes, packed[200:400]))
    Path("link").write_bytes(b"".join(make_packet_v2(model.fingerprint, *each) for each in frames))
    packed[400:].tofile("bare")
    assert run("calibrate bank.keras days link bare --raw -o device") == 0
    assert "In 150 held-out frames" in capsys.readouterr().out

    own = ko.load_model("device")
    assert own.fingerprint == ko.load_codec("device").fingerprint == model.fingerprint
    ideal = fields.nmse_db(test, model.decode(model.encode(test)))
    calibrated = fields.nmse_db(test, own.decode(encode(test)))
    assert calibrated < ideal + 2
    assert fields.nmse_db(test, own.decode(own.encode(test))) < ideal + 2
    assert run("decode device days/day.1bit -o day.npy") == 0
    assert run("export device --format tflite -o lite") == 0
    (exported,) = in_litert([("lite/decoder.tflite", "decode", encode(test))])
    assert fields.nmse_db(test, exported) == pytest.approx(calibrated, abs=0.05)
    ko.train(own, steps=1, verbose=False)
    assert own.fingerprint == model.fingerprint


@pytest.mark.slow
@pytest.mark.parametrize("name", ["models-v1/rfpi", "models-v2/vamp_int8", "models-v5/channels"])
def test_stored_banks_of_other_kinds_find_their_offsets(name):
    shutil.copy(FIXTURES / f"{name}.keras", "bank.keras")
    model = ko.load_model("bank.keras")
    x = model.synthetic_frames(max(model.settings.sparsity), False)[1][:1000]
    offsets = offsets_for(model, x, 0.2)
    encode = device(model, offsets)
    encode(x).tofile("bare")
    assert run("calibrate bank.keras bare --raw -o device") == 0
    own = ko.load_model("device")
    assert own.fingerprint == model.fingerprint

    def differing(encoder):
        return np.unpackbits(np.packbits(encoder.sensor().compare(x), axis=1) ^ encode(x)).mean()

    assert differing(own) < 0.6 * differing(model)


def test_comparators_that_are_as_drawn_leave_the_model_as_it_is(capsys):
    shutil.copy(FIXTURES / "models-v7/robust_rfpi.keras", "bank.keras")
    model = ko.load_model("bank.keras")
    model.encode(sparse_signals(np.random.default_rng(0), 300, 16, [3])).tofile("bare")
    assert run("calibrate bank.keras bare --raw -o device") == 0
    assert "the drawing is kept" in capsys.readouterr().out
    assert all(map(np.array_equal, ko.load_model("device").get_weights(), model.get_weights()))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("calibrate day.npz -o day.npz --overwrite", "also an input"),
        ("calibrate day.npz -o dither.npz", "--overwrite"),
        ("calibrate day.npz -o out.mat", "must end in .npz"),
        ("calibrate none.npz -o out.npz", "does not exist"),
        ("calibrate dither.npz -o out.npz", "thresholds for each frame"),
        ("solve dither.npz --sensing day.npz -o out.npz", "thresholds for each frame"),
        ("calibrate run -o out", "or a model and its bit files"),
        ("calibrate run bare --raw -o run --overwrite", "also an input"),
        ("calibrate run bare --raw -o .", "not an empty folder"),
        ("calibrate run bare --raw -o out.keras", "must name a folder"),
        ("calibrate run bare --prior day.npz -o out", "for a problem file"),
        ("calibrate run bare -o out", "give --raw"),
        ("calibrate run other.1bit -o out", "encoded by a different model"),
        ("calibrate run bare --raw -o out", "too few frames"),
        ("calibrate direction.keras bare --raw -o out", "no place for offsets"),
        ("calibrate pretrained:ecg-2 bare --raw -o out", "Only a bank"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(words, cause, capsys):
    bench = Bench()
    np.savez("day.npz", r=(r := bench.record(40)), **bench.drawn)
    np.savez("dither.npz", r=r, phi=bench.drawn["phi"], thresholds=bench.normal(*r.shape))
    Path("run").mkdir()
    shutil.copy(FIXTURES / "models-v7/robust_rfpi.keras", "run/model.keras")
    shutil.copy(FIXTURES / "models-v7/robust_biht.keras", "direction.keras")
    shutil.copy(FIXTURES / "v2.1bit", "other.1bit")
    Path("bare").write_bytes(bytes(range(64)))
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert run(words) == 2
    assert cause in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
