"""A lab tag that checks a probe."""

import numpy as np
import pytest

from service.commissioning.train import train_groups
from service.core.errors import UserError
from service.core.results import Status
from service.core.rows import Flag
from service.live.revision.affected import Affected
from service.pipeline.pipeline import Pipeline
from tests.validation.rig import DAY, WORKS, plant_of, ramp, row_of, rows_of, works

TAGS = {"probe": 'unit = "mg/L", sd = 0.04', "lab": 'lab = true, checks = "probe", unit = "µg/L", sd = 30'}


def sampled(plant, offset, samples):
    """A steady 2 mg/L, read with this offset in each row."""
    lab = np.full(len(offset), np.nan)
    lab[samples] = 2000
    return rows_of(plant, np.column_stack([2 + offset + 1e-6 * np.arange(len(offset)), lab]))


def verdicts(results):
    words = next(column.words for column in results.columns if column.name == "lab.check")
    return {row: words[int(code)] for row, code in enumerate(results["lab.check"]) if code}


def test_offset_verdict_and_record(tmp_path):
    plant = plant_of(tmp_path, TAGS)
    rows = sampled(plant, np.repeat([0.1, 0.4, 0.5, 0.0, -0.3, 0.0], 100), [50, 150, 250, 350, 450])
    rows.flags[500, 0] = Flag.CALIBRATED
    results = Pipeline(plant).run(rows)
    assert list(verdicts(results).values()) == ["agrees", "reads high", "reads high", "agrees", "reads low"]
    assert results["lab.check_offset"][50:500:100] == pytest.approx([0.1, 0.4, 0.5, 0, -0.3], abs=1e-3)
    assert results["lab.check_offset.sd"][50] == pytest.approx(np.hypot(0.04, 0.03))
    for start, stop, status in (
        (150, 350, Status.SUSPECT),
        (350, 400, Status.OK),
        (450, 500, Status.SUSPECT),
    ):
        assert (results["probe.status"][start:stop] == status).all()
    assert not results["probe.status"][501:].any() and np.array_equal(
        results["probe.value"], rows.value[:, 0]
    )
    lines = [each for each in results.episodes if each.kind == "check"]
    assert [(row_of(plant, each.end), each.alarm) for each in lines] == [
        (row, False) for row in verdicts(results)
    ]
    assert lines[1].message == (
        "probe disagrees with grab sample lab of 2 mg/L: "
        "it read 0.4 mg/L high, and up to 0.15 mg/L may be chance"
    )
    faults = [each for each in results.episodes if each.kind == "offset" and each.alarm]
    assert [(row_of(plant, each.start), row_of(plant, each.end)) for each in faults] == [
        (150, 350),
        (450, 500),
    ]


def test_a_probe_without_a_reading_gets_no_verdict(tmp_path):
    plant = plant_of(tmp_path, TAGS)
    rows = sampled(plant, np.full(200, 1.0), [0, 95, 199])
    rows.value[0, 0], rows.flags[10:100, 0], rows.value[195:, 0] = np.nan, Flag.OUT_OF_SERVICE, np.nan
    assert verdicts(Pipeline(plant).run(rows)) == {0: "no reading", 95: "no reading", 199: "reads high"}


@pytest.mark.parametrize(("unit", "level", "inside", "outside"), [("pH", 8, 0.2, 0.25), ("mg/L", 50, 4, 5)])
def test_without_any_sd(tmp_path, unit, level, inside, outside):
    plant = plant_of(tmp_path, {"probe": f'unit = "{unit}"', "lab": 'lab = true, checks = "probe"'})
    rows = rows_of(plant, [[level, level - inside / 1.1], [level, level - outside]])
    assert verdicts(Pipeline(plant).run(rows)) == {0: "agrees", 1: "reads high"}


def test_blocks_and_restarts_change_nothing(tmp_path):
    plant = plant_of(tmp_path, TAGS)
    rows = sampled(plant, ramp(60, 5, 20, 0.5), [3, 15, 16, 30, 41, 55])
    rows.flags[40, 0], rows.value[28:31, 0] = Flag.ACCEPTED, np.nan
    whole, parts, saved = Pipeline(plant).run(rows), [], {}
    for row in range(len(rows)):
        pipeline = Pipeline(plant)
        pipeline.restore(saved)
        parts.append(pipeline.run(rows[row : row + 1]))
        saved = pipeline.save()
    assert np.concatenate([part.data for part in parts]).tobytes() == whole.data.tobytes()
    assert {e.key: e for part in parts for e in part.episodes} == {e.key: e for e in whole.episodes}


def test_a_late_sample_revises_the_probe(tmp_path):
    plant = plant_of(tmp_path, {**TAGS, "other": ""})
    assert Affected.of(plant, Pipeline(plant).reads, ["lab"]).tags == {"lab", "probe"}


def test_units_that_cannot_be_compared(tmp_path):
    with pytest.raises(UserError, match=r"tags\.lab\.checks: .*give lab the unit of probe"):
        Pipeline(plant_of(tmp_path, {**TAGS, "probe": 'unit = "m3/h"'}))


@pytest.mark.parametrize(("is_real", "status"), [(True, Status.OK), (False, Status.SUSPECT)])
def test_a_sample_settles_a_groups_doubt(tmp_path, is_real, status):
    tags = dict.fromkeys(WORKS, "") | {"lab": 'lab = true, checks = "v", sd = 0.1'}
    plant = plant_of(tmp_path, tags, WORKS, period="15 min")
    rows = rows_of(plant, np.column_stack([works(1, 30), np.full(30 * DAY, np.nan)]))
    train_groups(plant, [rows[: 21 * DAY]])
    rows.value[:, 0] += ramp(len(rows), 22 * DAY, DAY, 4)
    rows.value[25 * DAY, 5] = rows.value[25 * DAY, 0] - (0 if is_real else 4)
    found = Pipeline(plant).run(rows[21 * DAY :])["v.status"]
    assert found[4 * DAY - 1] == Status.SUSPECT and (found[4 * DAY :] == status).all()
