import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

from keras_onebit.cli import main
from keras_onebit.settings import resolve

SIGNS = np.random.default_rng(0).choice([-0.5, 0.5], 203)


class SignModel:
    """Keeps the sign of each sample, so that signals of ±0.5 come back exactly."""

    length = bits = 20
    fingerprint = "ab" * 16
    recovers_amplitude = True
    sample_rate, unit = None, ""

    @property
    def settings(self):
        return resolve("lg_amp" if self.recovers_amplitude else "l_amp")

    def encode(self, frames):
        self.last_frame = frames[-1]
        return np.packbits(frames >= 0, axis=1)

    def decode(self, bits, layers=None, sparsity=None):
        return np.unpackbits(bits, axis=1, count=self.bits).astype(np.float32) - 0.5


@pytest.fixture
def onebit(tmp_path, monkeypatch, capsys):
    """Run a command in a fresh folder, and return its standard error."""
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", SIGNS)

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def run(command, refusal=None):
        before = contents() if refusal else None
        status, error = main(command.split()), capsys.readouterr().err
        assert status == (2 if refusal else 0), error
        if refusal:
            assert refusal in error and len(error.splitlines()) <= 2
            assert contents() == before
        return error

    return run


@pytest.fixture
def model(onebit, monkeypatch):
    model = SignModel()
    Path("m.keras").write_text("a stand-in")
    for command in ("encode", "decode"):
        monkeypatch.setattr(f"keras_onebit.cli.{command}.load_codec", lambda _: model)
    onebit("encode m.keras a.npy -o a.1bit")
    return model


@pytest.mark.parametrize("shape", [(203,), (1,), (203, 1), (10, 20), (10, 4, 5), (4, 5)])
def test_the_shape_comes_back(onebit, model, monkeypatch, shape):
    monkeypatch.setattr("keras_onebit.codec.streaming._batch", lambda _: 3)
    values = SIGNS[: np.prod(shape)].reshape(shape)
    np.save("b.npy", values)
    assert onebit("encode m.keras b.npy -o b.1bit") == ""
    assert onebit("decode m.keras b.1bit -o out.npy") == ""
    np.testing.assert_array_equal(np.load("out.npy"), values)
    assert np.load("out.npy").shape == shape


def test_the_tail_is_padded_with_the_last_sample(model):
    np.testing.assert_array_equal(model.last_frame, [*SIGNS[200:], *[SIGNS[-1]] * 17])


def test_the_file_holds_nothing_about_the_values_but_the_bits(onebit, model):
    np.save("b.npy", SIGNS * np.arange(1, 204))
    onebit("encode m.keras b.npy -o b.1bit")
    assert Path("a.1bit").read_bytes() == Path("b.1bit").read_bytes()


def test_a_folder_of_sounds_comes_back_as_sounds(onebit, model):
    sounds = {"in/x/a.b.wav": (SIGNS, 8000), "in/y/a.b.wav": (SIGNS[:77], 16000)}
    for name, (values, rate) in sounds.items():
        Path(name).parent.mkdir(parents=True)
        soundfile.write(name, values, rate)
    onebit("encode m.keras in -o bits")
    onebit("decode m.keras bits -o out --format wav")
    for name, (values, rate) in sounds.items():
        restored, restored_rate = soundfile.read(name.replace("in/", "out/"))
        assert (restored.tolist(), restored_rate) == (values.tolist(), rate)
    onebit("decode m.keras bits -o out", "not an empty folder")
    onebit("decode m.keras bits -o out.wav", "--format wav")
    onebit("encode m.keras in -o all.1bit", "2 recordings")


def test_one_bad_file_leaves_no_folder(onebit, model):
    np.save("b.npy", [1, np.nan, 3])
    onebit("encode m.keras a.npy b.npy -o bits", "index 1")
    assert "interpolated 1" in onebit("encode m.keras a.npy b.npy -o bits --interpolate")


def test_inputs_of_one_name_are_refused(onebit, model):
    np.savetxt("a.csv", SIGNS)
    onebit("encode m.keras a.npy a.csv -o bits", "would all become a.1bit")


