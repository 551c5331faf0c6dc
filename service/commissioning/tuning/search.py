"""Climb a function without its gradient: gating makes a likelihood jump wherever a reading is set aside."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import numpy as np

from filters.arrays import Floats

Objective = Callable[[Floats], float]

WORTH_A_MOVE = 0.05  # in log-likelihood
WORTH_A_SWEEP = 1.0
MOST_SWEEPS = 4


def pattern_search(
    objective: Objective,
    start: Floats,
    directions: Sequence[Floats],
    limits: Floats,
    steps: Sequence[float],
    executor: Executor,
) -> Floats:
    """Pattern search: along each direction, then along the sweep's whole move, in ever shorter steps."""
    point, height = start, objective(start)

    def advance(move: Floats) -> bool:
        """Go as far along `move` or against it as pays. Returns whether the objective depends on it."""
        nonlocal point, height
        trials = [np.clip(point + sign * move, *limits.T) for sign in (1, -1)]
        heights = list(executor.map(lambda at: height if (at == point).all() else objective(at), trials))
        matters = max(abs(other - height) for other in heights) > WORTH_A_MOVE
        trial, reached = trials[int(np.argmax(heights))], max(heights)
        while reached > height + WORTH_A_MOVE:
            point, height, trial = trial, reached, np.clip(2 * trial - point, *limits.T)
            reached = objective(trial)
        return matters

    for step in steps:
        for _ in range(MOST_SWEEPS):
            before, height_before = point, height
            directions = [direction for direction in directions if advance(step * direction)]
            if height < height_before + WORTH_A_SWEEP:
                break
            advance(point - before)
    return point
