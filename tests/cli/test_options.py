"""Lists of channels, and a sample rate and a unit for files that state none."""

import json
from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.files.bit_file import open_bit_file
from tests.samples import ecg

TABLE = np.random.default_rng(0).choice([-0.5, 0.5], (300, 4))


@pytest.mark.parametrize(
    ("wanted", "columns"),
    [("0,2,aVF", [0, 2, 3]), ("avf,I", [3, 0]), ("x,y", [1]), ("1,0", [1, 0])],
)
def test_a_list_of_channels_comes_back_in_its_order(onebit, model, wanted, columns):
    np.savetxt("a.csv", TABLE, delimiter=";", header="I;x,y;V1;aVF", comments="")
    onebit(f"encode m.keras a.csv --channel {wanted} -o b.1bit")
    onebit("decode m.keras b.1bit -o b.npy")
    np.testing.assert_array_equal(np.load("b.npy").reshape(300, -1), TABLE[:, columns])


def test_some_rows_of_an_array_stay_rows(onebit, model):
    np.save("rows.npy", TABLE.T)
    onebit("encode m.keras rows.npy --channel 3,1 -o b.1bit")
    onebit("decode m.keras b.1bit -o b.npy")
    np.testing.assert_array_equal(np.load("b.npy"), TABLE.T[[3, 1]])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--channel 0,0", "only once"),
        ("--channel 0,7", "no channel '7'"),
        ("--channel 0,", "no channel ''"),
        ("--sample-rate 0", "above 0"),
        ("--sample-rate nan", "above 0"),
        ("--unit=", "such as mV"),
    ],
)
def test_what_makes_no_sense_is_refused(onebit, model, words, cause):
    onebit(f"encode m.keras a.npy {words} -o b.1bit", cause)


def test_labels_fill_in_only_what_the_file_does_not_state(onebit, model):
    np.savez("stated.npz", ecg=TABLE[:, 0], fs=250)
    said = onebit("encode m.keras stated.npz --sample-rate 100 --unit mV -o b.1bit")
    header = open_bit_file(Path("b.1bit")).header
    assert (header.sample_rate, header.channels[0].unit) == (250, "mV")
    assert "250 Hz, so 100 Hz is not used" in said
    assert not onebit("decode m.keras a.1bit --sample-rate 4 --unit g -o b.csv")
    assert Path("b.csv").read_text().splitlines()[2].startswith("0.25,")


def test_evaluate_converts_as_encode_and_decode_do(onebit, capsys):
    signal = 1000 * np.interp(np.arange(9000) * 0.72, np.arange(6480), ecg()[:6480])
    np.save("a.npy", signal)
    model, given = "pretrained:ecg-paced-2", "--sample-rate 500 --unit uV --convert"
    onebit(f"encode {model} a.npy {given} -o a.1bit")
    onebit(f"decode {model} a.1bit -o b.npy")
    assert main(f"evaluate {model} --data a.npy {given} --json".split()) == 0
    report = json.loads(capsys.readouterr().out)
    expected = 10 * np.log10(np.square(np.load("b.npy") - signal).mean() / signal.var())
    assert report["nmse_db"] == pytest.approx(expected, abs=0.01) and expected < -30
    assert report["bits_a_sample"] == pytest.approx(2 * 360 / 500)
    with pytest.raises(ko.OneBitError, match="--convert needs"):
        ko.evaluate(ko.load_codec(model), convert=True)
