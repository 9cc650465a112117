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
