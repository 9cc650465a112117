import imagecodecs
import numpy as np
import pytest
import tensorflow as tf
import tifffile
from PIL import Image, ImageOps
from skimage import color, data

from keras_onebit import OneBitError
from keras_onebit.models.camera.reading import open_pictures, pixels_of
from keras_onebit.readers import open_recordings
from keras_onebit.training.choice import needs_blocks

pytestmark = pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")

RNG = np.random.default_rng(0)
STACK = RNG.integers(0, 256, (5, 6, 7, 3), dtype=np.uint8)
COLOUR, GREY = STACK[0], STACK[0, ..., 0]
DEEP = RNG.integers(0, 2**16, (6, 7, 4), dtype=np.uint16)
PHOTO = data.astronaut()[:64, 160:240]


def read(path, **options):
    (stack,) = open_recordings([path], **options)
    return stack.read()


def check(path, *pictures, atol=0):
    """As one stack, and picture by picture."""
    np.testing.assert_allclose(read(path), pictures, atol=atol, rtol=0)
    for opened, picture in zip(open_pictures(path), pictures, strict=True):
        assert pixels_of(opened).dtype == picture.dtype
        found = pixels_of(opened).astype(float)
        np.testing.assert_allclose(found, np.atleast_3d(picture), atol=atol, rtol=0)


@pytest.mark.parametrize(
    ("suffix", "picture"),
    [
        *(
            (each, COLOUR)
            for each in ["png", "bmp", "ppm", "tga", "qoi", "sgi", "jp2", "webp", "gif"]
        ),
        *((each, GREY) for each in ["png", "bmp", "pgm", "pcx", "jp2", "gif"]),
        *((each, DEEP[..., 0]) for each in ["png", "pgm", "jp2"]),
        *((each, (DEEP >> 8).astype(np.uint8)) for each in ["png", "tga", "tif"]),
        ("png", COLOUR[..., :2]),
        ("pfm", GREY.astype(np.float32) / 7),
    ],
)
def test_what_pillow_writes_is_read(tmp_path, suffix, picture):
    Image.fromarray(picture).save(tmp_path / f"a.{suffix}", lossless=True)
    check(tmp_path / f"a.{suffix}", picture)


@pytest.mark.parametrize("planes", [2, 3, 4])
def test_a_png_of_16_bits_keeps_its_low_bytes(tmp_path, planes):
    (tmp_path / "a.png").write_bytes(tf.io.encode_png(DEEP[..., :planes]).numpy())
    check(tmp_path / "a.png", DEEP[..., :planes])


def test_other_deep_colours_are_read_or_refused_and_never_cut(tmp_path):
    deep = DEEP[..., :3].copy()
    imagecodecs.imwrite(tmp_path / "a.jp2", deep)
    check(tmp_path / "a.jp2", deep)
    (tmp_path / "a.ppm").write_bytes(b"P6 7 6 65535\n" + deep.astype(">u2").tobytes())
    Image.fromarray(COLOUR).save(tmp_path / "a.sgi", bpc=2)
    for name in ("a.ppm", "a.sgi"):
        with pytest.raises(OneBitError, match="of more than 8 bits"):
            read(tmp_path / name)


def test_a_transparent_entry_of_a_palette_gives_alpha(tmp_path):
    image = Image.fromarray(COLOUR).quantize()
    image.save(tmp_path / "a.png", transparency=3)
    alpha = np.where(np.asarray(image) == 3, 0, 255).astype(np.uint8)
    check(tmp_path / "a.png", np.dstack([COLOUR, alpha]))


