"""A learned stage at work."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from filters.arrays import Floats, Ints
from filters.learned.estimator import Estimator
from filters.learned.records import Note, Output
from service.core.errors import UserError
from service.core.results import Column, Episode, Quality, Status
from service.core.snapshot import Snapshot
from service.pipeline.columns import sensor_columns, stage_columns, with_sd
from service.pipeline.learned.inputs import LearnedInputs, timeouts_of
from service.pipeline.learned.reasons import FORECAST, OUTDATED, UNTRAINED, Reasons, reason_of
from service.pipeline.learned.trained import TrainedStage, meaning_of
from service.pipeline.model_based.forecasts import chance_outside
from service.pipeline.step import STAGE, Frame, Layout, handle, reads_of
from service.plant.learned import ESTIMATE, LearnedStage
from service.plant.plant import Plant

_SERIES = (ESTIMATE, f"{ESTIMATE}.sd", "expected", "expected.sd", "nis", "rmse", "held_rmse", "coverage")
_OK, _FAULTY, _MISSING = int(Status.OK), int(Status.FAULTY), int(Status.MISSING)


def _own_columns(stage: LearnedStage) -> list[Column]:
    name, unit, tag = stage.name, stage.estimate.unit, stage.target.tag
    quality, held = f"{name}.quality", "the reading held" if stage.settings.ahead else "the last result held"
    return [
        *with_sd(f"{name}.expected", "reading", unit, f"what it expected of {tag} in this row", quality),
        *(
            Column(f"{name}.effect.{feed.source}", "indicator", unit, f"effect of {feed.source}")
            for feed in stage.inputs
        ),
        Column(f"{name}.rmse", "indicator", unit, "rms error over the latest results"),
        Column(f"{name}.held_rmse", "indicator", unit, f"rms error of {held}"),
        Column(f"{name}.coverage", "indicator", "", "share of the latest results in the 95% band"),
        Column(f"{name}.stale", "indicator", "", "it needs training"),
        Column(f"{name}.in_training", "indicator", "", "training saw this row"),
    ]


def _stand_in_columns(plant: Plant, stage: LearnedStage) -> list[Column]:
    """A value that something stands in for has an sd."""
    tag = stage.target.tag
    described = (plant.unit_of(tag), plant.tags[tag].label or tag, f"{tag}.status")
    return with_sd(f"{tag}.value", "reading", *described) if stage.stands_in else []


class LearnedStep:
    """A `Step` and a `Forecaster`."""

    def __init__(self, plant: Plant, stage: LearnedStage, trained: TrainedStage | None) -> None:
        self.stage, self._plant, self._reasons = stage, plant, Reasons(stage)
        self._trained = trained if trained and trained.meaning == meaning_of(plant, stage) else None
        self._unfit = OUTDATED if trained else UNTRAINED
        self._own_columns = stage_columns(stage, self._reasons.words, _own_columns(stage))
        self.columns = [*self._own_columns, *sensor_columns(plant, stage), *_stand_in_columns(plant, stage)]
        self.reads = {name: {*read, *stage.after} for name, read in reads_of(plant, stage).items()}
        self._is_first_reader = plant.first_reader[stage.target.tag] == stage.name
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.time: int | None = None
        self._reason, self._target_note, self._estimator = 0, "", None
        if trained := self._trained:
            timeouts = timeouts_of(self._plant, self.stage, trained.parts.model[0].interval)
            self._estimator = Estimator(trained.parts, timeouts)

    def bind(self, layout: Layout) -> None:
        self.inputs, tag = LearnedInputs(self._plant, self.stage, layout), self.stage.target.tag
        self._at = {column.field: layout[column.name] for column in self._own_columns}
        self._effects = handle(self._at, (f"effect.{feed.source}" for feed in self.stage.inputs))
        self._of_target = {
            name.partition(".")[2]: at for name, at in layout.items() if name.startswith(f"{tag}.")
        }

    def run(self, frame: Frame) -> Sequence[Episode]:
        time, data, at = frame.rows.time, frame.data, self._at
        if self._trained is None or self._estimator is None:
            reason = np.full(len(time), self._unfit)
            data[:, at["quality"]], data[:, at["reason"]] = Quality.BAD, reason
            data[:, at["stale"]], data[:, at["in_training"]] = 1, 0
        else:
            output = self._estimator.run(self.inputs.take(frame))
            reason = reason_of(output.note, output.culprit)
            self._write(output, reason, data)
            data[:, at["in_training"]] = (time >= self._trained.start) & (time <= self._trained.end)
            self._review_target(output, frame)
        if len(time):
            self.time, self._reason = int(time[-1]), int(reason[-1])
        return ()

    def _write(self, output: Output, reason: Ints, data: Floats) -> None:
        at = self._at
        for field, column in zip(_SERIES, output[:8], strict=True):
            data[:, at[field]] = column
        data[:, self._effects], data[:, at["stale"]] = output.effects, output.stale
        data[:, at["quality"]], data[:, at["reason"]] = self._reasons.qualities[reason], reason
        if limits := self.stage.limits.get(ESTIMATE):
            data[:, at[f"{ESTIMATE}.outside"]] = chance_outside(output.estimate, output.sd, limits)

    def _review_target(self, output: Output, frame: Frame) -> None:
        """What the stage adds to the results of its target."""
        data, at, name = frame.data, self._of_target, self.stage.name
        status, note = data[:, at["status"]], ""
        if self._is_first_reader:
            data[:, at["predicted"]], data[:, at["predicted.sd"]] = output.predicted, output.predicted_sd
        if self._is_first_reader and self.stage.target.lab:
            status[output.set_aside & (status == _OK)] = Status.SUSPECT
            note = f"disagrees with the estimate of {name}, and is set aside" * any(output.set_aside[-1:])
        if self.stage.stands_in:
            rows = ((status == _FAULTY) | (status == _MISSING)) & (output.note < Note.NO_INPUT)
            data[rows, at["value"]], data[rows, at["value.sd"]] = output.estimate[rows], output.sd[rows]
            status[rows] = Status.REBUILT
            note = f"the estimate of {name} stands in for it" * any(rows[-1:])
        if len(status):
            self._target_note = note

    def notes(self) -> dict[str, str]:
        return {self.stage.target.tag: self._target_note} if self._target_note else {}

    def fork(self, changes: Mapping[str, float]) -> "_WhatIf":
        name = self.stage.name
        if self.stage.settings.ahead:
            if changes:
                raise UserError(f"{name} forecasts from readings, which a what-if lacks; ask another stage")
            return _WhatIf(self, None, changes)
        if self._estimator is None or self._reasons.qualities[self._reason] == Quality.BAD:
            trouble = self._reasons.words[self._reason or self._unfit]
            raise UserError(f"{name} is no basis for a forecast: {trouble}")
        if self.time is None:
            raise UserError(f"{name} has no estimate to start from yet; ask again once it has run")
        return _WhatIf(self, self._estimator.copy(), changes)

    @property
    def fingerprint(self) -> str:
        """A new training starts from its own state."""
        return self._trained.digest if self._trained else ""

    def save(self) -> dict[str, Snapshot]:
        arrays = self._estimator.save() if self._estimator and self.time is not None else {}
        facts = {"time": self.time, "reason": self._reason, "note": self._target_note}
        return {STAGE + self.stage.name: Snapshot(self.fingerprint, arrays, facts)}

    def restore(self, parts: Mapping[str, Snapshot], only: Collection[str] | None = None) -> list[str]:
        if only is not None and self.stage.name not in only:
            return []
        saved = parts.get(STAGE + self.stage.name)
        if saved is None or saved.fingerprint != self.fingerprint:
            self._start_afresh()
            return [STAGE + self.stage.name]
        if self._estimator and saved.arrays:
            self._estimator.restore(saved.arrays)
        else:
            self._start_afresh()
        self.time, self._reason, self._target_note = (saved.facts[key] for key in ("time", "reason", "note"))
        return []


@dataclass(frozen=True)
class _WhatIf:
    step: LearnedStep
    estimator: Estimator | None  # a copy; None for a stage that cannot be run ahead, and gives no numbers
    changes: Mapping[str, float]

    def run(self, frame: Frame) -> None:
        step = self.step
        if self.estimator is None:
            frame.data[:, [step._at["quality"], step._at["reason"]]] = Quality.UNCERTAIN, FORECAST
            return
        output = self.estimator.run(step.inputs.held_at(frame, self.estimator.held_inputs(), self.changes))
        stands = output.note >= Note.BEYOND_RESULTS
        step._write(output, np.where(stands, reason_of(output.note, output.culprit), FORECAST), frame.data)
