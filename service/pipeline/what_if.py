"""Run part of the cascade ahead under changed inputs, on copies of its filters."""

import math
from collections.abc import Mapping

import numpy as np

from filters.arrays import Floats
from filters.estimation.estimator import Estimator
from filters.estimation.problem import Block
from service.core.errors import UserError, suggest
from service.core.results import Column, Results
from service.pipeline.model_based.problem import feeds_in_order
from service.pipeline.model_based.quality import DIVERGED, FORECAST, IS_IDLE, RESTARTED, STOPPED
from service.pipeline.model_based.step import ModelStep
from service.plant.plant import Plant
from service.plant.stage import Stage


class WhatIf:
    """Making one copies the filters, which is quick. The pipeline may then go on while it runs.

    Inputs that are not changed keep their last running values. The results are those of the stage `name`
    and of all that it feeds; the stages that feed these run ahead too, unchanged.
    """

    def __init__(
        self,
        plant: Plant,
        workers: Mapping[str, ModelStep],
        columns: tuple[Column, ...],
        name: str,
        changes: Mapping[str, float],
    ) -> None:
        if name not in workers:
            raise UserError(f'unknown stage "{name}"; {suggest(name, workers)}')
        self._plant, self._columns = plant, columns
        self._changed = _by_source(plant.stages[name], changes)
        self._shown = plant.downstream([name])
        needed = set(self._shown)
        for stage in reversed(plant.stages.values()):
            needed.update(stage.upstream if stage.name in needed else ())
        self._copies = [(worker, _copy(worker)) for worker in workers.values() if worker.stage.name in needed]
        self._time = workers[name].time or 0

    def run(self, steps: int) -> Results:
        """Once only, as it uses up the copies."""
        plant, columns = self._plant, self._columns
        at = {column.name: position for position, column in enumerate(columns)}
        data = np.full((steps + 1, sum(column.owner in plant.stages for column in columns)), np.nan)
        for worker, estimator in self._copies:
            changed = self._changed if worker.stage.name in self._shown else {}
            _run_copy(worker, estimator, changed, plant, at, data)
        kept = [position for position, column in enumerate(columns) if column.owner in self._shown]
        time = self._time + plant.period * np.arange(1, steps + 1)
        return Results(tuple(columns[position] for position in kept), time, data[1:, kept])


def _by_source(stage: Stage, changes: Mapping[str, float]) -> dict[str, float]:
    feeds = {key: feed for feed in stage.feeds for key in (feed.source, feed.name)}
    bounds = {item.name: item.bounds for item in (*stage.model.inputs, *stage.model.parameters)}
    for key, value in changes.items():
        if key not in feeds:
            raise UserError(f'{stage.name} has no input "{key}"; {suggest(key, feeds)}')
        low, high = ((bound - feeds[key].shift) / feeds[key].gain for bound in bounds[feeds[key].name])
        if not (math.isfinite(value) and low <= value <= high):
            raise UserError(f"{key} cannot be {value:g}; give a number from {low:g} to {high:g}")
    return {feeds[key].source: value for key, value in changes.items()}


def _copy(worker: ModelStep) -> Estimator:
    name = worker.stage.name
    if worker.time is None or not worker.estimator.started:
        raise UserError(f"{name} has no estimate to start from yet; ask again once it has run")
    if worker.trouble:
        raise UserError(f"{name} is no basis for a forecast: {worker.trouble}; ask again once it is mended")
    return worker.estimator.copy()


def _run_copy(
    worker: ModelStep,
    estimator: Estimator,
    changed: Mapping[str, float],
    plant: Plant,
    at: Mapping[str, int],
    data: Floats,
) -> None:
    """Row 0 is the present moment, at which the changes take effect."""
    stage, rows = worker.stage, len(data)
    tags = np.tile([changed.get(tag, np.nan) for tag in plant.tags], (rows, 1))
    stopped = plant.running(stage.settings.running).idle(tags)
    inputs, input_sd = (np.tile(held, (rows, 1)) for held in estimator.held_inputs())
    for position, feed in enumerate(feeds_in_order(stage)):
        if feed.source in changed:
            inputs[:, position] = feed.gain * changed[feed.source] + feed.shift
        elif feed.upstream:
            inputs[:, position] = feed.gain * data[:, at[feed.source]] + feed.shift
            input_sd[:, position] = feed.gain * data[:, at[feed.source] + 1]
    step = np.where(np.arange(rows) > 0, plant.period / stage.time_unit, 0.0)
    unread = np.full((rows, len(stage.sensors)), np.nan)
    never = np.zeros(unread.shape, bool)
    block = Block(step, stopped, inputs, input_sd, unread, np.zeros_like(unread), never)
    track = estimator.run(block)
    diverged = np.maximum.accumulate(track.note & RESTARTED) > 0
    track.value[diverged] = track.sd[diverged] = np.nan
    worker.write(
        block, track, np.where(diverged, DIVERGED, np.where(track.note & STOPPED, IS_IDLE, FORECAST)), data
    )
