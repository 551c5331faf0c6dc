"""Where the data say nothing, an estimate stays put and its band stays wide."""

import logging
from functools import cache

import numpy as np
import pytest

from benchmarks import drift
from benchmarks.trial import Record, example
from service.core.results import Status
from service.core.rows import Flag
from service.core.snapshot import Snapshot
from service.pipeline.pipeline import Pipeline
from service.plant.load import FILTERS
from tests.pipeline.tanks import rows_of, run, tank

TAGS = "dose = {}\nprobe = { sd = 0.05, offset = { sd = 0.2, limit = 0.1 } }"
CONFOUNDED = 'sensors = { c = "probe" }\nestimate = ["k"]\nparticles = 200'


def steady(rows, noise=0.05):
    return 1 + noise * np.random.default_rng(0).standard_normal(rows)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("noise", [0.015, 0.15])
def test_a_users_model_cannot_separate_a_rate_from_an_offset_at_rest(tmp_path, name, noise):
    results = run(tank(tmp_path, TAGS, CONFOUNDED, name), dose=2, probe=steady(40_000, noise))
    offset, sd = results["probe.offset"], results["probe.offset.sd"]
    assert np.abs(offset[2000:] / sd[2000:]).max() < 2
    assert sd[-1] > 0.8 * sd[2000] > 0.06
    assert not [episode for episode in results.episodes if episode.kind == "offset"]


def test_it_separates_them_as_soon_as_the_dose_moves(tmp_path):
    dose = np.where(np.arange(12_000) < 10_000, 2.0, 2.0 + np.arange(12_000) // 100 % 2 * 2)
    truth = run(tank(tmp_path, "dose = {}"), dose=dose)["tank.c"]
    results = run(tank(tmp_path, TAGS, CONFOUNDED), dose=dose, probe=truth + steady(12_000) - 0.8)
    assert results["probe.offset.sd"][9999] > 0.1
    assert results["probe.offset"][-1] == pytest.approx(0.2, abs=0.02)
    assert results["tank.k"][-1] == pytest.approx(0.1, rel=0.04)


def test_a_parameter_whose_sd_is_at_its_cap_is_still_followed(tmp_path):
    plant = tank(tmp_path, TAGS, CONFOUNDED + "\nprocess_noise = { k = 1e-3, c = 0 }")
    probe = steady(30_000) - 0.1 * (np.arange(30_000) > 29_000) * np.linspace(-29, 1, 30_000)
    assert run(plant, dose=2, probe=probe)["probe.predicted"][-100:].mean() == pytest.approx(0.905, abs=0.015)


def test_an_accepted_level_ends_the_episode_of_an_offset(tmp_path):
    """A moving dose teaches the rate. When the rate then falls at rest, the probe gets the blame."""
    plant, row = tank(tmp_path, TAGS, CONFOUNDED), np.arange(2600)
    dose = np.where(row < 2000, 2.0 + row // 100 % 2 * 2, 2.0)
    truth = run(tank(tmp_path, "dose = {}"), dose=dose)["tank.c"] + 0.3 * (row >= 2200)
    rows = rows_of(plant, dose=dose, probe=truth + steady(2600) - 1)
    assert Pipeline(plant).run(rows)["probe.status"][-1] == Status.SUSPECT
    rows.flags[2400, plant.position["probe"]] = Flag.ACCEPTED
    results = Pipeline(plant).run(rows)
    assert results["probe.status"][-1] == Status.OK
    assert results["probe.predicted"][-1] == pytest.approx(1.3, abs=0.05)
    assert abs(results["tank.c"][-1] - 1.3) < 2 * results["tank.c.sd"][-1]


def test_a_drifted_state_of_format_1_is_widened(tmp_path, caplog):
    """As that release left it: a healthy probe blamed, and the rate off to match, under narrow bands."""
    plant, (sd_c, sd_k) = tank(tmp_path, TAGS, CONFOUNDED), (0.02, 0.008)
    rows = rows_of(plant, dose=2, probe=steady(200))
    pipeline = Pipeline(plant)
    pipeline.run(rows[:100])
    saved = pipeline.save()
    part = Snapshot.from_bytes(saved["stage:tank"])
    along = np.array([-sd_c, sd_k, sd_c, 0])
    drifted = {
        "x": np.array([0.7, 0.1857, 0.3, 0]),
        "P": np.outer(along, along) + np.diag([1e-5, 1e-8, 0, 0]),
    }
    facts = {key: value for key, value in part.facts.items() if key != "names"}
    saved["stage:tank"] = Snapshot(part.fingerprint, {**part.arrays, **drifted}, facts).to_bytes()
    with caplog.at_level(logging.WARNING):
        assert pipeline.restore(saved) == []
    results = pipeline.run(rows[100:])
    assert "widened" in caplog.text
    for name, truth in (("tank.c", 1), ("tank.k", 0.1), ("probe.offset", 0)):
        assert abs(results[name][-1] - truth) < 2 * results[f"{name}.sd"][-1]
    assert results["probe.status"][-1] == Status.OK


def test_understated_noise_blames_no_probe_at_a_start():
    plant = drift.misjudged("drinking-water", "ekf", 1 / 3)
    for seed in range(40):
        start = Record.of(drift.PLANTS["drinking-water"].samples(seed, False), 300)
        assert not drift.outcome(plant, start, 1).blamed, seed


@cache
def record(name, controlled, days):
    return Record.of(drift.PLANTS[name].samples(0, controlled), days * 1440)


@pytest.mark.parametrize("listed", [["k12"], ["k12", "pump_gain", "P0", "M0"]])
def test_a_controller_does_not_mislead_the_parameters_that_a_file_lists(listed):
    """Learned from the loop, k12 would go to 0 ± 0.02, and with the longer list SI would be 7 sd out."""
    changes = {"known": [], "estimate": listed, "initial_sd": {}, "process_noise": {}}
    changes["sensors"] = {"pH": ["ph_acid_a", "ph_acid_b", "ph_acid_c"]}
    plant = example("drinking-water", "ekf", {f"stages.acid.{key}": value for key, value in changes.items()})
    found = drift.outcome(plant, record("drinking-water", True, 10), 10)
    assert found.wrong <= 0.01 and found.good > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("factor", drift.FACTORS)
@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize(("method", "days"), [("ekf", 40), ("ukf", 15), ("particle", 3)])
def test_the_drinking_water_example_for_weeks(method, days, controlled, factor):
    plant = drift.misjudged("drinking-water", method, factor)
    found = drift.outcome(plant, record("drinking-water", controlled, 40), days)
    assert found.wrong <= 0.01
    assert not found.blamed
    assert found.good > 0.9 or factor < 1
