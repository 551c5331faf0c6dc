"""What the report says that the data could not tell."""

import numpy as np

from benchmarks.trial import Record, example
from service.commissioning.scores import SensorScore, StageScore
from service.commissioning.separation import left_open
from service.commissioning.verdicts import verdict_on
from service.pipeline.pipeline import Pipeline
from service.simulators import activated_sludge, drinking_water


def said(plant, samples, stage):
    pipeline = Pipeline(plant)
    assert left_open(pipeline) == {}
    pipeline.run(Record.of(samples, 3000).rows(plant))
    return " ".join(left_open(pipeline)[stage])


def test_at_rest_a_lone_probes_offset_passes_for_nitrification():
    samples = drinking_water.simulate(1, flow=1500, acid_dose=0.3, ammonium=0.02)
    text = said(example("drinking-water"), samples, "filter")
    assert "k3" in text and "the offset of ph_filter" in text


def test_a_constant_without_effect_keeps_its_prior():
    samples = drinking_water.simulate(1, ammonium=0.0, process_noise=0)
    assert "k3" in said(example("drinking-water"), samples, "filter").partition("say little about")[2]


def test_a_constant_that_the_lab_reads_is_not_left_open():
    plant = example("drinking-water", changes={"stages.acid.initial_sd.Ca": 0.5})
    assert "Ca (" not in said(plant, drinking_water.simulate(1), "acid")
    assert "Ca (" in said(plant, drinking_water.simulate(1, lab_every=10_000), "acid")


def test_without_the_lab_growth_rate_passes_for_biomass():
    plant = example("activated-sludge", changes={"stages.basin.sensors.X": None})
    text = said(plant, activated_sludge.simulate(1), "basin")
    assert "cannot separate X (biomass) and mu_max" in text


def test_a_consistent_stage_is_not_vouched_for():
    score = SensorScore()
    score.add(np.random.default_rng(1).normal(size=2000), np.ones(2000))
    verdict = verdict_on(StageScore({"ph": score}), example("drinking-water").stages["filter"])
    assert verdict.word == "consistent" and "does not vouch for SI" in verdict.headline
