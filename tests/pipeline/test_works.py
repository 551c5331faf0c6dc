"""Short forms of `benchmarks.works`: SI on a plant with PHREEQC's chemistry, foreign to the models."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.works.__main__ import misses
from benchmarks.works.drawn import drawn
from benchmarks.works.plant_file import in_own_terms
from benchmarks.works.scoring import commission
from benchmarks.works.simulation import simulate
from benchmarks.works.works import CASES
from service.core.times import MINUTE

QUICK = ("acid/all", "caustic/dead-15")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=() if case in QUICK else pytest.mark.slow)
        for case in CASES
        if not case.startswith("other/")
    ],
)
def test_the_goals_hold(case):
    works = CASES[case]
    assert list(misses(case, commission(works, simulate(works, 0), in_own_terms(works)))) == []


@pytest.mark.slow
def test_tune_does_not_make_the_filter_follow_a_lone_probes_wandering():
    works = replace(drawn(0), coloured_sd=0.03, correlation_time=60, white_sd=0.005, deadband=0, resolution=0)
    record = simulate(works, 0)
    before, after = (commission(works, record, in_own_terms(works), tuned=tuned) for tuned in (False, True))
    assert 20 * MINUTE < after.plant.tags["ph_filter"].correlation_time < 180 * MINUTE
    assert after.scores["filter"].error < before.scores["filter"].error


@pytest.mark.slow
def test_tune_leaves_a_delay_that_the_readings_hardly_show():
    works = CASES["caustic/all"]
    plant = commission(works, simulate(works, 10), in_own_terms(works), tuned=True).plant
    assert 8 * MINUTE < plant.stages["filter"].delay.length < 25 * MINUTE


def test_a_controller_does_not_make_the_pump_seem_dead():
    works = CASES["other/soft"]
    record = simulate(works, 0, days=6)
    results = commission(works, record, in_own_terms(works)).results
    assert (np.abs(results["dosing.pump_gain"] - works.delivery) < 2 * results["dosing.pump_gain.sd"]).all()
    assert record.coverage(results, "dosing.pH0", 1440) > 0.85
