import numpy as np
import pytest
import soundfile
from PIL import Image

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers import open_recordings
from tests.readers.writing import THREE, one, write_npy

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.errors.OneBitWarning")


@pytest.mark.parametrize(
    ("images", "length", "shapes", "said"),
    [
        (1, None, [(99,)], ["0.png, as pictures among recordings"]),
        (3, None, [(3, 4, 4)], ["a.npy, as recordings among pictures"]),
        (3, 32, [(99,)], ["2.png, as pictures among recordings"]),
        (3, 16, [(3, 4, 4), (99,)], []),
    ],
)
def test_a_folder_gives_what_fits_and_names_the_rest(
    tmp_path, opened, images, length, shapes, said
):
    np.save(tmp_path / "a.npy", np.arange(99.0))
    for number in range(images):
        Image.new("L", (4, 4)).save(tmp_path / f"{number}.png")
    recordings, _ = opened(tmp_path, *said, length=length)
    assert [each.shape for each in recordings] == shapes


def test_a_folder_is_sorted_and_gives_every_channel(tmp_path):
    np.save(tmp_path / "b.npy", THREE)
    soundfile.write(tmp_path / "a.wav", THREE, 8000)
    np.savetxt(tmp_path / "c.dat", THREE)
    (tmp_path / "README.txt").write_text("Recorded in\n2024\n")
    (tmp_path / "._a.wav").write_text("left by another system")
    with pytest.warns(OneBitWarning, match="README.txt"):
        recordings = open_recordings([tmp_path])
    names = [recording.source[-5:] for recording in recordings]
    assert names == ["a.wav"] * 3 + ["b.npy"] * 3 + ["c.dat"] * 3


def test_mistaken_names_are_refused(tmp_path):
    (tmp_path / "a.ods").write_text("x")
    for path, message in [
        ("no.npy", "not exist"),
        ("a.ods", "known kind"),
        (".", "no data files"),
    ]:
        with pytest.raises(OneBitError, match=message):
            one(tmp_path / path)
    for channel in (3, -1, "II"):
        with pytest.raises(OneBitError, match="no channel .*\n.*0, 1, 2"):
            one(write_npy(tmp_path, THREE), channel)
