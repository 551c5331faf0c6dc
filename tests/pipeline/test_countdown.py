"""`days_to_cleaning`, against simulated membranes and a real train."""

import numpy as np
import pytest

from benchmarks import cleaning
from benchmarks.trial import Record, example
from service.pipeline.pipeline import Pipeline
from service.simulators import desalination
from tests.support import REAL_DATA

COLUMNS = [f"train.days_to_cleaning{end}" for end in ("", ".sd", ".low", ".high")]


def test_a_plant_that_does_not_foul_is_told_no_date_and_stays_good():
    for seed in range(10):
        results = Record.of(desalination.simulate(seed, kfp=0.0, cleaning=0.0), 730).run(
            example("desalination")
        )
        assert all(np.isnan(results[column]).all() for column in COLUMNS)
        assert np.mean(results["train.quality"] == 0) > 0.95


def test_a_plant_that_fouls_is_told_in_time_and_again_straight_after_a_cleaning():
    record = Record.of(desalination.simulate(0), 130)
    days = record.run(example("desalination"))[COLUMNS[0]]
    due = np.argmax(record.truth["train.R"] > cleaning.DUE)
    assert np.isnan(days[:7]).all() and np.isfinite(days[due - 14 :]).all()
    assert (days[due + 7 : 120] == 0).all()
    assert days[125] == pytest.approx((cleaning.DUE - record.truth["train.R"][125]) / 1.147e9, rel=0.3)


def test_membranes_that_are_past_the_limit_are_due_whatever_the_rate():
    samples = desalination.simulate(0, kfp=0.0, cleaning=0.0, clean_resistance=5e11)
    results = Record.of(samples, 20).run(example("desalination"))
    assert all((results[column][3:] == 0).all() for column in COLUMNS)


def test_the_simulated_date_falls_in_its_interval():
    found = cleaning.simulated(range(40))
    assert 0.85 <= found.inside < 0.98  # an interval that never misses says nothing
    assert found.closed == 1 and found.high < 2.5


def test_blocks_and_a_restart_change_nothing():
    plant = example("desalination")
    rows = Record.of(desalination.simulate(1), 300).rows(plant)
    whole, saved, parts = Pipeline(plant).run(rows), {}, []
    for at in range(0, 300, 37):
        pipeline = Pipeline(plant)
        pipeline.restore(saved)
        parts.append(pipeline.run(rows[at : at + 37]))
        saved = pipeline.save()
    for column in COLUMNS:
        np.testing.assert_array_equal(np.concatenate([part[column] for part in parts]), whole[column])


@pytest.mark.slow
@pytest.mark.skipif(not (REAL_DATA / "reuse-ro.csv").exists(), reason="SOFTGAUGE_DATA has no reuse-ro.csv")
@pytest.mark.parametrize("noise", ["example", "model"])
def test_a_real_trains_date_falls_in_its_interval_whatever_the_noise_settings(noise):
    found = cleaning.real(cleaning.real_rows(), noise)
    assert found.inside >= 0.85 and found.closed > 0.9 and found.given > 0.3
