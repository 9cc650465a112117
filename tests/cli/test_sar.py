"""The commands with a SAR model."""

import json
import random
import re

import numpy as np
import pytest
import soundfile

from keras_onebit.cli import main
from keras_onebit.link.packets import make_packet_v2
from tests import links, samples, sars

pytestmark = pytest.mark.usefixtures("uncompiled")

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
    assert facts["resolution"] == pytest.approx([0.01, 0.01], rel=0.02)
    assert facts["version"] == 6 and facts["guard"] == ["tight", "tight"]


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
        (["encode", MODEL, "a.csv", "--max-error", "nan", "-o", "x.1bit"], "from 0 on"),
        (["encode", MODEL, "a.csv", "--packet-bytes", "99", "-o", "x.1bit"], "needs --packets"),
        (["encode", MODEL, "a.csv", "--packets", "--packet-bytes", "47", "-o", "x"], "at least 48"),
        (["encode", MODEL, "a.csv", "--packets", "--max-error", "0", "-o", "x"], "carry no scale"),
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


def read(name):
    if name.endswith(".wav"):
        return soundfile.read(name)[0]
    return np.load(name) if name.endswith(".npy") else np.genfromtxt(name, delimiter=",")[1:, 1:]


@pytest.mark.parametrize("bits", [8, 16, 24])
@pytest.mark.parametrize("packets", ["", "--packets"])
@pytest.mark.parametrize("bound", [0, 1e-6])
def test_a_bound_holds_in_every_format(onebit, bits, packets, bound):
    counts = np.random.default_rng(0).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (600, 2))
    x = counts / 2 ** (bits - 1)
    soundfile.write("a.wav", x, 8000, "PCM_U8" if bits == 8 else f"PCM_{bits}")
    onebit(f"encode {MODEL} a.wav --max-error {bound} {packets} -o sent")
    for name in ("b.wav", "b.csv", "b.npy"):
        onebit(f"decode {MODEL} sent {packets} --sample-rate 8000 -o {name}")
        assert np.abs(read(name) - x).max() <= bound


def with_gaps():
    """Counts: a channel of ECG, a busier one with a larger step, and one of zeros."""
    counts = np.rint(200 * ECG[:1200])
    x = np.c_[counts, 4 * np.rint(600 * ECG[1200:2400]), np.zeros(1200)]
    x[:50, 0] = x[-70:] = x[300:303, 0] = x[500:900, 1] = np.nan
    return x


@pytest.mark.parametrize("options", ["", "--error 2", "--packets --packet-bytes 100"])
def test_encode_prints_the_errors_that_decoding_gives(onebit, capsys, options):
    np.save("x.npy", x := with_gaps())
    assert main(f"encode {MODEL} x.npy {options} -o sent".split()) == 0
    said = re.findall(r"error is (\S+), and the largest error (\S+)\.\n", capsys.readouterr().out)
    onebit(f"decode {MODEL} sent -o y.npy" + " --packets" * ("--packets" in options))
    errors = np.abs(np.load("y.npy") - x)
    found = np.c_[np.sqrt(np.nanmean(errors**2, axis=0)), np.nanmax(errors, axis=0)]
    np.testing.assert_allclose(np.array(said, float), found, rtol=0.005)


def test_a_lossless_csv_comes_back_as_it_was_written(onebit, tmp_path):
    rows = [f"{count},{count / 200:g}" for count in np.rint(200 * ECG[:500]).astype(int)]
    (tmp_path / "x.csv").write_text(text := "\n".join(["adc,ecg (mV)", *rows, ""]))
    onebit(f"encode {MODEL} x.csv --max-error 0 -o x.1bit")
    onebit(f"decode {MODEL} x.1bit -o y.csv")
    assert (tmp_path / "y.csv").read_text() == text


@pytest.mark.parametrize("size", [48, 244, 65535])
def test_packets_of_any_size_and_order_give_each_sample_its_place(onebit, tmp_path, size):
    np.save("x.npy", x := with_gaps())
    onebit(f"encode {MODEL} x.npy --max-error 0 --packets --packet-bytes {size} -o sent")
    packets = links.packets_in((tmp_path / "sent").read_bytes())
    assert max(map(len, packets)) <= size
    np.testing.assert_array_equal(links.receive(packets, sars.universal()).output, x)

    random.Random(0).shuffle(packets)
    (tmp_path / "shuffled").write_bytes(b"".join(packets))
    onebit(f"decode {MODEL} shuffled --packets -o y.npy")
    np.testing.assert_array_equal(np.load("y.npy"), x)


@pytest.mark.parametrize(("x", "least"), [(ECG[:3000], 1.8), (np.full(3000, 3.0), 0)])
def test_a_captures_rate_counts_the_overhead_of_its_packets(onebit, tmp_path, x, least):
    np.save("x.npy", x)
    onebit(f"encode {MODEL} x.npy --bits-per-sample 2 --packets --packet-bytes 48 -o sent")
    assert least < 8 * (tmp_path / "sent").stat().st_size / x.size <= 2
