"""The same results whatever the blocks, and across a restart."""

import numpy as np
import pytest

from service.core.results import Status
from service.core.snapshot import Snapshot
from service.pipeline.validation.validator import Validator
from tests.validation.rig import MIXED, PROBES, mixed, plant_of, probes, ramp, rows_of, trained

TAGS = {"a": "range = [4, 11]", "b": "", "c": "", **dict.fromkeys(MIXED, ""), "total": ""}
FIELDS = ("value", "sd", "status", "fault", "index", "extra")


def readings(seed, rows):
    x = np.column_stack([probes(seed, rows)[0], mixed(seed, rows)[0]])
    return np.column_stack([x, x[:, 3] + x[:, 4]])


def eventful():
    x = readings(1, 2500)
    x[:, 1] += ramp(2500, 100, 200, 0.8) * (np.arange(2500) < 700)
    x[900:905, 0], x[1000:1200, 2], x[1300:1400, 5] = 14, x[1000, 2], np.nan
    x[300:800, 6] += 30
    x[1500:1700, 9] += 5
    x[1900:, 3:9] += [1, -2, 5, -10, 20, -50]
    return x


def restarted(plant, validator):
    again = Validator(plant)
    afresh = again.restore(
        {name: Snapshot.from_bytes(part.to_bytes()) for name, part in validator.save().items()}
    )
    return again, afresh


@pytest.mark.parametrize("mode", ["default", "textbook"])
@pytest.mark.parametrize(("size", "restarts"), [(1, False), (37, True)])
def test_blocks_and_restarts_change_nothing(tmp_path, mode, size, restarts):
    plant = trained(tmp_path, readings(0, 6000), TAGS, more=f'mode = "{mode}"')
    rows, unbroken, validator = rows_of(plant, eventful()), Validator(plant), Validator(plant)
    whole, parts = unbroken.validate(rows), []
    validator.validate(rows[:0])
    for start in range(0, len(rows), size):
        if restarts:
            validator, afresh = restarted(plant, validator)
            assert afresh == []
        parts.append(validator.validate(rows[start : start + size]))
    for field in FIELDS:
        joined = np.concatenate([getattr(part, field) for part in parts])
        assert joined.tobytes() == getattr(whole, field).tobytes(), field
    episodes = {episode.key: episode for part in parts for episode in part.episodes}
    assert episodes == {episode.key: episode for episode in whole.episodes}
    assert {"range", "stuck", "bias", "balance", "missing"} <= {each.kind for each in whole.episodes}
    assert validator.notes() == unbroken.notes() != {}


def test_a_changed_plant_file_keeps_what_it_did_not_change(tmp_path):
    trained(tmp_path, probes(0, 3000)[0])
    before = plant_of(tmp_path, {**dict.fromkeys(PROBES, ""), "kept": "", "gone": "range = [0, 1]"}, PROBES)
    x = probes(1, 400, count=5)[0]
    x[100:, 1] += 0.5
    x[300:, 3] = 7.0
    validator = Validator(before)
    opened = {each.sensors: each.key for each in validator.validate(rows_of(before, x)[:399]).episodes}

    after = plant_of(tmp_path, ["new", "kept", "c", "b", "a"], PROBES)
    validator, afresh = restarted(after, validator)
    result = validator.validate(rows_of(after, x[:, ::-1])[399:])
    assert afresh == []
    assert result.status[0].tolist() == [Status.OK, Status.SUSPECT, Status.OK, Status.REBUILT, Status.OK]
    assert [each.key for each in result.episodes if each.end] == [opened[("gone",)]]


def test_training_again_starts_the_group_afresh_and_ends_its_episodes(tmp_path):
    plant, x = trained(tmp_path, probes(0, 3000)[0]), probes(1, 300)[0]
    x[100:200, 1] += 0.5
    validator = Validator(plant)
    (opened,) = validator.validate(rows_of(plant, x)[:200]).episodes
    validator, afresh = restarted(trained(tmp_path, probes(2, 3000)[0]), validator)
    (ended,) = validator.validate(rows_of(plant, x)[200:]).episodes
    assert afresh == ["validation:group:g"] and ended.key == opened.key and ended.end is not None
