"""An integer bank as the tables that its C core reads."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from keras_onebit.exporting.c import fixed_rate_draft, write_checked
from keras_onebit.exporting.c_text import Core, Tables
from keras_onebit.exporting.job import Job
from keras_onebit.models.bank.integer import IntegerBank, feedback_blocks
from keras_onebit.sensors.counts import LOWEST


def write(job: Job, folder: Path) -> dict[str, Any]:
    bank = cast(IntegerBank, job.model.sensor())
    return write_checked(fixed_rate_draft(job, core_of(bank), bank, bank.counts), job.name, folder)


def core_of(bank: IntegerBank) -> Core:
    phi, thresholds, feedback = bank.whole.phi, bank.whole.thresholds, bank.whole.feedback
    moved = np.abs(thresholds) + (0 if feedback is None else np.abs(feedback).sum(axis=1))
    signs, has_feedback = bool((np.abs(phi) == 1).all()), len(bank.stage_starts) > 1
    tables: Tables = {
        "signs": int(signs),
        "feedback": int(has_feedback),
        "matrix": np.packbits(phi > 0, axis=1) if signs else phi.astype(np.int8),
        "thresholds": thresholds.clip(-(2**31), 2**31 - 1).astype(np.int32),
    }
    if feedback is not None and has_feedback:
        entries, shifts = feedback_blocks(feedback)
        # A row ends with its last block that is not all zero.
        is_kept = np.abs(entries).sum(axis=2)[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
        tables["blocks"] = is_kept.sum(axis=1).astype(np.uint16)
        tables["moves"] = np.concatenate([entries, shifts], axis=2)[is_kept].astype(np.int8)
    return Core(
        __package__, "bank", tables, int(max(np.abs(phi).sum(axis=1).max() * -LOWEST, moved.max()))
    )
