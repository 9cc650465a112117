import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from PIL import Image

from keras_onebit.files.bit_file import open_bit_file
from keras_onebit.readers import open_recordings
from tests import samples
from tests.cli.stand_ins import SIGNS, stand_in


@pytest.mark.parametrize("shape", [(203,), (1,), (203, 1), (10, 20), (10, 4, 5), (4, 5)])
def test_the_shape_comes_back(onebit, model, monkeypatch, shape):
    monkeypatch.setattr("keras_onebit.codec.base.Codec.batch_frames", 3)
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
    np.save("b.npy", [1, np.inf, 3])
    onebit("encode m.keras a.npy b.npy -o bits", "index 1")
    onebit("encode m.keras a.npy b.npy -o bits --missing inf")


def test_a_folder_gives_every_recording_below_it(onebit, model):
    Path("in/site/deep").mkdir(parents=True)
    np.save("in/a.npy", SIGNS)
    np.savetxt("in/a.csv", -SIGNS)
    np.savez("in/site/deep/b.npz", long=SIGNS, short=SIGNS[:50])
    with h5py.File("in/site/c.h5", "w") as file:
        file["x"] = SIGNS[::-1]
    Image.new("L", (30, 30)).save("in/plot.png")
    Path("in/protocol.pdf").write_text("no data")
    Path("in/site/loop").symlink_to("..")
    said = onebit("encode m.keras in -o bits")
    assert "protocol.pdf" in said and "plot.png" in said
    onebit("decode m.keras bits -o out")
    found = {path.as_posix(): np.load(path).tolist() for path in Path("out").rglob("*.npy")}
    assert found == {
        "out/a.npy.npy": SIGNS.tolist(),
        "out/a.csv.npy": (-SIGNS).tolist(),
        "out/site/c.npy": SIGNS[::-1].tolist(),
        "out/site/deep/b-long.npy": SIGNS.tolist(),
        "out/site/deep/b-short.npy": SIGNS[:50].tolist(),
    }


