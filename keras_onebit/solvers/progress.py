"""The progress bar of solving, and of learning from bits."""

import sys

from tqdm import tqdm


def progress_bar(title: str, total: int, at_once: bool = False) -> tqdm:
    """It appears only if the work lasts, or `at_once` for work that is known to."""
    return tqdm(
        desc=title,
        total=total,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        delay=0 if at_once else 3,
        mininterval=0.5 if sys.stderr.isatty() else 5,
        leave=False,
    )
