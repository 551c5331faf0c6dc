"""On a linear system every filter must be the Kalman filter, written out here with exact discretisation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import multivariate_normal

from filters.estimation.estimator import Estimator
from filters.estimation.problem import (
    SET_ASIDE,
    USED,
    InputSpec,
    MeasurementSpec,
    Method,
    Problem,
    RowFlags,
    StateSpec,
)
from plant_models import Input, Model, Output, State
from plant_models.compiler import compile_model
from service.plant.load import FILTERS
from tests.estimation.cases import block

MODEL = Model(
    time_unit="s",
    states=[State("a", start=1, sd=1, walk=0.3), State("b", start=0, sd=2, walk=0.2)],
    inputs=[Input("push")],
    outputs=[Output("mix")],
    rates=lambda x, u, p: (-0.3 * x.a + 0.5 * x.b, -0.4 * x.a - 0.1 * x.b + u.push),
    derive=lambda x, u, p: x.a + 2 * x.b + 0.5 * u.push,
)
# The oracle's state is (a, b, the third probe's offset, the input's error).
INPUT_SD, SENSOR_SD = 0.2, np.array([0.5, 0.4, 0.6])
A = np.array([[-0.3, 0.5, 0, 0], [-0.4, -0.1, 0, 1], [0, 0, 0, 0], [0, 0, 0, 0]])
H = np.array([[1, 0, 0, 0], [1, 2, 0, 0.5], [1, 2, 1, 0.5]])
WALK = np.diag([0.3, 0.2, 0.02, 0]) ** 2


def problem():
    states = (StateSpec(0, 1, 1, 0.3, jump=1), StateSpec(1, 0, 2, 0.2, jump=2))
    probes = (
        MeasurementSpec(0, 0.5),
        MeasurementSpec(2, 0.4),
        MeasurementSpec(2, 0.6, offset_sd=0.7, offset_walk=0.02),
    )
    return Problem(compile_model(MODEL), (0.0,) * 3, states, (), 1, (InputSpec(2),), probes, 1.0)


def kalman(seed, rows=60):
    """Data drawn from the system, and the exact means, sds and log-likelihood for them."""
    random = np.random.default_rng(seed)
    steps, push = random.choice([0.02, 0.5, 1, 7], rows), random.normal(size=rows)
    x, P = np.array([1.0, 0, 0, 0]), np.diag([1, 2, 0.7, 0]) ** 2
    truth, readings, means, sds, likelihood = random.multivariate_normal(x, P), [], [], [], 0
    for row in range(rows):
        if row:
            van_loan = expm(np.block([[-A, WALK], [np.zeros((4, 4)), A.T]]) * steps[row])
            F = van_loan[4:, 4:].T
            Q = F @ van_loan[:4, 4:]
            x, P, truth = F @ x, F @ P @ F.T + Q, random.multivariate_normal(F @ truth, (Q + Q.T) / 2)
        x[3], P[3], P[:, 3], truth[3] = push[row], 0, 0, random.normal(push[row], INPUT_SD)
        P[3, 3] = INPUT_SD**2
        seen = random.random(3) > 0.3
        y = H @ truth + SENSOR_SD * random.normal(size=3)
        if seen.any():
            S = H[seen] @ P @ H[seen].T + np.diag(SENSOR_SD[seen] ** 2)
            likelihood += multivariate_normal(H[seen] @ x, S).logpdf(y[seen])
            K = P @ H[seen].T @ np.linalg.inv(S)
            x, P = x + K @ (y[seen] - H[seen] @ x), P - K @ S @ K.T
        readings.append(np.where(seen, y, np.nan))
        shown = np.vstack([np.eye(4)[:2], H[1], np.eye(4)[2]])
        means.append(shown @ x)
        sds.append(np.sqrt(np.diag(shown @ P @ shown.T)))
    return block(steps, push[:, None], readings, INPUT_SD), np.array(means), np.array(sds), likelihood


def misses(method, seed):
    """The error of the means in sds, the relative error of the sds, and the error of the log-likelihood."""
    data, means, sds, likelihood = kalman(seed)
    track = Estimator(problem(), replace(method, gate=False)).run(data)
    value, sd = (
        np.column_stack([track.value, track.offset[:, 2]]),
        np.column_stack([track.sd, track.offset_sd[:, 2]]),
    )
    return np.abs(value - means) / sds, np.abs(sd / sds - 1), abs(track.log_likelihood.sum() - likelihood)


@pytest.mark.parametrize("name", FILTERS[:5])
@pytest.mark.parametrize("seed", range(3))
def test_gaussian_filters_are_the_kalman_filter(name, seed):
    mean, sd, likelihood = misses(Method(name, 500, caution_time=1e12), seed)
    assert mean.max() < 2e-3
    assert sd.max() < 1e-3
    assert likelihood < 0.01


@pytest.mark.parametrize("name", ["ehf", "sdhf"])
def test_h_infinity_is_more_cautious_and_tends_to_kalman_as_gamma_grows(name):
    widened = [misses(Method(name, 500, caution_time=tau), 0)[1].mean() for tau in (3, 30, 300, 3000)]
    assert widened[0] > 0.05
    assert all(later < earlier / 4 for earlier, later in zip(widened, widened[1:], strict=False))  # noqa: RUF007


def test_particles_are_within_monte_carlo_error():
    for particles in (500, 8000):
        mean, sd, _ = zip(
            *(misses(Method("particle", particles, seed), seed) for seed in range(3)), strict=True
        )
        # A quarter of the particles are effective at worst, and the offset keeps some 10 rows' errors.
        assert np.sqrt(np.mean(np.square(mean))) < np.sqrt(4 * 10 / particles)
        assert np.sqrt(np.mean(np.square(sd))) < np.sqrt(4 * 10 / (2 * particles))


@pytest.mark.parametrize("name", FILTERS)
def test_an_outlier_is_set_aside_and_a_step_is_followed(name):
    alone = replace(problem(), probes=(MeasurementSpec(0, 0.5),))
    readings = np.zeros((30, 1))
    readings[10], readings[20:] = 50, 20
    track = Estimator(alone, Method(name, 500, caution_time=200)).run(block(0.1, np.zeros((30, 1)), readings))
    assert track.use[10, 0] == SET_ASIDE
    assert np.abs(track.value[5:20, 0]).max() < 0.5
    assert list(track.use[20:23, 0]) == [SET_ASIDE, SET_ASIDE, USED]
    assert track.note[22] == RowFlags.STEP
    assert np.abs(track.value[22:, 0] - 20).max() < 1.5


@pytest.mark.parametrize("name", FILTERS[:5])
def test_an_indefinite_covariance_does_not_stop_a_filter(name):
    data, means, sds, _ = kalman(0)
    estimator = Estimator(problem(), Method(name, 500, caution_time=1e12))
    estimator.run(data)
    saved = estimator.save()
    saved["P"][0, 1] = saved["P"][1, 0] = 1.001 * np.sqrt(saved["P"][0, 0] * saved["P"][1, 1])
    estimator.restore(saved)
    track = estimator.run(data)
    assert np.isfinite(track.value).all()
    assert np.abs(track.value[-1, :2] - means[-1, :2]).max() < sds[-1, :2].min()