@pytest.mark.parametrize(
    ("command", "refusal"),
    [
        ("encode no.keras a.npy -o b.1bit", "no model"),
        ("encode m.keras no.npy -o b.1bit", "does not exist"),
        ("encode m.keras a.npy -o ./a.npy", "also an input"),
        ("encode m.keras a.npy -o m.keras", "also an input"),
        ("encode m.keras . -o a.npy", "also an input"),
        ("encode m.keras a.npy -o .", "is a folder"),
        ("decode m.keras no.1bit -o b.npy", "does not exist"),
        ("decode m.keras a.npy -o b.npy", "not a .1bit file"),
        ("decode m.keras a.npy -o a.npy --raw", "also an input"),
        ("decode m.keras a.1bit -o b.mp3", ".npy, .csv, .wav"),
        ("decode m.keras a.1bit -o b.wav", "needs a sample rate"),
        ("decode m.keras a.1bit -o b.npy --format csv", "contradicts"),
        ("decode m.keras a.1bit -o b.npy --layers 0", "--layers"),
        ("decode m.keras a.1bit -o b.npy --raw", "without --raw"),
        ("decode m.keras a.1bit -o b.npy --packets", "without --packets"),
        ("decode m.keras a.1bit -o -", "Only --packets"),
        ("decode m.keras . -o b.npy --packets", "is a folder"),
        ("decode m.keras a.npy -o a.npy --packets", "also an input"),
        ("decode m.keras a.npy -o b.wav --packets", "needs a sample rate"),
        ("decode m.keras a.npy -o - --packets --format npy", "contradicts"),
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
    onebit(f"decode m.keras {name} -o b.npy", "corrupted")


def test_packed_frames_without_a_header(onebit, model):
    frames = SIGNS[:200].reshape(10, 20)
    model.encode(frames).tofile("device.bin")
    onebit("decode m.keras device.bin -o b.npy", "--raw")
    assert onebit("decode m.keras device.bin -o c.npy --raw") == ""
    np.testing.assert_array_equal(np.load("c.npy"), frames)
    Path("device.bin").write_bytes(bytes(31))
    onebit("decode m.keras device.bin -o d.npy --raw", "whole frames of 3 bytes")


def test_another_rate_or_unit_gets_a_warning(onebit, model):
    np.savetxt("b.csv", np.c_[np.arange(203) / 250, SIGNS], delimiter=",", header="time,v (uV)")
    model.sample_rate, model.unit = 250.0, "µV"
    assert onebit("encode m.keras b.csv -o b.1bit") == ""
    model.sample_rate, model.unit = 360.0, "mmHg"
    error = onebit("encode m.keras b.csv -o b.1bit --overwrite")
    assert "250 Hz" in error and "360 Hz" in error and "trained on mmHg" in error

    model.recovers_amplitude = False
    assert "unit vector" in onebit("decode m.keras b.1bit -o c.csv")
    assert Path("c.csv").read_text().startswith("time (s),v\n")


@pytest.mark.parametrize(("suffix", "channels"), [("npy", 1), ("wav", 1), ("wav", 2)])
def test_memory_does_not_grow_with_the_length(onebit, model, monkeypatch, suffix, channels):
    model.sample_rate = 8000.0 / channels
    monkeypatch.setattr("keras_onebit.codec.base.Codec.batch_frames", 1000)
    monkeypatch.setattr("keras_onebit.readers.spool._BYTES_IN_MEMORY", 2**12)
    monkeypatch.setattr("keras_onebit.files.gaps._BLOCK", 2**12)
    monkeypatch.setattr("keras_onebit.readers.sound.frames_at_a_time", lambda _: 2**12)
    peaks = []
    for repeats in (500, 5000):
        np.save("b.npy", np.tile(SIGNS, repeats))
        soundfile.write("b.wav", np.tile(SIGNS, repeats).reshape(-1, channels), 8000)
        tracemalloc.start()
        onebit(f"encode m.keras b.{suffix} -o b.1bit --convert --overwrite")
        onebit(f"decode m.keras b.1bit -o c.{suffix} --overwrite")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.slow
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


def leads(t):
    return np.c_[5000 + 900 * np.sin(31 * t + 1), 2 + np.cos(47 * t)]


def save_leads(name, rate, values):
    table = np.c_[np.arange(len(values)) / rate, values]
    np.savetxt(name, table, delimiter=",", header="time (s),I (µV),II (mV)", comments="")


@pytest.mark.parametrize("rate", [512, 250.3, 360, 4410])
def test_converted_leads_come_back_with_their_rate_names_and_units(onebit, exact, rate):
    values = leads(np.arange(3001) / rate)
    save_leads("b.csv", rate, values)
    assert onebit("encode m.keras b.csv -o b.1bit --convert --channel all") == ""
    source = open_bit_file(Path("b.1bit"))
    for index, scale in enumerate([1e-3, 1]):
        seen = exact.decode(next(source.batches(9999, index))).ravel()[: int(3000 * 360 / rate)]
        np.testing.assert_allclose(
            seen, scale * leads(np.arange(len(seen)) / 360)[:, index], 0, 0.01
        )
    onebit("decode m.keras b.1bit -o c.csv")
    restored = open_recordings(["c.csv"], "all")
    assert [(each.channel, each.unit) for each in restored] == [("I", "µV"), ("II", "mV")]
    assert restored[0].sample_rate == pytest.approx(rate)
    error = np.abs(np.transpose([each.read() for each in restored]) - values) / [900, 1]
    assert error.max() < 0.02 and error[400:-400].max() < 2e-4


@pytest.mark.parametrize(
    ("options", "version"),
    [("b.csv --channel II", 1), ("b.csv --channel I", 2), ("b.csv", 2), ("c.npy", 5)],
)
def test_a_file_has_the_lowest_version_that_holds_it(onebit, exact, options, version):
    save_leads("b.csv", 360, leads(np.arange(99) / 360))
    np.save("c.npy", [1, np.nan, 2])
    onebit(f"encode m.keras {options} -o b.1bit")
    assert Path("b.1bit").read_bytes()[8] == version


@pytest.mark.parametrize("shape", [(203, 3), (3, 203), (12, 500), (300, 70), (70, 300)])
def test_channels_come_back_in_the_shape_of_their_array(onebit, exact, shape):
    values = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    np.save("b.npy", values)
    onebit("encode m.keras b.npy -o b.1bit")
    onebit("decode m.keras b.1bit -o c.npy")
    np.testing.assert_array_equal(np.load("c.npy"), values, strict=True)
    onebit("decode m.keras b.1bit -o c.csv")
    columns = np.loadtxt("c.csv", "f4", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(columns, values if shape[1] < shape[0] else values.T)


def test_a_folder_of_stereo_and_mono_sounds_comes_back(onebit, model):
    sounds = {"a.wav": np.c_[SIGNS, SIGNS[::-1]], "b.wav": SIGNS, "c.wav": np.c_[SIGNS, -SIGNS]}
    Path("in").mkdir()
    for name, values in sounds.items():
        soundfile.write(f"in/{name}", values, 8000)
    onebit("encode m.keras in -o bits --channel all")
    onebit("decode m.keras bits -o out --format wav")
    for name, values in sounds.items():
        np.testing.assert_array_equal(soundfile.read(f"out/{name}")[0], values, strict=True)


def test_each_channel_is_bridged_before_it_is_converted(onebit, exact):
    ramps = np.arange(500.0)[:, None] * [1, -2]
    holed = ramps.copy()
    holed[130:150, 0] = holed[300, 1] = np.nan
    save_leads("b.csv", 512, holed)
    for name, option, expected in [("c", "", holed), ("d", "--interpolate", ramps)]:
        onebit(f"encode m.keras b.csv -o {name}.1bit --convert {option}")
        onebit(f"decode m.keras {name}.1bit -o {name}.npy")
        np.testing.assert_allclose(np.load(f"{name}.npy"), expected, atol=0.01)


def test_channels_of_different_rates_get_a_file_each(onebit, model):
    signals = {"ecg": (SIGNS, 500), "resp": (SIGNS[:50], 125), "emg": (-SIGNS, 500)}
    with h5py.File("b.h5", "w") as file:
        for name, (values, rate) in signals.items():
            file.create_dataset(name, data=values).attrs["fs"] = rate
    onebit("encode m.keras b.h5 -o b.1bit")
    for rate, expected in [(500, np.c_[SIGNS, -SIGNS]), (125, SIGNS[:50])]:
        onebit(f"decode m.keras b-{rate}Hz.1bit -o {rate}.npy")
        np.testing.assert_array_equal(np.load(f"{rate}.npy"), expected)
    Path("b-500Hz.1bit").unlink()
    onebit("encode m.keras b.h5 -o b.1bit", "b-125Hz.1bit exists")


def test_packets_refuse_what_they_cannot_carry(onebit, model):
    np.save("b.npy", np.r_[SIGNS, np.nan, SIGNS])
    onebit("encode m.keras b.npy --packets -o b.bin", "index 203")
    onebit("encode m.keras b.npy --packets -o b.bin --interpolate")
    times = np.arange(203) / 100 + 60 * (np.arange(203) > 99)
    np.savetxt("c.csv", np.c_[times, SIGNS], delimiter=",", header="time (s),a")
    onebit("encode m.keras c.csv --packets -o c.bin", "pauses")


def test_a_real_codec_keeps_a_signal_on_a_large_offset_and_all_channels(onebit, tiny, monkeypatch):
    model, signal = tiny("lg_amp", bits=256, layers=4, sparsity=16), 1e7 + samples.recording()
    model.units.mean.assign(np.full(16, 1e7))
    codec = stand_in(model.codec(), monkeypatch)
    np.save("b.npy", signal)
    onebit("encode m.keras b.npy -o b.1bit")
    onebit("decode m.keras b.1bit -o c.npy")
    onebit("decode m.keras b.1bit -o c.csv")
    # Rounding to float32 alone would leave 1/12.
    assert np.mean((np.load("c.npy") - signal) ** 2) < 0.03
    np.testing.assert_array_equal(np.loadtxt("c.csv", skiprows=1), np.load("c.npy"), strict=True)

    pair = np.c_[signal, signal[::-1]]
    for values in (pair, pair.T):
        restored = codec.decompress(codec.compress(values))
        assert restored.shape == values.shape and np.mean((restored - values) ** 2) < 0.03
