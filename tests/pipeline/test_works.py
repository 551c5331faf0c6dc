"""Short forms of `benchmarks.works`: SI on a plant with PHREEQC's chemistry, foreign to the models."""

import numpy as np
import pytest

from benchmarks.works.__main__ import misses
from benchmarks.works.plant_file import in_own_terms
from benchmarks.works.scoring import commission
from benchmarks.works.simulation import simulate
from benchmarks.works.works import CASES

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


def test_a_controller_does_not_make_the_pump_seem_dead():
    works = CASES["other/soft"]
    record = simulate(works, 0, days=6)
    results = commission(works, record, in_own_terms(works)).results
    assert (np.abs(results["dosing.pump_gain"] - works.delivery) < 2 * results["dosing.pump_gain.sd"]).all()
    assert record.coverage(results, "dosing.pH0", 1440) > 0.85
