import numpy as np
import pytest
from skimage import data

import keras_onebit as ko
from keras_onebit.models.camera import codec as tiles
from tests.photos import camera, psnr, scrambled, unseen

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")]


@pytest.fixture(scope="module")
def codec():
    return camera().codec()


def through(codec, picture):
    return codec.decompress(codec.compress(picture))


def test_a_block_is_a_frame_and_its_bits_are_the_comparators(codec):
    picture = unseen()[:24, :40]
    grid = codec.encode(picture[None])[0]
    assert grid.shape == (3, 5, 8)
    for row, column in np.ndindex(3, 5):
        block = picture[8 * row : 8 * row + 8, 8 * column : 8 * column + 8].ravel()
        np.testing.assert_array_equal(codec.encode(block), grid[row, column])
        fired = codec.sensing_matrix @ block >= codec.thresholds_for(grid[row, column])
        np.testing.assert_array_equal(np.packbits(fired), grid[row, column])
    assert codec.compress(picture)[-32 - grid.size : -32] == grid.tobytes()


def test_neighbours_help_and_leave_no_seams(codec):
    picture = unseen()
    grid = codec.encode(picture[None])[0]
    whole = codec.decode(grid)
    alone = codec.decode(grid.reshape(-1, 8)).reshape(32, 32, 8, 8).swapaxes(1, 2).reshape(256, 256)
    assert psnr(picture, whole) > max(26, psnr(picture, alone) + 0.1)
    assert psnr(picture, whole) > psnr(picture, codec.decode(grid, layers=1))
    is_edge = np.isin(np.arange(256) % 8, (0, 7))
    is_edge = is_edge[:, None] | is_edge
    inside, edges = (psnr(picture[mask], whole[mask]) for mask in (~is_edge, is_edge))
    assert abs(inside - edges) < 1


@pytest.mark.parametrize("block", [4, 12])
def test_tiled_decoding_equals_whole_decoding(block, monkeypatch):
    model = scrambled(block=block, bits=21, stages=3, layers=2)
    grids = np.random.default_rng(0).integers(256, size=(2, 23, 17, 3), dtype=np.uint8)
    whole = model.reconstruct(model.decoder_tensors(), model.unpack(grids), 2).numpy()
    for blocks in (1, 5, 16, 100):
        monkeypatch.setattr(tiles, "TILE", blocks * block)
        np.testing.assert_allclose(model.decode(grids), whole, atol=1e-5)

    # With one block less of margin they would differ, so the weights do reach that far.
    monkeypatch.setattr(tiles, "TILE", 5 * block)
    decode = lambda bits: model.codec().engine()(bits, 2)  # noqa: E731
    short = np.concatenate(list(tiles.decoded_strips(decode, grids, block, 1)), axis=1)
    assert np.abs(short - whole).max() > 5e-5


def test_no_tile_grows_with_the_picture():
    shapes = []

    def decode(bits):
        shapes.append(bits.shape[1:3])
        return bits[..., 0].repeat(16, 1).repeat(16, 2)

    grids = np.random.default_rng(0).integers(256, size=(1, 188, 250, 1), dtype=np.uint8)
    joined = np.concatenate(list(tiles.decoded_strips(decode, grids, 16, 6)), axis=1)
    np.testing.assert_array_equal(joined[:, ::16, ::16], grids[..., 0])
    assert np.max(shapes) <= 64 + 12


@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (401, 317), (5, 7, 3), (401, 317, 3), (9, 9, 1)])
@pytest.mark.parametrize(("dtype", "gain"), [(np.uint8, 1), (np.uint16, 257), (np.float32, 1)])
def test_a_picture_comes_back_at_its_own_size_and_depth(codec, shape, dtype, gain):
    picture = data.immunohistochemistry()[: shape[0], : shape[1], : np.prod(shape[2:], dtype=int)]
    picture = picture.reshape(shape).astype(dtype) * gain
    restored = through(codec, picture)
    assert (restored.shape, restored.dtype) == (shape, dtype)
    assert psnr(picture, restored, 255 * gain) > (27 if shape[0] > 9 else 22)


def test_each_plane_and_each_depth_gives_the_bits_of_the_grey_picture(codec):
    picture = data.immunohistochemistry()[:40, :56]
    restored = through(codec, picture)
    for plane in range(3):
        alone = through(codec, picture[..., plane])
        np.testing.assert_allclose(restored[..., plane], alone, atol=1)
    np.testing.assert_allclose(through(codec, picture * np.uint16(257)) / 257, restored, atol=0.51)


def test_the_keras_call_is_encoding_and_decoding(codec):
    pictures = unseen().reshape(4, 64, 256).astype(np.float32)
    differences = np.abs(camera()(pictures).numpy() - codec.decode(codec.encode(pictures)))
    assert np.quantile(differences, 0.9) < 0.01  # a tie in float32 may change a block


def test_a_saved_model_decodes_the_same(codec, tmp_path):
    camera().save(tmp_path / "a.keras")
    loaded, content = ko.load_model(tmp_path / "a.keras"), codec.compress(unseen())
    assert loaded.describe()["format_version"] == 8
    np.testing.assert_array_equal(loaded.codec().decompress(content), codec.decompress(content))


