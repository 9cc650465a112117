"""One item of a source that can only be read from its start, such as an animation."""

import threading
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeVar

_Item = TypeVar("_Item")
_latest = threading.local()


def nth(items: Callable[[], Iterator[_Item]], index: int) -> _Item:
    """The latest source stays open, so that asking for each item in turn reads it only once."""
    source, position, rest, item = vars(_latest).pop("state", (None,) * 4)
    if source is not items or position > index:
        position, rest = -1, items()
    if position < index:
        item = next(islice(rest, index - position - 1, None))
    _latest.state = items, index, rest, item
    return item
