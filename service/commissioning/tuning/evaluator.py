"""Run one stage at a time over rows that have been validated once."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from filters.arrays import Bools, Floats
from filters.estimation.estimator import Estimator
from filters.estimation.problem import USED, Block, FilterOutput, RowFlags
from service.commissioning.scores import SensorScore, StageScore, sd_behind
from service.commissioning.tuning.deadband import log_probability_of_holding
from service.commissioning.tuning.instruments import Readings, disagreement
from service.commissioning.tuning.search import Innovations
from service.commissioning.tuning.split import TrainTestSplit
from service.core.errors import UserError
from service.core.results import Status
from service.pipeline.model_based.inputs import Taken
from service.pipeline.model_based.problem import method_of, problem_of
from service.pipeline.model_based.step import ModelStep
from service.pipeline.pipeline import Pipeline
from service.plant.plant import Plant
from service.plant.stage import ModelStage

# A row in which the filter diverges has no likelihood, which must not count in its favour.
RESTART_COST = 50.0
STEP_COST = 8.0  # the filter widens its band after seeing a step, which has to be paid for like a 4 sd event
SETTLING = 0.2  # the share of the rows over which their weight rises: the first test the prior, not the noise
_RESTARTED, _STEP = int(RowFlags.RESTARTED), int(RowFlags.STEP)


@dataclass(frozen=True)
class Trial:
    """How a stage did on the held-out rows."""

    score: StageScore
    restarts: int
    seconds_a_row: float
    sds: tuple[tuple[str, float], ...] = ()  # the median sd of each headline result
    held: int = 0  # readings that a deadband held
    log_probability_held: float = 0.0  # that it would

    @property
    def readings(self) -> int:
        return sum(sensor.count for sensor in self.score.sensors.values())

    @property
    def log_score(self) -> float:
        """The mean log-likelihood of the readings, new and held. Only differences matter."""
        total = sum(sensor.log_density for sensor in self.score.sensors.values()) + self.log_probability_held
        total -= RESTART_COST * self.restarts
        return total / (self.readings + self.held) if self.readings else -np.inf


class Evaluator:
    """A stage takes its upstream's results from that stage's latest trial."""

    def __init__(self, plant: Plant, excerpt: TrainTestSplit) -> None:
        self._plant, self.split = plant, excerpt.split
        self._pipeline = Pipeline(plant)
        self._frame = self._pipeline.validate(excerpt.rows)

    def pass_through(self, name: str) -> None:
        """Run a stage that is not tried, for the stages that it feeds."""
        if not self._plant.downstream([name]).isdisjoint(self._plant.model_stages):
            step = self._pipeline.stages[name]
            step.restore({})
            step.run(self._frame)

    def _step(self, stage: ModelStage) -> ModelStep:
        step = ModelStep(self._plant, stage)
        step.bind(self._pipeline.layout)
        return step

    def take(self, stage: ModelStage, rows: slice) -> Taken:
        return self._step(stage).take(self._frame[rows])

    def readings(self, stage: ModelStage, running: Bools) -> Iterator[tuple[str, Readings]]:
        """What each of its tags shows in these of the rows before the held-out ones."""
        scales = {feed.source: (feed.gain, feed.shift) for feed in stage.feeds if not feed.upstream}
        scales |= {sensor.tag: (sensor.gain, sensor.shift) for sensor in stage.sensors}
        values = {tag: (gain * self._values(tag) + shift)[running] for tag, (gain, shift) in scales.items()}
        targets = {sensor.tag: sensor.target for sensor in stage.sensors if not sensor.sampled}
        for tag, own in values.items():
            peers = [
                values[other] for other in targets if other != tag and targets[other] == targets.get(tag)
            ]
            yield tag, replace(Readings.of(own), disagreement=disagreement(own, peers) if peers else np.inf)

    def _values(self, tag: str) -> Floats:
        """Its healthy readings before the held-out rows, in its own unit; NaN in other rows."""
        at = slice(self.split), self._plant.position[tag]
        return np.where(self._frame.status[at] == Status.OK, self._frame.value[at], np.nan)

    def trial(self, stage: ModelStage) -> Trial:
        step, taken = self._step(stage), self.take(stage, slice(None))
        step.estimator.run(Block._make(array[:0] for array in taken.block))  # compiling is not to be timed
        began = time.perf_counter()
        output = step.estimate(self._frame)
        seconds = time.perf_counter() - began
        if output is None:
            raise UserError(f"stages.{stage.name}: it failed on this history; mend what the log above names")
        held_out = slice(self.split, None)
        errors = new_readings(stage, taken) - output.predicted
        nis = _nis(stage, errors, output)[held_out]
        nis = nis[np.isfinite(nis)]
        score = StageScore(
            {s.tag: SensorScore() for s in stage.sensors}, nis_sum=nis.sum(), nis_rows=len(nis)
        )
        for s, error, sd in zip(stage.sensors, errors.T, output.predicted_sd.T, strict=True):
            score.sensors[s.tag].add(error[held_out] / s.gain, sd[held_out] / s.gain, s.deadband / s.gain)
        sds = tuple(
            (item.name, float(np.median(sd[np.isfinite(sd)])))
            for item, sd in zip(stage.reported, output.sd[held_out].T, strict=True)
            if item.name in stage.headline and np.isfinite(sd).any()
        )
        restarts = int(np.count_nonzero(output.note[held_out] & _RESTARTED))
        holds = _holds(stage, taken, errors, output)[held_out]
        holds = holds[np.isfinite(holds)]
        return Trial(score, restarts, seconds / len(output.note), sds, len(holds), float(holds.sum()))

    def innovations(self, stage: ModelStage, rows: slice) -> Innovations:
        """From the prior, over these rows."""
        # The same settings suit any filter. This one is the quickest, and has no random draws.
        period, taken = self._plant.period, self.take(stage, rows)
        method = replace(method_of(stage, period), name="ekf", adaptive=False)
        output = Estimator(problem_of(stage, period), method).run(taken.block)
        readings = new_readings(stage, taken)
        counts = np.isfinite(readings)
        weight = np.minimum(np.cumsum(counts.any(axis=1)) / (SETTLING * counts.any(axis=1).sum() + 1), 1)
        costs = RESTART_COST * (output.note & _RESTARTED > 0) + STEP_COST * weight * (output.note & _STEP > 0)
        sd = output.predicted_sd[counts]
        with np.errstate(all="ignore"):
            z, log_sd = (readings - output.predicted)[counts] / sd, np.log(sd)
        return Innovations(z, log_sd, weight[counts.nonzero()[0]], float(costs.sum()))


def _own_readings(taken: Taken) -> Floats:
    """A rebuilt reading is no test of the filter."""
    unfit = (taken.status == Status.REBUILT) | taken.block.stopped[:, None]
    return np.where(unfit, np.nan, taken.block.readings)


def new_readings(stage: ModelStage, taken: Taken) -> Floats:
    """Without the held ones, which would reward an sd of zero."""
    readings = _own_readings(taken)
    continuous = np.array([not sensor.sampled for sensor in stage.sensors], bool)
    readings[1:][(readings[1:] == readings[:-1]) & continuous] = np.nan
    return readings


def _nis(stage: ModelStage, new_errors: Floats, output: FilterOutput) -> Floats:
    """Of each row's new readings. The filter's own also counts the held ones, whose errors it widened."""
    deadband, used = np.array([sensor.deadband for sensor in stage.sensors]), output.use == USED
    z = new_errors / sd_behind(deadband, output.predicted_sd)
    new = used & np.isfinite(z)
    with np.errstate(invalid="ignore"):
        separately = np.sum(z**2, axis=1, where=new) / new.sum(axis=1)
    return np.where((new == used).all(axis=1) & ~deadband.any(), output.nis, separately)


def _holds(stage: ModelStage, taken: Taken, new_errors: Floats, output: FilterOutput) -> Floats:
    """The log probability of each reading that a deadband held; NaN for the others."""
    deadband = np.array([sensor.deadband or np.nan for sensor in stage.sensors])
    errors = np.where(np.isnan(new_errors), _own_readings(taken) - output.predicted, np.nan)
    with np.errstate(all="ignore"):
        sd_if_new = np.sqrt(output.predicted_sd**2 - taken.block.reading_sd**2)
        return log_probability_of_holding(errors, sd_if_new, deadband)
