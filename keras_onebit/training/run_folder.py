"""A run on disk: its checkpoint, then its model, then its report."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from keras_onebit.codec import cache
from keras_onebit.codec.stored import MODEL_FILE
from keras_onebit.errors import OneBitError
from keras_onebit.evaluation.report import PLOT_FILES, REPORT_FILE, Report
from keras_onebit.files.atomic import nearest_existing, staged
from keras_onebit.files.outputs import check_output
from keras_onebit.settings import Settings
from keras_onebit.signals.sources import TrainingData
from keras_onebit.training.request import Request

CHECKPOINT_FILE = "checkpoint.npz"
_REPORT_FILES = (REPORT_FILE, *PLOT_FILES)


@dataclass(frozen=True)
class RunFolder:
    path: Path
    resume: bool
    overwrite: bool

    def check(self, inputs: Sequence[str | Path]) -> None:
        """Refuse to replace one of the run's `inputs`, or any other file unasked."""
        check_writable_folder(self.path)
        names = (MODEL_FILE, CHECKPOINT_FILE, *_REPORT_FILES)
        for name in names:
            check_output(self.path / name, inputs, overwrite=True)
        has_model, has_checkpoint = ((self.path / name).exists() for name in names[:2])
        is_resumed = self.resume and has_checkpoint
        if self.overwrite or (is_resumed and has_model):
            return
        if has_model:
            raise OneBitError(
                f"{self.path} already holds a trained model, without which its bit files cannot "
                "be decoded.\nChoose another --out, or replace it with --overwrite."
            )
        if has_checkpoint and not is_resumed:
            raise OneBitError(
                f"{self.path} holds an unfinished run. "
                "Go on with --resume, or start again with --overwrite."
            )
        for name in _REPORT_FILES:  # A run writes these after its model, so they are not its own.
            check_output(self.path / name, (), overwrite=False)

    def begin(self) -> None:
        """Or a resume after an early break would take the overwritten run for this one."""
        if self.overwrite:
            (self.path / CHECKPOINT_FILE).unlink(missing_ok=True)

    def train(
        self,
        request: Request,
        settings: Settings,
        data: TrainingData | None,
        strategy: Any,
        **options: Any,
    ) -> dict[str, Any] | None:
        """Train the model and fill the folder. Only the chief writes, and gets the report."""
        # The checks above must not wait for TensorFlow.
        from keras_onebit.models.building import model_for, restored
        from keras_onebit.training.cluster import is_chief
        from keras_onebit.training.loop import as_source, train

        if is_chief(strategy):
            self.begin()
        model = restored(request.start) if request.start else model_for(settings, request.hardware)
        began = time.monotonic()
        checkpoint = self.path / CHECKPOINT_FILE
        history = train(
            model, data, checkpoint=checkpoint, resume=self.resume, strategy=strategy, **options
        )
        if not is_chief(strategy):
            return None
        run = {"steps": options["steps"], "seconds": time.monotonic() - began, "history": history}
        (self.path / REPORT_FILE).unlink(missing_ok=True)
        with staged(self.path / MODEL_FILE) as draft:
            model.save(draft)
        cache.keep(model.stored(), model.codec().engine().content)
        start = restored(request.start) if request.start else None
        return Report(model, self.path, start).write(as_source(model, data), run)


def check_writable_folder(folder: Path) -> None:
    """Fail now, not after a long run."""
    nearest = nearest_existing(folder)
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise OneBitError(f"{nearest} is not a folder that can be written to. Change --out.")
