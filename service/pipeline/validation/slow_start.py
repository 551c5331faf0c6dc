"""What a group's slow monitor starts from: the fitted sets, and then the training history."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from filters.arrays import Floats, Ints
from filters.jit.struct import Records, new_records
from filters.validation.findings import Finding, Trust
from filters.validation.layout import OF_READINGS, SensorModel
from filters.validation.slow import SlowMonitor, new_tables
from filters.validation.slow_records import Member
from service.pipeline.validation.trained import SlowStart, TrainedGroup
from service.plant.plant import Plant

ROWS_AT_ONCE = 4096


def _sensors(trained: TrainedGroup) -> dict[str, SensorModel]:
    return {
        tag: sensor
        for each in trained.sets
        for tag, sensor in zip(each.tags, each.model.sensors, strict=True)
    }


def needs_slow_monitor(trained: TrainedGroup) -> bool:
    """Three twins see a far smaller drift in each other than it could, and stand in for each other."""
    return bool(trained.formulas) or any(
        len(each.tags) < 3 or not each.model.windows[0].twins for each in trained.sets
    )


def _untaught_start(trained: TrainedGroup, calculated: Mapping[str, Floats]) -> SlowStart:
    """With the relations of training, and no history. `calculated` are the readings of formulas' targets."""
    sensors = _sensors(trained)
    tags = (*sensors, *calculated)
    tables = new_tables(len(tags), trained.period)
    if trained.moments:
        places = [tags.index(tag) for tag in trained.moments.tags]
        tables.covariance[np.ix_(places, places)] = trained.moments.correlation
    for each in trained.sets:
        places, model = [tags.index(tag) for tag in each.tags], each.model
        variance = np.minimum(model.sensors["cv_sd_ratio"] ** 2 / np.diag(model.precision[OF_READINGS]), 1)
        tables.states["variance"][places] = variance
        tables.states["row_change"][places] = tables.states["block_change"][places] = 2 * variance
        tables.states["reconstructible"][places] = model.sensors["reconstructible"]
    mean = [*(sensor.mean for sensor in sensors.values()), *map(np.nanmean, calculated.values())]
    scale = [*(sensor.scale for sensor in sensors.values()), *map(np.nanstd, calculated.values())]
    return SlowStart(tags, np.array(mean), np.array(scale), tables)


def _members(trained: TrainedGroup, start: SlowStart, columns: Sequence[int]) -> Records[Member]:
    sensors, members = _sensors(trained), new_records(Member, len(start.tags))
    members["column"], members["mean"], members["scale"] = columns, start.mean, start.scale
    members["measured"] = [tag in sensors for tag in start.tags]
    members["stationary"] = [tag in sensors and sensors[tag].stationary for tag in start.tags]
    members["stale_column"] = -1
    return members


def _run_over(trained: TrainedGroup, start: SlowStart, time: Ints, readings: Mapping[str, Floats]) -> None:
    members = _members(trained, start, range(len(start.tags)))
    monitor = SlowMonitor(members, trained.period, start.tables, is_training=True)
    for first in range(0, len(time), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        value = np.column_stack([readings[tag][rows] for tag in start.tags])
        findings = new_records(Finding, *value.shape)
        findings["trust"] = np.where(np.isnan(value), Trust.MISSING, Trust.OK)
        monitor.run(time[rows], value, np.zeros(value.shape, np.uint8), findings)


def with_slow_start(trained: TrainedGroup, time: Ints, readings: Mapping[str, Floats]) -> TrainedGroup:
    """The slow monitor is trained just as it refits itself later: by running over the readings.

    A first run supplies the daily pattern and the relations for the early days of the second, whose errors
    would otherwise be those of a beginner.
    """
    if not needs_slow_monitor(trained):
        return trained
    targets = [trained.related[formula.target] for formula in trained.formulas]
    first, start = (_untaught_start(trained, {tag: readings[tag] for tag in targets}) for _ in range(2))
    _run_over(trained, first, time, readings)
    start.tables.covariance[:], start.tables.pattern[:] = first.tables.covariance, first.tables.pattern
    start.tables.progress[0].pattern_blocks = first.tables.progress[0].pattern_blocks
    _run_over(trained, start, time, readings)
    return replace(trained, slow=start)


def slow_monitor(plant: Plant, name: str, trained: TrainedGroup, group_columns: Sequence[int]) -> SlowMonitor:
    """`group_columns` are those of the fast monitors, one for each trained set."""
    start = trained.slow or _untaught_start(trained, {})
    members = _members(trained, start, [plant.position[tag] for tag in start.tags])
    members["actuator"] = [plant.tags[tag].actuator for tag in start.tags]
    members["repair"] = plant.groups[name].repair
    for each, column in zip(trained.sets, group_columns, strict=True):
        for tag, sensor in zip(each.tags, each.model.sensors, strict=True):
            if sensor.stationary and sensor.reconstructible:
                members[start.tags.index(tag)].stale_column = column
    return SlowMonitor(members, plant.period, deepcopy(start.tables))
