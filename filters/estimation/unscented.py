"""The unscented transform with alpha = 1, beta = 2 and kappa = 0.

The points are x and x ± sqrt(n) L_k, where L L' = P. Each of the 2n outer ones weighs 1/2n; the centre
weighs nothing in the mean and 2 in the covariance, so no weight is negative.
"""

import math

from filters.arrays import Floats
from filters.compiled import inner
from filters.estimation.integrate import advance
from filters.estimation.linalg import cholesky
from filters.estimation.points import call, load
from filters.estimation.records import Record


@inner
def _load_sigma_points(system: Record, belief: Record, work: Record, at: Floats) -> int:
    """Points 2k and 2k + 1 lie along column k of L, and the last is the centre. Returns the count."""
    n = belief.n
    cholesky(belief.P, work.L, n)
    reach = math.sqrt(n)
    for i in range(n):
        for k in range(n):
            work.Z[i, 2 * k] = at[i] + reach * work.L[i, k]
            work.Z[i, 2 * k + 1] = at[i] - reach * work.L[i, k]
        work.Z[i, 2 * n] = at[i]
    load(system, belief, work, 2 * n + 1)
    return int(2 * n + 1)


@inner
def propagate(system: Record, belief: Record, work: Record, h: float) -> None:
    n = belief.n
    count = _load_sigma_points(system, belief, work, belief.x)
    advance(system, work, h, count)
    for i in range(n):
        shift = 0.0
        if i < system.states:
            for j in range(2 * n):
                shift += work.change[i, j]
            shift /= 2 * n
            for j in range(count):
                work.Z[i, j] += work.change[i, j]
        belief.x[i] += shift
        for j in range(count):
            work.Z[i, j] -= belief.x[i]
    weight = 0.5 / n
    for i in range(n):
        for k in range(min(i + 1, system.states)):
            total = 0.0
            for j in range(2 * n):
                total += work.Z[i, j] * work.Z[k, j]
            belief.P[i, k] = belief.P[k, i] = weight * total + 2 * work.Z[i, 2 * n] * work.Z[k, 2 * n]


@inner
def linearise(system: Record, belief: Record, work: Record, at: Floats) -> None:
    """The regression y + C (z - at) through the sigma points' outputs, and the variance that it leaves over.

    A Kalman update with C, and with that variance added to R, is the unscented update.
    """
    n = belief.n
    call(system.derive, work.values, work.answers, _load_sigma_points(system, belief, work, at))
    for o in range(system.outputs):
        answers, mean = work.answers[o], 0.0
        for j in range(2 * n):
            mean += answers[j] / (2 * n)
        excess = 2 * (answers[2 * n] - mean) ** 2
        for k in range(n - 1, -1, -1):  # solve C L = the central differences
            excess += (0.5 * (answers[2 * k] + answers[2 * k + 1]) - mean) ** 2 / n
            along = (answers[2 * k] - answers[2 * k + 1]) / (2 * math.sqrt(n))
            for i in range(k + 1, n):
                along -= work.C[o, i] * work.L[i, k]
            work.C[o, k] = along / work.L[k, k] if work.L[k, k] > 0 else 0.0
        work.y[o], work.y_excess[o] = mean, excess
