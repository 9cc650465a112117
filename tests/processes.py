"""Fresh Python processes, for what a process that has already run TensorFlow cannot show."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PATIENCE = 300  # seconds, only so that a hang fails the test


@contextmanager
def started(*arguments, cwd, **variables):
    """Run `python *arguments` during the block, with TensorFlow's log as a user would have it."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("TF_")}
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=inherited | {"PYTHONPATH": str(ROOT)} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process, status=0):
    """Wait for the exit `status`, and return standard output and standard error."""
    output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == status, errors
    return output, errors


def python(*arguments, cwd, status=0):
    with started(*arguments, cwd=cwd) as process:
        return finish(process, status)


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def wait_for_a_round(checkpoint, process):
    """Return once the training in `process` has saved a round."""
    from keras_onebit.training.checkpoint import Checkpoint

    wait_until(
        lambda: checkpoint.exists() and Checkpoint.from_bytes(checkpoint.read_bytes()).history,
        process,
    )


def messages(errors):
    """The lines of standard error that are not the progress bar."""
    return [line for line in errors.splitlines() if line.strip() and "%|" not in line]
