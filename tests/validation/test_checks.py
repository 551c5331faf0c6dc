"""The checks that every tag gets, grouped or not."""

import logging

import numpy as np
import pytest

from filters.validation.findings import Trust
from service.core.results import Status
from service.core.rows import Flag
from service.pipeline.validation.validator import Validator
from tests.validation.rig import alarm, plant_of, row_of, rows_of, validate


def noise(rows):
    return np.random.default_rng(0).normal(7, 0.05, rows)


def test_the_kernels_and_the_store_number_statuses_alike():
    assert {each.name: each.value for each in Trust} == {each.name: each.value for each in Status}


def test_out_of_range_is_faulty_and_flickering_makes_one_episode(tmp_path):
    plant, x = plant_of(tmp_path, {"a": "range = [4, 11]", "b": ""}, ["a", "b"]), noise(200)
    x[[50, 52, 60]] = 12, 14, 13
    result = validate(plant, np.column_stack([x, noise(200)]))
    assert np.flatnonzero(result.status[:, 0] != Status.OK).tolist() == [50, 52, 60]
    assert np.flatnonzero(alarm(result)).tolist() == [50, 52, 60]
    assert result.status[52, 0] == Status.FAULTY and np.isnan(result.value[52, 0])
    (episode,) = result.episodes
    assert (episode.kind, episode.size, row_of(plant, episode.start)) == ("range", 3, 50)
    assert episode.alarm and episode.end is not None


def test_max_rate_refuses_a_spike_and_gives_way_to_a_new_level(tmp_path):
    plant, x = plant_of(tmp_path, {"a": "max_rate = 0.5"}), noise(200)
    x[30] += 3
    x[100:] += 30
    result = validate(plant, x)
    assert np.flatnonzero(result.status[:, 0] == Status.FAULTY).tolist() == [30, 100, 101, 102]
    assert [episode.kind for episode in result.episodes] == ["spike", "spike"]


@pytest.mark.parametrize(
    "x", [np.full(900, 3.0), np.repeat([0.1, 0.3, 0, 5], 300), np.r_[noise(300), [9] * 300]]
)
def test_a_step_or_a_constant_is_never_dropped(tmp_path, x):
    result = validate(plant_of(tmp_path, ["a"]), x)
    assert result.status.max() <= Status.SUSPECT
    assert np.array_equal(result.value[:, 0], x)


def test_a_flat_line_is_judged_by_the_tags_own_past(tmp_path):
    plant = plant_of(tmp_path, {"lively": "", "slow": "", "dose": "actuator = true"})
    x = np.column_stack([noise(6000), np.repeat(noise(100), 60), noise(6000)])
    x[5880:] = x[5880]
    result = validate(plant, x)
    assert (result.status[-1] == [Status.SUSPECT, Status.OK, Status.OK]).all()
    (episode,) = result.episodes
    assert (episode.sensors, episode.kind, row_of(plant, episode.start)) == (("lively",), "stuck", 5880)


@pytest.mark.parametrize(("changes", "alarms"), [(60, False), (600, True)])
def test_a_coarse_tags_long_run_alarms_only_once_its_usual_runs_are_known(tmp_path, changes, alarms):
    x = np.r_[np.repeat(7 + 0.05 * (np.arange(changes) % 2), 60), [7.1] * 190]
    result = validate(plant_of(tmp_path, {"a": ""}), x)
    assert result.status[-1, 0] == Status.SUSPECT
    assert any(episode.alarm for episode in result.episodes) == alarms


def test_a_tag_with_a_deadband_may_sit_still_for_a_day(tmp_path):
    x = np.r_[noise(100), [7.0] * 1500]
    status = validate(plant_of(tmp_path, {"a": "deadband = 0.03"}), x).status[:, 0]
    assert not status[: 100 + 1440].any() and status[-1] == Status.SUSPECT


def test_an_accepted_flat_line_is_normal_until_it_moves(tmp_path):
    plant = plant_of(tmp_path, ["a"])
    rows = rows_of(plant, np.r_[noise(100), [7.0] * 500, noise(100), [7.0] * 100])
    rows.flags[200] = Flag.ACCEPTED
    status = validate(plant, rows).status[:, 0]
    assert status[199] == status[-1] == Status.SUSPECT and not status[200:700].any()


def test_a_spike_is_suspect_without_any_setting(tmp_path):
    x = noise(300)
    x[200] += 5
    assert validate(plant_of(tmp_path, ["a"]), x).status[200, 0] == Status.SUSPECT


def test_flags_decide_status_and_words(tmp_path):
    plant = plant_of(tmp_path, {"doubted": "", "out": "", "stale": "", "cut": "", "lab": "lab = true"})
    rows = rows_of(plant, np.tile([1, 1, np.nan, np.nan, np.nan], (40, 1)))
    rows.flags[:] = Flag.UNCERTAIN, Flag.OUT_OF_SERVICE, Flag.STALE, Flag.LINK_LOST, Flag.BAD
    validator = Validator(plant)
    result, notes = validator.validate(rows), validator.notes()
    assert result.status[-1].tolist() == [Status.SUSPECT, *[Status.MISSING] * 4]
    assert "uncertain" in notes["doubted"] and "out of service" in notes["out"] and "link" in notes["cut"]
    assert "lab" not in notes
    assert [(each.sensors, each.kind, each.alarm) for each in result.episodes] == [
        (("stale",), "missing", False)
    ]


def test_a_stopped_plant_is_not_a_fault(tmp_path):
    plant = plant_of(
        tmp_path, {"flow": "", "ph": "range = [4, 11]"}, ["flow", "ph"], plant='running = "flow > 1"'
    )
    x = np.column_stack([noise(900), noise(900)])
    x[300:600] = 0.5, 2
    result = validate(plant, x)
    assert not alarm(result).any() and not result.episodes and result.status.max() <= Status.SUSPECT


def test_a_flow_meter_that_is_out_of_service_does_not_stop_the_plant(tmp_path):
    plant = plant_of(tmp_path, {"flow": "", "air": "range = [0, 300]"}, plant='running = "flow > 1"')
    rows = rows_of(plant, [[0, 5000]] * 5)
    assert not validate(plant, rows).episodes
    rows.flags[:, 0] = Flag.OUT_OF_SERVICE
    result = validate(plant, rows)
    assert (result.status[:, 1] == Status.FAULTY).all() and np.isnan(result.value[:, 1]).all()
    assert [(each.sensors, each.kind) for each in result.episodes] == [(("air",), "range")]


def test_a_stages_conditions_idle_the_tags_that_only_it_reads(tmp_path):
    tags = {"flow": "", "dose": "", "t": "", "ph": "range = [4, 11]", "other": "range = [4, 11]"}
    stage = """[stages.acid]
        model = "acid_dosing"
        inputs = { flow = "flow", dose = "dose", temperature = "t" }
        sensors = { pH = "ph" }
        parameters = { volume = "500 m3" }
        running = "flow > 1"
    """
    result = validate(plant_of(tmp_path, tags, more=stage), [[0, 0, 15, 2, 2]])
    assert [episode.sensors for episode in result.episodes] == [("other",)]


def test_an_untrained_group_warns_once(tmp_path, caplog):
    plant = plant_of(tmp_path, ["a", "b"], ["a", "b"])
    with caplog.at_level(logging.WARNING):
        validator = Validator(plant)
        validator.validate(rows_of(plant, noise((5, 2))))
    assert len(caplog.records) == 1 and "softgauge train" in caplog.text
    assert "not trained" in validator.notes()["g"]
