"""Groups of unlike sensors."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numba import njit

from filters.validation.relations import residual, residual_sd, sweep
from service.core.results import Status
from service.pipeline.validation.validator import Validator
from tests.validation.rig import MIXED, alarm, mixed, ramp, rows_of, trained, validate, wandering


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("mixed"), mixed(100, 8000)[0], MIXED)


def test_a_sweep_gives_the_gaussian_conditional_for_every_subset():
    @njit
    def conditional(precision, used, v, i):
        swept = np.empty_like(precision)
        sweep(precision, used, swept)
        return residual(swept, used, v, i), residual_sd(swept, i)

    random = np.random.default_rng(0)
    covariance, v = np.cov(random.normal(size=(5, 8))), random.normal(size=5)
    for witnesses in (each for size in range(6) for each in combinations(range(5), size)):
        for i in range(5):
            rest = [j for j in witnesses if j != i]
            weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, i])
            wanted = v[i] - weights @ v[rest], np.sqrt(covariance[i, i] - weights @ covariance[rest, i])
            used = np.isin(range(5), witnesses).astype(float)
            assert conditional(np.linalg.inv(covariance), used, v, i) == pytest.approx(wanted)


def test_healthy_data_raise_no_alarm(plant):
    assert not alarm(validate(plant, mixed(1, 20_000)[0])).any()


def test_two_faults_one_after_the_other_are_both_rebuilt(plant):
    x, truth = mixed(2, 1200)
    x[200:, 1] += 3
    x[600:, 4] -= 25
    result = validate(plant, x)
    assert (result.status[650:] == Status.REBUILT * np.isin(range(6), [1, 4])).all()
    assert (np.abs(result.value - truth)[650:].mean(axis=0) < [0.1, 0.2, 0.5, 1, 2, 5]).all()
    assert [each.size for each in result.episodes] == pytest.approx([3, -25], rel=0.15)


def test_two_that_leave_together_are_not_repaired(plant):
    x = mixed(3, 600)[0]
    x[300:, [0, 3]] += 1.5, 15
    result = validate(plant, x)
    assert np.flatnonzero(result.status[400]).tolist() == [0, 3] and result.status.max() == Status.SUSPECT
    assert ("pair", ("p", "s")) in [(each.kind, each.sensors) for each in result.episodes]


def test_a_changed_process_is_advice_and_in_time_makes_the_training_stale(plant):
    x = mixed(4, 6000)[0]
    x[300:] += [1, -2, 5, -10, 20, -50]
    validator = Validator(plant)
    result = validator.validate(rows_of(plant, x))
    assert not alarm(result).any() and result.status.max() <= Status.SUSPECT
    assert [(each.kind, each.sensors, each.alarm) for each in result.episodes] == [("process", (), False)]
    assert result.extra[[1000, -1], 2].tolist() == [0, 1] and "softgauge train" in validator.notes()["g"]


def test_an_actuator_is_neither_blamed_nor_repaired(tmp_path):
    tags = dict.fromkeys(MIXED, "") | {"q": "actuator = true"}
    x = mixed(5, 600)[0]
    x[300:, 1] += 4
    result = validate(trained(tmp_path, mixed(100, 8000)[0], tags), x)
    assert not result.status.any() and np.array_equal(result.value, x)
    assert [(each.kind, each.sensors) for each in result.episodes] == [("process", ())]


def test_a_step_without_redundancy_alarms_for_a_while_and_is_never_repaired(tmp_path):
    plant = trained(tmp_path, wandering(6, 20_000, 3, 0.998))
    x = wandering(7, 1500, 3, 0.998)
    assert not alarm(validate(plant, x)).any()
    x[500:, 1] += 3
    result = validate(plant, x)
    assert 30 <= alarm(result)[500:620].sum() == alarm(result).sum()
    assert (result.status[500:800] == [Status.OK, Status.SUSPECT, Status.OK]).all()
    assert np.array_equal(result.value, x)
    assert result.episodes[0].size == pytest.approx(3, abs=0.7)


def test_a_flow_that_stops_is_not_dropped(tmp_path):
    x = wandering(7, 1500, 3, 0.998) + 10
    x[500:, 1] = 0.0
    result = validate(trained(tmp_path, wandering(6, 20_000, 3, 0.998) + 10), x)
    assert np.array_equal(result.value, x) and not alarm(result)[700:].any()


def test_a_step_in_all_sensors_at_once_is_the_process(tmp_path):
    x = wandering(7, 1500, 3, 0.998) + ramp(1500, 500, 1, 4)[:, None]
    assert not alarm(validate(trained(tmp_path, wandering(6, 20_000, 3, 0.998)), x)).any()


def test_a_stop_and_restart_raise_nothing(tmp_path):
    history, x = mixed(8, 8000)[0], mixed(9, 2000)[0]
    history[3000:4000] = x[500:1000] = 0.0
    result = validate(trained(tmp_path, history, MIXED, more='running = "p > 1"'), x)
    assert not result.episodes and not alarm(result).any()


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(arrays(float, (60, 6), elements=st.floats()))
def test_wild_readings_give_no_wild_verdicts(plant, wild):
    x = mixed(10, 600)[0]
    x[100:160] = wild
    result = validate(plant, x)
    is_used = np.isin(result.status, [Status.OK, Status.SUSPECT, Status.REBUILT])
    assert np.array_equal(np.isfinite(result.value), is_used)
    assert all(np.isfinite(each).all() for each in (result.sd, result.index, result.fault, result.extra))
    assert not result.status[-1].any()
