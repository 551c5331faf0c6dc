"""The works of the `ph-correction` example: its water against PHREEQC, and the product against it."""

import numpy as np
import pytest

from benchmarks.trial import Record, example
from service.simulators import ph_correction
from service.simulators.speciation import Water


@pytest.mark.parametrize(
    ("alkalinity", "ph", "celsius", "ions", "p", "si", "ionic_strength"),
    [
        (2.598, 8.3, 12, (1.5, 0, 0), 0.0137, 0.648, 5.40),
        (2.598, 8.3, 12, (1.5, 0.8, 1.2), 0.0181, 0.576, 8.70),
        (0.999, 7.0, 5, (0.5, 0.1, 0.1), -0.3080, -1.592, 2.87),
        (4.996, 7.5, 20, (2.5, 1, 1.5), -0.3042, 0.370, 12.59),
    ],
)
def test_the_water_agrees_with_phreeqc(alkalinity, ph, celsius, ions, p, si, ionic_strength):
    calcium, *others = ions
    found = Water(*others, salt=1).solve(alkalinity, calcium, celsius, ph=ph)
    assert alkalinity - found.carbon == pytest.approx(p, abs=0.003)
    assert found.si == pytest.approx(si, abs=0.015)
    assert found.ionic_strength == pytest.approx(ionic_strength, rel=0.03)
    again = Water(*others, salt=1).solve(alkalinity, calcium, celsius, carbon=found.carbon)
    assert (again.ph, again.si) == pytest.approx((ph, found.si), abs=1e-3)


@pytest.fixture(scope="module")
def record():
    return Record.of(ph_correction.simulate(3), 4 * 1440)


def test_it_has_what_a_real_works_has(record):
    read, true = record.readings, record.truth
    moves = np.abs(np.diff(read["ph_a"]))
    assert np.mean(moves == 0) > 0.8 and moves[moves > 0].min() == pytest.approx(0.03)
    error = read["ph_a"] - true["ph_a"]
    assert error.mean() == pytest.approx(0.03, abs=0.01) and np.corrcoef(error[10:], error[:-10])[0, 1] > 0.4
    assert 7.55 < true["dosing.pH"].min() < true["dosing.pH"].max() < 7.95  # the controller holds it
    assert true["dosing.M0"].std() > 0.02 and np.isfinite(read["alkalinity"]).sum() == 4


def test_si_is_honest_with_the_plant_file_as_shipped(record):
    results = record.run(example("ph-correction"))
    for stage, most in (("dosing", 0.03), ("filter", 0.04)):
        assert record.error(results, f"{stage}.SI", 1440) < most
        assert record.coverage(results, f"{stage}.SI", 1440) > 0.9
        assert results[f"{stage}.SI.sd"][1440:].mean() < 0.06
        assert np.mean(results[f"{stage}.quality"] == 0) > 0.8
    assert not [episode for episode in results.episodes if episode.alarm]
