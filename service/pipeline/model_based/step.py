"""A stage at work: its filter, its verdict on itself, and its saved state."""

import logging
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filters.arrays import Floats, Ints
from filters.estimation.estimator import Estimator
from filters.estimation.problem import Block, FilterOutput
from service.core.errors import UserError
from service.core.results import Episode
from service.core.snapshot import Snapshot
from service.pipeline.columns import sensor_columns, stage_columns
from service.pipeline.model_based.forecasts import Forecasts, countdown_columns
from service.pipeline.model_based.inputs import StageInputs, Taken
from service.pipeline.model_based.problem import feeds_in_order, method_of, problem_of
from service.pipeline.model_based.publish import estimates_of, predictions_of, publish
from service.pipeline.model_based.quality import (
    BAD,
    DIVERGED,
    FAILED,
    FORECAST,
    IS_IDLE,
    RESTARTED,
    STOPPED,
    QualityMonitor,
)
from service.pipeline.model_based.saving import fingerprint_of, names_of, restore_filter
from service.pipeline.model_based.sensors import SensorReview
from service.pipeline.model_based.shares import Shares
from service.pipeline.step import STAGE, Frame, Layout, reads_of
from service.plant.plant import Plant
from service.plant.stage import ModelStage

log = logging.getLogger(__name__)


