"""What lies between a process and its readings: dead time, means, lag, and noise that is not white."""

import numpy as np
import pytest
from scipy.signal import lfilter

from service.core.errors import UserError
from service.core.results import Quality
from service.pipeline.pipeline import Pipeline
from service.plant.load import FILTERS
from tests.pipeline.tanks import in_pieces, rows_of, run, tank

STEP = np.where(np.arange(60) < 10, 2.0, 4.0)
READ = 'sensors = { c = "probe" }\n'


def mixed(dose, noise=0.0):
    """The tank's exact response, with a residence time of 10 minutes and k = 0.1."""
    keep = np.exp(-0.2)
    return dose[0] / 2 + lfilter([0, 1], [1, -keep], (1 - keep) * (dose - dose[0]) / 2 + noise)


def scores(results, truth, skip=100):
    error = (results["tank.c"] - truth)[skip:]
    return np.sqrt(np.mean(error**2)), np.sqrt(np.mean((error / results["tank.c.sd"][skip:]) ** 2))


def test_a_delay_in_time(tmp_path):
    results = run(tank(tmp_path, "dose = {}", 'delay = "15 min"\nknown = ["timing"]'), dose=STEP)
    np.testing.assert_allclose(results["tank.arriving"], np.where(np.arange(60) < 25, 2, 4))
    np.testing.assert_allclose(results["tank.c"], mixed(results["tank.arriving"]), atol=1e-5)


def test_a_pipe_delays_by_its_volume_over_the_flow(tmp_path):
    stage = 'delay = "100 m3"\nknown = ["timing"]\ninputs = { dose = "dose", flow = "flow" }'
    plant = tank(tmp_path, "dose = {}\nflow = {}", stage)
    for flow, minutes in ((600, 10), (300, 20)):
        assert np.argmax(run(plant, dose=STEP, flow=flow)["tank.arriving"] > 3) == 10 + minutes


def test_a_rough_delay_widens_the_band_around_a_change_and_nowhere_else(tmp_path):
    results = run(tank(tmp_path, "dose = {}", 'delay = "10 min"'), dose=STEP)
    truth = mixed(np.where(np.arange(60) < 25, 2.0, 4.0))  # half as long again
    assert (np.abs(results["tank.c"] - truth) < 3 * results["tank.c.sd"]).all()
    assert results["tank.arriving.sd"][[5, 40]] == pytest.approx(0)


@pytest.mark.parametrize("delay", ["soon", "15", "-3 m3", "2 bar"])
def test_a_delay_that_is_neither(tmp_path, delay):
    with pytest.raises(UserError, match=r'stages\.tank\.delay: write a duration such as "15 min"'):
        tank(tmp_path, "dose = {}", f'delay = "{delay}"')


def test_a_mean_drives_the_period_before_its_row(tmp_path):
    results = run(tank(tmp_path, "dose = { average = true }"), dose=STEP)
    np.testing.assert_allclose(results["tank.c"][:-1], mixed(STEP[1:]), atol=1e-5)


@pytest.mark.parametrize("name", ["ekf", "ukf", "sdf", "particle"])
def test_a_probe_that_lags_and_whose_noise_lasts(tmp_path, name):
    random, dose = np.random.default_rng(0), 2.0 + np.arange(3000) // 40 % 2
    truth, keep = mixed(dose, 0.01 * random.standard_normal(3000)), np.exp(-1 / 20)
    noise = lfilter([np.sqrt(0.9 * (1 - keep**2))], [1, -keep], random.standard_normal(3000))
    reading = (
        1 + lfilter([0.2], [1, -0.8], truth - 1) + 0.03 * (noise + 0.1**0.5 * random.standard_normal(3000))
    )
    found = {}
    for settings in ("", ', lag = "4 min", correlation_time = "20 min"'):
        plant = tank(
            tmp_path, f"dose = {{}}\nprobe = {{ sd = 0.03{settings} }}", READ + "particles = 300", name
        )
        found[bool(settings)] = scores(run(plant, dose=dose, probe=reading), truth)
    assert found[True][1] == pytest.approx(1, abs=0.15)
    assert found[True][0] < found[False][0] / 2


