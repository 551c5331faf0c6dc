"""Run part of the cascade ahead under changed inputs, on copies of its filters."""

import math
from collections.abc import Mapping

import numpy as np

from plant_models.model import UNBOUNDED
from service.core.errors import UserError, suggest
from service.core.results import Column, Results
from service.core.rows import Rows
from service.pipeline.step import Forecaster, Frame, Step
from service.plant.plant import Plant
from service.plant.stage import ModelStage, Stage


class WhatIf:
    """Making one copies the filters, which is quick. The pipeline may then go on while it runs.

    Inputs that are not changed keep their last running values. The results are those of the stage `name`
    and of all that it feeds; the stages that feed these run ahead too, unchanged.
    """

    def __init__(
        self,
        plant: Plant,
        stages: Mapping[str, Step],
        columns: tuple[Column, ...],
        name: str,
        changes: Mapping[str, float],
    ) -> None:
        if name not in stages:
            raise UserError(f'unknown stage "{name}"; {suggest(name, stages)}')
        self._plant, self._columns = plant, columns
        changed = _by_source(plant.stages[name], changes)
        self._shown = plant.downstream([name])
        self._forks, needed = [], plant.upstream(self._shown)
        for each, step in stages.items():
            if each not in needed:
                continue
            if not isinstance(step, Forecaster):
                raise UserError(f"{each} cannot be run ahead; ask about a stage that is not linked to it")
            own = changed if each in self._shown else {}
            self._forks.append((step.fork(own), own))
            if each == name:
                self._time = step.time or 0

    def run(self, steps: int) -> Results:
        """Once only, as it uses up the copies."""
        plant, columns = self._plant, self._columns
        time = self._time + plant.period * np.arange(steps + 1)  # the changes take effect in the first row
        rows = Rows.of(time, np.full((len(time), len(plant.tags)), np.nan))
        frame = Frame.of(rows, sum(column.owner in plant.stages for column in columns))
        for fork, changed in self._forks:
            rows.value[:] = [changed.get(tag, np.nan) for tag in plant.tags]
            fork.run(frame)
        kept = [position for position, column in enumerate(columns) if column.owner in self._shown]
        return Results(tuple(columns[position] for position in kept), time[1:], frame.data[1:, kept])


def _by_source(stage: Stage, changes: Mapping[str, float]) -> dict[str, float]:
    feeds = {key: feed for feed in stage.feeds for key in (feed.source, feed.name)}
    fed = (*stage.model.inputs, *stage.model.parameters) if isinstance(stage, ModelStage) else ()
    bounds = {item.name: item.bounds for item in fed}
    for key, value in changes.items():
        if key not in feeds:
            raise UserError(f'{stage.name} has no input "{key}"; {suggest(key, feeds)}')
        feed = feeds[key]
        low, high = ((bound - feed.shift) / feed.gain for bound in bounds.get(feed.name, UNBOUNDED))
        if not (math.isfinite(value) and low <= value <= high):
            raise UserError(f"{key} cannot be {value:g}; give a number from {low:g} to {high:g}")
    return {feeds[key].source: value for key, value in changes.items()}
