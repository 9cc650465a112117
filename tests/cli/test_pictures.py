import json

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data

from keras_onebit.cli import main
from keras_onebit.codec import cache
from tests.photos import camera, psnr, training_pictures, unseen

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("uncompiled")]


@pytest.fixture
def photos(onebit, tmp_path):
    camera().save("m.keras")
    cache.keep(camera().stored(), camera().codec().engine().content)
    pictures = {
        "a.png": unseen()[:201, :117],
        "b.tif": data.immunohistochemistry()[:60, :90] * np.uint16(257),
        "c.tif": unseen()[:50, :70].astype(np.float32),
    }
    (tmp_path / "in").mkdir()
    Image.fromarray(pictures["a.png"]).save("in/a.png")
    tifffile.imwrite("in/b.tif", pictures["b.tif"], photometric="rgb")
    tifffile.imwrite("in/c.tif", pictures["c.tif"])
    return pictures


def test_a_folder_of_pictures_comes_back_as_one(onebit, photos, tmp_path):
    assert not onebit("encode m.keras in -o bits") + onebit("decode m.keras bits -o out")
    assert sorted(path.name for path in tmp_path.glob("out/*")) == ["a.png", "b.png", "c.tif"]
    assert psnr(photos["a.png"], np.asarray(Image.open("out/a.png"))) > 25
    onebit("decode m.keras bits -o tiffs --format tif")
    for name, peak in (("b.tif", 65535), ("c.tif", 255)):
        found = tifffile.imread(f"tiffs/{name}")
        assert found.dtype == photos[name].dtype and psnr(photos[name], found, peak) > 25
    onebit("decode m.keras bits/a.1bit -o a.csv")
    np.testing.assert_array_equal(np.loadtxt("a.csv", delimiter=","), Image.open("out/a.png"))


def test_packets_and_bare_frames_carry_the_blocks(onebit, photos):
    grid = camera().encode(photos["a.png"][None])
    grid.tofile("bare.bin")
    onebit("encode m.keras in/a.png --packets -o sent.bin")
    expected = camera().decode(grid.reshape(-1, 8)).ravel()
    for options in ("sent.bin --packets", "bare.bin --raw"):
        assert "without its neighbours" in onebit(
            f"decode m.keras {options} -o blocks.npy --overwrite"
        )
        np.testing.assert_allclose(np.load("blocks.npy").ravel(), expected, atol=0.01)


def test_inspect_and_evaluate(photos, capsys):
    def printed(command):
        assert main(command.split()) == 0
        return capsys.readouterr().out

    printed("encode m.keras in/b.tif -o b.1bit")
    facts = json.loads(printed("inspect b.1bit --json"))
    assert [facts[key] for key in ("version", "depth", "grid", "frames")] == [4, 16, [8, 12], 288]
    assert json.loads(printed("inspect in --json"))["recordings"] == 3
    report = json.loads(printed("evaluate m.keras --data in --rivals --json"))
    last = printed("evaluate m.keras --data in --plot").splitlines()[-2].split()
    assert last[2] == f"{report['psnr_db']:.2f}"
    assert last[4] == f"{report['rivals']['jpeg']['psnr_db']:.2f}"


def test_refusals(onebit, photos):
    onebit("encode m.keras in/c.tif -o c.1bit")
    np.zeros(8, np.uint8).tofile("bare.bin")
    onebit("decode m.keras c.1bit -o c.png", "PNG cannot hold")
    onebit("decode m.keras c.1bit -o c.wav", "needs a sample rate")
    onebit("decode m.keras c.1bit -o c.tif --unit V", "holds a picture")
    onebit("decode m.keras bare.bin --packets -o c.png", "no picture's size")
    np.save("floats.npy", unseen() / 255)
    onebit("encode m.keras floats.npy --packets -o sent.bin", "packets can say neither")
    onebit("encode m.keras a.npy -o d.1bit", "takes pictures")
    onebit("encode m.keras in/a.png -o d.1bit --convert", "Leave out --convert")
    onebit("encode m.keras in/b.tif -o d.1bit --channel 0", "All colours")
    onebit("encode pretrained:ecg-2 in/a.png -o d.1bit", "--block 16")
    onebit("train --data in --arch lg_amp", "lg_net")
    onebit("train --block 8", "trains on pictures")


def test_training_on_a_folder_and_on_from_that(onebit, tmp_path, monkeypatch):
    monkeypatch.setattr("keras_onebit.models.camera.model.ROUNDS", 1)
    (tmp_path / "photos").mkdir()
    for number, picture in enumerate(training_pictures()):
        Image.fromarray(picture).save(f"photos/{number}.jpg")
    notes = onebit("train --data photos --bits 32 --stages 2 --layers 1 --steps 10 -o first")
    assert "--block 16 --bits 32 --stages 2" in notes
    onebit("train --from first --data photos --steps 10 -o second")
    first, second = (
        json.loads((tmp_path / run / "report.json").read_text()) for run in ("first", "second")
    )
    assert first["model"]["fingerprint"] == second["model"]["fingerprint"]
    assert second["results"][0]["start_psnr_db"] == pytest.approx(first["results"][0]["psnr_db"])
    assert first["results"][0]["psnr_db"] > 21
