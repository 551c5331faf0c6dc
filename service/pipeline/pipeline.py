"""The one pipeline: a block of rows is validated, goes down the cascade, and comes out as results."""

import logging
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from filters.arrays import Floats
from filters.estimation.problem import FilterOutput
from service.core.results import Episode, Results
from service.core.rows import Rows
from service.core.snapshot import Snapshot
from service.pipeline.model_based.columns import TAG_FIELDS, sensor_columns, stage_columns, tag_columns
from service.pipeline.model_based.offsets import episode_from
from service.pipeline.model_based.problem import feeds_in_order
from service.pipeline.model_based.quality import QualityMonitor
from service.pipeline.model_based.sensors import SensorReview
from service.pipeline.model_based.step import ModelStep
from service.pipeline.validated import Validated
from service.pipeline.validation.validator import Validator
from service.pipeline.what_if import WhatIf
from service.plant.plant import Plant

log = logging.getLogger(__name__)

STAGE, VALIDATION = "stage:", "validation:"  # the names of saved parts begin with these


class Pipeline:
    """The results do not depend on how the rows are cut into blocks, nor on a save and restore between them.

    Making one compiles nothing. With an executor, stages that do not feed each other run side by side.
    """

    def __init__(self, plant: Plant, executor: Executor | None = None) -> None:
        self._plant, self._executor = plant, executor
        self._validator = Validator(plant)
        self._checked = False
        self._orphans: list[Episode] = []  # left open by stages that have changed or gone
        stages = plant.stages.values()
        reader = {sensor.tag: stage for stage in reversed(stages) for sensor in stage.sensors}
        of_stages = [
            column
            for stage in stages
            for column in stage_columns(
                stage, QualityMonitor(stage, feeds_in_order(stage), plant.period).reasons
            )
        ]
        of_tags = [column for tag in plant.tags for column in tag_columns(plant, tag)]
        of_sensors = [
            c for tag in plant.tags if tag in reader for c in sensor_columns(plant, reader[tag], tag)
        ]
        self.columns = (*of_stages, *of_tags, *self._validator.columns, *of_sensors)
        self._of_tags = slice(len(of_stages), len(of_stages) + len(of_tags))
        at = {column.name: position for position, column in enumerate(self.columns)}
        self.workers = {stage.name: ModelStep(plant, stage, at) for stage in stages}
        self._reviews = {
            stage.name: SensorReview(
                plant, stage, [s.tag for s in stage.sensors if reader[s.tag] is stage], at
            )
            for stage in stages
        }
        depth: dict[str, int] = {}
        self._ranks: dict[int, list[ModelStep]] = {}
        for stage in stages:
            depth[stage.name] = 1 + max((depth[name] for name in stage.upstream), default=0)
            self._ranks.setdefault(depth[stage.name], []).append(self.workers[stage.name])

    def warm_up(self) -> None:
        """Compile the kernels or load them from the cache, without changing any state."""
        self._check_once()
        self._validator.warm_up()
        nothing = Rows.of(np.empty(0, np.int64), np.empty((0, len(self._plant.tags))))
        empty = nothing.value
        validated = Validated(empty, empty, nothing.flags.astype(np.uint8), empty, empty, empty, ())
        for worker in self.workers.values():
            worker.run(nothing, validated, np.empty((0, len(self.columns))))

    def run(self, rows: Rows) -> Results:
        data = np.full((len(rows), len(self.columns)), np.nan)
        if not len(rows):
            return Results(self.columns, rows.time, data)
        self._check_once()
        validated = self._validator.run(rows)
        of_tags = data[:, self._of_tags]
        fields = (rows.value, validated.value, validated.status, validated.fault, validated.index, rows.flags)
        for position, field in enumerate(fields):
            of_tags[:, position :: len(TAG_FIELDS)] = field
        data[:, self._of_tags.stop : self._of_tags.stop + validated.extra.shape[1]] = validated.extra
        episodes = [
            *(replace(orphan, end=int(rows.time[0])) for orphan in self._orphans),
            *validated.episodes,
        ]
        self._orphans = []
        for name, track in self._run_stages(rows, validated, data).items():
            episodes += self._reviews[name].run(rows.time, track, data)
        return Results(self.columns, rows.time, data, tuple(episodes))

    def _check_once(self) -> None:
        """A user's model that cannot be compiled is a mistake to report, not a stage to restart forever."""
        if not self._checked:
            for stage in self._plant.stages.values():
                if stage.warning:
                    log.warning("%s", stage.warning)
            self._plant.check_models()
            self._checked = True

    def _run_stages(self, rows: Rows, validated: Validated, data: Floats) -> dict[str, FilterOutput | None]:
        tracks: dict[str, FilterOutput | None] = {}
        for rank in self._ranks.values():
            each = self._executor.map if self._executor and len(rank) > 1 else map
            done = each(lambda worker: worker.run(rows, validated, data), rank)
            tracks |= {worker.stage.name: track for worker, track in zip(rank, done, strict=True)}
        return tracks

    def notes(self) -> dict[str, str]:
        """For each tag or group of which there is something to say, its reason as of the latest row."""
        of_stages = {tag: note for review in self._reviews.values() for tag, note in review.notes().items()}
        return of_stages | self._validator.notes()

    def what_if(self, stage: str, inputs: Mapping[str, float]) -> WhatIf:
        """That stage and those after it, ready to run ahead. `inputs` are by input name or tag, in the
        tag's unit. Nothing is altered."""
        return WhatIf(self._plant, self.workers, self.columns, stage, inputs)

    def save(self) -> dict[str, bytes]:
        parts = {VALIDATION + name: saved for name, saved in self._validator.save().items()}
        for name, worker in self.workers.items():
            saved = worker.save()
            parts[STAGE + name] = replace(saved, facts={**saved.facts, "offsets": self._reviews[name].save()})
        return {name: saved.to_bytes() for name, saved in parts.items()}

    def restore(self, parts: Mapping[str, bytes]) -> list[str]:
        """Take up each part whose settings are unchanged. Returns the names of those that start afresh."""
        saved = {name: Snapshot.from_bytes(data) for name, data in parts.items()}
        own = {
            name.removeprefix(VALIDATION): part for name, part in saved.items() if name.startswith(VALIDATION)
        }
        afresh = [VALIDATION + name for name in self._validator.restore(own)]
        unclaimed = {name: part for name, part in saved.items() if name.startswith(STAGE)}
        for name, worker in self.workers.items():
            if STAGE + name in saved and saved[STAGE + name].fingerprint == worker.fingerprint:
                worker.restore(part := unclaimed.pop(STAGE + name))
                self._reviews[name].restore(part.facts["offsets"])
            else:
                worker.start_afresh()
                self._reviews[name].restore({})
                afresh.append(STAGE + name)
        left_open = (facts for part in unclaimed.values() for facts in part.facts["offsets"].values())
        self._orphans = [episode_from(facts) for facts in left_open if facts]
        return afresh
