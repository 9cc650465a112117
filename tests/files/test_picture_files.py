"""Pictures into the package, and out of it."""

import hashlib
import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
import tifffile
from PIL import Image

from keras_onebit import OneBitError, OneBitWarning, load_codec
from keras_onebit.files.bit_file import InMemory, open_bit_file, write_bit_file
from keras_onebit.files.header import picture_header
from keras_onebit.files.writers import write_signal
from keras_onebit.models.camera.reading import open_pictures, pixels_of
from keras_onebit.readers import open_recordings, pixels
from keras_onebit.training.choice import needs_blocks

FINGERPRINT = "ab" * 16


def noise(shape, depth):
    values = np.random.default_rng(0).uniform(0, pixels.white(depth) or 100, shape)
    return values.astype(pixels.TYPES[depth])


def write(path, picture):
    header = picture_header(FINGERPRINT, 64, 64, picture.shape, pixels.depth_of(picture.dtype))
    write_signal(path, header, (part.ravel() for part in np.array_split(picture, 2)), path.name)


@pytest.mark.parametrize("planes", [(), (1,), (2,), (3,), (4,), (6,)])
@pytest.mark.parametrize("depth", pixels.TYPES)
def test_a_tiff_holds_the_picture(tmp_path, planes, depth):
    write(tmp_path / "a.tif", picture := noise((5, 7, *planes), depth))
    found = tifffile.imread(tmp_path / "a.tif")
    assert found.dtype == picture.dtype
    np.testing.assert_array_equal(found, picture.squeeze())
    (opened,) = open_pictures(tmp_path / "a.tif")
    assert opened.depth == depth
    np.testing.assert_array_equal(pixels_of(opened), np.atleast_3d(picture))


@pytest.mark.parametrize(
    ("planes", "depth"), [((), 8), ((2,), 8), ((3,), 8), ((4,), 8), ((), 16), ((3,), 16)]
)
def test_a_png_holds_the_picture(tmp_path, planes, depth):
    write(tmp_path / "a.png", picture := noise((5, 7, *planes), depth))
    found = tf.io.decode_png((tmp_path / "a.png").read_bytes(), dtype=picture.dtype)
    np.testing.assert_array_equal(found, np.atleast_3d(picture))


@pytest.mark.parametrize("suffix", [".png", ".tif", ".npy"])
@pytest.mark.parametrize("shape", [(7, 5), (1, 1), (9, 3), (5, 7, 3)])
@pytest.mark.parametrize("depth", [8, 16])
def test_a_picture_opens_with_its_own_shape_and_depth(tmp_path, suffix, shape, depth):
    write(tmp_path / f"a{suffix}", picture := noise(shape, depth))
    (opened,) = open_pictures(tmp_path / f"a{suffix}")
    assert (opened.shape, opened.depth) == (shape, depth)
    np.testing.assert_array_equal(pixels_of(opened), np.atleast_3d(picture))


def test_a_folder_may_mix_sizes_depths_colours_and_pages(tmp_path):
    pictures = [noise((9, 8), 8), noise((5, 7, 3), 16), noise((6, 6), 8), noise((4, 9), 8)]
    write(tmp_path / "a.png", pictures[0])
    write(tmp_path / "b.png", pictures[1])
    first, second = map(Image.fromarray, pictures[2:])
    first.save(tmp_path / "c.tif", save_all=True, append_images=[second])
    assert needs_blocks(open_recordings([tmp_path]))
    opened = open_pictures(tmp_path)
    assert [each.source[-8:] for each in opened[2:]] == ["c.tif[0]", "c.tif[1]"]
    for each, picture in zip(opened, pictures, strict=True):
        np.testing.assert_array_equal(pixels_of(each), np.atleast_3d(picture))


def test_a_folder_gives_all_its_pictures_and_names_the_rest(tmp_path):
    pictures = [noise((9, 8), 8), noise((20, 300), 16), noise((7, 6), 32), noise((5, 6, 3), 8)]
    (tmp_path / "d").mkdir()
    Image.fromarray(pictures[0]).save(tmp_path / "a.bmp")
    np.savez(tmp_path / "b.npz", pictures[1])
    np.save(tmp_path / "c.npy", pictures[2])
    Image.fromarray(pictures[3]).save(tmp_path / "d/a.ppm")
    np.save(tmp_path / "labels.npy", np.arange(4))
    (tmp_path / "list.csv").write_text("name\na.bmp\n")
    with pytest.warns(OneBitWarning, match="passed over labels.npy, list.csv, as") as caught:
        opened = open_pictures(tmp_path)
    assert len(caught) == 1
    for each, picture in zip(opened, pictures, strict=True):
        np.testing.assert_array_equal(pixels_of(each), np.atleast_3d(picture))


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((9, 28, 28), False), ((9, 90, 91), False), ((9, 91, 91), True), ((2, 64, 64, 3), True)],
)
def test_only_what_is_too_large_for_a_frame_needs_blocks(tmp_path, shape, expected):
    np.save(tmp_path / "a.npy", np.zeros(shape, np.uint8))
    assert needs_blocks(open_recordings([tmp_path / "a.npy"])) == expected


