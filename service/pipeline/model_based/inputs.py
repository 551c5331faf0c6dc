"""Gather what one stage reads, from the validated tags and the stages before it, in its model's units."""

from collections.abc import Mapping
from copy import copy, deepcopy
from dataclasses import dataclass

import numpy as np

from filters.arrays import Codes, Floats
from filters.estimation.problem import HOLD, REOPEN, Block
from service.core.results import Quality, Status
from service.core.rows import Flag
from service.pipeline.model_based.delay import DelayLine
from service.pipeline.model_based.excitation import ExcitationMonitor
from service.pipeline.model_based.problem import feeds_in_order
from service.pipeline.model_based.repeats import Repeats
from service.pipeline.step import Frame, Layout
from service.plant.plant import Plant
from service.plant.stage import ModelStage

# A missing or faulty input is noticed as missing by the filter; only doubt needs passing on.
_DOUBT = np.array(
    [Quality.UNCERTAIN if s in (Status.SUSPECT, Status.REBUILT) else Quality.GOOD for s in Status], np.uint8
)
REBUILT, IDLE, CALIBRATED = int(Status.REBUILT), int(Quality.IDLE), int(Flag.CALIBRATED)
ACCEPTED, BELOW_LIMIT = int(Flag.ACCEPTED), int(Flag.BELOW_LIMIT)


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
        self._learning = plant.running(stage.settings.learning)
        self._excitation = ExcitationMonitor(stage)
        self._time_unit, self._line, self._pipe_flow = stage.time_unit, None, None
        self._last_flow = np.zeros(1)
        if stage.delay:
            events = {item.name for item in stage.model.inputs if item.event}
            self._line = DelayLine(stage.delay, np.array([feed.name not in events for feed in feeds], bool))
            self._pipe_flow = next((i for i, feed in enumerate(feeds) if feed.name == stage.delay.flow), None)
        sensors = stage.sensors
        self._repeats = Repeats(sensors, plant.period)
        self._sensor_tag = np.array([plant.position[sensor.tag] for sensor in sensors], int)
        self._sensor_scale = np.array([(sensor.gain, sensor.shift) for sensor in sensors]).reshape(-1, 2).T
        # A reading rebuilt from tags that the stage also reads would count them twice.
        read = {*(sensor.tag for sensor in sensors), *stage.input_tags.values()}
        shared = [read.intersection(group.tags) for group in plant.groups.values()]
        self._redundant = np.array(
            [any(s.tag in tags and len(tags) > 1 for tags in shared) for s in sensors], bool
        )

    def save(self) -> dict[str, Floats]:
        return {
            "repeats": self._repeats.memory.copy(),
            **self._excitation.save(),
            **({"delayed": self._line.memory, "flow": self._last_flow} if self._line else {}),
        }

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        self._repeats.memory[:] = arrays.get("repeats", np.nan)
        self._excitation.restore(arrays)
        if self._line:
            saved = arrays.get("delayed", self._line.memory[:0])
            self._line.memory = (
                saved if saved.shape[1] == self._line.memory.shape[1] else self._line.memory[:0]
            )
            self._last_flow = arrays.get("flow", np.zeros(1))

    def held_at(self, value: Floats, sd: Floats, changes: Mapping[str, float]) -> "StageInputs":
        """A copy for a forecast, in which only the stages upstream still move an input."""
        twin = copy(self)
        twin._line, twin._repeats = copy(self._line), deepcopy(self._repeats)
        twin._excitation = deepcopy(self._excitation)
        if self._line and len(self._line.memory):  # the filter has not met the newest inputs yet
            newest = self._line.memory[-1, 1:].reshape(3, -1)
            value, sd = np.where(np.isnan(newest[0]), (value, sd), newest[:2])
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
        if self._line:
            advance = np.where(stopped, 0.0, step * self._time_unit)
            if self._pipe_flow is not None:
                advance = advance * self._flow(inputs[:, self._pipe_flow])
            self._line.run(advance, inputs, input_sd, feed_quality)
        status = frame.status.take(self._sensor_tag, 1)
        left_out = (status == REBUILT) & self._redundant
        readings[left_out] = np.nan
        # What the filter had learnt of a faulty probe's offset is void, as after a calibration.
        flags = frame.rows.flags.take(self._sensor_tag, 1)
        calibrated = left_out | (flags & (CALIBRATED | ACCEPTED)).astype(bool)
        reading_sd = gain * frame.sd.take(self._sensor_tag, 1)
        if (below := (flags & BELOW_LIMIT).astype(bool)).any():  # anywhere from zero to twice the value
            reading_sd[below] = np.hypot(reading_sd, (readings - shift) / np.sqrt(3))[below]
        orders = np.where((flags & ACCEPTED).any(axis=1), REOPEN, 0).astype(np.uint8)
        self._repeats.run(readings, reading_sd)
        block = Block(step, stopped, inputs, input_sd, readings, reading_sd, calibrated, orders)
        orders[~(self._learning.hold(frame.value) & self._excitation.run(block))] |= HOLD
        return Taken(block, feed_quality, status)

    def _flow(self, flow: Floats) -> Floats:
        """A missing flow keeps its last value."""
        known = np.append(self._last_flow, flow)
        held = known[np.maximum.accumulate(np.where(np.isfinite(known), np.arange(len(known)), 0))]
        self._last_flow = held[-1:]
        return held[1:]
