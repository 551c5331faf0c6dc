"""Gather what one stage reads, from the validated tags and the stages before it, in its model's units."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np

from filters.arrays import Codes, Floats
from filters.estimation.problem import Block
from service.core.results import Quality, Status
from service.core.rows import Flag
from service.pipeline.model_based.problem import feeds_in_order
from service.pipeline.step import Frame, Layout
from service.plant.plant import Plant
from service.plant.stage import ModelStage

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
    def __init__(self, plant: Plant, stage: ModelStage, layout: Layout) -> None:
        self.feeds = feeds = feeds_in_order(stage)
        self._running = plant.running(stage.settings.running)
        self._feed_tag = np.array([plant.position.get(feed.source, 0) for feed in feeds], int)
        self._feed_scale = np.array([(f.gain, f.shift, f.sd, f.relative_sd) for f in feeds]).reshape(-1, 4).T
        self._upstream = [
            (position, layout[feed.source], layout[f"{feed.source}.sd"], layout[f"{feed.upstream}.quality"])
            for position, feed in enumerate(feeds)
            if feed.upstream
        ]
        self._held: dict[int, tuple[float, float]] = {}  # in a forecast: an input's value and sd
        sensors = stage.sensors
        self._sensor_tag = np.array([plant.position[sensor.tag] for sensor in sensors], int)
        self._sensor_scale = np.array([(sensor.gain, sensor.shift) for sensor in sensors]).reshape(-1, 2).T
        # A reading rebuilt from tags that the stage also reads would count them twice.
        read = {*(sensor.tag for sensor in sensors), *stage.input_tags.values()}
        shared = [read.intersection(group.tags) for group in plant.groups.values()]
        self._redundant = np.array(
            [any(s.tag in tags and len(tags) > 1 for tags in shared) for s in sensors], bool
        )

    def held_at(self, value: Floats, sd: Floats, changes: Mapping[str, float]) -> "StageInputs":
        """A copy for a forecast, in which only the stages upstream still move an input."""
        twin = copy(self)
        twin._held = {
            i: (feed.gain * changes[feed.source] + feed.shift if feed.source in changes else value[i], sd[i])
            for i, feed in enumerate(self.feeds)
            if feed.source in changes or not feed.upstream
        }
        return twin

    def take(self, step: Floats, frame: Frame) -> Taken:
        data = frame.data
        value, sd = frame.value.take(self._feed_tag, 1), frame.sd.take(self._feed_tag, 1)
        feed_quality = _DOUBT[frame.status.take(self._feed_tag, 1)]
        stopped = self._running.idle(frame.rows)
        for position, column, sd_column, quality in self._upstream:
            value[:, position], sd[:, position] = data[:, column], data[:, sd_column]
            feed_quality[:, position] = data[:, quality]
        if self._upstream:
            stopped |= (feed_quality[:, [position for position, *_ in self._upstream]] == IDLE).all(axis=1)
        gain, shift, own_sd, relative_sd = self._feed_scale
        with np.errstate(over="ignore", invalid="ignore"):
            inputs = gain * value + shift
            input_sd = np.sqrt((gain * sd) ** 2 + own_sd**2 + (relative_sd * inputs) ** 2)
            gain, shift = self._sensor_scale
            readings = gain * frame.value.take(self._sensor_tag, 1) + shift
        for position, held in self._held.items():
            inputs[:, position], input_sd[:, position] = held
        status = frame.status.take(self._sensor_tag, 1)
        left_out = (status == REBUILT) & self._redundant
        readings[left_out] = np.nan
        # What the filter had learnt of a faulty probe's offset is void, as after a calibration.
        calibrated = left_out | (frame.rows.flags.take(self._sensor_tag, 1) & CALIBRATED).astype(bool)
        reading_sd = gain * frame.sd.take(self._sensor_tag, 1)
        return Taken(
            Block(step, stopped, inputs, input_sd, readings, reading_sd, calibrated), feed_quality, status
        )
