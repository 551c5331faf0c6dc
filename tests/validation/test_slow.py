"""The slow monitor, on sensors whose relations wander: drift, lasting faults, stand-ins and refitting."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from service.core.errors import UserError
from service.core.results import Status
from service.core.rows import Flag
from service.core.snapshot import Snapshot
from service.pipeline.validation.trained import load_trained, trained_path
from service.pipeline.validation.validator import Validator
from tests.validation.rig import DAY, WORKS, alarm, plant_of, ramp, row_of, rows_of, trained, validate, works

HISTORY, ONSET = 21 * DAY, 2 * DAY + 10
TAGS = dict.fromkeys(WORKS, "range = [-20, 40]")
RECORD = works(0, 141)
RECORD.flags.writeable = False


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    plant = trained(tmp_path_factory.mktemp("works"), RECORD[:HISTORY], TAGS, period="15 min")
    assert not load_trained(plant)["g"].sets[0].model.sensors["stationary"].any()
    return plant


def after_training(plant, days):
    """Rows that may be spoiled, and what healthy sensors read."""
    rows = rows_of(plant, RECORD)[HISTORY : HISTORY + days * DAY]
    return rows, rows.value.copy()


def test_four_healthy_months_raise_nothing(plant):
    result = validate(plant, after_training(plant, 120)[0])
    assert not result.episodes and not result.status.any() and 0.2 < result.index.max() < 1


@pytest.mark.parametrize("sensor", range(5))
@pytest.mark.parametrize(
    ("takes", "gap", "found_in", "kinds"),
    [
        (4, 0, 20, {"bias"}),
        (1, 8, 24, {"bias"}),
        (DAY, 0, 2 * DAY, {"drift"}),
        (7 * DAY, 0, 8 * DAY, {"drift"}),
    ],
    ids=["ramp", "step in a gap", "over a day", "over a week"],
)
def test_a_slow_fault_is_doubted_while_it_lasts_and_not_repaired(plant, sensor, takes, gap, found_in, kinds):
    rows, _ = after_training(plant, 22)
    size = 3.5 * (-1) ** sensor
    rows.value[:, sensor] += ramp(len(rows), ONSET, takes, size)
    rows.value[ONSET : ONSET + gap, sensor] = np.nan
    result = validate(plant, rows)
    assert (result.status[ONSET + found_in :, sensor] == Status.SUSPECT).all()
    assert not np.delete(result.status, sensor, axis=1).any()
    assert 0 < alarm(result).sum() == alarm(result)[ONSET : ONSET + found_in + 4].sum() <= 4
    (episode,) = [each for each in result.episodes if each.kind != "missing"]
    assert episode.kind in kinds and episode.end is None and episode.size == pytest.approx(size, abs=0.8)
    assert -4 <= row_of(plant, episode.start) - HISTORY - ONSET <= takes // 2 + gap + 4


def test_a_step_is_rebuilt_then_flagged_for_weeks_and_trusted_again_when_it_goes(plant):
    rows, truth = after_training(plant, 40)
    rows.value[ONSET : 30 * DAY, 1] += 3
    result = validate(plant, rows)
    assert (result.status[ONSET + 4 : 30 * DAY, 1] >= Status.SUSPECT).all()
    is_rebuilt = result.status[:, 1] == Status.REBUILT
    assert is_rebuilt[ONSET + 4 : 7 * DAY].all() and np.abs(result.value - truth)[is_rebuilt, 1].mean() < 0.3
    assert not result.status[30 * DAY + 8 :].any() and not alarm(result)[30 * DAY + 8 :].any()
    (episode,) = result.episodes
    assert (episode.kind, episode.repaired, row_of(plant, episode.start)) == ("bias", True, HISTORY + ONSET)


def test_an_open_fault_is_never_learned(plant):
    def covariance(fault):
        rows, validator = after_training(plant, 30)[0], Validator(plant)
        rows.value[:, 2] += fault
        validator.validate(rows)
        return validator.save()["validation:group:g"].arrays["slow.covariance"]

    wild = ramp(30 * DAY, ONSET, DAY, 1) * (6 + 2 * np.sin(np.arange(30 * DAY) / 50))
    assert covariance(wild) == pytest.approx(covariance(0), abs=0.15)


@pytest.mark.parametrize("takes", [1, DAY])
def test_an_accepted_level_is_normal_and_still_watched(plant, takes):
    rows, _ = after_training(plant, 25)
    rows.value[:, 3] += ramp(len(rows), ONSET, takes, 4) + ramp(len(rows), 20 * DAY, DAY, 4)
    rows.flags[5 * DAY + 1, 3] = Flag.ACCEPTED
    result = validate(plant, rows)
    first, second = result.episodes
    assert row_of(plant, first.end) == HISTORY + 5 * DAY + 1 and result.status[5 * DAY, 3]
    assert not result.status[5 * DAY + 1 : 20 * DAY].any()
    assert second.size == pytest.approx(4, abs=1)


@pytest.mark.parametrize(("left", "status"), [(0, Status.OK), (-4, Status.SUSPECT)])
def test_a_calibration_ends_the_fault_and_a_bad_one_is_found(plant, left, status):
    rows, truth = after_training(plant, 9)
    rows.value[:, 3] += ramp(len(rows), ONSET, DAY, 4)
    rows.value[5 * DAY :, 3] = truth[5 * DAY :, 3] + left
    rows.flags[5 * DAY - 8 : 5 * DAY, 3], rows.flags[5 * DAY, 3] = Flag.OUT_OF_SERVICE, Flag.CALIBRATED
    found = validate(plant, rows).status[:, 3]
    assert found[5 * DAY - 9] == Status.SUSPECT and found[5 * DAY] == Status.OK
    assert (found[5 * DAY + 12 :] == status).all()


@pytest.mark.parametrize("how", ["stuck", "out of range", "out of service"])
def test_a_stand_in_beats_holding_and_its_sd_is_honest(plant, how):
    errors, held, sds = [], [], []
    for sensor in range(5):
        for start in range(ONSET, 30 * DAY, 4 * DAY + 7):
            rows, truth = after_training(plant, start // DAY + 3)
            if how == "out of service":
                rows.flags[start:, sensor] = Flag.OUT_OF_SERVICE
            rows.value[start:, sensor] = truth[start - 1, sensor] if how == "stuck" else 99
            result, day = validate(plant, rows), slice(start + 8, start + DAY)
            assert (result.status[day, sensor] == Status.REBUILT).all()
            errors.append((result.value - truth)[day, sensor])
            held.append(truth[start - 1, sensor] - truth[day, sensor])
            sds.append(result.sd[day, sensor])
    assert np.abs(errors).mean() < 0.3 * np.abs(held).mean()
    assert 0.6 < np.sqrt(np.mean(np.square(np.divide(errors, sds)))) < 1.2


def test_a_stand_in_stops_when_it_knows_nothing(plant):
    rows, _ = after_training(plant, 120)
    rows.value[ONSET:] = 99
    result = validate(plant, rows)
    assert (result.status[ONSET] == Status.REBUILT).all() and result.sd[ONSET + 20, 0] > result.sd[ONSET, 0]
    assert (result.status[-1] == Status.FAULTY).all() and result.sd.max() < 1.5


def test_it_follows_relations_that_change_with_the_season(plant):
    """Over three months z turns from following its causes to opposing them."""
    rows, truth = after_training(plant, 120)
    rows.value[:, 4] = truth[:, 4] = 10 + (truth[:, 4] - 10) * (1 - ramp(len(rows), 0, 60 * DAY, 2))
    rows.flags[118 * DAY :, 4] = Flag.OUT_OF_SERVICE
    result = validate(plant, rows)
    assert not result.episodes
    assert np.abs(result.value - truth)[118 * DAY :, 4].mean() < 0.4  # unrefitted, it would be 1.6


@pytest.mark.parametrize("change", ["all move", "one wild row", "a long gap", "an earlier time"])
def test_what_is_no_fault_of_one_sensor(plant, change):
    rows, _ = after_training(plant, 12)
    if change == "all move":
        rows.value[:] += np.outer(ramp(len(rows), ONSET, 8, 5), [1, 1, 1, -1, -1])
    elif change == "one wild row":
        rows.value[ONSET, 0] = 39
    else:
        rows.time[:] += (40 if change == "a long gap" else -40) * DAY * plant.period
        rows.value[:, 0] += 5
    assert not validate(plant, rows).episodes


def test_blocks_and_restarts_change_nothing(plant):
    rows, _ = after_training(plant, 12)
    rows.value[:, 0] += ramp(len(rows), 50, DAY, 4)
    rows.value[400:600, 1] += 4
    rows.value[700:900, 2], rows.value[950:970] = rows.value[700, 2], np.nan
    rows.flags[650, 0], rows.flags[800:1050, 3] = Flag.ACCEPTED, Flag.OUT_OF_SERVICE
    whole, validator, spare, parts = validate(plant, rows), Validator(plant), Validator(plant), []
    for start in range(0, len(rows), 3):
        parts.append(validator.validate(rows[start : start + 3]))
        assert not spare.restore({k: Snapshot.from_bytes(v.to_bytes()) for k, v in validator.save().items()})
        validator, spare = spare, validator
    for field in ("value", "sd", "status", "fault", "index", "extra"):
        assert (
            np.concatenate([getattr(part, field) for part in parts]).tobytes()
            == getattr(whole, field).tobytes()
        )
    episodes = {episode.key: episode for part in parts for episode in part.episodes}
    assert episodes == {episode.key: episode for episode in whole.episodes}
    assert {"drift", "bias", "stuck"} <= {episode.kind for episode in whole.episodes}


def test_a_group_of_the_first_release_carries_on_and_learns_the_rest(tmp_path):
    """Release 0.1.0 wrote these files: it was trained on HISTORY, and saved three days on, with s rebuilt."""
    folder = Path(__file__).with_name("release_0_1_0")
    plant = plant_of(tmp_path, tuple("rstuvwxyz"), "rstuvwxyz", period="15 min")
    shutil.copy(folder / "plant.trained.json", tmp_path)
    saved = json.loads((folder / "state.json").read_text())
    rows = rows_of(plant, works(0, 46, 9))[HISTORY:]
    truth = rows.value.copy()
    rows.value[ONSET : 5 * DAY, 1] += 3
    rows.value[:, 2] += ramp(len(rows), 20 * DAY, DAY, 4)
    validator = Validator(plant)
    assert not validator.restore(
        {name: Snapshot.from_bytes(bytes.fromhex(data)) for name, data in saved.items()}
    )
    first = validator.validate(rows[3 * DAY : 4 * DAY])
    assert (first.status == Status.REBUILT * np.eye(9)[1]).all()
    assert np.abs(first.value - truth[3 * DAY : 4 * DAY])[:, 1].mean() < 0.3
    assert "run `softgauge train` again" in validator.notes()["g"]
    step, drift = validator.validate(rows[4 * DAY :]).episodes
    assert row_of(plant, step.start) == HISTORY + ONSET and row_of(plant, step.end) < HISTORY + 5 * DAY + 8
    assert (drift.sensors, drift.kind) == (("t",), "drift") and "g" not in validator.notes()


@pytest.mark.parametrize(
    ("table", "damage"), [("history", [[0.0]]), ("progress.filled", [1e9]), ("peaks", None)]
)
def test_a_damaged_table_is_refused(plant, tmp_path, table, damage):
    saved = json.loads(trained_path(plant).read_text())
    saved["groups"]["g"]["slow"]["tables"][table] = damage
    other = plant_of(tmp_path, TAGS, WORKS, period="15 min")
    trained_path(other).write_text(json.dumps(saved))
    with pytest.raises(UserError, match="damaged"):
        Validator(other)
