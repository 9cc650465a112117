"""Choosing among a file's channels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError, warn
from keras_onebit.readers.recording import Recording
from keras_onebit.readers.units import name_and_unit

ALL = "all"
_LISTED = 12
#: A name or an index; several of them, in a list or with commas between them; or "all" or None.
Wanted = str | int | Sequence[str | int] | None


class ChannelChoice:
    """The user's `--channel`, applied to one file after another."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._has_warned = False

    def takes_all(self, names: Sequence[str]) -> bool:
        """Whether none was named. `all` may also be the name of one of the channels."""
        if self._wanted is None:
            return True
        return str(self._wanted).strip().lower() == ALL and not _matches(ALL, names)

    def among(self, found: list[Recording]) -> list[Recording]:
        """The wanted ones of all that a file holds, each with the names of all."""
        if found[0].source != found[-1].source:  # pictures that make no stack
            return [one for picture in found for one in self.among([picture])]
        names = tuple(recording.channel for recording in found)
        aliases = {alias: one.channel for one in found for alias in one.aliases}
        chosen = self.indices(found[0].source, names, aliases)
        return [replace(found[at], channels=names) for at in chosen]

    def indices(
        self, source: str, names: Sequence[str], aliases: Mapping[str, str] | None = None
    ) -> list[int]:
        """The positions in `names` of the wanted channels."""
        wanted: Any = self._wanted
        if self.takes_all(names):
            return list(range(len(names)))
        several = wanted if np.ndim(wanted) else [wanted]
        if isinstance(wanted, str) and not _matches(wanted.strip(), names):  # a name with a comma
            several = wanted.split(",")
        several = [(aliases or {}).get(str(each).strip(), each) for each in several]
        found = [self._index(source, names, each) for each in several]
        if not found or len(set(found)) < len(found):
            raise OneBitError(f"--channel must name channels, and each only once; got {wanted}.")
        return found

    def _index(self, source: str, names: Sequence[str], given: str | int) -> int:
        wanted = str(given).strip()
        named = _matches(wanted, names) if isinstance(given, str) else []
        if wanted.isdecimal() and len(wanted) < 10 and int(wanted) < len(names):
            # The index wins over a name like "1", or some channel could not be reached at all.
            if named and int(wanted) not in named and not self._has_warned:
                self._has_warned = True
                warn(
                    f"{source}: --channel {wanted} is taken as an index, which is the channel "
                    f"'{names[int(wanted)]}'. The one named '{wanted}' has index {named[0]}.",
                )
            return int(wanted)
        if len(named) == 1:
            return named[0]
        cause = "several channels named" if named else "no channel"
        raise OneBitError(
            f"{source} has {cause} '{wanted}'.\nGive --channel one of: {_listing(names)}."
        )


def _matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Exact matches, or else those that differ by letter case or by a unit in brackets."""
    loose = {wanted.casefold(), name_and_unit(wanted)[0].casefold()}
    exact = [index for index, name in enumerate(names) if name == wanted]
    return exact or [index for index, name in enumerate(names) if name.casefold() in loose]


def _listing(names: Sequence[str]) -> str:
    shown = [
        name if name == str(index) else f"'{name}' ({index})"
        for index, name in enumerate(names[:_LISTED])
    ]
    rest = len(names) - len(shown)
    return ", ".join(shown) + (f" and {rest} more" if rest else "")
