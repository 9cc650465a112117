"""The figures by which a user checks that a file was read as they meant."""

import math
from typing import Any

import numpy as np

from keras_onebit.readers.recording import Recording
from keras_onebit.readers.timeline import Timeline

_BLOCK = 2**20


def summarise(recordings: list[Recording]) -> dict[str, Any]:
    """Describe the recordings together, in values that strict JSON allows.

    What they do not all share is None. The sum and the extremes are of the finite samples.
    """
    first: list[float] = []
    missing = infinite = 0
    total, low, high = 0.0, math.inf, -math.inf
    for recording in recordings:
        for block in recording.blocks(_BLOCK):
            first += block[: 3 - len(first)].tolist()
            missing += int(np.isnan(block).sum())
            infinite += int(np.isinf(block).sum())
            finite = block[np.isfinite(block)]
            total += float(finite.sum())
            low, high = finite.min(initial=low), finite.max(initial=high)

    def shared(name: str) -> Any:
        values = {getattr(recording, name) for recording in recordings}
        return values.pop() if len(values) == 1 else None

    return {
        "recordings": len(recordings),
        **{name: shared(name) for name in ("channels", "channel", "unit", "sample_rate", "shape")},
        **timeline_facts(shared("timeline")),
        "samples": sum(recording.size for recording in recordings),
        "missing": missing,
        "infinite": infinite,
        "first": list(map(_finite, first)),
        "sum": _finite(total),
        "min": _finite(low),
        "max": _finite(high),
    }


def timeline_facts(timeline: Timeline | None) -> dict[str, Any]:
    if timeline is None:
        return {}
    epoch = {"epoch": timeline.epoch} if timeline.epoch else {}
    return {**epoch, "start": timeline.times[0], "breaks": len(timeline.rows) - 1}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
