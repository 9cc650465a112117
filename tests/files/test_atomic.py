import errno
import os

import pytest

from keras_onebit.files.atomic import staged


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(RuntimeError), staged(target) as draft:
        draft.write_text("half")
        raise RuntimeError
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


def test_a_folder_appears_only_when_it_is_complete(tmp_path):
    with staged(tmp_path / "1") as draft:
        draft.mkdir()
        (draft / "part").write_text("x")
        assert not (tmp_path / "1").exists()
    assert (tmp_path / "1" / "part").read_text() == "x"


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, "full"), OSError("9 requested, 2 written")]
)
def test_a_failed_write_names_the_file_even_in_a_staged_folder(tmp_path, error):
    with (
        pytest.raises(OSError) as caught,
        staged(tmp_path / "bits") as folder,
        staged(folder / "a.1bit"),
    ):
        raise error
    assert caught.value.filename == str(tmp_path / "bits" / "a.1bit")
    assert caught.value.errno == error.errno and caught.value.strerror
    assert not list(tmp_path.iterdir())


def test_an_error_about_another_file_keeps_its_name(tmp_path):
    with pytest.raises(FileNotFoundError, match="input.csv"), staged(tmp_path / "out.txt"):
        (tmp_path / "input.csv").read_text()


def test_a_folder_is_filled_and_never_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    replace = os.replace

    def as_on_windows(source, target):
        assert not os.path.isdir(target)
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with staged(".", merge=True) as draft:
        (draft / "a").mkdir(parents=True)
        (draft / "a" / "b").write_text("x")
    assert os.listdir() == ["a"] and os.listdir("a") == ["b"] and tmp_path.samefile(".")
