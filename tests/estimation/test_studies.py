"""The published scenarios, against figures worked out independently with textbook filters."""

import numpy as np
import pytest

from benchmarks import studies
from benchmarks.peers.basin import rates
from filters.estimation.estimator import Estimator
from filters.estimation.problem import Method

# X, S, C, Xr and the sd of X, after 100 steps of 0.1 h from (200, 45, 6, 400) with the readings (45, 6).
EXACT = {
    "ekf": (209.9822, 44.0887, 6.0603, 415.2493, 1.9762),
    "sdf": (211.9017, 44.0193, 6.0481, 419.4806, 1.8134),
    "ukf": (209.9844, 44.0890, 6.0603, 415.2345, 1.9765),
    "ehf": (209.9145, 44.0939, 6.0608, 414.8655, 2.0453),
    "sdhf": (211.8687, 44.0220, 6.0483, 419.2848, 1.8685),
}
ERROR_SD = {
    False: {
        "ekf": (1.639, 0.216, 0.0267, 5.02),
        "sdf": (1.647, 0.220, 0.0269, 5.05),
        "ehf": (1.657, 0.217, 0.0268, 5.06),
        "sdhf": (1.657, 0.221, 0.0269, 5.06),
        "ukf": (1.639, 0.216, 0.0267, 5.02),
    },
    True: {
        "ekf": (3.652, 0.508, 0.0585, 10.39),
        "sdf": (3.671, 0.521, 0.0588, 10.49),
        "ehf": (3.700, 0.510, 0.0586, 10.46),
        "sdhf": (3.698, 0.526, 0.0589, 10.49),
        "ukf": (3.652, 0.508, 0.0585, 10.39),
    },
}


def exact_check(name):
    readings = np.tile([45.0, 6.0], (101, 1))
    readings[0] = np.nan
    problem = studies.starting_at(studies.basin_problem(), (200, 45, 6, 400))
    data = studies.undriven(0.1, readings, np.tile([825.0, 90.0], (101, 1)))
    track = Estimator(problem, Method(name, 500, caution_time=20)).run(data)
    return (*track.value[-1], track.sd[-1, 0])


@pytest.mark.parametrize("name", ["sdf", "sdhf", "ukf"])
def test_exact_check(name):
    assert exact_check(name) == pytest.approx(EXACT[name], abs=1e-3)


@pytest.mark.parametrize("name", ["ekf", "ehf"])
def test_the_extended_filters_against_their_textbook_form(name):
    """EXACT holds the Jacobian through a step, where ours differentiates the step itself. The two differ in
    the sixth digit, so the tight check is against that form, written out with complex-step derivatives."""
    x, prior = np.array([200.0, 45, 6, 400]), np.diag([20, 4, 0.5, 40.0]) ** 2
    P, Q, R, H = prior, np.diag([1, 0.2, 0.05, 2]) ** 2, np.diag([1, 0.01]), np.eye(4)[1:3]

    def half_step(x):
        def f(x):
            return rates(x, (825, 90), np.array)

        k1 = f(x)
        k2 = f(x + 0.025 * k1)
        k3 = f(x + 0.025 * k2)
        return x + 0.05 / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + 0.05 * k3))

    for _ in range(100):
        P = P + Q * 0.1 / 6
        for weight in (4, 1):
            F = half_step(x[:, None] + 1e-20j * np.eye(4)).imag / 1e-20
            x, P = half_step(x), F @ P @ F.T + weight * Q * 0.1 / 6
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        x, P = x + K @ ([45, 6] - H @ x), P - K @ H @ P
        if name == "ehf":
            largest = np.linalg.eigvals(np.linalg.solve(prior, P)).real.max()
            theta = (1 - np.exp(-0.1 / 20)) * max(0, 1 / largest - 1)
            P = np.linalg.inv(np.linalg.inv(P) - theta * np.linalg.inv(prior))
    assert exact_check(name) == pytest.approx((*x, P[0, 0] ** 0.5), abs=1e-4)
    assert exact_check(name) == pytest.approx(EXACT[name], rel=1e-3)


@pytest.mark.parametrize("large", [False, True], ids=["small noise", "large noise"])
def test_basin(large):
    for name, (*sds, nees, nis) in studies.basin(large, EXACT, range(20)).items():
        assert sds == pytest.approx(ERROR_SD[large][name], rel=0.1)
        assert 3.3 < nees < 4.5
        assert 1.9 < nis < 2.1


@pytest.mark.parametrize("name", ["ekf", "ukf", "particle"])
def test_dosing_cascade(name):
    errors = studies.dosing(name, range(8))
    assert studies.rms(errors["acid.k12"]) < 0.006
    assert studies.rms(errors["filter.k3"]) < 0.2
    assert max(studies.rms(errors[series]) for series in studies.WATER) < 0.01


def test_a_concentration_sensor_pins_the_moments_down():
    without, measured = (
        studies.batch("ekf", sensors, range(5)) for sensors in (("Tc", "Tj"), ("Tc", "Tj", "C"))
    )
    assert (measured < 0.3).all()
    assert (without[:2] > 5 * measured[:2]).all()


@pytest.mark.parametrize("name", ["ekf", "ukf"])
@pytest.mark.parametrize(("noise", "expected"), [((0.01, 0.03), (0.77, 0.78)), ((0.3, 0.3), (5.8, 4.1))])
def test_membrane(name, noise, expected):
    assert studies.membrane(name, noise, range(100)) == pytest.approx(expected, rel=0.2)
