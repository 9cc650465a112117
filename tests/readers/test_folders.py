import numpy as np
import pytest
from PIL import Image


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
