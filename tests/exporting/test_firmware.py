"""examples/firmware on an emulated Cortex-M0."""

import runpy
import subprocess
import sys

import numpy as np
import pytest

import keras_onebit as ko
from benchmarks.device import ROOT, flash_bytes, in_emulator
from benchmarks.sar_loop import received, write_sar_encoder
from keras_onebit.cli import main
from keras_onebit.codec.receiving import parser_for
from keras_onebit.sensors.counts import fit_counts
from tests.exporting.compiling import needs, write_encoder
from tests.samples import ecg, recording
from tests.sars import nmse_db

pytestmark = [pytest.mark.slow, needs("make", "arm-none-eabi-gcc", "qemu-system-arm")]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A tracker of the size of `pretrained:ecg-2`, and a folder with the model and its export."""
    folder = tmp_path_factory.mktemp("firmware")
    model = ko.build_model("lg_net", length=512, bits=1024, layers=1, encoder="tracker")
    model.save(folder / "model.keras")
    ko.export(model, folder, "c")
    return model, folder


@pytest.fixture(autouse=True)
def this_package(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MAKEFLAGS", raising=False)  # of a `make test` around this


def test_the_users_file_comes_through_the_pipe(saved, tmp_path):
    (model, folder), signal, file = saved, recording(2000), tmp_path / "it's `a` $(b).npy"
    np.save(file, signal)
    make = ["make", "-s", "run", f"MODEL={folder}", f"SIGNAL={file}", f"BUILD={tmp_path}"]
    decode = ["-m", "keras_onebit", "decode", folder, "-", "--packets", "-o", tmp_path / "out.npy"]
    with subprocess.Popen(
        [*make, f"PYTHON={sys.executable}"], cwd=ROOT / "examples/firmware", stdout=subprocess.PIPE
    ) as board:
        done = subprocess.run([sys.executable, *decode], stdin=board.stdout, capture_output=True)
    assert (board.returncode, done.returncode) == (0, 0), done.stderr
    assert b"3 frame(s) decoded" in done.stderr and b" 0 byte(s) skipped" in done.stderr
    expected = model.decode(model.encode(signal[:1536].reshape(3, 512)))
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected.ravel(), atol=1e-5)


@pytest.mark.parametrize("name", ["pretrained:ecg-paced-2", "pretrained:universal"])
def test_three_channels_decode_in_step_also_with_a_third_of_the_stream_cut_out(name, tmp_path):
    codec, file, out = ko.load_codec(name), tmp_path / "leads.npy", tmp_path / "out.npy"
    (write_sar_encoder if codec.varies else write_encoder)(tmp_path, "onebit", codec.sensor())
    leads = np.column_stack([np.resize(np.roll(ecg(), 99 * k), 5 * 4096) for k in range(4)])
    np.save(file, leads)
    variables = f"MODEL={name}", f"SIGNAL={file}", "CHANNEL=3,0,1", f"ENCODER={tmp_path}"
    make = ["make", "-s", "run", *variables, f"BUILD={tmp_path}", f"PYTHON={sys.executable}"]
    sent = subprocess.check_output(make, cwd=ROOT / "examples/firmware")
    outputs = []
    for stream in (sent, sent[: len(sent) // 3] + sent[2 * len(sent) // 3 :]):
        (tmp_path / "s.bin").write_bytes(stream)
        assert main(["decode", name, str(tmp_path / "s.bin"), "--packets", "-o", str(out)]) == 0
        outputs.append(np.load(out))
        out.unlink()
    whole, cut = outputs
    assert whole.shape == cut.shape == (len(leads), 3)
    for column, lead in zip(whole.T, leads.T[[3, 0, 1]], strict=True):
        assert np.corrcoef(column, lead)[0, 1] > 0.999
    assert 0.3 < np.isnan(cut).mean() < 0.5
    np.testing.assert_allclose(cut[np.isfinite(cut)], whole[np.isfinite(cut)], atol=1e-2)


def test_the_boards_counts_are_in_the_models_unit_and_hide_no_gap(tmp_path):
    to_counts = runpy.run_path(ROOT / "examples/firmware/to_counts.py")["main"]
    name, x, file, out = "pretrained:ecg-2", ecg()[:1024], tmp_path / "x.csv", tmp_path / "x.i16"
    np.savetxt(file, 1000 * x, header="ecg (uV)", comments="")
    to_counts(name, str(file), out)
    counts = ko.load_codec(name).sensor().counts
    np.testing.assert_allclose(counts.to_values(np.fromfile(out, "<i2")), x, atol=counts.unit)
    for mark in (np.nan, -9999):
        np.save(tmp_path / "x.npy", np.insert(x, 7, mark))
        with pytest.raises(ko.OneBitError, match="at sample 7"):
            to_counts(name, str(tmp_path / "x.npy"), out)


def test_a_tracker_keeps_to_its_flash_and_instructions(saved):
    cost = in_emulator(saved[1], saved[1])
    assert 1088 < cost["flash"] <= 2000 and 50 < cost["instructions"] <= 100


def test_a_paced_sensor_keeps_to_its_budget_and_runs_on_a_comparator_and_a_timer(tmp_path):
    name, signal = (
        "pretrained:ecg-paced-2",
        np.loadtxt(ROOT / "examples/ecg.csv", skiprows=4)[:2048],
    )
    codec = ko.load_codec(name)
    write_encoder(tmp_path, "onebit", codec.sensor())
    np.save(file := tmp_path / "ecg.npy", signal)
    cost = in_emulator(name, tmp_path, file)
    assert 1536 < cost["flash"] <= 3000 and 100 < cost["instructions"] <= 200

    variables = f"MODEL={name}", f"SIGNAL={file}", f"ENCODER={tmp_path}", f"BUILD={tmp_path}"
    make = ["make", "-s", "run", *variables, f"PYTHON={sys.executable}"]
    sent = subprocess.check_output(make, cwd=ROOT / "examples/firmware")
    restored = codec.decode(np.frombuffer(sent, np.uint8).reshape(2, -1)[:, 12:-4]).ravel()
    assert np.mean((restored - signal) ** 2) < 1e-3 * signal.var()


def test_a_bank_of_signs_keeps_to_its_flash(tmp_path):
    ko.export(ko.build_model("lg_amp", layers=1, matrix="sign"), tmp_path, "c")
    make = ["make", "-s", f"ENCODER={tmp_path}", f"BUILD={tmp_path}"]
    subprocess.run(make, cwd=ROOT / "examples/firmware", check=True)
    assert 128 * 512 / 8 < flash_bytes(tmp_path / "encoder.o") <= 12_000


def test_a_sar_sensor_keeps_to_its_budget_and_its_rate_with_an_adc_or_a_comparator(tmp_path):
    name = "pretrained:universal"
    codec, signal = ko.load_codec(name), np.resize(ecg(), 60_001)
    write_sar_encoder(tmp_path, "onebit", codec.sensor())
    np.save(file := tmp_path / "ecg.npy", signal[:8192])
    cost = in_emulator(name, tmp_path, file)
    assert cost["flash"] <= 6000 and cost["state"] <= 520 and 1000 < cost["instructions"] <= 2600

    np.save(file, signal)
    variables = f"MODEL={name}", f"SIGNAL={file}", f"ENCODER={tmp_path}", f"BUILD={tmp_path}"
    make = ["make", "-s", "run", *variables, f"PYTHON={sys.executable}"]
    # The firmware is linked with no library, so it has neither floating point nor division.
    held, converted = (
        subprocess.check_output([*make, *options], cwd=ROOT / "examples/firmware")
        for options in ([], ["OPTIONS=-DADC"])
    )
    frames, others = ([x.frame for x in parser_for(codec).feed(sent)] for sent in (held, converted))
    assert frames == others and held != converted  # in the boot number
    assert 8 * len(held) / signal.size == pytest.approx(2, rel=0.03)
    counts = received(codec, held)
    assert nmse_db(signal, fit_counts(signal).to_values(counts)) < -30
