"""What Matplotlib was given to draw."""

from contextlib import contextmanager
from unittest.mock import patch

from matplotlib.figure import Figure


@contextmanager
def saved_figures():
    """A list that takes each figure as it is saved."""
    figures, save = [], Figure.savefig

    def noting_save(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    with patch.object(Figure, "savefig", noting_save):
        yield figures


def lines(axes):
    """The x and the y of each line, by its label."""
    return {line.get_label(): line.get_xydata().T.tolist() for line in axes.lines}
