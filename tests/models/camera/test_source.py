import numpy as np
import pytest

from keras_onebit import OneBitError
from keras_onebit.models.camera import source as module
from keras_onebit.models.camera.reading import open_pictures
from keras_onebit.models.camera.source import PictureSource


def numbered(shapes):
    """Pictures of about one range, in which no value occurs twice."""
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    parts = np.split(np.random.default_rng(0).permutation(ends[-1]).astype(float), ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


@pytest.mark.parametrize("count", [1, 3, 10, 25])
def test_training_sees_all_but_what_is_held_out(count):
    pictures = numbered([(40 + 8 * (i % 2), 16, 1 + i % 3) for i in range(count)])
    source = PictureSource(open_pictures(pictures), 8)
    seen = np.unique(source.crops(np.random.default_rng(0), 60_000, 8, source.target))
    held = np.concatenate([each.ravel() for each in source.held_out.values()])
    assert not np.isin(held, seen).any()
    total = sum(each.size for each in pictures)
    assert 0.03 < len(held) / total <= 0.2 and len(seen) + len(held) > 0.99 * total


def test_of_too_much_data_only_windows_are_kept(monkeypatch):
    monkeypatch.setattr(module, "_MOST_VALUES", 2**18)
    source = PictureSource(open_pictures(numbered([(512, 512)] * 10)), 16)
    seen = np.unique(source.crops(np.random.default_rng(0), 2000, 64, source.target))
    assert 2**16 <= len(seen) <= 2**19


def test_all_ranges_are_brought_to_the_least_depth_and_crops_to_what_fits():
    ramp = np.tile(np.linspace(0, 255, 40).astype(np.uint8), (120, 1))
    stuck = np.where(np.arange(120)[:, None] == 7, -9999, ramp / 255)
    others = [ramp * np.uint16(257), ramp * np.uint16(4), ramp * -1e20, stuck, ramp[:5, :7]]
    source = PictureSource(open_pictures([ramp, *others]), 16)
    assert (source.target.depth, source.crop_side) == (8, 32)
    crops = source.crops(np.random.default_rng(0), 200, 40, source.target)
    steps = np.abs(np.diff(crops, axis=2)).sum(axis=2)
    np.testing.assert_allclose([crops.min(axis=2), 255 - steps], 0, atol=1e-9)


@pytest.mark.parametrize(
    ("scaled", "expected"),
    [
        (lambda x: x // 2, (8, 0, 255)),
        (lambda x: x * np.uint16(200), (16, 0, 65535)),
        (lambda x: x * np.uint16(16), (16, 0, 4080)),
        (lambda x: x / 255 - 2, (32, -2, -1)),
        (lambda x: x * 1e100, (32, 0, 1)),
    ],
)
def test_a_new_model_works_in_the_values_of_its_pictures_if_float32_can(scaled, expected):
    ramp = np.tile(np.arange(256, dtype=np.uint8), (64, 1))
    target = PictureSource(open_pictures(scaled(ramp)), 16).target
    assert (target.depth, target.low, target.high) == expected


@pytest.mark.parametrize(
    ("picture", "message"), [(np.eye(20), "too small"), (np.ones((99, 99)), "blank")]
)
def test_useless_pictures_are_refused(picture, message):
    with pytest.raises(OneBitError, match=message):
        PictureSource(open_pictures(picture), 16)
