"""`tune` on plants that differ from their model: what it may not do, and the times that it should find."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import cleaning
from benchmarks.trial import Record, example
from service.commissioning.scores import SensorScore, StageScore
from service.commissioning.tuning import stage_fit
from service.commissioning.tuning.deadband import log_probability_of_holding
from service.commissioning.tuning.evaluator import Trial
from service.commissioning.tuning.fit import harm, tune
from service.commissioning.tuning.instruments import disagreement
from service.commissioning.tuning.split import take_excerpt
from service.commissioning.verdicts import verdict_on
from service.core.times import MINUTE
from service.pipeline.pipeline import Pipeline
from service.simulators import activated_sludge, desalination, drinking_water, ph_correction
from service.simulators.parts import alternating, wave
from tests.support import REAL_DATA

ACID_ONLY = {"stages.filter": None, "tags.ph_filter.offset": None, "groups": None}
PROBES = ("ph_acid_a", "ph_acid_b", "ph_acid_c")


def tuned(plant, record, **readings):
    rows = replace(record, readings=record.readings | readings).rows(plant)
    return tune(plant, take_excerpt(plant, [rows]))


@pytest.fixture(scope="module")
def acid():
    return Record.of(drinking_water.simulate(2, acid_dose=alternating(0.1, 0.3, 70)), 1800)


def test_a_gauge_is_not_blamed_for_what_the_model_lacks():
    record = Record.of(desalination.simulate(1), 600)
    unexplained = 1 + 0.25 * np.random.default_rng(1).standard_normal(600)
    plant = example("desalination")
    tuning = tuned(plant, record, feed_pressure=record.readings["feed_pressure"] * unexplained)
    assert 0.2 < tuning.plant.tags["feed_pressure"].sd <= 0.02 * 70
    assert tuning.plant.tags["permeate_flow"].relative_sd <= 0.05


def test_readings_without_noise_do_not_make_an_instrument_perfect():
    tags = tuned(example("desalination"), Record.of(desalination.simulate(1, noise=1e-3), 600)).plant.tags
    assert 0.002 <= tags["permeate_flow"].relative_sd < 0.01
    assert tags["feed_pressure"].sd >= 0.001 * 65


def test_no_sd_is_under_what_rounding_gives():
    record = Record.of(activated_sludge.simulate(1, inflow=wave(900, 250, 300), sd={"substrate": 0.05}), 1500)
    plant = example("activated-sludge", changes={"tags.substrate.sd": 4.0})
    tuning = tuned(plant, record, substrate=2 * np.round(record.readings["substrate"] / 2))
    assert 2 / 12**0.5 <= tuning.plant.tags["substrate"].sd < 2


@pytest.mark.parametrize("stated", [None, "4 min", "200 m3"])
def test_a_dead_time_is_found(acid, stated):
    early = {
        tag: np.append(v[9:], v[-9:]) for tag, v in acid.readings.items() if tag in ("acid_dose", "flow")
    }
    plant = example("drinking-water", changes=ACID_ONLY | {"stages.acid.delay": stated})
    amount, unit = tuned(plant, acid, **early).plant.stages["acid"].settings.delay.split()
    assert float(amount) == pytest.approx({"min": 9, "m3": 9 * 50}[unit], rel=0.2)
    assert (unit == "m3") == (stated == "200 m3")


def noisy_probes(record, sd, periods, deadband=0.0):
    truth, keep = record.truth["acid.pH"], np.exp(-1 / periods)
    shocks = np.random.default_rng(1).standard_normal((3, len(truth)))
    read = truth + sd * np.sqrt(1 - keep**2) * lfilter([1], [1, -keep], shocks)
    for last, new in pairwise(read.T):
        new[:] = np.where(np.abs(new - last) < deadband, last, new)
    return dict(zip(PROBES, read, strict=True))


def test_a_correlation_time_is_found(acid):
    plant = example("drinking-water", changes=ACID_ONLY)
    probe = tuned(plant, acid, **noisy_probes(acid, 0.05, 8)).plant.tags["ph_acid_b"]
    assert 4 * MINUTE < probe.correlation_time < 16 * MINUTE
    assert probe.sd == pytest.approx(0.05, rel=0.3)


def test_no_probe_is_given_more_noise_than_it_differs_by_from_the_others(acid):
    white = np.random.default_rng(2).normal(0, 0.015, (3, 1800))
    probes = {tag: v + w for (tag, v), w in zip(noisy_probes(acid, 0.015, 20).items(), white, strict=True)}
    lasting = {f"tags.{tag}.correlation_time": "2 h" for tag in PROBES}
    tuning = tuned(example("drinking-water", changes=ACID_ONLY | lasting), acid, **probes)
    for tag in PROBES:
        assert tuning.plant.tags[tag].sd == pytest.approx(np.hypot(0.015, 0.015), rel=0.3)


def test_three_probes_show_each_ones_noise_whatever_the_process_does():
    random = np.random.default_rng(1)
    a, b, c = np.cumsum(random.normal(size=20_000)) + random.normal(0, [[1], [2], [3]], (3, 20_000))
    b[::7] = np.nan
    assert disagreement(a, [b, c]) == pytest.approx(1, rel=0.1)
    assert disagreement(c, [a, b]) == pytest.approx(3, rel=0.1)
    assert disagreement(a, [b]) == pytest.approx(5**0.5, rel=0.1)


@pytest.mark.parametrize(("sd", "periods"), [(0.05, 30), (0.025, 0.01)])
def test_behind_a_deadband_noise_that_lasts_is_told_from_white_noise(sd, periods):
    record = Record.of(drinking_water.simulate(2), 7200)  # noise that lasts shows its size slowly
    stated = {f"tags.{tag}.{key}": size for tag in PROBES for key, size in (("deadband", 0.07), ("sd", 0.2))}
    plant = example("drinking-water", changes=ACID_ONLY | stated)
    probes = noisy_probes(record, sd, periods, 0.07)
    tuning = tuned(plant, record, **probes)
    for tag in PROBES:
        assert 0.8 * sd < tuning.plant.tags[tag].sd < 2 * sd  # the readings that pass are the farthest
        found = (tuning.plant.tags[tag].correlation_time or 0) / MINUTE
        assert periods / 2 < found < 2 * periods if periods > 1 else not found
    assert verdict_on(tuning.after["acid"].score).word == "consistent"
    again = tuned(tuning.plant, record, **probes)
    assert not again.all_changes
    assert not again.withheld


def test_the_search_may_begin_amid_held_readings(acid, monkeypatch):
    monkeypatch.setattr(stage_fit, "SEARCH_ROWS", 500)
    probes = noisy_probes(acid, 0.02, 0.01)
    probes["ph_acid_a"] = np.repeat(probes["ph_acid_a"][::9], 9)
    tuning = tuned(example("drinking-water", changes=ACID_ONLY), acid, **probes)
    assert tuning.plant.tags["ph_acid_b"].sd == pytest.approx(0.02, rel=0.2)


def test_the_probability_of_holding_is_how_often_a_deadband_holds():
    readings = np.random.default_rng(1).normal(7.0, 0.02, 100_000)
    held = np.array([7.0, 6.98, 7.06])
    often = np.mean(np.abs(readings[:, None] - held) < 0.03, axis=0)
    assert np.exp(log_probability_of_holding(held - 7.0, 0.02, 0.03)) == pytest.approx(often, abs=0.005)


def test_right_settings_are_left_alone_but_for_chance():
    plant = example("drinking-water", changes=ACID_ONLY)
    records = (Record.of(drinking_water.simulate(seed), 1500) for seed in range(6))
    assert sum(len(tuned(plant, record).all_changes) for record in records) <= 2  # of 36 settings


def test_only_the_lab_moves_the_walk_of_what_only_the_lab_sees():
    plant, key = example("drinking-water", changes=ACID_ONLY), ("stages", "acid", "process_noise", "Ca")
    wrong_ph = drinking_water.simulate(1, raw_p=wave(-0.05, 0.04, 500), lab_every=100)
    assert key not in tuned(plant, Record.of(wrong_ph, 1800)).all_changes
    calcium = 2 + np.cumsum(0.01 * np.random.default_rng(1).standard_normal(1800))
    wandering = drinking_water.simulate(1, calcium=calcium.__getitem__, lab_every=100)
    assert tuned(plant, Record.of(wandering, 1800)).all_changes[key] == pytest.approx(0.01, rel=0.5)


def test_better_readings_do_not_make_up_for_worse_lab_results():
    def trial(of_probe, of_lab):
        stage = example("activated-sludge").stages["basin"]
        score = StageScore({sensor.tag: SensorScore() for sensor in stage.sensors})
        score.sensors["oxygen"].add(np.full(1000, of_probe), np.full(1000, of_probe))
        score.sensors["biomass_lab"].add(np.full(5, of_lab), np.full(5, 10.0))
        return Trial(score, 0, 0.0)

    stage = example("activated-sludge").stages["basin"]
    assert not harm(stage, trial(0.2, 6.0), trial(0.1, 6.0))
    assert "biomass_lab rises" in harm(stage, trial(0.2, 6.0), trial(0.1, 9.0))


@pytest.mark.slow
def test_si_is_no_worse_on_a_realistic_works():
    plant, record = example("ph-correction"), Record.of(ph_correction.simulate(4), 8 * 1440)
    tuning = tune(plant, take_excerpt(plant, [record.rows(plant)[: 4 * 1440]]))
    assert all(0.03 / 12**0.5 <= tuning.plant.tags[f"ph_{each}"].sd < 0.05 for each in "abc")
    before, results = record.run(plant), record.run(tuning.plant)
    for stage in plant.stages:
        errors = [record.error(each, f"{stage}.SI", 4 * 1440) for each in (before, results)]
        assert errors[1] < 1.1 * errors[0]
        assert record.coverage(results, f"{stage}.SI", 4 * 1440) > 0.9
        assert np.mean(results[f"{stage}.quality"] == 0) > 0.8


@pytest.mark.skipif(not (REAL_DATA / "reuse-ro.csv").exists(), reason="SOFTGAUGE_DATA has no reuse-ro.csv")
@pytest.mark.parametrize("feed", ["stage1_feed_conductivity", "stage2_concentrate_conductivity"])
def test_a_real_trains_gauges_and_permeability_stay_plausible_with_any_feed_signal(feed):
    rows = cleaning.real_rows()
    plant = example("reuse-ro", changes={"stages.stage1.inputs.feed_conductivity": feed})
    tuning = tune(plant, take_excerpt(plant, [rows]))
    results = Pipeline(tuning.plant).run(rows)
    for stage in cleaning.AREAS:
        assert 0.1 <= tuning.plant.tags[f"{stage}_feed_pressure"].sd <= 3  # psi
        assert np.nanmin(results[f"{stage}.A.sd"] / results[f"{stage}.A"]) >= 0.02
        if feed == "stage1_feed_conductivity":
            assert np.nanmedian(np.abs(results[f"{stage}.A"] / cleaning.inverted(results, stage) - 1)) < 0.02
