"""The commands with a SAR model."""

import json

import numpy as np
import pytest

from keras_onebit.cli import main
from keras_onebit.files.packets import make_packet_v2
from tests import samples, sars

MODEL, ECG = "pretrained:universal", samples.ecg()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns = np.stack([1000 * ECG, ECG[::-1] + 9], axis=1)
    np.savetxt(
        "a.csv", columns, "%.3f", ",", header="# Sample rate: 500 Hz\nI (uV),II (g)", comments=""
    )


def test_a_bound_holds_through_a_csv_and_inspect_shows_the_resolutions(capsys):
    assert (
        main(["encode", MODEL, "a.csv", "--channel", "all", "--max-error", ".01", "-o", "a.1bit"])
        == 0
    )
    assert main(["decode", MODEL, "a.1bit", "-o", "b.csv"]) == 0
    restored, given = (
        np.loadtxt(f, delimiter=",", skiprows=n) for f, n in (("b.csv", 1), ("a.csv", 2))
    )
    assert np.abs(restored[:, 1:] - given).max() <= 0.01
    assert capsys.readouterr().err == ""
    assert main(["inspect", "a.1bit", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["resolution"] == pytest.approx([0.01, 0.01], rel=0.02) and facts["version"] == 3


def test_evaluate_takes_a_quality_and_draws(capsys, tmp_path):
    assert main(["evaluate", MODEL, "--data", "a.csv", "--error", "20", "--plot", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert -1 < report["nmse_db"] - 20 * np.log10(0.02 / ECG.std()) <= 0
    assert (tmp_path / "evaluation.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["encode", "pretrained:ecg-2", "a.csv", "--error", "1", "-o", "x.1bit"], MODEL),
        (["encode", MODEL, "a.csv", "--bits-per-sample", "0.001", "-o", "x.1bit"], "coarsest"),
        (["encode", MODEL, "a.csv", "--max-error", "nan", "-o", "x.1bit"], "above 0"),
        (["decode", MODEL, "a.csv", "--raw", "-o", "x.npy"], "--packets"),
        (["train", "--encoder", "sar", "--bits", "512", "--data", "a.csv", "-o", "x"], "no bits"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(words, message, capsys, tmp_path):
    assert main(words) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.glob("x*"))


def test_packets_of_changing_resolution_decode_with_a_gap_for_a_damaged_one(tmp_path):
    codec, frames = sars.universal(), np.resize(ECG, (4, 4096))
    rows = np.array([codec.encode(x, resolution=0.01 * 2**i) for i, x in enumerate(frames)])
    sent = [
        make_packet_v2(codec.fingerprint, number, row.tobytes().rstrip(b"\0"))
        for number, row in enumerate(rows)
    ]
    sent[2] = sent[2][:11] + b"\x3f" + sent[2][12:]
    (tmp_path / "a.bin").write_bytes(b"".join(sent))
    assert main(["decode", MODEL, "a.bin", "--packets", "-o", "b.npy"]) == 0
    expected = codec.decode(rows)
    expected[2] = np.nan
    np.testing.assert_array_equal(np.load("b.npy"), expected.ravel())


@pytest.mark.slow
def test_train_ends_with_a_table_and_a_model_that_takes_a_quality(capsys):
    words = ["--encoder", "sar", "--data", "a.csv", "--length", "512", "--layers", "1"]
    assert main(["train", *words, "--steps", "1", "-o", "run"]) == 0
    printed = capsys.readouterr()
    assert "--arch lg_net --encoder sar --length 512." in printed.err
    assert "tuned transform coding" in printed.out
    assert main(["encode", "run", "a.csv", "--bits-per-sample", "3", "-o", "a.1bit"]) == 0
    assert main(["decode", "run", "a.1bit", "-o", "b.npy"]) == 0
    assert sars.nmse_db(1000 * ECG, np.load("b.npy")[:, 0]) < -38


def test_encoded_packets_decode_in_the_inputs_unit_and_keep_their_bound(onebit):
    axes = np.random.default_rng(0).normal(size=(5000, 3)).cumsum(axis=0) / 100 + [0, 9.81, -300]
    np.save("axes.npy", axes)
    onebit("encode pretrained:universal axes.npy --channel all --max-error 0.01 --packets -o s.bin")
    onebit("decode pretrained:universal s.bin --packets -o b.npy")
    assert np.load("b.npy").shape == (8192, 3)
    assert np.abs(np.load("b.npy")[:5000] - axes).max() <= 0.01
