import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.fields import nmse_db

pytestmark = pytest.mark.usefixtures("uncompiled")

PAGE = Path(__file__).resolve().parents[2] / "docs" / "research.md"


def run_examples(page):
    names = {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M)), names)
    return names


@pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")
def test_the_examples_do_what_the_page_says():
    names = run_examples(PAGE)
    assert names["scores"]["vamp"] < min(-10, names["scores"]["mine"] - 6)
    assert 0.25 < names["error"].sum() / np.sum((names["x"] - names["x_hat"]) ** 2) < 4
    assert names["tones"].tolist() == [20, 75, 200]
    np.testing.assert_allclose(names["found"], names["spectrum"], atol=0.15)
    assert nmse_db(names["spikes"], names["spikes_hat"]) < -14
    assert nmse_db(names["walks"][:100], names["walks_hat"]) < -6


@pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")
def test_the_calibration_page_recovers_its_signals():
    names = run_examples(PAGE.with_name("calibration.md"))
    assert nmse_db(names["x"][500:], names["x_hat"]) < -18
    assert nmse_db(names["walks"][:100], names["walks_hat"]) < -15


@pytest.mark.slow
@pytest.mark.filterwarnings("error::keras_onebit.OneBitWarning")
def test_the_model_of_the_mimo_page_recovers_its_channels():
    names = run_examples(PAGE.with_name("mimo.md"))
    assert nmse_db(names["h"], names["h_hat"]) < -14
