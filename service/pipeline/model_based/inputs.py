"""Gather what one stage reads, from the validated tags and the stages before it, in its model's units."""

from collections.abc import Mapping
from copy import copy, deepcopy

import numpy as np

from filters.arrays import Floats
from filters.estimation.problem import HOLD, UNEXCITED, Block
from filters.jit.struct import Records, new_records
from service.pipeline.model_based.delay import DelayLine
from service.pipeline.model_based.excitation import ExcitationMonitor
from service.pipeline.model_based.gather import Feed, Reader, Taken, gather
from service.pipeline.model_based.problem import feeds_in_order
from service.pipeline.model_based.repeats import RENEWED_AFTER
from service.pipeline.step import Frame, Layout
from service.plant.plant import Plant
from service.plant.stage import InputBinding, ModelStage

__all__ = ["StageInputs", "Taken"]


def _feeds(plant: Plant, bindings: list[InputBinding], layout: Layout) -> Records[Feed]:
    feeds = new_records(Feed, len(bindings))
    for feed, given in zip(feeds, bindings, strict=True):
        feed.tag, feed.gain, feed.shift = plant.position.get(given.source, -1), given.gain, given.shift
        feed.sd, feed.relative_sd = given.sd, given.relative_sd
        if given.upstream:
            feed.column, feed.sd_column = layout[given.source], layout[f"{given.source}.sd"]
            feed.quality_column = layout[f"{given.upstream}.quality"]
    return feeds


def _readers(plant: Plant, stage: ModelStage) -> Records[Reader]:
    readers, read = new_records(Reader, len(stage.sensors)), set(stage.tags)
    for reader, sensor in zip(readers, stage.sensors, strict=True):
        reader.tag, reader.gain, reader.shift = plant.position[sensor.tag], sensor.gain, sensor.shift
        group, repeats = plant.group_of.get(sensor.tag), reader.repeats
        reader.redundant = group is not None and len(read.intersection(plant.groups[group].tags)) > 1
        repeats.sd, repeats.relative_sd, repeats.deadband = sensor.sd, sensor.relative_sd, sensor.deadband
        repeats.most = 0 if sensor.sampled else max(RENEWED_AFTER / plant.period - 1, 0)
        repeats.memory[:] = np.nan
    return readers


class StageInputs:
    def __init__(self, plant: Plant, stage: ModelStage, layout: Layout) -> None:
        self.feeds = feeds = feeds_in_order(stage)
        self._feeds, self._readers = _feeds(plant, feeds, layout), _readers(plant, stage)
        self._running, self._period = plant.running(stage.settings.running), plant.period
        self._needs_excitation = any(stage.needs_excitation(each.name) for each in stage.estimated)
        self._held: dict[int, tuple[float, float]] = {}  # in a forecast: an input's value and sd
        self._learning = plant.running(stage.settings.learning)
        self._excitation = ExcitationMonitor(stage)
        self._time_unit, self._line, self._pipe_flow = stage.time_unit, None, None
        self._last_flow = np.zeros(1)
        if stage.delay:
            events = {item.name for item in stage.model.inputs if item.event}
            self._line = DelayLine(stage.delay, np.array([feed.name not in events for feed in feeds], bool))
            self._pipe_flow = next((i for i, feed in enumerate(feeds) if feed.name == stage.delay.flow), None)

    def save(self) -> dict[str, Floats]:
        return {
            "repeats": self._readers["repeats"]["memory"].copy(),
            **self._excitation.save(),
            **({"delayed": self._line.memory, "flow": self._last_flow} if self._line else {}),
        }

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        self._readers["repeats"]["memory"][:] = arrays.get("repeats", np.nan)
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
        twin._line, twin._readers = copy(self._line), self._readers.copy()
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

    def take(self, before: int | None, frame: Frame, taken: Taken | None = None) -> Taken:
        """`before` is the time of the row before. `taken` is an earlier result to be written over."""
        arrays = frame.for_kernels
        if before is None:
            before = int(arrays[0][0]) - self._period if len(arrays[0]) else 0
        taken = taken or self._empty(len(arrays[0]))
        gather(self._feeds, self._readers, taken, before, self._time_unit, *arrays)
        block = taken.block
        if self._running.conditions:
            block.stopped[self._running.idle(frame.rows)] = True
        for position, held in self._held.items():
            block.inputs[:, position], block.input_sd[:, position] = held
        if self._line:
            advance = np.where(block.stopped, 0.0, block.step * self._time_unit)
            if self._pipe_flow is not None:
                advance *= self._flow(block.inputs[:, self._pipe_flow])
            self._line.run(advance, block.inputs, block.input_sd, taken.feed_quality)
        if self._learning.conditions:
            block.orders[~self._learning.hold(frame.value)] |= HOLD
        if self._needs_excitation:
            block.orders[~self._excitation.run(block)] |= UNEXCITED
        return taken

    def _empty(self, rows: int) -> Taken:
        by_feed, by_sensor = (rows, len(self._feeds)), (rows, len(self._readers))
        block = Block(
            step=np.empty(rows),
            stopped=np.empty(rows, bool),
            inputs=np.empty(by_feed),
            input_sd=np.empty(by_feed),
            readings=np.empty(by_sensor),
            reading_sd=np.empty(by_sensor),
            calibrated=np.empty(by_sensor, bool),
            orders=np.empty(rows, np.uint8),
        )
        return Taken(block, np.empty(by_feed, np.uint8), np.empty(by_sensor, np.uint8))

    def _flow(self, flow: Floats) -> Floats:
        """A missing flow keeps its last value."""
        known = np.append(self._last_flow, flow)
        held = known[np.maximum.accumulate(np.where(np.isfinite(known), np.arange(len(known)), 0))]
        self._last_flow = held[-1:]
        return held[1:]