def test_arrays_are_pictures_stacks_lists_or_data_sets(tmp_path):
    stack = noise((3, 6, 7), 16)
    np.savez(tmp_path / "a.npz", stack)
    ragged = [stack[0], stack[1, :4]]
    dataset = tf.data.Dataset.from_tensor_slices(stack)
    for data, expected in [
        *((each, stack) for each in (stack, tmp_path / "a.npz", dataset, dataset.batch(2))),
        (ragged, ragged),
        (tf.constant(stack[0]), stack[:1]),
    ]:
        for opened, picture in zip(open_pictures(data), expected, strict=True):
            assert opened.depth == 16
            np.testing.assert_array_equal(pixels_of(opened)[..., 0], picture)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.zeros(9), "takes pictures"),
        (np.zeros((2, 2, 9, 9, 3)), "takes pictures"),
        (np.zeros((0, 9)), "empty"),
        (np.zeros((9, 9), complex), "complex"),
        (np.broadcast_to(np.uint8(0), (12_000, 12_000)), "may have 134,217,728 pixels"),
        (np.zeros((1, 40_000), np.uint8), "32,768 on a side"),
    ],
)
def test_what_is_no_picture_is_refused(data, message):
    with pytest.raises(OneBitError, match=message):
        pixels_of(open_pictures(data)[0])


def test_a_file_past_the_limit_is_refused_by_its_header_alone(tmp_path):
    write(tmp_path / "a.png", noise((5, 7), 8))
    content = bytearray((tmp_path / "a.png").read_bytes())
    content[16:24] = struct.pack(">2I", 13_000, 11_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(OneBitError, match="13,000 × 11,000 pixels. A picture may have"):
        open_pictures(tmp_path / "a.png")


def bit_file(shape=(9, 17, 3), depth=16, length=64, rate=0.0):
    """As docs/bit-file.md lays it out, with 12 bits a block."""
    head = b"\x891BIT\r\n\x1a" + struct.pack("<H", 4) + bytes.fromhex(FINGERPRINT)
    head += struct.pack(f"<IIdBB{len(shape)}Q", length, 12, rate, len(shape), depth, *shape)
    body = head + bytes(range(3 * 2 * 3 * 2))
    return body + hashlib.sha256(body).digest()


def test_version_4_is_laid_out_as_the_manual_says():
    source = open_bit_file(InMemory(bit_file()))
    assert source.header == picture_header(FINGERPRINT, 64, 12, (9, 17, 3), 16)
    assert next(source.batches(6, 2)).ravel().tolist() == list(range(24, 36))
    write_bit_file(file := io.BytesIO(), source.header, [np.arange(36, dtype=np.uint8)])
    assert file.getvalue() == bit_file()


@pytest.mark.parametrize(
    "change",
    [
        *({"shape": shape} for shape in [(9,), (9, 17, 5), (0, 17), (2**20, 9), (9, 17, 3, 1)]),
        *({"depth": 12}, {"length": 63}, {"length": 0}, {"rate": 1.0}),
    ],
)
def test_a_header_that_no_encoder_writes_is_refused(change):
    with pytest.raises(OneBitError, match="impossible values"):
        open_bit_file(InMemory(bit_file(**change)))


def test_a_stored_picture_of_version_5_opens():
    folder = Path(__file__).resolve().parents[1] / "fixtures/pictures"
    grey, content = np.load(folder / "expected.npz")["grey"][0], (folder / "v5.1bit").read_bytes()
    picture = np.dstack([grey / 255 - 0.5, np.ones(grey.shape)])
    picture[3, 4:9, 0], picture[10, 20, 0] = np.nan, -9999
    assert open_bit_file(InMemory(content)).header.version == 5
    restored = load_codec(folder / "codec-v3").decompress(content)
    assert restored.dtype == np.float64 and (restored[..., 1] == 1).all()
    np.testing.assert_allclose(restored, picture, atol=0.3)
    assert np.nanmean(np.square(restored - picture)) < 0.1 * np.var(grey / 255)
