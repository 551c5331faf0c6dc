"""`tune` and `compare`, against simulators whose true noise is known."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.trial import Record, example
from benchmarks.tuning import mistuned
from service.commissioning.scores import SensorScore, StageScore
from service.commissioning.tuning.evaluator import Trial
from service.commissioning.tuning.fit import tune
from service.commissioning.tuning.ranking import compare, ranked
from service.commissioning.tuning.split import take_excerpt
from service.commissioning.tuning.text import describe_tuning
from service.core.errors import UserError
from service.plant.load import FILTERS
from service.simulators import activated_sludge, desalination, drinking_water
from service.simulators.parts import wave
from tests.commissioning.histories import example_in, write_history
from tests.support import softgauge, write_plant


@pytest.fixture(scope="module")
def basin():
    return Record.of(activated_sludge.simulate(5, inflow=wave(900, 250, 1000), lab_every=200), 3000)


def tuned(plant, record):
    return tune(plant, take_excerpt(plant, [record.rows(plant)]))


@pytest.mark.parametrize(("tags", "process"), [(10, 10), (0.1, 0.1), (10, 0.1), (0.1, 10)])
def test_noise_ten_times_off_is_found_again(basin, tags, process):
    plant = tuned(mistuned(example("activated-sludge"), tags, process), basin).plant
    assert plant.tags["substrate"].sd == pytest.approx(1, rel=0.15)
    assert plant.tags["oxygen"].sd == pytest.approx(0.1, rel=0.15)
    unseen = Record.of(activated_sludge.simulate(6), 1500).run(plant)
    assert 0.8 < np.nanmean(unseen["basin.nis"][100:]) < 1.25


def test_a_cascade_is_tuned_stage_by_stage():
    record = Record.of(drinking_water.simulate(5, sd={"ph_filter": 0.15}), 1200)
    tuning = tuned(example("drinking-water", changes={"tags.ph_acid_a.sd": 0.5}), record)
    for tag, truth in (("ph_acid_a", 0.05), ("ph_acid_b", 0.05), ("ph_filter", 0.15)):
        assert tuning.plant.tags[tag].sd == pytest.approx(truth, rel=0.2)
    assert all(0.8 < trial.score.nis < 1.25 for trial in tuning.after.values())


def test_a_quiet_history_does_not_stiffen_a_parameter():
    plant = example("activated-sludge")
    stage = tuned(plant, Record.of(activated_sludge.simulate(5, process_noise=0), 2000)).plant.stages["basin"]
    assert stage.estimated[0].walk >= plant.stages["basin"].estimated[0].walk
    for new, old in zip(stage.states, stage.model.states, strict=True):
        assert new.walk >= (0.3 if new.name in ("S", "C") else 1) * old.walk  # those two are read


def test_what_is_worse_on_the_held_out_rows_is_not_proposed(basin):
    plant = example("activated-sludge", changes={"tags.substrate.sd": 4.0})
    noise = np.where(np.arange(3000) < 2000, 0, np.random.default_rng(1).normal(0, 4, 3000))
    later = tuned(
        plant, replace(basin, readings=basin.readings | {"substrate": basin.readings["substrate"] + noise})
    )
    same = tuned(plant, basin)
    assert same.changes == {"basin": {("tags", "substrate", "sd"): pytest.approx(1, rel=0.1)}}
    assert later.changes == {"basin": {}} and later.plant.settings == plant.settings
    assert "does worse" in describe_tuning(plant, later) and "does worse" not in describe_tuning(plant, same)


def test_held_out_rows_do_not_touch_the_fit(basin):
    plant = example("activated-sludge", changes={"tags.substrate.sd": 8.0})
    noise = np.where(np.arange(3000) < 2000, 0, np.random.default_rng(1).normal(0, 0.6, 3000))
    later = replace(basin, readings=basin.readings | {"substrate": basin.readings["substrate"] + noise})
    assert tuned(plant, later).changes == tuned(plant, basin).changes != {"basin": {}}


def test_the_printed_lines_do_what_they_promise(tmp_path):
    plant = example_in(tmp_path, "desalination", ("relative_sd = 0.01 ", "relative_sd = 0.1 "))
    record, text = Record.of(desalination.simulate(3), 900), plant.path.read_bytes()
    done = softgauge("tune", plant.path, write_history(plant, record))
    assert done.returncode == 0, done.stderr
    assert plant.path.read_bytes() == text
    lines = tomllib.loads(done.stdout.partition("Set these in plant.toml:")[2])
    changes = {
        f"{table}.{name}.{k}": v
        for table in lines
        for name in lines[table]
        for k, v in lines[table][name].items()
    }
    before, after = map(float, re.search(r"mean NIS.*?([\d.]+) +([\d.]+)\n", done.stdout).groups())
    measured = np.nanmean(
        record.run(example("desalination", changes={"tags.permeate_flow.relative_sd": 0.1} | changes))[
            "train.nis"
        ][600:]
    )
    assert before < 0.7 and 0.8 < after < 1.25 and measured == pytest.approx(after, abs=0.006)


def test_the_excerpt_is_bounded_and_splits_where_it_is_told(basin):
    plant = example("activated-sludge")
    rows = basin.rows(plant)
    blocks = [rows[at : at + 250] for at in range(0, 3000, 250)]
    latest = take_excerpt(plant, blocks, most=900)
    assert (latest.rows.time[0], len(latest.rows), latest.split) == (rows.time[2100], 900, 600)
    around = take_excerpt(plant, blocks, split=int(rows.time[1000]), most=900)
    assert (around.rows.time[around.split], len(around.rows), around.split) == (rows.time[1000], 900, 600)
    for options, message in (({"split": int(rows.time[-5])}, "move --split"), ({"split": 0}, "begins after")):
        with pytest.raises(UserError, match=message):
            take_excerpt(plant, blocks, **options)
    with pytest.raises(UserError, match="longer history"):
        take_excerpt(plant, [rows[:30]])


def test_a_plant_without_stages_has_nothing_to_try(tmp_path):
    with pytest.raises(UserError, match="no stage"):
        take_excerpt(write_plant(tmp_path, '[plant]\nperiod = "1 s"\n[tags]\na = {}'), [])


def test_filters_rank_by_prediction_and_equals_by_time():
    errors = np.random.default_rng(1).normal(size=2000)

    def trial(size, sd, seconds, restarts=0):
        score = SensorScore()
        score.add(size * errors, np.full(len(errors), sd))
        return Trial(StageScore({"x": score}), restarts, seconds)

    trials = {
        "overconfident": trial(1, 0.4, 1),
        "inaccurate": trial(2, 2, 1),
        "diverging": trial(1, 1, 1, restarts=5),
        "slow": trial(0.999, 1, 9),
        "quick": trial(1, 1, 2),
    }
    assert list(ranked(trials)) == ["quick", "slow", "diverging", "inaccurate", "overconfident"]


@pytest.mark.slow
def test_compare_scores_each_filter_as_a_replay_with_it_would(basin):
    plant = example("activated-sludge")
    excerpt = take_excerpt(plant, [basin.rows(plant)[:900]])
    trials = compare(plant, excerpt)["basin"]
    assert set(trials) == set(FILTERS)
    for name in ("ehf", "particle"):
        results = Record({tag: v[:900] for tag, v in basin.readings.items()}, {}).run(
            example("activated-sludge", name)
        )
        error = np.abs(results["oxygen.raw"] - results["oxygen.predicted"])[600:]
        assert trials[name].score.sensors["oxygen"].mean_error == pytest.approx(error.mean(), rel=1e-9)


@pytest.mark.slow
def test_the_compare_command(tmp_path):
    plant = example_in(tmp_path, "desalination")
    done = softgauge(
        "compare",
        plant.path,
        write_history(plant, Record.of(desalination.simulate(3), 300)),
        "--split",
        "2026-07-01",
    )
    assert done.returncode == 0, done.stderr
    assert sorted(re.findall(r"^  [1-6]\. (\w+)", done.stdout, re.MULTILINE)) == sorted(FILTERS)
    assert "from 2026-07-01T00:00:00Z" in done.stdout
