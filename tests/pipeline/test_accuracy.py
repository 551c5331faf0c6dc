"""The shipped examples against simulated plants whose truth is known, and against one real plant."""

import numpy as np
import pytest

from benchmarks import accuracy
from benchmarks.studies import rms
from benchmarks.trial import Record, example
from service.core.results import Quality
from service.pipeline.pipeline import Pipeline
from service.simulators import crystallizer, desalination, drinking_water
from service.sources.files.history import History
from tests.support import real_data


@pytest.mark.parametrize(("name", "lab"), [("ekf", True), ("ukf", True), ("ekf", False)])
def test_drinking_water_as_shipped(name, lab):
    k12, k3, states, good = accuracy.first_day(name, range(30), lab)
    assert k12 < 0.006
    assert k3 < 0.2
    assert states < 0.01
    assert good > 0.98


def test_particles_with_offsets_follow_the_ekf():
    """Thirty runs with particles take a minute, so that figure is the benchmark's."""
    for seed in range(2):
        record = Record.of(drinking_water.simulate(seed), 1440)
        ekf, particle = (record.run(example("drinking-water", name)) for name in ("ekf", "particle"))
        for series in ("acid.k12", "filter.k3", "filter.SI", "ph_acid_a.offset"):
            assert rms(((particle[series] - ekf[series]) / ekf[f"{series}.sd"])[720:]) < 0.7
            assert particle[f"{series}.sd"][-1] == pytest.approx(ekf[f"{series}.sd"][-1], rel=0.4)


@pytest.mark.parametrize(
    ("name", "plants", "lab"), [("ekf", 8, True), ("ekf", 8, False), ("particle", 2, True)]
)
def test_a_lone_probe_that_reads_high(name, plants, lab):
    index, k3, index_inside, k3_inside, offset = accuracy.high_probe(name, range(plants), lab)
    assert index < 0.03
    assert k3 < 0.2
    assert min(index_inside, k3_inside) >= 0.85
    assert offset == pytest.approx(0.15, abs=0.02)


def test_slower_growth_is_learnt_from_a_daily_lab_value():
    biomass, growth, *_ = accuracy.slow_growth("ekf", range(4))
    assert biomass < 5
    assert growth < 0.05


@pytest.mark.parametrize("name", ["ekf", "ukf", "particle"])
@pytest.mark.parametrize("efficiency", [0.5, 1.0], ids=["poor cleaning", "new membranes"])
def test_an_unlogged_cleaning_is_noticed_within_three_samples(name, efficiency):
    for seed in range(5):
        plant = desalination.simulate(seed, cleanings_logged=False, cleaning_efficiency=efficiency)
        record = Record.of(plant, 200)
        results = record.run(example("desalination", name))
        assert np.abs(results["train.R"] / record.truth["train.R"] - 1)[122:].max() < 0.07
        assert results["train.kfp"][-1] == pytest.approx(3.5e9, rel=0.15)


def test_a_logged_cleaning_is_used_on_its_day():
    record = Record.of(desalination.simulate(0), 125)
    results = record.run(example("desalination"))
    assert record.error(results, "train.R", 120, relative=True) < 0.04
    assert results["permeate_flow.predicted"][120] == pytest.approx(481, rel=0.03)


def test_a_new_batch_restarts_the_states_and_keeps_the_kinetics():
    record = Record.of(crystallizer.simulate(0, kg=1.5e-9, kb=3.5e18), 2 * 4601)
    results = record.run(example("crystallizer"))
    assert results["vessel.m0"][4600] > 1e7
    assert (results["vessel.m0"][4601], results["vessel.L"][4601]) == pytest.approx((0, 150e-6), abs=1e-6)
    assert results["vessel.kg"][4601] == pytest.approx(results["vessel.kg"][4600], rel=1e-3)
    assert results["vessel.kg"][-1] == pytest.approx(1.5e-9, rel=0.15)
    assert record.error(results, "vessel.m3", -1, relative=True) < 0.01
    assert record.error(results, "vessel.supersaturation", 4700) < 1e-3


@pytest.mark.parametrize("name", ["ekf", "ukf", "particle"])
def test_a_real_membrane_plant(name):
    plant = example("reuse-ro", name)
    (rows,) = History(plant, [real_data("reuse-ro.csv")]).rows()
    results, day = Pipeline(plant).run(rows), rows.time.astype("datetime64[us]")
    flow, pressure = results["stage1_permeate_flow.raw"], results["stage1_feed_pressure.raw"]
    stopped, running = (flow <= 1200) | (pressure <= 90), (flow > 1200) & (pressure > 90)
    by_inversion = {
        ("2020-01-01", "2020-03-31"): (2.43, 2.33),
        ("2021-01-01", "2021-03-31"): (2.05, 2.04),
        ("2022-08-15", "2022-09-10"): (3.06, 2.56),
        ("2022-10-20", "2022-10-31"): (2.81, 1.16),
    }
    for (first, last), expected in by_inversion.items():
        days = running & (day >= np.datetime64(first)) & (day <= np.datetime64(last))
        assert [np.median(results[f"stage{n}.A"][days]) for n in (1, 2)] == pytest.approx(expected, rel=0.03)
    for stage in ("stage1", "stage2"):
        np.testing.assert_array_equal(results[f"{stage}.quality"] == Quality.IDLE, stopped)
        assert np.isnan(results[f"{stage}.permeate_flow"][stopped]).all()
        assert (results[f"{stage}.quality"][running] == Quality.GOOD).mean() > 0.9
