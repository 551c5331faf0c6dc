"""Prediction alone, against SciPy's integrators."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from filters.estimation.estimator import Estimator
from filters.estimation.problem import Method, RowFlags
from tests.estimation.cases import CASES, block, case


def predicted(unit, inputs, step, rows, problem=None):
    unread = np.full((rows + 1, len(unit.problem.probes)), np.nan)
    data = block(step, np.tile(list(inputs.values()), (rows + 1, 1)), unread)
    return Estimator(problem or unit.problem, Method("ekf", 500)).run(data)


def assert_integrated(unit, inputs, step, rows):
    start = np.array([state.start for state in unit.problem.states])
    exact = solve_ivp(
        lambda t, x: unit.rates(x, inputs),
        (0, step * rows),
        start,
        "LSODA",
        rtol=1e-10,
        atol=1e-14 * (abs(start) + 1e-3),
    )
    found = predicted(unit, inputs, step, rows).value[-1, : len(start)]
    np.testing.assert_allclose(found, exact.y[:, -1], rtol=3e-4, atol=2e-6 * (len(start) == 4))


@pytest.mark.parametrize("model", CASES)
@pytest.mark.parametrize(("periods", "rows"), [(0.1, 200), (1, 20), (200, 1)])
def test_every_model_at_short_and_long_steps(model, periods, rows):
    unit = case(model)
    assert_integrated(unit, unit.inputs_at(0), periods * unit.problem.period, rows)


@pytest.mark.parametrize(("hours", "rows"), [(1 / 3600, 3 * 3600), (1, 3), (24, 1)])
@pytest.mark.parametrize("air", [0, 300], ids=["oxygen runs out", "strong aeration"])
def test_the_basin_from_a_second_to_a_day(hours, rows, air):
    assert_integrated(case("activated_sludge"), {"inflow": 825, "air_flow": air}, hours, rows)


def test_dynamics_too_fast_for_any_step_restart_the_filter_instead_of_hanging():
    unit = case("activated_sludge")
    track = predicted(unit, {"inflow": 825, "air_flow": 1e6}, 24, 1, replace(unit.problem, period=24))
    assert track.note[1] == RowFlags.RESTARTED
    assert list(track.value[1]) == [state.start for state in unit.problem.states]
