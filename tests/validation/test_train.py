"""`train`: what it copes with, what it reports, and the file that it writes."""

import json

import numpy as np
import pytest

from service.cli.train import train
from service.commissioning.train import train_groups
from service.commissioning.train_report import describe
from service.core.errors import UserError
from service.core.results import Status
from service.core.times import iso
from service.pipeline.pipeline import Pipeline
from service.pipeline.validation.trained import load_trained, trained_path
from service.pipeline.validation.validator import Validator
from service.store.store import Store
from tests.support import softgauge
from tests.validation.rig import (
    MIXED,
    PROBES,
    START,
    alarm,
    mixed,
    plant_of,
    probes,
    rows_of,
    trained,
    validate,
    wandering,
)


def report(plant, x):
    return describe(plant, train_groups(plant, [rows_of(plant, x)]))


def test_train_then_replay_names_and_rebuilds(tmp_path):
    plant = plant_of(tmp_path, PROBES, PROBES)
    x = probes(0, 2400)[0]
    x[2200:, 1] += 0.5
    lines = [f"{iso(time)},{a},{b},{c}" for time, (a, b, c) in zip(rows_of(plant, x).time, x, strict=True)]
    history, out = tmp_path / "history.csv", tmp_path / "out.csv"
    history.write_text("\n".join(["time,a,b,c", *lines]))
    done = softgauge("train", plant.path, history, "--end", iso(START + 2000 * plant.period))
    assert done.returncode == 0 and "2,000 complete rows" in done.stdout and "too short" in done.stdout
    assert softgauge("replay", plant.path, history, "--out", out).returncode == 0
    header, *_, last = (line.split(",") for line in out.read_text().splitlines())
    last = dict(zip(header, last, strict=True))
    assert (last["a.status"], last["b.status"], float(last["g.alarm"])) == ("ok", "rebuilt", 1)


def test_a_period_of_the_store(tmp_path, capsys):
    plant = plant_of(tmp_path, PROBES, PROBES)
    pipeline = Pipeline(plant)
    with Store.open(plant) as store:
        store.append(pipeline.run(rows_of(plant, probes(0, 1000)[0])), pipeline.save())
    train(plant.path, store=True, start=iso(START + 400 * plant.period))
    assert "600 complete rows" in capsys.readouterr().out
    assert load_trained(plant)["g"].start == START + 400 * plant.period
    with pytest.raises(UserError, match="widen --start"):
        train(plant.path, store=True, start="2031-01-01")
    with pytest.raises(UserError, match="one source"):
        train(plant.path)


def test_gaps_outliers_and_faults_in_the_history_do_not_blunt_it(tmp_path):
    clean = mixed(0, 10_000)[0]
    dirty = clean.copy()
    dirty[np.random.default_rng(0).random(dirty.shape) < 0.02] = np.nan
    dirty[2000:2600], dirty[::500, 1], dirty[7000:7400, 5] = np.nan, -9999, dirty[6999, 5]
    dirty[5000:5200, 3] += 20
    plant = plant_of(tmp_path, MIXED, MIXED)
    before, after = (train_groups(plant, [rows_of(plant, x)]).groups["g"].fits[0] for x in (clean, dirty))
    assert after.smallest_drift == pytest.approx(before.smallest_drift, rel=0.3)
    assert after.model.sensors["stationary"].all()


def test_the_report_is_true_on_new_data(tmp_path):
    plant = plant_of(tmp_path, MIXED, MIXED)
    (fit,) = train_groups(plant, [rows_of(plant, mixed(0, 10_000)[0])]).groups["g"].fits
    for share, status in ((0.3, Status.OK), (2.0, Status.REBUILT)):
        x = mixed(1, 3000)[0]
        result = validate(plant, x + np.eye(6)[2] * share * fit.smallest_drift[2])
        assert (result.status[500:, 2] == status).mean() > 0.95
    assert (result.value - x)[500:, 2].std() == pytest.approx(fit.rebuilt_sd[2], rel=0.1)


