"""Gather what one stage reads, from the validated tags and the stages before it, in its model's units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from filters.arrays import Codes, Floats
from filters.estimation.problem import Block
from service.core.results import Quality, Status
from service.core.rows import Flag, Rows
from service.pipeline.model_based.problem import feeds_in_order
from service.pipeline.validated import Validated
from service.plant.plant import Plant
from service.plant.stage import Stage

# A missing or faulty input is noticed as missing by the filter; only doubt needs passing on.
_DOUBT = np.array(
    [Quality.UNCERTAIN if s in (Status.SUSPECT, Status.REBUILT) else Quality.GOOD for s in Status], np.uint8
)
REBUILT, IDLE, CALIBRATED = int(Status.REBUILT), int(Quality.IDLE), int(Flag.CALIBRATED)


@dataclass(frozen=True)
class Taken:
    block: Block
    feed_quality: Codes  # [row, feed]
    status: Codes  # [row, sensor]


class StageInputs:
    def __init__(self, plant: Plant, stage: Stage, column_at: Mapping[str, int]) -> None:
        self.feeds = feeds = feeds_in_order(stage)
        self._running = plant.running(stage.settings.running)
        self._feed_tag = np.array([plant.position.get(feed.source, 0) for feed in feeds], int)
        self._feed_scale = np.array([(f.gain, f.shift, f.sd, f.relative_sd) for f in feeds]).reshape(-1, 4).T
        self._upstream = [
            (position, column_at[feed.source], column_at[f"{feed.upstream}.quality"])
            for position, feed in enumerate(feeds)
            if feed.upstream
        ]
        sensors = stage.sensors
        self._sensor_tag = np.array([plant.position[sensor.tag] for sensor in sensors], int)
        self._sensor_scale = np.array([(sensor.gain, sensor.shift) for sensor in sensors]).reshape(-1, 2).T
        # A reading rebuilt from tags that the stage also reads would count them twice.
        read = {*(sensor.tag for sensor in sensors), *stage.input_tags.values()}
        shared = [read.intersection(group.tags) for group in plant.groups.values()]
        self._redundant = np.array(
            [any(s.tag in tags and len(tags) > 1 for tags in shared) for s in sensors], bool
        )

    def take(self, step: Floats, rows: Rows, validated: Validated, data: Floats) -> Taken:
        """`data` holds the results of the stages before this one."""
        value, sd = validated.value.take(self._feed_tag, 1), validated.sd.take(self._feed_tag, 1)
        feed_quality = _DOUBT[validated.status.take(self._feed_tag, 1)]
        stopped = self._running.idle(validated.value)
        for position, column, quality in self._upstream:
            value[:, position], sd[:, position] = data[:, column], data[:, column + 1]
            feed_quality[:, position] = data[:, quality]
        if self._upstream:
            stopped |= (feed_quality[:, [position for position, _, _ in self._upstream]] == IDLE).all(axis=1)
        gain, shift, own_sd, relative_sd = self._feed_scale
        with np.errstate(over="ignore", invalid="ignore"):
            inputs = gain * value + shift
            input_sd = np.sqrt((gain * sd) ** 2 + own_sd**2 + (relative_sd * inputs) ** 2)
            gain, shift = self._sensor_scale
            readings = gain * validated.value.take(self._sensor_tag, 1) + shift
        status = validated.status.take(self._sensor_tag, 1)
        left_out = (status == REBUILT) & self._redundant
        readings[left_out] = np.nan
        # What the filter had learnt of a faulty probe's offset is void, as after a calibration.
        calibrated = left_out | (rows.flags.take(self._sensor_tag, 1) & CALIBRATED).astype(bool)
        reading_sd = gain * validated.sd.take(self._sensor_tag, 1)
        return Taken(
            Block(step, stopped, inputs, input_sd, readings, reading_sd, calibrated), feed_quality, status
        )
