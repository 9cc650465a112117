"""Long, packed and growing files, and the memory and the libraries that they take."""

import gzip
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from keras_onebit import OneBitError, OneBitWarning
from keras_onebit.readers import open_recordings
from keras_onebit.readers.text import columns, lines, regular, survey
from tests.readers.text.tables import NAMED, A, B, inserted


def test_text_in_gzip(saved, opened):
    plain = saved(NAMED)
    packed = plain.with_name("a.log.gz")
    packed.write_bytes(gzip.compress(plain.read_bytes()))
    np.testing.assert_array_equal(opened(packed)[1], [A, B])
    np.testing.assert_array_equal(opened(plain.parent)[1], [A, B])  # The two count once.
    packed.write_bytes(packed.read_bytes()[:-100])
    with pytest.raises(OneBitError, match="cut short or damaged"):
        opened(packed)


def test_a_file_that_grows_gives_the_rows_that_were_counted(saved):
    (recording,) = open_recordings([saved(NAMED)], "a")
    saved(NAMED + NAMED[1:])
    np.testing.assert_array_equal(recording.read(), A)


def long_table(path, count):
    values = np.random.default_rng(0).integers(-999, 999, count)
    table = [f"{4 * k},{value}" for k, value in enumerate(values.tolist())]
    path.write_text("\n".join(["ms,v", *inserted(table, "ms,v", at=count // 2), "12"]))
    return values


@pytest.mark.slow
@pytest.mark.parametrize("has_pyarrow", [True, False])
def test_long_text_takes_constant_memory_and_few_rows_are_read_by_cell(
    tmp_path, monkeypatch, has_pyarrow
):
    if not has_pyarrow:
        monkeypatch.setattr(regular, "_pyarrow", lambda: None)
    monkeypatch.setattr(lines, "BLOCK", 2**16)
    monkeypatch.setattr(lines, "_SHOWS_ENCODING", 2**16)
    monkeypatch.setattr(lines, "_HEAD_LINES", 500)
    monkeypatch.setattr(columns, "_SHORT_PIECE", 2**11)
    monkeypatch.setattr(survey, "_KEPT_VALUES", 2**12)
    monkeypatch.setattr("keras_onebit.readers.spool._BYTES_IN_MEMORY", 2**12)
    by_cell, original = [], columns.Body._by_cell

    def counted(body, rows, text, *more, **named):
        by_cell.append(text.count("\n"))
        return original(body, rows, text, *more, **named)

    monkeypatch.setattr(columns.Body, "_by_cell", counted)
    peaks = []
    for count in (
        30_000,
        30_000,
        300_000 if has_pyarrow else 100_000,
    ):  # The first imports pyarrow.
        values = long_table(tmp_path / "a.csv", count)
        by_cell.clear()
        tracemalloc.start()
        with pytest.warns(OneBitWarning) as caught:
            (recording,) = open_recordings([tmp_path / "a.csv"])
            total = sum(block.sum() for block in recording.blocks(4096))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (recording.shape, total, recording.sample_rate) == ((count,), values.sum(), 250)
        assert len(caught) == 2 and f"line {count // 2 + 2} " in str(caught[0].message)
        assert sum(by_cell) < 2000
    assert peaks[2] < 1.3 * peaks[1]


def test_heavy_libraries_are_imported_only_when_needed(tmp_path):
    long_table(tmp_path / "short.csv", 2_000)
    (tmp_path / "long.csv").write_text("a,b\n" + "1.5,\n2.5,3\n-1,7\n" * 20_000)
    (tmp_path / "r.hea").write_text("r 1 100 4\nr.dat 16\n")
    (tmp_path / "r.dat").write_bytes(bytes(8))
    code = """
import sys
from keras_onebit.readers import open_recordings
for names, needed in (["short.csv", "r.hea"], set()), (["long.csv"], {"pyarrow"}):
    [one.read() for one in open_recordings([f"{sys.argv[1]}/{name}" for name in names], "all")]
    assert {"pyarrow", "pandas", "scipy", "wfdb", "PIL"}.intersection(sys.modules) == needed
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
