import numpy as np
import pytest

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.models.camera.reading import open_pictures, pixels_of
from keras_onebit.readers import libraries, open_recordings
from keras_onebit.readers import tfds as reader
from keras_onebit.training.choice import needs_blocks

RNG = np.random.default_rng(0)
IMAGES = RNG.integers(0, 256, (6, 4, 5, 1), dtype=np.uint8)
VECTORS = RNG.normal(size=(6, 3)).astype(np.float32)
SOUNDS = [RNG.integers(-30_000, 30_000, 10 + index) for index in range(6)]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    import tensorflow_datasets as tfds

    folder = tmp_path_factory.mktemp("tfds")
    examples = [
        (index, {"image": IMAGES[index], "label": 1, "sound": SOUNDS[index], "x": VECTORS[index]})
        for index in range(6)
    ]
    features = {
        "image": tfds.features.Image(shape=(4, 5, 1)),
        "label": tfds.features.ClassLabel(num_classes=2),
        "sound": tfds.features.Audio(sample_rate=8000),
        "x": tfds.features.Tensor(shape=(3,), dtype=np.float32),
    }
    tfds.dataset_builders.store_as_tfds_dataset(
        name="tiny",
        version="1.0.0",
        data_dir=folder,
        features=tfds.features.FeaturesDict(features),
        split_datasets={"train": examples[:4], "test": examples[4:]},
        download_config=tfds.download.DownloadConfig(try_download_gcs=False),
        disable_shuffling=True,
    )
    return folder


def test_images_by_name_from_the_data_folder(root, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(root))
    (recording,) = open_recordings(["tfds:tiny"], "image", split="test")
    assert recording.channels == ("image", "sound", "x")
    np.testing.assert_array_equal(recording.read(), IMAGES[4:])


def test_short_tensors_are_frames_and_not_channels(root):
    (recording,) = open_recordings([root / "tiny" / "1.0.0"], "x", split="train")
    np.testing.assert_array_equal(recording.read(), VECTORS[:4])


def test_audio_is_one_scaled_recording_an_example(root):
    recordings = open_recordings([root / "tiny"], "sound", split="train")
    for recording, sound in zip(recordings, SOUNDS[:4], strict=True):
        np.testing.assert_array_equal(recording.read(), sound / 32768)
        assert recording.sample_rate == 8000


def test_a_wrong_frame_length_is_refused(root):
    with pytest.raises(OneBitError, match="--length 20"):
        open_recordings([root / "tiny"], "image", length=128, split="train")


def test_a_failed_download_is_explained(root, monkeypatch):
    def offline(*_, **__):
        raise ConnectionError

    monkeypatch.setenv("TFDS_DATA_DIR", str(root))
    monkeypatch.setattr("tensorflow_datasets.builder", offline)
    with pytest.raises(OneBitError, match="could not be fetched.*\n.*TFDS_DATA_DIR"):
        open_recordings(["tfds:other"])


def store(folder, values, feature=None, **options):
    import tensorflow_datasets as tfds

    tfds.dataset_builders.store_as_tfds_dataset(
        name="other",
        version="1.0.0",
        data_dir=folder,
        features=tfds.features.FeaturesDict(
            {"x": feature or tfds.features.Tensor(shape=(3,), dtype=np.float32)}
        ),
        split_datasets={"train": [(index, {"x": row}) for index, row in enumerate(values)]},
        download_config=tfds.download.DownloadConfig(try_download_gcs=False),
        disable_shuffling=True,
        **options,
    )


def test_a_data_set_with_configs(tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path))
    store(tmp_path, VECTORS, config="first")
    for source in (tmp_path / "other", "tfds:other"):
        np.testing.assert_array_equal(open_recordings([source])[0].read(), VECTORS)
    store(tmp_path, -VECTORS, config="second")
    np.testing.assert_array_equal(open_recordings(["tfds:other/second"])[0].read(), -VECTORS)
    with pytest.warns(OneBitWarning, match="taking the config .* first, second"):
        open_recordings([tmp_path / "other"])


@pytest.mark.parametrize("file_format", ["array_record", "parquet"])
def test_other_file_formats(tmp_path, file_format):
    store(tmp_path, VECTORS, file_format=file_format)
    np.testing.assert_array_equal(open_recordings([tmp_path / "other"])[0].read(), VECTORS)


def test_every_feature_is_taken(root):
    found = open_recordings([root / "tiny"], split="test")
    assert [one.channel for one in found] == ["image", "x", "sound", "sound"]
    np.testing.assert_array_equal(found[1].read(), VECTORS[4:])
    with pytest.warns(OneBitWarning, match="passed over sound, x"):
        pictures = open_pictures(root / "tiny", split="test")
    np.testing.assert_array_equal(list(map(pixels_of, pictures)), IMAGES[4:])


def test_images_of_many_sizes_are_pictures(tmp_path):
    import tensorflow_datasets as tfds

    pictures = [RNG.integers(0, 256, (side, 9, 3), dtype=np.uint8) for side in (1, 20, 7)]
    tfds.dataset_builders.store_as_tfds_dataset(
        name="photos",
        version="1.0.0",
        data_dir=tmp_path,
        features=tfds.features.FeaturesDict({"image": tfds.features.Image()}),
        split_datasets={"train": [(at, {"image": each}) for at, each in enumerate(pictures)]},
        download_config=tfds.download.DownloadConfig(try_download_gcs=False),
        disable_shuffling=True,
    )
    assert needs_blocks(open_recordings([tmp_path / "photos"]))
    for opened, picture in zip(open_pictures(tmp_path / "photos"), pictures, strict=True):
        assert opened.depth == 8
        np.testing.assert_array_equal(pixels_of(opened), picture)
    with pytest.raises(OneBitError, match="differ in size"):
        open_recordings([tmp_path / "photos"], length=27)


@pytest.mark.parametrize(
    ("height", "file_format"), [(8, "tfrecord"), (None, "tfrecord"), (None, "array_record")]
)
def test_pictures_of_any_number_are_decoded_once_and_one_by_one(
    tmp_path, monkeypatch, height, file_format
):
    import tensorflow_datasets as tfds

    pictures = [RNG.integers(0, 256, (height or 3 + at, 9, 3), dtype=np.uint8) for at in range(6)]
    store(tmp_path, pictures, tfds.features.Image(shape=(height, 9, 3)), file_format=file_format)
    decoded, examples = [], reader._examples

    def counted(*arguments):
        for example in examples(*arguments):
            decoded.append(isinstance(example, np.ndarray))
            yield example

    monkeypatch.setattr(reader, "_examples", counted)
    monkeypatch.setattr(libraries, "MAX_LOADED_SAMPLES", 300)
    opened = open_pictures(tmp_path / "other")
    for count, (each, picture) in enumerate(zip(opened, pictures, strict=True)):
        assert sum(decoded) == count
        np.testing.assert_array_equal([pixels_of(each), pixels_of(each)], [picture, picture])
    np.testing.assert_array_equal(pixels_of(opened[1]), pictures[1])


def test_every_channel_of_a_sound_is_taken(tmp_path):
    import tensorflow_datasets as tfds

    stereo = RNG.integers(-30_000, 30_000, (20, 2))
    store(tmp_path, [stereo], tfds.features.Audio(shape=(None, 2), sample_rate=8000))
    found = open_recordings([tmp_path / "other"])
    np.testing.assert_array_equal([each.read() for each in found], stereo.T / 32768)
