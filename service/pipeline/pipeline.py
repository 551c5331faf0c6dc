"""The one pipeline: a block of rows goes through the steps, and comes out as results."""

import logging
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from filters.estimation.precompile import compiling_meanwhile
from service.core.results import Episode, Results
from service.core.rows import Rows
from service.core.snapshot import Snapshot
from service.pipeline.calculated import CalculatedTags
from service.pipeline.columns import in_order
from service.pipeline.model_based.step import ModelStep
from service.pipeline.step import STAGE, Frame, Step
from service.pipeline.validation.validator import Validator
from service.pipeline.what_if import WhatIf
from service.plant.learned import learned_stages
from service.plant.plant import Plant

if TYPE_CHECKING:
    from service.pipeline.learned.trained import TrainedStage

log = logging.getLogger(__name__)

PART_ROWS = 1024  # enough that handing a part to a thread costs a hundredth of computing it


def _steps_of(plant: Plant, trained: "Mapping[str, TrainedStage] | None") -> dict[str, Step]:
    steps: dict[str, Step] = {name: ModelStep(plant, stage) for name, stage in plant.model_stages.items()}
    if learned := learned_stages(plant):
        from service.pipeline.learned.step import LearnedStep  # only plants that have one pay for it
        from service.pipeline.learned.trained import load_learned

        trained = load_learned(plant) if trained is None else trained
        steps |= {name: LearnedStep(plant, stage, trained.get(name)) for name, stage in learned.items()}
    return {name: steps[name] for name in plant.stages}


def _in_ranks(steps: Sequence[Step]) -> list[list[Step]]:
    """The steps of a rank read only what earlier ranks have computed."""
    depth: dict[str, int] = {}
    ranks: dict[int, list[Step]] = {}
    for step in steps:
        rank = 1 + max((depth.get(owner, 0) for read in step.reads.values() for owner in read), default=0)
        depth |= dict.fromkeys(step.reads, rank)
        ranks.setdefault(rank, []).append(step)
    return [ranks[rank] for rank in sorted(ranks)]