def test_copied_and_calculated_tags_are_found_and_vouch_for_nothing(tmp_path):
    tags = ("total", "one", "two", "level", "copy", "load")
    one, two, level = (wandering(0, 6000, 3) * [50, 80, 0.2] + [400, 900, 3]).T
    x = np.column_stack([one + two + 4.5, one, two, level, level, 0.024 * one * level])
    x[1000:2200, 0] += 100 + one[1000:2200] / 3
    plant = plant_of(tmp_path, tags, tags)
    text = report(plant, x)
    assert "total is largely calculated as one + two + 4.5, exactly so in 80%" in text
    assert "copy is a copy of level" in text and "load is calculated as 0.024 * one * level" in text
    assert "named and rebuilt" not in text
    result = validate(plant, x)
    assert alarm(result)[1005:2200].all() and not alarm(result)[2220:].any()


@pytest.mark.parametrize(("noise", "digits"), [(0.01, 2), (0.002, 2), (0.002, 6), (0.05, 1)])
def test_close_or_coarse_probes_are_not_taken_for_copies(tmp_path, noise, digits):
    x = 7 + 0.5 * wandering(0, 4000, 1) + np.random.default_rng(1).normal(0, noise, (4000, 3))
    assert load_trained(trained(tmp_path, x.round(digits)))["g"].formulas == ()


def test_groups_are_suggested(tmp_path):
    x = np.column_stack([probes(0, 4000)[0], wandering(1, 4000, 2)])
    text = report(plant_of(tmp_path, [*PROBES, "d", "e", "f"]), np.column_stack([x, x[:, 3]]))
    assert 'tags = ["a", "b", "c"]' in text and text.count("tags =") == 1 and "f is a copy of d" in text
    assert "c could be added to group g" in report(plant_of(tmp_path, PROBES, ("a", "b")), x[:, :3])


@pytest.mark.parametrize("rows", [1, 5, 49, 60, 200])
def test_a_short_history_warns_and_succeeds(tmp_path, rows):
    plant = plant_of(tmp_path, PROBES, PROBES)
    assert "too short" in report(plant, probes(0, rows)[0])
    assert alarm(validate(plant, probes(1, 2000)[0])).mean() < 0.05


def test_constant_and_empty_tags_are_left_to_the_simple_checks(tmp_path):
    tags = (*PROBES, "setpoint", "lab")
    plant = plant_of(tmp_path, tags, tags)
    x = np.column_stack([probes(0, 3000)[0], np.full(3000, 5.0), np.full(3000, np.nan)])
    text = report(plant, x)
    assert "setpoint never changes" in text and "lab has too few readings" in text
    x[1000:, 3] = 8
    assert not validate(plant, x).status[:, :4].any()
    with pytest.raises(UserError, match="no reading"):
        report(plant, x * np.nan)


def test_training_for_other_settings_is_not_used(tmp_path):
    trained(tmp_path, probes(0, 1000)[0])
    assert Validator(plant_of(tmp_path, PROBES, ("c", "a", "b"))).notes() == {}
    for changed in ({"group": ("a", "b")}, {"group": PROBES, "period": "5 min"}):
        assert "have changed" in Validator(plant_of(tmp_path, PROBES, **changed)).notes()["g"]


def test_a_damaged_or_newer_file_is_refused_in_one_line(tmp_path):
    plant = trained(tmp_path, probes(0, 1000)[0])
    path = trained_path(plant)
    saved = json.loads(path.read_text())
    saved["groups"]["g"]["sets"][0]["model"]["limits"].pop()
    for text in ("", "[]", path.read_text()[:-9], json.dumps(saved)):
        path.write_text(text)
        with pytest.raises(UserError, match="damaged; run `softgauge train`"):
            Validator(plant)
    assert "Saved to" in report(plant, probes(0, 1000)[0])
    path.write_text('{"format": 99}')
    with pytest.raises(UserError, match="format 99"):
        report(plant, probes(0, 1000)[0])
