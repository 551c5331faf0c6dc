"""The mathematics, against Gaussian-process regression written out, and on plants whose answer is known."""

import numpy as np
import pytest
from scipy import signal, stats

from filters.learned.estimator import Estimator, rows_of
from filters.learned.evidence import Evidence, fit_variances
from filters.learned.records import CLOCK, FIXED, WANDERING, Block, Timeouts, Use
from filters.learned.survey import Task
from filters.learned.training import train

A_DAY = 96


def block_of(x, y):
    row, nothing = np.arange(len(y)), np.zeros(x.shape)
    use = np.where(np.isnan(y), Use.NONE, Use.LEARN).astype(np.uint8)
    return Block(
        row, row % A_DAY / A_DAY, row < 0, x, nothing, nothing > 0, y, 0.0 * row, use, row < 0, np.nan * row
    )


def fitted(x, y, split, **settings):
    task = Task(Timeouts(np.zeros(x.shape[1], int), 100, 1000), A_DAY / 24, True, **settings)
    block = block_of(x, y)
    fit = train(lambda: [rows_of(block, slice(split))], task)
    return fit, Estimator(fit.parts, task.timeouts).run(rows_of(block, slice(split, None)))


def sampled(y, every, sd, random):
    return np.where(np.arange(len(y)) % every, np.nan, y + random.normal(0, sd, len(y)))


def test_the_kernel_is_gaussian_process_regression():
    random = np.random.default_rng(0)
    x = signal.lfilter([0.3], [1, -0.9], random.normal(size=(1500, 3)), axis=0)
    y = sampled(
        signal.lfilter([0.2], [1, -0.8], x @ [2, -1, 0]) + np.sin(np.arange(1500) / 200), 13, 0.3, random
    )
    y[1000:] = np.nan
    fit, out = fitted(x, y, 1000)
    model, specs, rows = fit.parts.model[0], fit.parts.specs, fit.results.row
    assert not model.scaling.root and not model.dead_strides.any()

    taps = [(x.clip(specs["low"], specs["high"]) - specs["mean"]) / specs["scale"]]
    for tau in 2.0 ** np.arange(7):
        taps.append(taps[0][0] + signal.lfilter([1], [1 + tau, -tau], taps[-1] - taps[0][0], axis=0))
    f = np.stack(taps, axis=2).reshape(1500, -1) - fit.parts.feature_mean[:-4]
    S, row = f @ fit.parts.loadings[:, :-4].T, np.arange(1500)
    apart, angle = np.abs(row[:, None] - row), 2 * np.pi * (row[:, None] - row) / A_DAY
    K = 1 + sum(
        theta * np.exp(-apart / (13 * n)) for theta, n in zip(model.prior[1:4], (1, 8, 64), strict=True)
    )
    K += model.prior[CLOCK] * sum(np.cos(n * angle) / n**2 for n in (1, 2, 3))
    K += (
        S
        @ S.T
        * (model.prior[FIXED] + model.prior[WANDERING] * model.wandering_scale**2 * np.exp(-apart / 390))
    )
    # The lags start cold, which makes the first result's noise a little larger.
    noise = np.full(len(rows), model.noise)
    noise[0] += 2 * specs["effect_sd"] ** 2 @ specs["recovery"]
    noise[1:] += [2 * specs["effect_sd"] ** 2 @ specs["recovery"] ** (r + 1) for r in rows[1:]]
    gain = np.linalg.solve(K[np.ix_(rows, rows)] + np.diag(noise), K[rows, 1000:]).T
    mean = model.scaling.centre + gain @ (y[rows] - model.scaling.centre)
    band = fit.parts.state[0].belief.band
    band += max(1 - band, 0) * (1 - np.exp(-0.05 * np.maximum((row[1000:] - rows[-1]) / 13 - 1, 0)))
    variance = band * (K.diagonal()[1000:] - (gain * K[1000:, rows]).sum(axis=1) + model.noise)
    unclamped = ((x >= specs["low"]) & (x <= specs["high"])).all(axis=1)[1000:]
    assert out.estimate == pytest.approx(mean, abs=1e-7)
    assert out.sd[unclamped] == pytest.approx(model.scaling.scale * np.sqrt(variance[unclamped]), abs=1e-6)


def test_the_variances_found_are_those_of_the_largest_likelihood():
    random, row = np.random.default_rng(1), np.arange(300)
    G = np.exp(-np.abs(row[:, None] - row) / 8)
    u = random.multivariate_normal(np.zeros(300), 0.6 * G + 0.2 * np.eye(300))
    evidence = Evidence(u, [G], [0.1, 0.1], np.zeros(300), np.zeros(1))
    fit_variances(evidence)

    def likelihood(noise, theta):
        return stats.multivariate_normal(cov=1 + theta * G + noise * np.eye(300)).logpdf(u)

    best = likelihood(*evidence.theta)
    assert all(likelihood(*evidence.theta * by) < best for by in ([0.8, 1], [1.25, 1], [1, 0.8], [1, 1.25]))


@pytest.mark.parametrize(("delay", "every", "pole"), [(12, 10, 0.5), (90, 192, 0.95)])
def test_plug_flow_is_found_as_a_dead_time(delay, every, pole):
    random, count = np.random.default_rng(2), 200 * every
    x = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], random.normal(size=(count, 3)), axis=0)
    truth = 2 * np.roll(x[:, 1], delay) - 0.5 * x[:, 0]
    fit, out = fitted(x, sampled(truth, every + 1, 0.1, random), count // 2)
    first, second, third = fit.influences
    assert second.is_dead_time and second.delay == delay and first.delay <= 3
    assert (first.gain, second.gain) == pytest.approx((-0.5, 2), abs=0.2) and third.share < 0.05
    assert np.std(out.estimate - truth[count // 2 :]) < 0.2 * truth.std()


def test_the_gain_and_the_delay_of_a_tank():
    random = np.random.default_rng(3)
    x = signal.lfilter([0.2], [1, -0.98], random.normal(size=(8000, 2)), axis=0)
    truth = signal.lfilter([3 / 21], [1, -20 / 21], x[:, 0])
    fit, out = fitted(10 * x + 50, sampled(truth, 25, 0.1, random), 6000)
    assert fit.influences[0].gain == pytest.approx(0.3, rel=0.1)
    assert fit.influences[0].delay == pytest.approx(20 * np.log(2), rel=0.25)
    assert np.corrcoef(out.effects[:, 0], truth[6000:])[0, 1] > 0.99 > 20 * out.effects[:, 1].std()


def test_held_out_figures_do_not_flatter_inputs_that_say_nothing():
    random = np.random.default_rng(4)
    fit, _ = fitted(random.normal(size=(91, 60)), random.normal(size=91), 90)
    assert fit.held_out.count == 30 and fit.held_out.rmse > 0.85
    assert fit.held_out.held_rmse == pytest.approx(np.sqrt(np.mean(np.diff(fit.results.y)[-30:] ** 2)))
