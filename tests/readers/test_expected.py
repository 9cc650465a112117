"""Files of the kinds that users have reported, against the values in their EXPECTED.tsv."""

import csv
import json

import pytest

from keras_onebit.cli import main

#: These are not read as the table has it, so the message must say what is wrong.
NAMED = {"strnum.parquet", "groupscale.h5"}


@pytest.mark.parametrize("kind", ["awkward", "misread", "field"])
def test_inspect_gives_the_expected_values_or_names_the_flaw(shared_data, capsys, kind):
    with (shared_data / kind / "EXPECTED.tsv").open(encoding="utf-8") as file:
        expected = list(csv.DictReader(file, delimiter="\t"))
    assert expected
    for row in expected:
        path = str(shared_data / kind / row["file"])
        channel = "all" if row["file"] in NAMED else row["channel"]
        status = main(["inspect", path, "--channel", channel, "--json"])
        output, said = capsys.readouterr()
        assert "cut short or damaged" not in said, row
        if row["file"] == "unwritten.h5":
            assert json.loads(output)["missing"] == 18_000
            continue
        if not row["samples"] or row["file"] in NAMED or row["file"].startswith("formulas"):
            assert row["or_names"] in said.replace(path, ""), row
            continue
        assert status == 0, said
        assert row["file"] != "nanattr.h5" or not said
        facts = json.loads(output)
        assert facts["samples"] == int(row["samples"]), row
        assert facts["sum"] == pytest.approx(float(row["sum"])), row
        rate = float(row["sample_rate"] or 0)
        assert (facts["sample_rate"] or 0) == pytest.approx(rate, 1e-3), row
