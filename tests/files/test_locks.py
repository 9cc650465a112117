import errno
import os

import pytest

from keras_onebit.errors import OneBitError
from keras_onebit.files import locks

fcntl = pytest.importorskip("fcntl")


def test_a_file_is_refused_by_any_name_while_it_is_written_and_no_longer(tmp_path):
    out, link = tmp_path / "a.csv", tmp_path / "link.csv"
    out.touch()
    link.symlink_to(out)
    with locks.writing(out):
        for name in (out, link, tmp_path / ".." / tmp_path.name / "a.csv"):
            with pytest.raises(OneBitError, match="A receiver is writing"):
                locks.check_not_being_written(name)
        with pytest.raises(OneBitError, match="A receiver is writing"), locks.writing(link):
            pass
        with pytest.raises(OneBitError, match="A receiver is writing"):
            locks.check_not_being_written(out)
        locks.check_not_being_written(tmp_path / "other" / "a.csv")
    locks.check_not_being_written(out)
    assert sorted(os.listdir(tmp_path)) == ["a.csv", "link.csv"]


def test_the_output_itself_is_not_locked(tmp_path):
    with locks.writing(tmp_path / "a.csv"), open(tmp_path / "a.csv", "w") as file:
        assert fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB) is None


def test_what_a_crash_has_left_stops_nobody_and_goes(tmp_path):
    (tmp_path / ".a.csv.lock").touch()
    locks.check_not_being_written(tmp_path / "a.csv")
    with locks.writing(tmp_path / "a.csv"):
        pass
    assert not os.listdir(tmp_path)


def test_a_file_system_without_locks_can_be_written(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)
    with locks.writing(tmp_path / "a.csv"):
        (tmp_path / "a.csv").touch()
    assert os.listdir(tmp_path) == ["a.csv"]
