import numpy as np
import pytest
import tensorflow as tf

import keras_onebit as ko
from tests.exporting.compiling import needs
from tests.exporting.runtimes import in_c_loader, in_litert
from tests.photos import SMALL, camera, psnr, training_pictures, unseen

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("uncompiled")]

PICTURES = np.stack([unseen()[:40, :72], unseen()[100:140, 100:172]])
BLOCKS = PICTURES.reshape(2, 5, 8, 9, 8).swapaxes(2, 3).reshape(-1, 64).astype(np.float32)


@pytest.mark.parametrize("format", ["savedmodel", "tflite"])
def test_the_encoder_takes_blocks_and_the_decoder_grids_of_any_size(format, tmp_path):
    report = ko.export(camera(), tmp_path, format)
    assert [report[key] for key in ("format_version", "block", "white")] == [3, 8, 255]
    run, encoder, decoder = in_c_loader, tmp_path / "1", tmp_path / "1"
    if format == "tflite":
        run, encoder, decoder = in_litert, tmp_path / "encoder.tflite", tmp_path / "decoder.tflite"
    grids = camera().encode(PICTURES)
    inputs = [grids, grids[:1, :1, :1], grids[..., :4].copy(), grids.reshape(-1, 8)]
    bits, pictures, one, *refused = run(
        [(encoder, "encode", BLOCKS), *((decoder, "decode", each) for each in inputs)]
    )
    assert np.mean(bits == grids.reshape(-1, 8)) > 0.99
    np.testing.assert_allclose(pictures, camera().decode(grids), atol=0.01)
    np.testing.assert_allclose(one.ravel(), camera().decode(grids[0, 0, 0]), atol=0.01)
    assert psnr(PICTURES, pictures) > 24 and all(isinstance(each, str) for each in refused)
    if format == "savedmodel":
        strings = [[[frame.tobytes() for frame in row] for row in grid] for grid in grids]
        served = tf.saved_model.load(str(decoder)).signatures["decode_bytes"]
        np.testing.assert_allclose(served(bits=tf.constant(strings))["signal"], pictures, atol=0.01)


def test_fewer_layers_and_quantising_on_the_users_pictures(tmp_path):
    deep = unseen() * np.uint16(257)
    report = ko.export(camera(), tmp_path, "tflite", layers=1, quantize="float16", data=deep)
    assert report["check"]["nmse_db"] < -13 and report["check"]["cost_db"] < 0.1


def test_the_check_takes_floats_with_missing_pixels(tmp_path):
    picture = unseen() / 255
    picture[::20, ::20] = np.nan
    assert ko.export(camera(), tmp_path, "codec", data=picture)["check"]["nmse_db"] < -13


def test_a_codec_folder_decodes_a_bit_file(tmp_path):
    ko.export(camera(), tmp_path, "codec")
    content = camera().codec().compress(unseen())
    restored = ko.load_codec(tmp_path).decompress(content)
    np.testing.assert_array_equal(restored, camera().codec().decompress(content))


@needs("cc")
def test_a_matrix_of_signs_goes_to_mirrors_and_to_c(tmp_path, monkeypatch):
    monkeypatch.setattr("keras_onebit.models.camera.model.ROUNDS", 1)
    model = ko.build_model("lg_net", **SMALL | {"layers": 1}, matrix="sign")
    ko.train(model, training_pictures(), steps=20, verbose=False)
    assert ko.evaluate(model, unseen())["psnr_db"] > 24
    for format in ("c", "micro", "sensing"):
        report = ko.export(model, tmp_path / format, format, data=unseen())
        assert (report["format_version"], report["check"]["bit_agreement"]) == (1, 1)
    assert set(np.load(tmp_path / "sensing/sensing.npz")["phi"].ravel()) == {-1, 1}
