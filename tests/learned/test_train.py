"""What `train` says of a learned stage, what it refuses, and its file."""

import json
import re

import numpy as np
import pytest

from service.commissioning.training import train_plant
from service.core.errors import UserError
from service.core.results import Quality
from service.pipeline.pipeline import Pipeline
from tests.learned.rig import (
    END,
    EVERY,
    INPUTS,
    SPLIT,
    coverage,
    plant_of,
    reasons,
    record,
    rms,
    rows_of,
    run,
    stage,
    train,
)


def test_the_account_and_the_same_file_whatever_the_blocks(tmp_path, trained):
    plant = plant_of(tmp_path)
    rows = rows_of(plant, record(), 0, SPLIT)
    (said,) = train_plant(plant, lambda: (rows[at : at + 500] for at in range(0, SPLIT, 500)))
    assert (tmp_path / "plant.learned.json").read_text() == (
        trained.folder / "plant.learned.json"
    ).read_text()
    assert "120 results of cod_lab, 5.5 h apart" in said and "warning" not in said
    ours, held = map(float, re.search(r"rms error ([\d.]+) mg/L.*held: ([\d.]+) mg/L", said).groups())
    assert held == pytest.approx(rms(np.diff(record()["cod_lab"][:SPLIT:EVERY])[-40:]), rel=0.01)
    assert 1.5 < ours < 0.3 * held
    table = {row[0]: row[1:] for row in re.findall(r"(?m)^  (\w+) +(\d+)% +(\S+) .*?([\d.]+) h", said)}
    assert float(table["flow"][1]) > 0 > float(table["air"][1]) and 2 <= float(table["flow"][2]) <= 3.5
    assert int(table["flow"][0]) > 30


def test_too_few_results_are_refused_and_the_other_stages_are_saved(tmp_path):
    plant = plant_of(tmp_path, stage(), stage("now", "analyser"))
    with pytest.raises(
        UserError, match=r"stages.effluent: the history has 14 usable results of cod_lab.* 15"
    ):
        train(plant, record(), 14 * EVERY)
    assert list(json.loads((tmp_path / "plant.learned.json").read_text())["stages"]) == ["now"]
    assert "has only 15 results" in train(plant, record(), 15 * EVERY)
    before = json.loads((tmp_path / "plant.learned.json").read_text())["stages"]["effluent"]
    with pytest.raises(UserError):
        train(plant, record(), 14 * EVERY)
    assert json.loads((tmp_path / "plant.learned.json").read_text())["stages"]["effluent"] == before


def test_results_from_before_the_inputs_begin_do_not_count(tmp_path):
    columns = record()
    for tag in INPUTS:
        columns[tag][: 50 * EVERY] = np.nan
    assert "70 results of cod_lab" in train(plant_of(tmp_path), columns)


@pytest.mark.parametrize(
    ("still", "message"), [(["cod_lab"], "never changes"), (INPUTS, "none of its inputs")]
)
def test_what_never_changes_is_refused(tmp_path, still, message):
    columns = record()
    columns |= {tag: 0 * columns[tag] + 7.1 for tag in still}
    with pytest.raises(UserError, match=message):
        train(plant_of(tmp_path), columns)


def test_an_absent_input_and_mistyped_results_do_no_harm(tmp_path):
    plant, columns = plant_of(tmp_path), record()
    del columns["ph_inlet"]
    columns["cod_lab"][[10 * EVERY, 50 * EVERY, 100 * EVERY]] *= [10, 1e250, 10]
    columns["air"][[70, 900]] = 1e300, -1e300
    said = train(plant, columns)
    assert "ph_inlet has no readings" in said and "loses" not in said and "far from all others: 1" in said
    truth = columns["truth"][SPLIT:]
    assert rms(run(plant, columns)["effluent.estimate"] - truth) < 0.25 * truth.std()


def test_a_warning_if_it_loses_to_the_last_result(tmp_path):
    columns = record()
    columns["cod_lab"][80 * EVERY :] += (60 + np.arange(END) / 100 - columns["truth"])[80 * EVERY :]
    assert "warning: stage effluent loses to the last result held" in train(plant_of(tmp_path), columns)


def test_samples_from_one_local_hour_vouch_for_that_hour_alone(tmp_path):
    plant, columns = plant_of(tmp_path, plant='timezone = "Asia/Tokyo"'), record()
    quarter = (np.arange(END) + 9 * 4) % 96
    columns["truth"] += 15 * np.sin(2 * np.pi * quarter / 96)
    columns["cod_lab"] = np.where(quarter == 8 * 4, columns["truth"], np.nan)
    assert "the samples of cod_lab were all drawn at 08:00" in train(plant, columns)
    results, near = run(plant, columns), np.abs(quarter[SPLIT:] - 31.5) < 4
    assert (results["effluent.quality"][~near] == Quality.UNCERTAIN).all()
    assert (results["effluent.quality"][near] == Quality.GOOD).mean() > 0.7
    assert np.mean(["this time of day" in each for each in reasons(results)[~near]]) > 0.7
    assert coverage(results, columns["truth"][SPLIT:]) > 0.85


@pytest.mark.parametrize(
    "calculate",
    [
        lambda c: c["cod_lab"] / 1000,
        lambda c: (c["cod_lab"] * c["flow"] / 1000).round(1),
        lambda c: (100 - 100 * c["cod_lab"] / (3 * c["uv_inlet"])).round(1),
    ],
    ids=["another unit", "a load", "a removal"],
)
def test_an_input_that_the_historian_calculates_from_the_target(tmp_path, calculate):
    columns = record()
    columns["derived"] = calculate(columns)
    plant = plant_of(tmp_path, "derived = {}\n", stage(inputs=[*INPUTS, "derived"]))
    assert re.search("warning: cod_lab follows exactly from .*derived", train(plant, columns, 60 * EVERY))


def test_an_input_that_the_plant_file_calculates_from_the_target(tmp_path):
    plant = plant_of(tmp_path, 'load = { formula = "cod_lab * flow" }\n', stage(inputs=[*INPUTS, "load"]))
    assert "warning: stage effluent: load is calculated from the target" in train(plant, record(), 30 * EVERY)
    chained = plant_of(tmp_path, stage(), stage("second", inputs=["effluent.estimate"]))
    assert "effluent.estimate is calculated from the target" in chained.warnings[0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:5000], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"dead_input": [', '"dead_input": [9'), "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "has format 2"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, trained, spoil, message):
    (tmp_path / "plant.learned.json").write_text(spoil((trained.folder / "plant.learned.json").read_text()))
    with pytest.raises(UserError, match=message):
        Pipeline(plant_of(tmp_path))


def test_a_new_training_replaces_a_damaged_file_and_the_saved_state(tmp_path, trained):
    plant, earlier = plant_of(tmp_path), Pipeline(trained)
    earlier.run(rows_of(trained, record(), SPLIT, SPLIT + 10))
    (tmp_path / "plant.learned.json").write_text("{")
    train(plant, record(), 30 * EVERY)
    assert Pipeline(plant).restore(earlier.save()) == ["stage:effluent"]
