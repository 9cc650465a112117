import numpy as np
import pytest
from matplotlib.image import imread

from keras_onebit.evaluation import plots
from tests.drawn import lines, saved_figures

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


@pytest.fixture
def draw(tmp_path):
    def draw(plot, *arguments, **options):
        with saved_figures() as figures:
            plot(tmp_path / "plot.png", *arguments, **options)
        return figures[0]

    return draw


def test_each_panel_draws_its_own_errors_from_layer_one(draw):
    panels = {f"K = {k}": {"a": [-k, -2.0 * k], "b": [k]} for k in (1, 2, 3)}
    figure = draw(plots.error_by_layer, panels, "direction")
    for k, axes in zip((1, 2, 3), figure.axes, strict=True):
        assert (axes.get_title(), axes.get_ylabel()) == (f"K = {k}", "direction NMSE (dB)")
        assert lines(axes) == {"a": [[1, 2], [-k, -2 * k]], "b": [[1], [k]]}
        assert axes.lines[1].get_marker() == "o"  # a line through one point would not show
    assert [text.get_text() for text in figure.legends[0].texts] == ["a", "b"]


@pytest.mark.parametrize(
    ("rate", "times", "label"), [(None, [0, 1, 2], "sample"), (4, [0, 0.25, 0.5], "time (s)")]
)
def test_a_reconstruction_is_drawn_with_its_error_and_its_worst_frames(draw, rate, times, label):
    signal, estimate = np.array([1.0, 2, 3]), np.array([1.0, 4, 2])
    worst = [plots.Frame("frame 7", signal * 10, estimate * 10, "mmHg", rate)]
    options = {"title": "ecg", "unit": "mV", "sample_rate": rate, "worst": worst}
    top, below, frame = draw(plots.reconstruction, signal, estimate, **options).axes
    assert lines(top) == {"signal": [times, [1, 2, 3]], "from the bits": [times, [1, 4, 2]]}
    assert list(lines(below).values()) == [[times, [0, 2, -1]]]
    assert lines(frame) == {"signal": [times, [10, 20, 30]], "from the bits": [times, [10, 40, 20]]}
    assert (top.get_ylabel(), below.get_xlabel(), frame.get_title()) == ("mV", label, "frame 7")
    assert frame.get_ylabel() == "mmHg"


def test_the_learning_curve_has_the_error_above_the_loss(draw):
    history = [{"validation_db": -3, "loss": 9}, {"validation_db": -5, "loss": 7}]
    top, bottom = draw(plots.learning_curve, history, "amplitude").axes
    assert list(lines(top).values()) == [[[1, 2], [-3, -5]]]
    assert list(lines(bottom).values()) == [[[1, 2], [9, 7]]]


def test_images_stand_above_their_reconstructions_on_the_scale_of_the_originals(draw):
    originals = np.array([[[10.0, 20]], [[30, 50]]])
    figure = draw(plots.images, originals, originals * 2 - 20, "digits")
    shown = [axes.images[0].get_array().ravel().tolist() for axes in figure.axes]
    assert shown == [[0, 0.25], [0.5, 1], [0, 0.25], [0.75, 1]]
    assert {axes.images[0].get_clim() for axes in figure.axes} == {(0, 1)}