@pytest.mark.parametrize(
    ("dtype", "black", "white"),
    [
        *((np.float32, *ends) for ends in [(0, 1), (-1, 1), (-3e38, 3e38), (0, 65535)]),
        *((np.float64, *ends) for ends in [(0, 1e-200), (1e12, 1e12 + 1), (-1e200, 0)]),
        *((np.uint16, *ends) for ends in [(0, 1023), (0, 4095), (0, 16383), (29_000, 31_000)]),
        *[(np.int16, -1024, 3071), (np.int32, -(2**31), 2**31 - 1), (np.uint32, 0, 2**32 - 1)],
    ],
)
def test_any_range_comes_back_with_the_quality_of_8_bits(codec, dtype, black, white):
    picture = (black + unseen() / 255 * (white - black)).astype(dtype)
    restored = through(codec, picture)
    assert restored.dtype == dtype
    usual = psnr(unseen(), through(codec, unseen()))
    assert psnr(unseen(), (restored.astype(float) - black) / (white - black) * 255) > usual - 0.5
    scores = ko.evaluate(codec, picture, rivals=False)
    assert scores["psnr_db"] == pytest.approx(usual, abs=0.5)


def test_a_dark_picture_of_8_bits_is_as_good_as_a_bright_one(codec):
    dark = unseen() // 8
    usual = psnr(dark * 8, through(codec, dark * 8))
    dark[9, 9] = 255
    restored = through(codec, dark)
    assert restored[9, 9] == 255 and psnr(dark, restored, 255 / 8) > usual - 1


@pytest.mark.parametrize("where", [np.s_[40, 77], np.s_[:, 30], np.s_[:150], np.s_[::5, ::7]])
@pytest.mark.parametrize(
    ("dtype", "black", "far"),
    [
        *[(np.uint16, 0, 65535), (np.uint16, 30_000, 0), (np.int16, 0, -9999)],
        *[(np.float32, 0, np.nan), (np.float32, 0, 9.9e37), (np.float64, 0, -np.inf)],
    ],
)
def test_a_far_value_comes_back_exactly_and_harms_no_other(codec, where, dtype, black, far):
    picture, is_far = unseen().astype(dtype) * 16 + black, np.zeros((256, 256), bool)
    picture[where], is_far[where] = far, True
    restored = through(codec, picture)
    np.testing.assert_array_equal(restored[is_far], picture[is_far])
    usual = psnr(unseen()[~is_far], through(codec, unseen())[~is_far])
    found = psnr(picture[~is_far], restored[~is_far], 4080)
    assert found > usual - 0.5
    assert ko.evaluate(codec, picture, rivals=False)["psnr_db"] == pytest.approx(found, abs=0.5)


def test_each_plane_has_its_own_range_and_a_constant_one_is_exact(codec):
    grey = unseen()[:90, 60:130]
    opaque = np.dstack([grey, np.full_like(grey, 255)])
    np.testing.assert_array_equal(
        through(codec, opaque), np.dstack([through(codec, grey), opaque[..., 1]])
    )
    assert ko.evaluate(codec, opaque)["psnr_db"] == ko.evaluate(codec, grey)["psnr_db"]
    gains = 10.0 ** np.arange(-3, 3)
    restored = through(codec, (grey[..., None] * gains)[None]) / gains
    assert psnr(grey[..., None], restored) > psnr(grey, through(codec, grey)) - 0.5


def test_a_picture_as_wide_as_a_frame_is_not_taken_for_blocks_in_silence(codec):
    with pytest.warns(ko.OneBitWarning, match="looks like a picture"):
        codec.encode(unseen()[:, 100:164])
    codec.encode(unseen().reshape(32, 8, 32, 8).swapaxes(1, 2).reshape(-1, 64))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.encode(unseen()), r"use the codec's compress, or give picture\[None\]"),
        (lambda c: c.encode(data.astronaut()), "use the codec's compress"),
        (lambda c: c.compress(np.zeros((2, 9, 9))), "holds one picture"),
        (lambda c: c.compress(unseen(), 360), "no sample rate"),
        (lambda c: c.compress(unseen(), bits_per_sample=2), "fixed"),
        (lambda c: c.decode(np.zeros((2, 2, 7), np.uint8)), "bits must be"),
        (lambda c: c.decode(np.zeros((0, 2, 8), np.uint8)), "empty"),
        (lambda c: c.comparisons(c.compress(unseen())), "sees the whole frame"),
        (lambda c: camera()(np.zeros((1, 9, 8))), "whole blocks"),
    ],
)
def test_bad_input_is_refused(codec, call, message):
    with pytest.raises(ko.OneBitError, match=message):
        call(codec)


def test_a_model_of_frames_with_the_same_comparators_refuses_a_picture(codec):
    arrays = {"phi": codec.sensing_matrix, "thresholds": codec.thresholds}
    twin = ko.build_model("lg_amp", layers=1, sensing=arrays | {"feedback": codec.feedback})
    assert twin.fingerprint == codec.fingerprint
    with pytest.raises(ko.OneBitError, match="holds a picture"):
        twin.codec().decompress(codec.compress(unseen()))
