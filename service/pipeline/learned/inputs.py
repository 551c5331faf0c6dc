"""Gather what a learned stage reads, in training and in running alike."""

from collections.abc import Mapping
from zoneinfo import ZoneInfo

import numpy as np

from filters.arrays import Floats, Ints
from filters.learned.records import Block, Timeouts, Use
from service.core.results import Quality, Status
from service.core.rows import Flag
from service.core.times import DAY, HOUR, SECOND, to_datetime
from service.pipeline.step import Frame, Layout
from service.plant.learned import LearnedStage
from service.plant.plant import Plant

OK, MISSING, HELD = int(Status.OK), int(Status.MISSING), int(Flag.HELD)
SHIFTED = int(Flag.CALIBRATED | Flag.ACCEPTED)
GOOD, UNCERTAIN, IDLE = int(Quality.GOOD), int(Quality.UNCERTAIN), int(Quality.IDLE)


def rows_in(duration: int | None, period: int) -> int:
    return max(1, round(duration / period)) if duration else 0


def timeouts_of(plant: Plant, stage: LearnedStage, interval: int = 0) -> Timeouts:
    """As for any stage; but results that came `interval` rows apart in training may go on doing so."""
    period, target = plant.period, stage.target
    inputs = np.array([feed.silence // period for feed in stage.inputs], np.int64)
    result = max(0 if period >= HOUR else 2, target.silence // period)
    if target.sampled and plant.tags[target.tag].max_age is None:
        result = max(result, 2 * interval)
    return Timeouts(inputs, max(7, min(360, 6 * HOUR // period)), result)


def _offsets(time: Ints, zone: ZoneInfo) -> Ints:
    """The zone's offset from UTC at each time. It changes at most once in a week."""
    if not len(time):
        return time
    first, last = (to_datetime(time[end]).astimezone(zone).utcoffset() for end in (0, -1))
    if first == last and time[-1] - time[0] <= 7 * DAY:
        return np.full(len(time), round(first.total_seconds()) * SECOND if first else 0)
    return np.concatenate([_offsets(half, zone) for half in np.array_split(time, 2)])


class LearnedInputs:
    def __init__(self, plant: Plant, stage: LearnedStage, layout: Layout) -> None:
        self._plant, self._stage, tag = plant, stage, stage.target.tag
        self._running, self._learning = map(plant.running, (stage.settings.running, stage.settings.learning))
        self._tags = np.array([plant.position.get(feed.source, 0) for feed in stage.inputs], np.int64)
        self._upstream = [
            (position, layout[feed.source], layout[f"{feed.source}.sd"], layout[f"{feed.upstream}.quality"])
            for position, feed in enumerate(stage.feeds)
            if feed.upstream
        ]
        self._target = plant.position[tag]
        self._shown = [layout.get(f"{tag}.{field}") for field in ("value", "value.sd", "status")]

    def take(self, frame: Frame) -> Block:
        block, (reading, sd, status) = self._inputs(frame), self._reading(frame)
        learning, flags = self._learning.hold(frame.value), frame.rows.flags[:, self._target]
        if self._stage.settings.ahead:
            block.inputs[:, -1], block.input_sd[:, -1], block.doubted[:, -1] = reading, sd, status != OK
        else:
            learning &= flags & HELD == 0
        block.reading[:], block.reading_sd[:], block.shifted[:] = reading, sd, flags & SHIFTED != 0
        block.use[status != MISSING] = Use.DOUBTED
        trusted = (status == OK) & np.isfinite(reading)
        block.use[trusted] = np.where(learning[trusted], Use.LEARN, Use.TRUSTED)
        return block

    def held_at(self, frame: Frame, last: Floats, changes: Mapping[str, float]) -> Block:
        """For a what-if, in which only the stages upstream still move an input, and no result comes."""
        block = self._inputs(frame)
        for j, feed in enumerate(self._stage.feeds):
            if feed.source in changes or not feed.upstream:
                block.inputs[:, j], block.input_sd[:, j] = changes.get(feed.source, last[j]), 0.0
        return block

    def _inputs(self, frame: Frame) -> Block:
        plant, data, time = self._plant, frame.data, frame.rows.time
        inputs, sd = frame.value.take(self._tags, 1), frame.sd.take(self._tags, 1)
        doubted, idle = frame.status.take(self._tags, 1) != OK, self._running.idle(frame.rows)
        doubted &= ~np.isnan(inputs)
        for position, column, sd_column, quality in self._upstream:
            inputs[:, position] = np.where(data[:, quality] <= UNCERTAIN, data[:, column], np.nan)
            sd[:, position], doubted[:, position] = data[:, sd_column], data[:, quality] != GOOD
        if self._upstream:
            idle |= (data[:, [quality for *_, quality in self._upstream]] == IDLE).all(axis=1)
        local = time + _offsets(time, plant.zone) if plant.period < DAY else 0 * time
        nothing = np.full(len(time), np.nan)
        unread = (nothing.copy(), *(np.zeros(len(time), kind) for kind in (float, np.uint8, bool)))
        return Block._make(
            [time // plant.period, local % DAY / DAY, idle, inputs, sd, doubted, *unread, nothing]
        )

    def _reading(self, frame: Frame) -> tuple[Floats, Floats, Floats]:
        """The target's value, sd and status, as the stages before this one have left them."""
        at, (value, shown_sd, status) = self._target, self._shown
        if not self._stage.after:
            return frame.value[:, at], frame.sd[:, at], frame.status[:, at].astype(float)
        sd = frame.sd[:, at] if shown_sd is None else np.fmax(frame.sd[:, at], frame.data[:, shown_sd])
        return frame.data[:, value], sd, frame.data[:, status]
