import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from keras_onebit.cli import main

FIXTURE = Path(__file__).parents[1] / "fixtures" / "v1.1bit"


@pytest.fixture
def inspect(capsys):
    def run(*words):
        assert main(["inspect", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


def test_missing_and_infinite_samples_are_counted_and_left_out(tmp_path, inspect):
    (tmp_path / "a.csv").write_text("t,a,b (mV)\n0,9,1.5\n0.5,8,\n1,7,inf\n1.5,9,2\n")
    facts = inspect(tmp_path / "a.csv", "--channel", "B")
    assert (facts["channels"], facts["sample_rate"], facts["unit"]) == (["a", "b"], 2, "mV")
    assert (facts["samples"], facts["missing"], facts["infinite"]) == (4, 1, 1)
    assert (facts["first"], facts["sum"]) == ([1.5, None, None], 3.5)


def test_a_folder_is_summed(tmp_path, inspect):
    np.save(tmp_path / "a.npy", [1, 2])
    np.save(tmp_path / "b.npy", [3, 4, 5])
    facts = inspect(tmp_path)
    assert (facts["recordings"], facts["samples"], facts["sum"]) == (2, 5, 15)


def test_a_bit_file(inspect, capsys):
    facts = inspect(FIXTURE)
    assert (facts["shape"], facts["frames"], facts["channel"]) == ([10], 3, "MLII")
    assert main(["inspect", str(FIXTURE)]) == 0
    assert facts["fingerprint"] in capsys.readouterr().out


def test_a_model_by_its_folder(tmp_path, inspect):
    from keras_onebit import build_model

    model = build_model("l_biht", length=32, bits=16, layers=1)
    model.save(tmp_path / "model.keras")
    assert inspect(tmp_path)["fingerprint"] == model.fingerprint


def test_a_data_file_needs_no_tensorflow(tmp_path):
    np.save(tmp_path / "a.npy", [1, 2])
    code = (
        "import sys; from keras_onebit.cli import main, encode, decode;"
        "sys.exit(main(['inspect', sys.argv[1]]) or 'tensorflow' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.npy"], check=True)


def test_real_instrument_files(shared_data, inspect):
    with (shared_data / "formats" / "EXPECTED.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert rows
    for row in rows:
        facts = inspect(shared_data / "formats" / row["file"], "--channel", row["channel"])
        expected = [int(row["samples"]), *map(float, row["first_three"].split()), float(row["sum"])]
        assert [facts["samples"], *facts["first"], facts["sum"]] == pytest.approx(expected), row
        assert len(facts["channels"]) == sum(other["file"] == row["file"] for other in rows)


def test_a_bit_file_shows_its_own_version_and_its_conversion(inspect):
    assert inspect(FIXTURE)["version"] == 1 and "coded_unit" not in inspect(FIXTURE)
    facts = inspect(FIXTURE.with_name("v2.1bit"))
    assert (facts["version"], facts["channels"], facts["shape"]) == (2, ["I", "II"], [13, 2])
    assert (facts["sample_rate"], facts["coded_sample_rate"]) == (512, 360)
    assert (facts["unit"], facts["coded_unit"]) == (["µV", "mV"], ["mV", "mV"])
