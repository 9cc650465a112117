"""The places of an input that will not come back well, as a refusal or as warnings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from warnings import warn

import numpy as np

from keras_onebit.errors import FlawWarning, OneBitError

_LISTED = 12


class Flaws:
    """Gathers the flaws of one input over all its batches.

    Args:
        name: of the input.
        samples_a_frame: in the input's own samples. Without it, the places are frames.
        samples: how many the input has.
    """

    def __init__(self, name: str = "", samples_a_frame: float = 0, samples: int = 0) -> None:
        self._name, self._samples_a_frame, self._samples = name, samples_a_frame, samples
        self._stretches: dict[str, list[list[int]]] = defaultdict(list)
        self._counts: dict[str, int] = defaultdict(int)
        self._frames = 0

    def add(self, found: Mapping[str, np.ndarray], numbers: np.ndarray) -> None:
        """`found` has a mask of the batch's frames for each message. `numbers` are their places."""
        self._frames += len(numbers)
        for message, is_flawed in found.items():
            stretches = self._stretches[message]
            self._counts[message] += int(is_flawed.sum())
            for number in numbers[is_flawed].tolist():
                if stretches and stretches[-1][1] == number:
                    stretches[-1][1] += 1
                elif len(stretches) > _LISTED:
                    break
                else:
                    stretches.append([number, number + 1])

    def warn(self) -> None:
        """For a simulation of the device, which would send these bits too."""
        for message in self._messages():
            warn(message, FlawWarning, stacklevel=3)

    def refuse(self, remedy: str = "") -> None:
        for message in self._messages():
            raise OneBitError(message + remedy)

    def _messages(self) -> Iterator[str]:
        for message, stretches in self._stretches.items():
            if not stretches:
                continue
            listed = [self._place(*each) for each in stretches[:_LISTED]]
            places = ", ".join(listed) + (" and more" if len(stretches) > _LISTED else "")
            kind = "samples" if self._samples_a_frame else "frame(s)"
            where = f"{self._name}, {kind}" if self._name else kind.capitalize()
            share = f"{self._counts[message]:,} of {self._frames:,} frames"
            yield f"{where} {places} ({share}): {message}"

    def _place(self, start: int, stop: int) -> str:
        if self._samples_a_frame:
            start = round(start * self._samples_a_frame)
            stop = min(round(stop * self._samples_a_frame), self._samples)
        return str(start) if stop - start == 1 else f"{start} to {stop - 1}"
