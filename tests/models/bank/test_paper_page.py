import re
from pathlib import Path
from pkgutil import resolve_name

PAGE = Path(__file__).resolve().parents[3] / "docs" / "paper.md"


def test_each_part_of_the_paper_leads_to_code_that_exists():
    section = PAGE.read_text().split("## From the paper to the code")[1].split("\n## ")[0]
    rows = re.findall(r"^\|.*\| (.*) \|$", section, re.M)[1:]
    assert len(rows) > 10
    for row in rows:
        names = re.findall(r"`(.*?)`", row)
        assert names and all(resolve_name(f"keras_onebit.{name}") for name in names)