@pytest.mark.parametrize("suffix", ["png", "gif", "webp", "tif"])
def test_every_frame_is_read(tmp_path, suffix):
    first, *rest = map(Image.fromarray, STACK)
    first.save(path := tmp_path / f"a.{suffix}", save_all=True, append_images=rest, lossless=True)
    for opened, picture in zip(open_pictures(path)[::-1], STACK[::-1], strict=True):
        np.testing.assert_array_equal(pixels_of(opened)[..., :3], picture)
    np.testing.assert_array_equal(read(path)[..., :3], STACK)


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8"])
@pytest.mark.parametrize("options", [{}, {"byteorder": ">", "bigtiff": True, "compression": "lzw"}])
def test_a_tiff_keeps_its_type(tmp_path, dtype, options):
    stack = (STACK * 7.25 - 900).astype("i4" if dtype[0] != "f" else dtype).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="rgb", **options)
    check(tmp_path / "a.tif", *stack)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "truncate": True},
        {"truncate": True},
        {"ome": True},
        {"volumetric": True, "tile": (16, 16)},
    ],
)
def test_a_stack_in_any_layout(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", STACK[..., 0], **options)
    check(tmp_path / "a.tif", *STACK[..., 0])


def test_planar_bands_and_a_thumbnail(tmp_path):
    bands = np.dstack([DEEP, ~DEEP])
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(np.moveaxis(bands, 2, 0), photometric="minisblack", planarconfig="separate")
        file.write(GREY[::2, ::2], subfiletype=1)
    check(tmp_path / "a.tif", bands)


@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits", "tiff_adobe_deflate", "jpeg"])
@pytest.mark.parametrize("mode", ["RGB", "L", "CMYK", "YCbCr"])
def test_a_compressed_tiff_is_what_pillow_shows(tmp_path, compression, mode):
    Image.fromarray(PHOTO).convert(mode).save(tmp_path / "a.tif", compression=compression)
    with Image.open(tmp_path / "a.tif") as image:
        check(tmp_path / "a.tif", np.asarray(image.convert("L" if mode == "L" else "RGB")), atol=2)


@pytest.mark.parametrize("picture", [GREY, DEEP[..., 0], GREY > 99])
def test_a_tiff_in_which_0_is_white(tmp_path, picture):
    tifffile.imwrite(tmp_path / "a.tif", ~picture, photometric="miniswhite")
    check(tmp_path / "a.tif", picture * np.uint8(255) if picture.dtype == bool else picture)


def test_a_fax(tmp_path):
    Image.fromarray(GREY > 99).save(tmp_path / "a.tif", compression="group4")
    check(tmp_path / "a.tif", (GREY > 99) * np.uint8(255))


def test_cielab_gives_its_colours(tmp_path):
    lab = np.rint(color.rgb2lab(PHOTO) * (2.55, 1, 1)).astype(int).astype(np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", lab, photometric="cielab")
    assert np.abs(read(tmp_path / "a.tif") - PHOTO).mean() < 2


@pytest.mark.parametrize("gain", [1, 256, 257])
def test_a_palette_of_8_or_16_bits(tmp_path, gain):
    table = RNG.integers(0, 256, (3, 256), dtype=np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", GREY, colormap=table * np.uint16(gain))
    check(tmp_path / "a.tif", table.T[GREY])


@pytest.mark.parametrize(
    ("picture", "photometric", "message"),
    [
        (DEEP, "separated", "uint16 in the colour space SEPARATED"),
        (DEEP[..., :3], "cielab", "CIELAB"),
        (GREY / 2, "miniswhite", "MINISWHITE"),
        (GREY * 1j, "minisblack", "complex"),
    ],
)
def test_a_rare_tiff_is_refused_by_name(tmp_path, picture, photometric, message):
    tifffile.imwrite(tmp_path / "a.tif", picture, photometric=photometric)
    with pytest.raises(OneBitError, match=message):
        read(tmp_path / "a.tif")


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "bmp"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    Image.fromarray(PHOTO).save(path := tmp_path / f"a.{suffix}")
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(OneBitError, match="cut short"):
        read(path)


def test_a_stack_that_is_cut_short_is_refused(tmp_path):
    first, *rest = map(Image.fromarray, [PHOTO] * 4)
    first.save(path := tmp_path / "a.tif", save_all=True, append_images=rest)
    path.write_bytes(path.read_bytes()[: 2 * PHOTO.size + 290])
    tifffile.imwrite(other := tmp_path / "b.tif", STACK[..., 0], imagej=True, truncate=True)
    other.write_bytes(other.read_bytes()[:-50])
    for each in (path, other):
        with pytest.raises(OneBitError, match="cut short"):
            read(each)


@pytest.mark.parametrize(
    ("suffix", "mode"), [("jpg", "RGB"), ("png", "L"), ("tif", "RGB"), ("tif", "CMYK")]
)
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_turned_as_its_exif_says(tmp_path, suffix, mode, orientation):
    picture, exif = Image.fromarray(COLOUR).convert(mode), Image.Exif()
    exif[274] = orientation
    picture.save(tmp_path / f"a.{suffix}", exif=exif)
    picture.save(tmp_path / f"plain.{suffix}")
    with Image.open(tmp_path / f"plain.{suffix}") as plain:
        stored = Image.fromarray(np.asarray(plain.convert(mode.replace("CMYK", "RGB"))))
    stored.getexif()[274] = orientation
    check(tmp_path / f"a.{suffix}", np.asarray(ImageOps.exif_transpose(stored)))


def test_a_folder_of_images_is_one_stack(tmp_path):
    names = ["cats/0.png", "cats/1.BMP", "dogs/0.tif", "dogs/1.ppm", "dogs/2.png"]
    for name, picture in zip(names, STACK, strict=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        Image.fromarray(picture).save(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path, length=COLOUR.size), STACK)
    with pytest.raises(OneBitError, match=f"--length {COLOUR.size}"):
        read(tmp_path, length=128)


def test_a_stack_has_all_planes_that_any_of_its_images_has(tmp_path):
    for number, picture in enumerate([GREY, COLOUR[..., :2], COLOUR]):
        Image.fromarray(picture).save(tmp_path / f"{number}.png")
    opaque = np.full_like(GREY, 255)
    expected = [[GREY] * 3 + [opaque], [GREY] * 3 + [COLOUR[..., 1]], [COLOUR, opaque]]
    np.testing.assert_array_equal(read(tmp_path), list(map(np.dstack, expected)))


@pytest.mark.parametrize("other", [GREY[:5], DEEP[..., 0]])
def test_images_of_other_sizes_or_depths_make_no_stack(tmp_path, other):
    Image.fromarray(GREY).save(tmp_path / "a.png")
    Image.fromarray(other).save(tmp_path / "b.png")
    assert needs_blocks(open_recordings([tmp_path]))
    with pytest.raises(OneBitError, match=f"differ.*b.png is .* of {other.dtype}"):
        read(tmp_path, length=GREY.size)
