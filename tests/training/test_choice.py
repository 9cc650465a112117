import re

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.models import family_for
from keras_onebit.settings import resolve
from keras_onebit.training.request import Request
from tests import samples

RNG = np.random.default_rng(0)
DATA = {
    "long": samples.recording(12_000),
    "longer": samples.recording(30_000),
    "short": samples.recording(),
    "rough": RNG.normal(size=4000),
    "channels": np.column_stack([samples.recording(seed=k) * 300**k for k in range(3)]),
    "sparse frames": samples.sparse(100, 128),
    "spikes": samples.sparse(400).ravel(),
    "frames": samples.recording(12_800).reshape(-1, 128),
    "images": RNG.random((50, 6, 5)),
}


def settings_for(tmp_path, kind, architecture=None, sensing=None, **options):
    notes, data = [], kind and [str(tmp_path / "x.npy")]
    if kind:
        np.save(data[0], DATA[kind])
    settings, source = Request(architecture, options, sensing, data, None).open(notes.append)
    assert source.length <= settings.length if kind else source is None
    assert (f"--arch {settings.architecture}" in " ".join(notes)) == (architecture is None)
    return settings


@pytest.mark.parametrize(
    ("kind", "options", "expected"),
    [
        (None, {}, ("lg_amp", "bank", 128, 512)),
        (None, {"paper": True}, ("lg_rfpi", "bank", 128, 512)),
        (None, {"sensing": samples.hardware()}, ("lg_vamp", "bank", 16, 64)),
        (None, {"sensing": {"phi": samples.hardware()["phi"]}}, ("l_vamp", "bank", 16, 64)),
        ("long", {"flip": 0.01}, ("lg_net", "tracker", 512, 1024)),
        ("long", {"encoder": "tracker"}, ("lg_net", "tracker", 512, 1024)),
        ("long", {"length": 100}, ("lg_net", "tracker", 100, 200)),
        ("long", {"freeze": ["sensing_matrix"]}, ("lg_net", "bank", 128, 512)),
        ("long", {"bits": 256}, ("lg_net", "tracker", 128, 256)),
        ("long", {"stages": 16}, ("lg_net", "bank", 128, 512)),
        ("long", {"encoder": "bank"}, ("lg_net", "bank", 128, 512)),
        ("long", {"basis": "dct"}, ("lg_rfpi", "bank", 128, 512)),
        ("long", {"sensing": samples.hardware()}, ("lg_net", "bank", 16, 64)),
        ("long", {"architecture": "lg_net"}, ("lg_net", "bank", 128, 512)),
        ("short", {"flip": 0.01}, ("lg_net", "tracker", 128, 256)),
        ("frames", {}, ("lg_net", "tracker", 128, 256)),
        ("spikes", {"bits": 512}, ("lg_amp", "bank", 128, 512)),
        ("sparse frames", {}, ("lg_amp", "bank", 128, 512)),
        ("images", {}, ("lg_net", "bank", 30, 512)),
    ],
)
def test_the_model_suits_the_data_and_the_options(tmp_path, kind, options, expected):
    settings = settings_for(tmp_path, kind, **options)
    assert (settings.architecture, settings.encoder, settings.length, settings.bits) == expected
    assert settings.shape == ((6, 5) if kind == "images" else ())


@pytest.mark.parametrize("kind", ["long", "short", "rough", "spikes", "channels"])
def test_recordings_get_the_sar_sensor(tmp_path, kind):
    for options, length in ({}, 4096), ({"length": 512}, 512):
        settings = settings_for(tmp_path, kind, **options)
        assert (settings.encoder, settings.length) == ("sar", length)


@pytest.mark.parametrize(
    ("shape", "channel", "tracks"),
    [((900, 128), None, 1), ((90, 128), None, 1), ((900, 128), "all", 128), ((12, 900), None, 12)],
)
def test_every_channel_is_taken_unless_the_array_is_a_stack(tmp_path, shape, channel, tracks):
    np.save(tmp_path / "x.npy", RNG.normal(size=shape))
    _, source = Request(None, {}, None, [tmp_path / "x.npy"], channel).open(print)
    assert (len(source.tracks), source.is_stack) == (tracks, tracks == 1)


def test_128_channels_are_told_from_frames_by_their_course_or_their_names(tmp_path):
    leads = np.cumsum(RNG.normal(size=(900, 128)), axis=0)
    leads[5, 7] = np.nan
    np.save(tmp_path / "leads.npy", leads)
    np.save(tmp_path / "frames.npy", leads.T.reshape(-1, 128))
    names = ",".join(f"E{number}" for number in range(128))
    noise = RNG.normal(size=(900, 128))
    np.savetxt(tmp_path / "named.csv", noise, "%.3f", ",", header=names, comments="")
    for name, tracks in ("leads.npy", 128), ("frames.npy", 1), ("named.csv", 128):
        assert len(Request(None, {}, None, [tmp_path / name], None).open(print)[1].tracks) == tracks


def test_a_stack_can_be_chosen_by_its_name(tmp_path):
    np.savez(tmp_path / "x.npz", frames=DATA["frames"], labels=np.arange(100))
    _, source = Request(None, {}, None, [tmp_path / "x.npz"], "frames").open(print)
    np.testing.assert_array_equal(source.tracks[0].values, DATA["frames"])


def test_the_help_gives_the_real_defaults(capsys):
    with pytest.raises(SystemExit):
        main(["train", "--help"])
    text = " ".join(capsys.readouterr().out.split())
    for method in ("rfpi", "biht", "amp", "vamp", "net"):
        settings = resolve(f"lg_{method}")
        assert f"{method} {settings.layers}" in text
        assert f" {' '.join(map(str, settings.sparsity))}" in text
    for encoder in ("tracker", "paced", "sar"):
        assert re.search(f"{family_for(encoder).stream_length} for (a )?{encoder}", text)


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
