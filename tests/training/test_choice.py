import re

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.architectures.sensors import SENSORS
from keras_onebit.cli import main
from keras_onebit.settings import resolve
from keras_onebit.training.request import Request
from tests import samples

RNG = np.random.default_rng(0)
DATA = {
    "long": samples.recording(12_000),
    "longer": samples.recording(30_000),
    "short": samples.recording(),
    "rough": RNG.normal(size=4000),
    "tone": np.sin(2.1 * np.arange(4000)),
    "spikes": samples.sparse(400).ravel(),
    "frames": samples.recording(12_800).reshape(-1, 128),
    "images": RNG.random((50, 6, 5)),
}


def settings_for(tmp_path, kind, architecture=None, sensing=None, **options):
    notes, data = [], kind and [str(tmp_path / "x.npy")]
    if kind:
        np.save(data[0], DATA[kind])
    settings, source = Request(architecture, options, sensing, data, None).open(notes.append)
    assert source.length == settings.length if kind else source is None
    assert (f"--arch {settings.architecture}" in " ".join(notes)) == (architecture is None)
    return settings


@pytest.mark.parametrize(
    ("kind", "options", "expected"),
    [
        (None, {}, ("lg_amp", "bank", 128, 512)),
        (None, {"paper": True}, ("lg_rfpi", "bank", 128, 512)),
        (None, {"sensing": samples.hardware()}, ("lg_vamp", "bank", 16, 64)),
        (None, {"sensing": {"phi": samples.hardware()["phi"]}}, ("l_vamp", "bank", 16, 64)),
        ("long", {}, ("lg_net", "tracker", 512, 1024)),
        ("long", {"length": 256}, ("lg_net", "tracker", 256, 512)),
        ("long", {"bits": 256}, ("lg_net", "tracker", 128, 256)),
        ("long", {"stages": 16}, ("lg_net", "bank", 128, 512)),
        ("long", {"encoder": "bank"}, ("lg_net", "bank", 128, 512)),
        ("long", {"basis": "dct"}, ("lg_rfpi", "bank", 128, 512)),
        ("long", {"sensing": samples.hardware()}, ("lg_net", "bank", 16, 64)),
        ("long", {"architecture": "lg_net"}, ("lg_net", "bank", 128, 512)),
        ("short", {}, ("lg_net", "tracker", 128, 256)),
        ("frames", {}, ("lg_net", "tracker", 128, 256)),
        ("spikes", {}, ("lg_amp", "bank", 128, 512)),
        ("images", {}, ("lg_net", "bank", 30, 512)),
    ],
)
def test_the_model_suits_the_data_and_the_options(tmp_path, kind, options, expected):
    settings = settings_for(tmp_path, kind, **options)
    assert (settings.architecture, settings.encoder, settings.length, settings.bits) == expected
    assert settings.shape == ((6, 5) if kind == "images" else ())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options", "expected"),
    [("rough", {}, ("tracker", 128, 512)), ("tone", {"bits": 64}, ("bank", 128, 64))],
)
def test_in_doubt_a_trial_chooses_and_the_rate_stays(tmp_path, kind, options, expected):
    """Four bits a sample buy a tracker more on noise. At half a bit it cannot follow a tone."""
    settings = settings_for(tmp_path, kind, **options)
    assert (settings.encoder, settings.length, settings.bits) == expected


def test_the_help_gives_the_real_defaults(capsys):
    with pytest.raises(SystemExit):
        main(["train", "--help"])
    text = " ".join(capsys.readouterr().out.split())
    for method in ("rfpi", "biht", "amp", "vamp", "net"):
        settings = resolve(f"lg_{method}")
        assert f"{method} {settings.layers}" in text
        assert f" {' '.join(map(str, settings.sparsity))}" in text
    for encoder in ("tracker", "paced", "sar"):
        assert re.search(f"{SENSORS[encoder, 'float'].stream_length} for (a )?{encoder}", text)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"architecture": "l_net"}, "Use lg_net"),
        ({"stages": 4}, "no stages"),
        ({"matrix": "sign"}, "no matrix"),
        ({"sensing": samples.hardware()}, "no sensing"),
        ({"architecture": "lg_net", "basis": "dct"}, "no basis"),
    ],
)
def test_a_tracker_refuses_what_belongs_to_a_bank(tmp_path, options, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        settings_for(tmp_path, "long", encoder="tracker", **options)


def test_paced_implies_the_network_and_long_frames(tmp_path):
    settings = settings_for(tmp_path, "longer", encoder="paced")
    assert (settings.architecture, settings.length, settings.bits) == ("lg_net", 1024, 2048)


@pytest.mark.parametrize(
    ("loudness", "options", "verdicts"),
    [(1, {}, ["fairly even"]), (30, {}, ["as this one does"]), (30, {"encoder": "tracker"}, [])],
)
def test_one_line_says_when_pacing_is_worth_trying(tmp_path, loudness, options, verdicts):
    notes, bursts = [], np.where(np.arange(12_000) % 1000 < 50, loudness, 1)
    np.save(tmp_path / "x.npy", DATA["long"] * bursts)
    settings, _ = Request(None, options, None, [str(tmp_path / "x.npy")], None).open(notes.append)
    hints = [note for note in notes if "--encoder paced" in note]
    assert settings.encoder == "tracker"
    assert all(verdict in hint for verdict, hint in zip(verdicts, hints, strict=True))
