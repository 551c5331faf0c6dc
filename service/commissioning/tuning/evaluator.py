"""Run one stage at a time over rows that have been validated once."""

import time
from dataclasses import dataclass

import numpy as np

from filters.estimation.estimator import Estimator
from filters.estimation.problem import Block, Method, RowFlags
from service.commissioning.scores import SensorScore, StageScore
from service.commissioning.tuning.split import TrainTestSplit
from service.core.errors import UserError
from service.pipeline.model_based.problem import problem_of
from service.pipeline.model_based.step import ModelStep
from service.pipeline.pipeline import Pipeline
from service.plant.plant import Plant
from service.plant.stage import ModelStage

RESTART_COST = (
    50.0  # a row in which the filter diverges has no likelihood, which must not count in its favour
)
STEP_COST = 8.0  # the filter widens its band after seeing a step, which has to be paid for like a 4 sd event
_RESTARTED, _STEP = int(RowFlags.RESTARTED), int(RowFlags.STEP)


@dataclass(frozen=True)
class Trial:
    """How a stage did on the held-out rows."""

    score: StageScore
    restarts: int
    seconds_a_row: float

    @property
    def readings(self) -> int:
        return sum(sensor.count for sensor in self.score.sensors.values())

    @property
    def log_score(self) -> float:
        """The mean log density of the readings under their predictions. Only differences matter."""
        total = sum(sensor.log_density for sensor in self.score.sensors.values())
        return (total - RESTART_COST * self.restarts) / self.readings if self.readings else -np.inf


class Evaluator:
    """A stage takes its upstream's results from that stage's latest trial."""

    def __init__(self, plant: Plant, excerpt: TrainTestSplit) -> None:
        self._plant, self._rows, self.split = plant, excerpt.rows, excerpt.split
        pipeline = Pipeline(plant)
        self._frame, self._layout = pipeline.validate(excerpt.rows), pipeline.layout

    def _step(self, stage: ModelStage) -> ModelStep:
        step = ModelStep(self._plant, stage)
        step.bind(self._layout)
        return step

    def block(self, stage: ModelStage) -> Block:
        return self._step(stage).take(self._frame).block

    def trial(self, stage: ModelStage) -> Trial:
        worker, block = self._step(stage), self.block(stage)
        worker.estimator.run(_part(block, slice(0)))  # compiling is not to be timed
        began = time.perf_counter()
        track = worker.estimate(self._frame)
        seconds = time.perf_counter() - began
        if track is None:
            raise UserError(f"stages.{stage.name}: it failed on this history; mend what the log above names")
        held_out = slice(self.split, None)
        errors = np.where(block.reading_sd > 0, np.nan, block.readings - track.predicted)[held_out]
        nis = track.nis[held_out][np.isfinite(track.nis[held_out])]
        score = StageScore(
            {s.tag: SensorScore() for s in stage.sensors}, nis_sum=nis.sum(), nis_rows=len(nis)
        )
        for r, sensor in enumerate(stage.sensors):
            score.sensors[sensor.tag].add(
                errors[:, r] / sensor.gain, track.predicted_sd[held_out, r] / sensor.gain
            )
        return Trial(
            score, int(np.count_nonzero(track.note[held_out] & _RESTARTED)), seconds / len(self._rows)
        )

    def log_likelihood(self, stage: ModelStage, method: Method, rows: slice) -> float:
        """With weights that rise evenly from 0 at the first reading to 2 at the last.

        The first readings test the prior more than the noise, and the settings are for the plant of today.
        """
        track = Estimator(problem_of(stage, self._plant.period), method).run(_part(self.block(stage), rows))
        restarted, stepped = ((track.note & note) != 0 for note in (_RESTARTED, _STEP))
        each = np.nan_to_num(track.log_likelihood) - RESTART_COST * restarted - STEP_COST * stepped
        each = each[each != 0]
        return float((each * np.linspace(0, 2, len(each))).sum())


def _part(block: Block, rows: slice) -> Block:
    return Block._make(array[rows] for array in block)