class Pipeline:
    """The results do not depend on how the rows are cut into blocks, nor on a save and restore between them.

    Making one compiles nothing. With an executor, the steps share the cores.
    `trained` takes the place of the learned stages that are saved beside the plant file.
    """

    def __init__(
        self,
        plant: Plant,
        executor: Executor | None = None,
        trained: "Mapping[str, TrainedStage] | None" = None,
    ) -> None:
        self._plant, self._executor = plant, executor
        self._checked = False
        self._orphans: list[Episode] = []  # left open by stages that have changed or gone
        self._calculated = CalculatedTags(plant) if plant.formulas else None
        self._before_stages: list[Step] = [Validator(plant), *filter(None, [self._calculated])]
        self.stages = _steps_of(plant, trained)
        self._stand_ins = {
            name: self.stages[name] for name, each in learned_stages(plant).items() if each.stands_in
        }
        self._steps = [*self._before_stages, *self.stages.values()]
        declared = {column.name: column for step in self._steps for column in step.columns}  # the last stands
        self.columns = in_order(plant, list(declared.values()))
        self.layout = {column.name: position for position, column in enumerate(self.columns)}
        for step in self._steps:
            step.bind(self.layout)
        self._ranks = _in_ranks(self._steps)

    def twin(self) -> "Pipeline":
        """Another of the same plant, as new. It repeats none of this one's warnings."""
        shared = logging.getLogger("service.pipeline")
        level = shared.level
        shared.setLevel(logging.ERROR)
        try:
            twin = Pipeline(self._plant)
            twin._check_once()
        finally:
            shared.setLevel(level)
        return twin

    @cached_property
    def reads(self) -> dict[str, set[str]]:
        """For each tag, group and stage, those from which it is computed."""
        reads: dict[str, set[str]] = {}
        for step in self._steps:
            for owner, read in step.reads.items():
                reads.setdefault(owner, set()).update(read)
        return reads

    def warm_up(self) -> None:
        """Compile the kernels or load them from the cache, without changing any state."""
        nothing = Rows.of(np.empty(0, np.int64), np.empty((0, len(self._plant.tags))))
        models = [step for step in self.stages.values() if isinstance(step, ModelStep)]
        with compiling_meanwhile() if models else nullcontext():
            frame = self.validate(nothing)
            for step in models:
                step.warm_up(frame)
        self._run(nothing, self._ranks)

    def run(self, rows: Rows, stages: Collection[str] | None = None) -> Results:
        """With `stages`, the others stand still and have no results, unless these or a tag depend on them."""
        if not len(rows):
            return Results(self.columns, rows.time, np.empty((0, len(self.columns))))
        ranks = self._ranks
        if stages is not None:
            ranks = self._ranks_for([*stages, *self._stand_ins])
        frame, episodes = self._run(rows, ranks)
        ended, self._orphans = [replace(orphan, end=int(rows.time[0])) for orphan in self._orphans], []
        return Results(self.columns, rows.time, frame.data, (*ended, *episodes))

    def frame(self, rows: Rows, stages: Collection[str]) -> Frame:
        """The rows as a stage after these would meet them."""
        return self._run(rows, self._ranks_for(stages))[0]

    def validate(self, rows: Rows) -> Frame:
        """The rows as the first stage would meet them."""
        return self.frame(rows, ())

    def _ranks_for(self, stages: Collection[str]) -> list[list[Step]]:
        needed = set(stages)
        for name in reversed(self.stages):
            needed.update(self.reads[name] if name in needed else ())
        return _in_ranks(
            [*self._before_stages, *(step for name, step in self.stages.items() if name in needed)]
        )

    def _run(self, rows: Rows, ranks: list[list[Step]]) -> tuple[Frame, list[Episode]]:
        self._check_once()
        rows = self._calculated.unread(rows) if self._calculated else rows
        frame, episodes = Frame.of(rows, len(self.columns)), list[Episode]()
        if not self._executor:
            return frame, [episode for rank in ranks for step in rank for episode in step.run(frame)]
        # Pipelining: while a rank works on one part of the rows, the rank before it works on the next.
        parts = [frame[at : at + PART_ROWS] for at in range(0, max(len(rows), 1), PART_ROWS)]
        for turn in range(len(parts) + len(ranks) - 1):
            due = [(rank, turn - depth) for depth, rank in enumerate(ranks) if 0 <= turn - depth < len(parts)]
            tasks = [(step, parts[part]) for rank, part in due for step in rank]
            each = self._executor.map if len(tasks) > 1 else map
            for found in each(lambda task: task[0].run(task[1]), tasks):
                episodes += found
        return frame, list({episode.key: episode for episode in episodes}.values())

    def _check_once(self) -> None:
        """A user's model that cannot be compiled is a mistake to report, not a stage to restart forever."""
        if not self._checked:
            for warning in self._plant.warnings:
                log.warning("%s", warning)
            self._plant.check_models()
            self._checked = True

    def notes(self) -> dict[str, str]:
        """For each owner of which there is something to say, that as of the latest row."""
        notes: dict[str, str] = {}
        for step in self._steps:
            for owner, note in step.notes().items():
                if owner not in notes:
                    notes[owner] = note
                elif step in self._stand_ins.values():
                    notes[owner] += f"; {note}"
        return notes

    def what_if(self, stage: str, inputs: Mapping[str, float]) -> WhatIf:
        """That stage and those after it, ready to run ahead. `inputs` are by input name or tag, in the
        tag's unit. Nothing is altered."""
        return WhatIf(self._plant, self.stages, self.columns, stage, inputs)

    def save(self) -> dict[str, bytes]:
        return {name: part.to_bytes() for step in self._steps for name, part in step.save().items()}

    def save_over(self, stored: Mapping[str, bytes], owners: Collection[str]) -> dict[str, bytes]:
        """The parts that change where these owners' state replaces theirs in a stored one."""
        theirs = {
            name: Snapshot.from_bytes(data) for name, data in stored.items() if not name.startswith(STAGE)
        }
        parts: dict[str, Snapshot] = {}
        for step in self._before_stages:  # their parts hold several owners each
            ours = step.save()
            step.restore(theirs)
            step.restore(ours, owners)
            parts |= step.save()
            step.restore(ours)
        for name, step in self.stages.items():
            parts |= step.save() if name in owners else {}
        return {name: part.to_bytes() for name, part in parts.items()}

    def restore(self, parts: Mapping[str, bytes], only: Collection[str] | None = None) -> list[str]:
        """Take up each part whose settings are unchanged. Returns the names of those that start afresh.

        With `only`, every other tag, group and stage stays as it is.
        """
        saved = {name: Snapshot.from_bytes(data) for name, data in parts.items()}
        afresh = [name for step in self._steps for name in step.restore(saved, only)]
        if only is None:
            kept = {STAGE + name for name in self.stages}.difference(afresh)
            gone = [part for name, part in saved.items() if name.startswith(STAGE) and name not in kept]
            left_open = (facts for part in gone for facts in part.facts.get("offsets", {}).values())
            self._orphans = [Episode.of(facts) for facts in left_open if facts]
        return afresh
