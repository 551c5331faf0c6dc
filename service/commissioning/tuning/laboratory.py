"""The process noise of a constant that only the laboratory sees, from the laboratory's results alone.

Fitted to the instruments' readings, such a constant is free to wander wherever the model is wrong.
"""

import numpy as np

from filters.arrays import Floats
from filters.estimation.problem import Block
from service.commissioning.scores import surprise
from service.commissioning.tuning.changes import Key
from service.commissioning.tuning.hyperparameters import FEWEST_LAB_RESULTS, Hyperparameter
from service.plant.stage import ModelStage

EVIDENCE = 2.0  # in log-likelihood: the edge of a 95% interval
FEWEST_TO_LOWER = 10


def only_the_lab_sees(stage: ModelStage) -> dict[str, list[int]]:
    """For each such constant, the positions of its sensors."""
    found = {p.name: [r for r, s in enumerate(stage.sensors) if s.target == p.name] for p in stage.estimated}
    return {name: at for name, at in found.items() if at and all(stage.sensors[r].lab for r in at)}


def fit_to_results(
    stage: ModelStage, block: Block, r: int, walk: Hyperparameter, noise: Hyperparameter | None
) -> dict[Key, float | str]:
    """The settings change only if the results of sensor `r` speak against them."""
    sensor, rows = stage.sensors[r], np.isfinite(block.readings[:, r])
    constant = next(parameter for parameter in stage.estimated if parameter.name == sensor.target)
    rows &= (block.readings[:, r] > 0) | (not constant.log)
    results, times = block.readings[rows, r], np.cumsum(block.step)[rows]
    if len(results) < FEWEST_LAB_RESULTS:
        return {}
    sd = np.hypot(sensor.sd, sensor.relative_sd * results)
    if constant.log:
        results, sd = np.log(results), sd / results
    walks = _grid(walk.least if len(results) >= FEWEST_TO_LOWER else 1.0, max(walk.most, 100.0))
    sds = _grid(min(noise.least, 1.0), max(noise.most, 1.0)) if noise else np.ones(1)
    height = _log_likelihood(times, results, sd, (constant.walk or 0.0) * walks[:, None], sds)
    height -= (np.log(walks[:, None]) ** 2 + np.log(sds) ** 2) / 8  # a prior, with an sd of a factor of 7
    supported = height > height.max() - EVIDENCE
    as_it_is = walks == 1, sds == 1
    if supported[np.ix_(*as_it_is)].all():
        return {}
    # One setting if that is enough. One that falls stops at the top of what the results support.
    i, j = np.unravel_index(height.argmax(), height.shape)
    if supported[:, as_it_is[1]].any():
        j = as_it_is[1].argmax()
        i = height[:, j].argmax()
    elif supported[as_it_is[0]].any():
        i = as_it_is[0].argmax()
        j = height[i].argmax()
    of_walk = walks[i] if walks[i] >= 1 else min(walks[supported[:, j]].max(), 1.0)
    of_sd = sds[j] if sds[j] >= 1 else min(sds[supported[i]].max(), 1.0)
    changes = walk.turned(of_walk, 2) if of_walk != 1 else {}
    if noise and of_sd != 1:
        changes |= noise.turned(float(np.clip(of_sd, noise.least, noise.most)), 2)
    return changes


def _grid(least: float, most: float) -> Floats:
    return np.union1d(np.geomspace(least, most, 40), [1.0])


def _log_likelihood(times: Floats, results: Floats, sd: Floats, walks: Floats, factors: Floats) -> Floats:
    """Of a random walk that is read with noise, by a Kalman filter for each walk and factor on the sd."""
    total = np.zeros(np.broadcast_shapes(walks.shape, factors.shape))
    level, variance = total + results[0], total + (factors * sd[0]) ** 2
    for step, result, own in zip(np.diff(times), results[1:], sd[1:], strict=True):
        variance = variance + walks**2 * step
        spread = variance + (factors * own) ** 2
        total -= surprise((result - level) / np.sqrt(spread)) + np.log(spread) / 2
        level, variance = level + variance / spread * (result - level), variance * (1 - variance / spread)
    return total
