import pytest

from keras_onebit.readers.text import regular
from tests.readers.text.tables import shrink


@pytest.fixture(params=["whole", "in blocks", "without pyarrow"])
def saved(request, tmp_path, monkeypatch):
    """Writes lines to a file. In blocks, the readers take a few lines for a long file."""
    if request.param != "whole":
        shrink(monkeypatch)
    if request.param == "without pyarrow":
        monkeypatch.setattr(regular, "_pyarrow", lambda: None)

    def save(table, end="\n"):
        (tmp_path / "a.log").write_text("\n".join(table) + end, encoding="utf-8")
        return tmp_path / "a.log"

    return save