@pytest.mark.parametrize(
    ("command", "refusal"),
    [
        ("encode no.keras a.npy -o b.1bit", "no model"),
        ("encode m.keras no.npy -o b.1bit", "does not exist"),
        ("encode m.keras a.npy -o ./a.npy", "also an input"),
        ("encode m.keras a.npy -o m.keras", "also an input"),
        ("encode m.keras . -o a.npy", "not a bit file"),
        ("encode m.keras a.npy -o .", "is a folder"),
        ("decode m.keras no.1bit -o b.npy", "does not exist"),
        ("decode m.keras a.npy -o b.npy", "not a .1bit file"),
        ("decode m.keras a.npy -o a.npy --raw", "also an input"),
        ("decode m.keras a.1bit -o b.mp3", ".npy, .csv, .wav"),
        ("decode m.keras a.1bit -o b.wav", "needs a sample rate"),
        ("decode m.keras a.1bit -o b.npy --format csv", "contradicts"),
        ("decode m.keras a.1bit -o b.npy --layers 0", "--layers"),
        ("decode m.keras a.1bit -o b.npy --raw", "without --raw"),
    ],
)
def test_mistakes_change_no_file(onebit, model, command, refusal):
    onebit(command, refusal)


def test_another_model_is_refused(onebit, model):
    model.fingerprint = "cd" * 16
    onebit("decode m.keras a.1bit -o b.npy", "different model")


@pytest.mark.parametrize("name", ["b.1bit", "b.bin"])
@pytest.mark.parametrize("at", [0, 2, -40])
def test_a_damaged_file_is_never_taken_for_raw_frames(onebit, model, name, at):
    data = bytearray(Path("a.1bit").read_bytes())
    data[at] ^= 0xFF
    Path(name).write_bytes(data + bytes(-len(data) % 3))
    onebit(f"decode m.keras {name} -o a.npy", "corrupted")


def test_packed_frames_without_a_header(onebit, model):
    frames = SIGNS[:200].reshape(10, 20)
    model.encode(frames).tofile("device.bin")
    assert "no header" in onebit("decode m.keras device.bin -o b.npy")
    assert onebit("decode m.keras device.bin -o c.npy --raw") == ""
    np.testing.assert_array_equal([np.load("b.npy"), np.load("c.npy")], [frames, frames])
    Path("device.bin").write_bytes(bytes(31))
    onebit("decode m.keras device.bin -o d.npy --raw", "whole frames of 3 bytes")


def test_another_rate_or_unit_gets_a_warning(onebit, model):
    np.savetxt("b.csv", np.c_[np.arange(203) / 250, SIGNS], delimiter=",", header="time,v (uV)")
    model.sample_rate, model.unit = 250.0, "µV"
    assert onebit("encode m.keras b.csv -o b.1bit") == ""
    model.sample_rate, model.unit = 360.0, "mV"
    error = onebit("encode m.keras b.csv -o b.1bit")
    assert "250 Hz" in error and "360 Hz" in error and "trained on mV" in error

    model.recovers_amplitude = False
    assert "unit vector" in onebit("decode m.keras b.1bit -o c.csv")
    assert Path("c.csv").read_text().startswith("time (s),v\n")


@pytest.mark.parametrize("suffix", ["npy", "wav"])
def test_memory_does_not_grow_with_the_length(onebit, model, monkeypatch, suffix):
    monkeypatch.setattr("keras_onebit.codec.streaming._batch", lambda _: 1000)
    peaks = []
    for repeats in (500, 5000):
        np.save("b.npy", np.tile(SIGNS, repeats))
        soundfile.write("b.wav", np.tile(SIGNS, repeats), 8000)
        tracemalloc.start()
        onebit(f"encode m.keras b.{suffix} -o b.1bit")
        onebit(f"decode m.keras b.1bit -o c.{suffix}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_the_commands_agree_with_a_real_model(onebit):
    from keras_onebit import build_model

    model = build_model("lg_rfpi", length=32, bits=44, layers=3)
    model.save("m.keras")
    frames = np.random.default_rng(1).normal(scale=0.4, size=(9, 32))
    np.save("b.npy", frames)
    onebit("encode m.keras b.npy -o b.1bit")
    onebit("decode m.keras b.1bit -o c.npy --layers 2")
    expected = model.decode(model.encode(frames), layers=2)
    np.testing.assert_allclose(np.load("c.npy"), expected, atol=1e-5)
    onebit("decode m.keras b.1bit -o d.npy --layers 4", "layers")
