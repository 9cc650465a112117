import numpy as np
import pytest

from keras_onebit.models.sar import credit, fit
from keras_onebit.models.sar import frames as layout
from keras_onebit.models.sar.perceptron import Perceptron
from keras_onebit.models.sar.pieces import Pieces, codes_for, crop_length, sampled, standardised
from keras_onebit.models.sar.sensor import Sar
from tests import samples, sars


def smoothed_errors(levels, trace):
    """The smoother that `credit` stands for, run backwards through one frame."""
    errors, later = (levels - trace.estimate + 0.5)[0] / 16, 0.0
    for t in range(len(errors) - 2, 0, -1):
        ratio = min(2 ** ((trace.log_deviation[0, t] - trace.log_scale[0, t + 1]) / 16), 1)
        miss = (trace.estimate - trace.prediction)[0, t + 1] / 16
        later = 0.75 * ratio * trace.first_reflection[0, t] / 2**14 * (miss + later)
        errors[t] -= later
    return errors[1:]


def test_the_costs_add_up_to_the_bits_and_the_smoothers_squared_error():
    sensor, x = sars.trained(2048), samples.ecg()[None, :2048]
    levels, trace, _ = sensor.explore(x, layout.opening(layout.code_for(0.03)), None, None)
    expected = np.square(smoothed_errors(levels, trace)).sum() + trace.bits[0, 1:].sum()
    assert credit.costs(levels, trace).sum() == pytest.approx(expected, rel=1e-3)


def test_a_perceptron_learns_a_function_that_it_can_hold():
    rng = np.random.default_rng(0)
    network, x = Perceptron.silent(rng, 3, 12, 1), rng.normal(size=(500, 3)).astype(np.float32)
    wanted = np.abs(x[:, :1]) + x[:, 1:2]
    for _ in range(600):
        network.descend(network(x) - wanted, 0.01)
    assert np.mean((network(x) - wanted) ** 2) < 0.01


def test_tables_come_back_from_floats_as_the_same_function():
    tables = sars.trained().tables
    features = np.random.default_rng(0).integers(-40, 40, (200, 20))

    def outputs(each):
        units = np.maximum(features @ each["hidden"][1:] + each["hidden"][0], 0)
        return (units @ each["output"][1:] + each["output"][0]) / 2**13

    again = fit._to_tables(fit._from_tables(tables))
    assert np.std(outputs(again) - outputs(tables)) < 0.06 * np.std(outputs(tables))


@pytest.mark.slow
def test_a_short_fit_gains_on_ecg_that_it_has_not_seen():
    rng, (seen, unseen) = np.random.default_rng(0), standardised(np.split(samples.ecg(), 2), 1024)

    def error_db(sensor):
        frames = sampled(unseen, 1024)
        (code,) = codes_for(sensor, [frames], 1.5, 10)
        rows = sensor.encode(frames, layout.opening(code))
        assert 1.4 < 8 * layout.sizes_of(rows).mean() / 1024 <= 1.5
        return sars.nmse_db(frames, sensor.follow(rows).estimate * layout.resolution_of(code) / 16)

    start = Sar(1024, fit.untrained_tables(rng))
    pieces = Pieces([seen], np.ones(1), start, 0)
    assert error_db(fit.fit_sar(start, pieces, error_db, rng, 150, list)) < error_db(start) - 1.5


def test_pieces_leave_out_gaps_flat_lines_and_what_is_too_short():
    x = np.r_[np.arange(300.0) * 1e200, np.nan, np.ones(400), np.nan, np.arange(255)]
    (piece,) = standardised([x], 256)
    np.testing.assert_allclose(piece, (np.arange(300) - 149.5) / np.arange(300).std(), atol=1e-9)


@pytest.mark.parametrize(
    ("sizes", "length", "crop"),
    [
        ([10**6], 4096, 2048),
        ([10**6], 384, 256),
        ([3000] * 9, 4096, 1024),
        ([10**6, 300], 4096, 2048),
    ],
)
def test_crops_fit_the_frame_and_most_recordings(sizes, length, crop):
    assert crop_length(sizes, length) == crop
