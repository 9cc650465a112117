import numpy as np
import pytest
from matplotlib.image import imread

from keras_onebit.evaluation import plots

X = np.linspace(0, 1, 12)
DRAWINGS = {
    "errors": lambda path, text: plots.error_by_layer(
        path, {text: {text: [-3.0], "b": [-1.0, -2.0]}}, text
    ),
    "signal": lambda path, text: plots.reconstruction(
        path, X, X**2, title=text, unit=text, sample_rate=360
    ),
    "images": lambda path, text: plots.images(
        path, X.reshape(1, 2, 2, 3), X.reshape(1, 2, 2, 3) * 9, text
    ),
    "functions": lambda path, text: plots.functions(path, X, {text: X}, text),
}


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("kind", DRAWINGS)
def test_users_text_is_drawn_as_it_is(kind, tmp_path):
    DRAWINGS[kind](tmp_path / "plot.png", "$\\oops_$ \\$x^$ µV 心\x00\n\udcff")
    assert [path.name for path in tmp_path.iterdir()] == ["plot.png"]
    assert imread(tmp_path / "plot.png")[..., :3].std() > 0.05


@pytest.mark.parametrize("shape", [(2, 3, 4), (2, 3, 4, 1), (1, 3, 4, 2)])
def test_flat_images_with_any_channels_are_drawn(shape, tmp_path):
    plots.images(tmp_path / "plot.png", np.zeros(shape), np.ones(shape), "flat")
    assert imread(tmp_path / "plot.png")[..., :3].std() > 0.05
