"""A grid as a bit file stores it."""

import numpy as np
import pytest

from keras_onebit.files.grid import Grid


def test_the_stored_form_keeps_its_meaning():
    stored = {"shift": 3, "scale": 3.3, "divisor": 4095, "offset": -1, "printed": ".4f"}
    grid = Grid.from_json(stored | {"corrected": [-1, 3], "corrections": [1, -1]})
    expected = [np.nextafter(-0.9984, -1), -0.9976, np.nextafter(-0.996, 0)]
    assert grid.values(np.array([-1.0, 0, 2])).tolist() == expected
    bent = Grid.from_json({"bend": 0.001, "factor": 2, "single": True})
    assert bent.values(np.array([10.0])).tolist() == [float(np.float32(20.2))]


@pytest.mark.parametrize(
    "stored",
    [
        None,
        [],
        {"other": 1},
        {"scale": "1"},
        {"scale": 0},
        {"divisor": 0},
        {"scale": 1e300, "divisor": 1e-300},
        {"offset": float("nan")},
        {"shift": 10**400},
        {"printed": "999999f"},
        {"printed": 4},
        {"single": 1},
        {"corrected": [1]},
        {"corrected": "", "corrections": ""},
        {"corrected": [1, 0], "corrections": [1, 1]},
        {"corrected": [1.5], "corrections": [1]},
        {"corrected": [1], "corrections": [2**63]},
    ],
)
def test_a_malformed_grid_is_refused(stored):
    with pytest.raises((ValueError, TypeError)):
        Grid.from_json(stored)
