"""Short forms of `python -m benchmarks.wastewater`."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.wastewater import goals, real
from benchmarks.wastewater.__main__ import nitrification
from benchmarks.wastewater.plants import DAY, OTHERS, iwa, simulated
from service.core.results import Quality
from service.pipeline.pipeline import Pipeline
from tests.support import real_data


def missed(*findings):
    return [finding for finding in findings if not finding.holds]


@cache
def benchmark(stepped=False):
    real_data("wastewater/bsm2-tags.csv.gz")
    return iwa(stepped)


def test_on_a_simulated_works_the_bands_hold_and_an_inhibition_is_an_episode():
    trial = simulated(OTHERS["cold, loaded"], 7, days=10, inhibited_from=9)
    assert not missed(goals.inhibition(trial, trial.run(trial.basin())))
    # The hours until the loss is seen are 0.6% of the benchmark's rows, and would be 4% of these.
    healthy = trial.first(9)
    results = healthy.run(trial.basin())
    assert not missed(*goals.ammonium(healthy, results, {}), goals.wrong(goals.basin_truth(healthy), results))
    assert np.mean(results["basin.quality"] == Quality.GOOD) > 0.9


def test_on_the_benchmark_ammonium_is_known_where_no_analyser_is():
    trial = benchmark().first(14)
    results = trial.run(trial.basin())
    found = goals.ammonium(trial, results, {1: 0.33, 3: 0.12})
    assert not missed(*found, goals.wrong(goals.basin_truth(trial), results))
    assert not results.episodes


def test_a_zones_efficiency_is_found_under_steps_and_holds_without_them():
    assert not missed(*goals.stepped_zone(benchmark(True).first(4), 2, 2 * DAY))
    assert not missed(*goals.constant_zone(benchmark().first(7), 2))


def test_a_zone_learns_during_a_days_test_and_keeps_what_it_learnt_whatever_the_blocks():
    works = OTHERS["one zone"]
    trial = simulated(works, 3, 3, None, stepped_zones=[1], stepping=lambda row: DAY <= row < 2 * DAY)
    plant = trial.zone(1)
    results = trial.run(plant)
    efficiency, informed = results["zone.efficiency"], results["zone.efficiency.informed"]
    assert (
        not informed[12:DAY].any() and informed[DAY + 72 : 2 * DAY].all() and not informed[-DAY + 48 :].any()
    )
    assert efficiency[DAY - 1] == pytest.approx(0.15, rel=0.02)
    assert efficiency[-1] == pytest.approx(trial.record.truth["basin.efficiency_1"][-1], rel=0.07)

    rows, pieces, saved = trial.record.rows(plant), [], {}
    for start, stop in pairwise([0, 1, DAY + 5, DAY + 6, 2 * DAY + 3, 3 * DAY]):
        pipeline = Pipeline(plant)
        pipeline.restore(saved)
        pieces.append(pipeline.run(rows[start:stop]).data)
        saved = pipeline.save()
    assert_array_equal(np.concatenate(pieces), results.data)


@pytest.mark.slow
def test_every_goal_of_nitrification_on_the_benchmark():
    assert not missed(*nitrification(benchmark(), {1: 0.33, 3: 0.12}, (15, 30)))


@pytest.mark.slow
def test_drift_added_to_a_real_analyser_is_found():
    real_data("aeration-basin.csv")
    plain, drifting = (real.replayed("Boulder", drift, days=42) for drift in (0, 1))
    assert np.mean((drifting["ammonium.offset"] - plain["ammonium.offset"])[-7 * DAY :]) == pytest.approx(
        1, abs=0.15
    )
