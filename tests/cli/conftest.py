import numpy as np
import pytest

from keras_onebit.cli import main
from tests.cli.stand_ins import SIGNS, ExactModel, SignModel, stand_in


@pytest.fixture
def onebit(tmp_path, monkeypatch, capsys):
    """Run a command in a fresh folder, and return its standard error."""
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", SIGNS)

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def run(command, refusal=None):
        before = contents() if refusal else None
        status, error = main(command.split()), capsys.readouterr().err
        assert status == (2 if refusal else 0), error
        if refusal:
            assert refusal in error and len(error.splitlines()) <= 2
            assert contents() == before
        return error

    return run


@pytest.fixture
def model(onebit, monkeypatch):
    model = stand_in(SignModel(), monkeypatch)
    onebit("encode m.keras a.npy -o a.1bit")
    return model


@pytest.fixture
def exact(onebit, monkeypatch):
    monkeypatch.setattr("keras_onebit.codec.base.Codec.batch_frames", 7)
    return stand_in(ExactModel(), monkeypatch)
