"""What the commands share: the model and its files, notes and the progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from keras_onebit.codec import converted
from keras_onebit.codec.stored import model_file
from keras_onebit.codec.streaming import Progress
from keras_onebit.errors import OneBitError
from keras_onebit.settings import Settings


def check_files(paths: list[Path]) -> None:
    for path in paths:
        if not path.is_file():
            raise OneBitError(f"{path} does not exist, or is not a file. Check the name.")


def model_files(model: str | Path) -> list[Path]:
    """All that opening a model may read."""
    path = model_file(model)
    return [path, *(path.with_name(name) for name in (converted.MANIFEST, *converted.GRAPHS))]


@contextmanager
def progress_bar(samples: int) -> Iterator[Progress]:
    """Show a bar on a terminal, if the work lasts."""
    with tqdm(
        total=samples, unit=" samples", unit_scale=True, delay=2, disable=None, leave=False
    ) as bar:
        yield bar.update


def note(message: str) -> None:
    if message:
        print(f"note: {message}", file=sys.stderr)


def note_if_direction_only(settings: Settings) -> None:
    if not settings.row.amplitude:
        note(
            "This model recovers direction only: each frame decodes to a unit vector. "
            "An lg_* model recovers amplitude too."
        )
