import io

import numpy as np
import pytest
from PIL import Image
from skimage import data, metrics

import keras_onebit as ko
from keras_onebit.models.camera import metrics as picture_metrics
from keras_onebit.models.camera import rivals as picture_rivals
from tests.photos import camera, psnr, training_pictures, unseen

SSIM = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}


@pytest.mark.parametrize("picture", [data.astronaut(), data.camera()[:267, :40, None]])
def test_psnr_and_ssim_are_those_of_scikit_image(picture):
    noise = np.random.default_rng(0).normal(size=picture.shape)
    noisy = (0.9 * picture + 9 * noise).clip(0, 255).astype(np.uint8)
    expected = metrics.peak_signal_noise_ratio(picture, noisy)
    assert picture_metrics.psnr(picture, noisy, 255) == pytest.approx(expected)
    expected = metrics.structural_similarity(picture, noisy, channel_axis=2, **SSIM)
    assert picture_metrics.ssim(picture, noisy, 255) == pytest.approx(expected)


def test_ssim_of_a_picture_smaller_than_its_window():
    picture = unseen()[100:105, 100:107, None]
    assert picture_metrics.psnr(picture, picture, 255) == 100
    assert picture_metrics.ssim(picture, picture, 255) == pytest.approx(1)
    assert picture_metrics.ssim(picture, picture[::-1, ::-1], 255) < 0.9


def test_jpeg_is_pillows_at_the_highest_quality_that_fits():
    Image.fromarray(unseen()).save(file := io.BytesIO(), "JPEG", quality=40, optimize=True)
    content = file.getvalue()
    bits = 8 * (len(content) - content.index(b"\xff\xda") - 12)  # one plane's scan header, the end
    found = picture_rivals.jpeg(unseen()[..., None], bits)[..., 0]
    np.testing.assert_array_equal(found, Image.open(file))
    assert psnr(unseen(), picture_rivals.jpeg(unseen()[..., None], bits - 1)[..., 0]) < psnr(
        unseen(), found
    )


def test_the_smaller_picture_is_at_least_half_the_size_at_4_bits():
    small = np.asarray(Image.fromarray(unseen()).resize((128, 128), Image.Resampling.LANCZOS))
    plain = Image.fromarray(small // 16 * 16 + 8).resize((256, 256), Image.Resampling.LANCZOS)
    found = picture_rivals.smaller_picture(unseen()[..., None], 256**2)[..., 0]
    assert 0 <= psnr(unseen(), found) - psnr(unseen(), np.asarray(plain)) < 1.5


@pytest.mark.parametrize("rival", [picture_rivals.jpeg, picture_rivals.smaller_picture])
@pytest.mark.parametrize(
    "picture",
    [
        data.astronaut()[:90, :70],
        unseen()[:90, :70, None] * np.uint16(257),
        data.astronaut()[:90, :70, :2] / 255 - 3,
    ],
)
def test_a_rival_takes_any_picture_and_gains_from_bits(rival, picture):
    errors = [np.std(rival(picture, bits).astype(float) - picture) for bits in (1, 300, 10_000)]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 0.2 * picture.std()


@pytest.mark.parametrize("rival", [picture_rivals.jpeg, picture_rivals.smaller_picture])
@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 7, 3), (1, 300, 1)])
def test_a_rival_keeps_a_flat_picture(rival, shape):
    picture = np.full(shape, 1000, np.uint16)
    np.testing.assert_array_equal(rival(picture, 256), picture)


@pytest.mark.slow
def test_evaluate_scores_what_a_bit_file_decodes_to(tmp_path):
    pictures, codec = [unseen(), data.immunohistochemistry()[:100, :60]], camera().codec()
    report = ko.evaluate(camera(), pictures, plot=tmp_path / "a.png")
    for picture, result in zip(pictures, report["results"], strict=True):
        restored = codec.decompress(codec.compress(picture))
        assert result["psnr_db"] == pytest.approx(psnr(picture, restored))
        assert result["nmse_db"] == pytest.approx(-psnr(picture, restored, picture.std()))
        pair = map(np.atleast_3d, (picture, restored))
        expected = metrics.structural_similarity(*pair, channel_axis=2, **SSIM)
        assert result["ssim"] == pytest.approx(expected)
    assert [each["bits_a_sample"] for each in report["results"]] == [1, 104 * 64 / 6000]
    assert report["bits_a_sample"] == pytest.approx((256**2 + 3 * 104 * 64) / (256**2 + 18_000))
    assert report["psnr_db"] == np.mean([each["psnr_db"] for each in report["results"]])
    assert report["rivals"]["jpeg"]["psnr_db"] > report["rivals"]["smaller_picture"]["psnr_db"]
    assert Image.open(tmp_path / "a.png").width > 1000

    for fault in ({"flip": 0.05}, {"noise": 5}):
        assert ko.evaluate(codec, pictures, **fault)["psnr_db"] < report["psnr_db"] - 1
    with pytest.warns(ko.OneBitWarning, match="not a held-out one"):
        ko.evaluate(codec, training_pictures()[2])
    for options in ({}, {"data": pictures, "convert": True}, {"data": pictures, "unit": "V"}):
        with pytest.raises(ko.OneBitError, match="scored on pictures"):
            ko.evaluate(codec, **options)
