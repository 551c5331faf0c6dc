"""One stage of the cascade at work: its filter, its verdict on itself, and its saved state."""

import logging
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from filters.arrays import Floats, Ints
from filters.estimation.estimator import Estimator
from filters.estimation.problem import Block, FilterOutput, RowFlags
from service.core.rows import Rows
from service.core.snapshot import Snapshot, fingerprint
from service.pipeline.model_based.forecasts import forecast_columns
from service.pipeline.model_based.inputs import StageInputs, Taken
from service.pipeline.model_based.problem import feeds_in_order, method_of, problem_of
from service.pipeline.model_based.quality import BAD, FAILED, QualityMonitor
from service.pipeline.validated import Validated
from service.plant.plant import Plant
from service.plant.stage import Stage

log = logging.getLogger(__name__)
IDLE = int(RowFlags.IDLE)


class ModelStep:
    """It writes only its own columns of a block's results, so workers can run side by side."""

    def __init__(self, plant: Plant, stage: Stage, column_at: Mapping[str, int]) -> None:
        self.stage, self._plant = stage, plant
        self._inputs = StageInputs(plant, stage, column_at)
        self._first = column_at[f"{stage.name}.{stage.reported[0].name}"]
        self._end = column_at[f"{stage.name}.reason"] + 1
        first_output = len(stage.states) + len(stage.estimated)
        self._lapse_when_idle = [
            first_output + o for o, item in enumerate(stage.model.outputs) if not item.while_idle
        ]
        self.start_afresh()

    def start_afresh(self) -> None:
        self.time: int | None = None
        self._reason = 0
        self._quality = QualityMonitor(self.stage, self._inputs.feeds, self._plant.period)
        vars(self).pop("estimator", None)

    @cached_property
    def estimator(self) -> Estimator:
        """Made at its first use, since that may compile the model."""
        period = self._plant.period
        return Estimator(problem_of(self.stage, period), method_of(self.stage, period))

    @property
    def trouble(self) -> str | None:
        """Why the latest estimate is bad, if it is."""
        return self._quality.reasons[self._reason] if self._quality.qualities[self._reason] == BAD else None

    def take(self, rows: Rows, validated: Validated, data: Floats) -> Taken:
        step = np.empty(len(rows))
        step[1:] = rows.time[1:] - rows.time[:-1]
        step[:1] = self._plant.period if self.time is None else rows.time[:1] - self.time
        return self._inputs.take(np.maximum(step, 0) / self.stage.time_unit, rows, validated, data)

    def run(self, rows: Rows, validated: Validated, data: Floats) -> FilterOutput | None:
        """Returns None if the stage failed."""
        try:
            taken = self.take(rows, validated, data)
            track = self.estimator.run(taken.block)
            reason = self._quality.run(track, taken)
            self.write(taken.block, track, reason, data)
        except Exception:
            log.exception("stage %s failed, and starts again from its prior", self.stage.name)
            self.start_afresh()
            data[:, self._first : self._end] = np.nan
            data[:, self._end - 2 : self._end] = self._quality.qualities[FAILED], FAILED
            return None
        if len(rows):
            self.time, self._reason = int(rows.time[-1]), int(reason[-1])
        return track

    def write(self, block: Block, track: FilterOutput, reason: Ints, data: Floats) -> None:
        """In the order of `stage_columns`."""
        if self._lapse_when_idle and (idle := np.flatnonzero(track.note & IDLE)).size:
            lapsed = (idle[:, None], self._lapse_when_idle)
            track.value[lapsed] = track.sd[lapsed] = np.nan
        own, estimates = data[:, self._first : self._end], 2 * track.value.shape[1]
        own[:, 0:estimates:2], own[:, 1:estimates:2] = track.value, track.sd
        fed = {feed.name: block.inputs[:, position] for position, feed in enumerate(self._inputs.feeds)}
        rest = [*forecast_columns(self.stage, track.value, track.sd, fed), *track.informed.T, track.nis]
        for position, column in enumerate([*rest, self._quality.qualities[reason], reason], estimates):
            own[:, position] = column

    @cached_property
    def fingerprint(self) -> str:
        """Only what the plant file says goes in, so a release with new settings still fits old states."""
        stage, tags = self.stage, self._plant.tags
        settings = stage.settings.model_dump(exclude_defaults=True, exclude={"label", "limits", "running"})
        sources = [feed.source for feed in feeds_in_order(stage)] + [sensor.tag for sensor in stage.sensors]
        meaning = {"unit", "sd", "relative_sd", "sampled", "lab", "offset"}
        read = [
            (name, tags[name].model_dump(exclude_defaults=True, include=meaning))
            for name in sources
            if name in tags
        ]
        followed = [[(q.name, q.unit, q.log) for q in items] for items in (stage.states, stage.estimated)]
        return fingerprint(settings, sources, read, followed, self._plant.period)

    def save(self) -> Snapshot:
        arrays = (
            {}
            if self.time is None
            else self.estimator.save() | {"judge": np.concatenate(self._quality.memory)}
        )
        return Snapshot(self.fingerprint, arrays, {"time": self.time})

    def restore(self, saved: Snapshot) -> None:
        """`saved` must have this stage's fingerprint."""
        self.start_afresh()
        self.time = saved.facts["time"]
        if self.time is not None:
            self.estimator.restore(saved.arrays)
            rest = saved.arrays["judge"]
            for part in self._quality.memory:
                part[:], rest = rest[: len(part)], rest[len(part) :]
