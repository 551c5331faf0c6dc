"""Fit the noise settings by the likelihood of the readings, one stage after another down the cascade."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from filters.arrays import Floats
from service.commissioning.tuning.evaluator import Evaluator, Trial
from service.commissioning.tuning.hyperparameters import (
    Changes,
    Hyperparameter,
    changed,
    knobs_of,
    limits_of,
    restaged,
)
from service.commissioning.tuning.search import Objective, pattern_search
from service.commissioning.tuning.split import FEWEST_ROWS, TrainTestSplit
from service.pipeline.model_based.problem import method_of
from service.plant.load import build_plant
from service.plant.plant import Plant

ROUGH_ROWS = 3000  # enough to find the order of size
FEWEST_LAB_RESULTS = 3  # to raise a lab's sd; lowering it takes as many as any sensor needs


@dataclass(frozen=True)
class Tuning:
    plant: Plant  # with the changes
    changes: dict[str, Changes]  # by the stage that was fitted
    before: dict[str, Trial]
    after: dict[str, Trial]


def tune(
    plant: Plant, excerpt: TrainTestSplit, progress: Callable[[float], None] = lambda share: None
) -> Tuning:
    evaluator = Evaluator(plant, excerpt)
    before = {name: evaluator.trial(stage) for name, stage in plant.model_stages.items()}
    changes: dict[str, Changes] = {}
    after: dict[str, Trial] = {}
    open_tags = set(plant.tags)  # the first stage that reads a tag settles its noise
    with ThreadPoolExecutor(2) as executor:
        for name in before:
            fit = _StageFit(plant, name, evaluator, open_tags, executor)
            changes[name] = fit.run(lambda share: progress((len(after) + share) / len(before)))
            plant = build_plant(plant.path, changed(plant.settings, changes[name]))
            stage = plant.model_stages[name]
            after[name] = evaluator.trial(stage)
            open_tags -= {*stage.input_tags.values(), *(sensor.tag for sensor in stage.sensors)}
    return Tuning(plant, changes, before, after)


class _StageFit:
    """A point of the search holds the logarithm of each hyperparameter's factor."""

    def __init__(
        self, plant: Plant, name: str, evaluator: Evaluator, tags: set[str], executor: Executor
    ) -> None:
        self._plant, self._name, self._bench, self._executor = plant, name, evaluator, executor
        stage = plant.model_stages[name]
        block = evaluator.block(stage)
        read = np.isfinite(block.readings[: evaluator.split]) & ~block.stopped[: evaluator.split, None]
        counts = dict(zip(stage.sensors, read.sum(axis=0), strict=True))
        few = {sensor.tag for sensor, count in counts.items() if count < FEWEST_ROWS}
        too_few = few - {s.tag for s, count in counts.items() if s.lab and count >= FEWEST_LAB_RESULTS}
        self._rows = np.flatnonzero(read.any(axis=1))
        hyperparameters = knobs_of(plant, stage, tags - too_few) if len(self._rows) >= FEWEST_ROWS else []
        self._knobs = [
            replace(hyperparameter, least=1.0) if hyperparameter.owner in few else hyperparameter
            for hyperparameter in hyperparameters
        ]
        self._kinds = np.array([hyperparameter.kind for hyperparameter in self._knobs])
        # Random draws would make the likelihood rough, and the same noise suits any filter.
        method = method_of(stage, plant.period)
        self._method = replace(method, name="ukf") if method.name == "particle" else method

    def run(self, progress: Callable[[float], None]) -> Changes:
        if not self._knobs:
            return {}
        first, end = int(self._rows[0]), self._bench.split
        rough = slice(first, int(self._rows[:ROUGH_ROWS][-1]) + 1)
        point, limits = np.zeros(len(self._knobs)), np.array(limits_of(self._knobs))
        together, singly = self._together(), list(np.eye(len(point)))
        # With noise set far too low a gate would set every reading aside, so the search begins without.
        for share, rows, gate, directions, steps in (
            (0.1, rough, False, together, [1.15, 0.6]),
            (0.3, rough, True, together + singly, [1.15, 0.6, 0.3]),
            (0.9, slice(first, end), True, together + singly, [0.5, 0.2, 0.07]),
        ):
            point = pattern_search(
                self._objective(rows, gate), point, directions, limits, steps, self._executor
            )
            progress(share)
        point = self._pruned(point, self._objective(slice(first, end), True))
        return self._changes(point, digits=2)

    def _together(self) -> list[Floats]:
        sets = (["sensor", "input", "walk"], ["sensor", "input"], ["sensor"], ["input"], ["walk"])
        groups = [np.isin(self._kinds, kinds) for kinds in sets]
        return [np.array(group, float) for group in dict.fromkeys(map(tuple, groups)) if sum(group) > 0]

    def _changes(self, point: Floats, digits: int = 12) -> dict[Hyperparameter, dict[str, float]]:
        return {
            hyperparameter: hyperparameter.turned(math.exp(x), digits)
            for hyperparameter, x in zip(self._knobs, point, strict=True)
            if x
        }

    def _objective(self, rows: slice, gate: bool) -> Objective:
        method = replace(self._method, gate=gate and self._method.gate)

        def objective(point: Floats) -> float:
            stage = restaged(self._plant, changed(self._plant.settings, self._changes(point)), self._name)
            groups = [point[self._kinds == "walk"], point[np.isin(self._kinds, ["sensor", "input"])]]
            groups += list(point[self._kinds == "lab", None])
            return self._bench.log_likelihood(stage, method, rows) - _doubt(groups)

        return objective

    def _pruned(self, point: Floats, objective: Objective) -> Floats:
        """Put back each setting that would hardly move, or whose modest move the data do not demand."""
        height = objective(point)
        for at in np.argsort(np.abs(point)):
            back = np.where(np.arange(len(point)) == at, 0.0, point)
            if abs(point[at]) < 0.05 or (abs(point[at]) < math.log(2.5) and objective(back) > height - 2):
                point = back
        return point


def _doubt(groups: Sequence[Floats]) -> float:
    """A weak prior. Settings of one kind may be far off together, and each keeps to the rest unless the data
    say otherwise; so the noise of a state that no sensor sees follows that of the others."""
    centres = [(group, np.median(group)) for group in groups if len(group)]
    return float(sum((centre / 3) ** 2 + np.square(group - centre).sum() for group, centre in centres) / 2)