def test_a_held_reading_counts_about_once(tmp_path):
    fresh = 1 + 0.05 * np.random.default_rng(0).standard_normal(100)
    held, once = np.repeat(fresh, 10), np.where(np.arange(1000) % 10, np.nan, np.repeat(fresh, 10))
    plant = tank(tmp_path, "dose = {}\nprobe = { sd = 0.05 }", READ + 'estimate = ["k"]')
    every_row = 1 + 0.05 * np.random.default_rng(0).standard_normal(1000)
    sds = [run(plant, dose=2, probe=probe)["tank.k.sd"][-1] for probe in (every_row, held, once)]
    assert sds[0] < sds[1] < sds[2] < 1.4 * sds[1]


def test_understated_noise_is_measured_and_reported(tmp_path):
    random = np.random.default_rng(0)
    truth = mixed(np.full(2000, 2.0), 0.01 * random.standard_normal(2000))
    plant = tank(tmp_path, "dose = {}\nprobe = { sd = 0.02 }", READ)
    results = run(plant, dose=2, probe=truth + 0.1 * random.standard_normal(2000))
    assert scores(results, truth, 200)[1] == pytest.approx(1, abs=0.2)
    assert np.mean(results["probe.predicted.sd"][200:]) == pytest.approx(0.1, rel=0.15)
    assert (results["tank.quality"][200:] == Quality.UNCERTAIN).all()


@pytest.mark.parametrize("name", FILTERS)
def test_parameters_hold_while_the_stage_is_not_learning(tmp_path, name):
    stage = READ + 'estimate = ["k"]\nlearning = "test > 0.5"\nprocess_noise = { k = 0 }'
    plant = tank(tmp_path, "dose = {}\ntest = {}\nprobe = { sd = 0.02 }", stage, name)
    probe = 2 / 2.4 + 0.02 * np.random.default_rng(0).standard_normal(900)  # k is 0.14
    results = run(plant, dose=2, test=np.arange(900) >= 600, probe=probe)
    assert results["tank.k"][:600] == pytest.approx(0.1, abs=0.004 if name == "particle" else 1e-12)
    assert results["tank.k.sd"][599] == pytest.approx(0.04, rel=0.1)
    assert not results["tank.k.informed"][:600].any()
    assert results["tank.k"][-1] == pytest.approx(0.14, abs=0.01)


@pytest.mark.parametrize("name", ["ukf", "particle"])
def test_blocks_and_restarts_change_none_of_it(tmp_path, name):
    probe = 'probe = { sd = 0.03, lag = "2 min", correlation_time = "9 min", deadband = 0.02, offset = true }'
    stage = 'delay = "50 m3"\nestimate = ["k"]\nparticles = 60\ninputs = { dose = "dose", flow = "flow" }'
    plant = tank(tmp_path, f"dose = {{ average = true }}\nflow = {{}}\n{probe}", READ + stage, name)
    random, dose = np.random.default_rng(0), 2.0 + np.arange(700) // 40 % 2
    readings = np.round(mixed(dose) + 0.03 * random.standard_normal(700), 1)
    rows = rows_of(plant, dose=dose, flow=random.uniform(500, 700, 700), probe=readings)
    np.testing.assert_array_equal(
        in_pieces(plant, rows, (1, 2, 3, 100, 499, 501)), Pipeline(plant).run(rows).data
    )


def test_an_output_that_is_no_number_is_not_good(tmp_path):
    plant = tank(tmp_path, "dose = {}\nprobe = { sd = 0.05 }", READ)
    dose = np.linspace(2, -2, 400)
    results = run(plant, dose=dose, probe=mixed(dose) + 0.05 * np.random.default_rng(0).standard_normal(400))
    undefined, words = (
        np.isnan(results["tank.root"]),
        next(c for c in results.columns if c.field == "reason").words,
    )
    assert 100 < undefined.sum() < 300
    assert (results["tank.quality"][30:150] == Quality.GOOD).all()
    assert (results["tank.quality"][undefined] == Quality.UNCERTAIN).all()
    assert words[int(results["tank.reason"][-1])] == "the model gives no number for root"