class ModelStep:
    """A `Step` and a `Forecaster`."""

    def __init__(self, plant: Plant, stage: ModelStage) -> None:
        self.stage, self._plant = stage, plant
        self._start_afresh()
        self._shares = Shares(stage, plant.period)
        more = [*countdown_columns(stage), *self._shares.columns]
        self._own_columns = stage_columns(stage, self._quality.reasons, more)
        self.columns = [*self._own_columns, *sensor_columns(plant, stage)]
        self.reads, self._names = reads_of(plant, stage), names_of(plant, stage)

    def bind(self, layout: Layout) -> None:
        stage = self.stage
        self._inputs = StageInputs(self._plant, stage, layout)
        self._review = SensorReview(self._plant, stage, layout)
        self._at = {column.field: layout[column.name] for column in self._own_columns}
        self._columns = (
            estimates_of(stage, layout),
            predictions_of(self._plant, stage, layout),
            np.array([self._at[field] for field in ("nis", "quality", "reason")], np.int64),
        )

    def _start_afresh(self) -> None:
        self.time: int | None = None
        self._reason, self._remarkable = 0, False
        self._one_row: tuple[Taken | None, FilterOutput | None] = None, None
        self._quality = QualityMonitor(self.stage, feeds_in_order(self.stage), self._plant.period)
        self._forecasts = Forecasts(self.stage)
        vars(self).pop("estimator", None)

    @cached_property
    def estimator(self) -> Estimator:
        """Made at its first use, since that may compile the model."""
        period = self._plant.period
        return Estimator(problem_of(self.stage, period), method_of(self.stage, period))

    def run(self, frame: Frame) -> Sequence[Episode]:
        output, time = self.estimate(frame), frame.rows.time
        if output is None or not len(time):
            return ()
        episodes = self._review.run(time, output, frame.data, self._remarkable)
        return episodes + self._shares.run(time, frame.data, self._at) if self._shares.columns else episodes

    def warm_up(self, nothing: Frame) -> None:
        """Compile the model and the kernels around the filter's own."""
        with suppress(Exception):  # `run` meets the same failure, and reports it
            taken, output = self.take(nothing), self.estimator.empty_output(0)
            self._write(taken.block, output, self._quality.run(output, taken), nothing.data)

    def take(self, frame: Frame) -> Taken:
        return self._inputs.take(self.time, frame)

    def estimate(self, frame: Frame) -> FilterOutput | None:
        """Write the stage's columns. Returns None if it failed."""
        is_one_row = len(frame.data) == 1  # as it is live, where new arrays would cost as much as the filter
        taken, output = self._one_row if is_one_row else (None, None)
        try:
            taken = self._inputs.take(self.time, frame, taken)
            output = self.estimator.run(taken.block, output)
            reason = self._quality.run(output, taken)
            self._write(taken.block, output, reason, frame.data)
        except Exception:
            log.exception("stage %s failed, and starts again from its prior", self.stage.name)
            self._start_afresh()
            frame.data[:, list(self._at.values())] = np.nan
            frame.data[:, [self._at["quality"], self._at["reason"]]] = BAD, FAILED
            return None
        if is_one_row:
            self._one_row = taken, output
        if len(reason):
            self.time, self._reason = frame.rows.time.item(-1), reason.item(-1)
        return output

    def _write(self, block: Block, output: FilterOutput, reason: Ints, data: Floats) -> None:
        self._remarkable = publish(*self._columns, output, reason, self._quality.qualities, data)
        if self.stage.model.countdown:
            fed = {feed.name: column for feed, column in zip(self._inputs.feeds, block.inputs.T, strict=True)}
            for field, column in self._forecasts.run(output, fed, block.step).items():
                data[:, self._at[field]] = column

    def notes(self) -> dict[str, str]:
        return self._review.notes()

    def fork(self, changes: Mapping[str, float]) -> "_Forecast":
        name = self.stage.name
        if self.time is None or not self.estimator.started:
            raise UserError(f"{name} has no estimate to start from yet; ask again once it has run")
        if self._quality.qualities[self._reason] == BAD:
            trouble = self._quality.reasons[self._reason]
            raise UserError(f"{name} is no basis for a forecast: {trouble}; ask again once it is mended")
        twin = copy(self)
        twin.estimator, twin._forecasts = self.estimator.copy(), self._forecasts.copy()
        twin._columns = (self._columns[0], self._columns[1][:0], self._columns[2])  # it predicts no readings
        twin._inputs = self._inputs.held_at(*self.estimator.held_inputs(), changes)
        return _Forecast(twin)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint_of(self._plant, self.stage)

    def save(self) -> dict[str, Snapshot]:
        arrays = {}
        if self.time is not None:
            arrays = self.estimator.save() | self._inputs.save() | {"judge": self._quality.save()}
            arrays |= self._forecasts.save()
        arrays |= self._shares.arrays()
        facts = {
            "time": self.time,
            "names": self._names,
            "offsets": self._review.save() | self._shares.episodes(),
            "warm_at": self._review.warm_at,
        }
        return {STAGE + self.stage.name: Snapshot(self.fingerprint, arrays, facts)}

    def restore(self, parts: Mapping[str, Snapshot], only: Collection[str] | None = None) -> list[str]:
        if only is not None and self.stage.name not in only:
            return []
        self._start_afresh()
        self._inputs.restore({})
        saved = parts.get(STAGE + self.stage.name)
        if saved is None or saved.fingerprint != self.fingerprint:
            self._review.restore({}, None)
            self._shares.restore({}, {})
            return [STAGE + self.stage.name]
        self._review.restore(saved.facts["offsets"], saved.facts.get("warm_at", 0))
        self._shares.restore(saved.arrays, saved.facts["offsets"])
        self.time = saved.facts["time"]
        if self.time is not None:
            restore_filter(self._plant, self.stage, self.estimator, saved)
            self._inputs.restore(saved.arrays)
            self._forecasts.restore(saved.arrays)
            self._quality.restore(saved.arrays["judge"])
        return []


@dataclass(frozen=True)
class _Forecast:
    step: ModelStep  # a copy

    def run(self, frame: Frame) -> None:
        block = self.step.take(frame).block
        block.step[0] = 0.0
        output = self.step.estimator.run(block)
        diverged = np.maximum.accumulate(output.note & RESTARTED) > 0
        output.value[diverged] = output.sd[diverged] = np.nan
        reason = np.where(diverged, DIVERGED, np.where(output.note & STOPPED, IS_IDLE, FORECAST))
        self.step._write(block, output, reason, frame.data)
        self.step._shares.forecast(frame.data, self.step._at)
