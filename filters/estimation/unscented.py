"""The scaled unscented transform, with beta = 2, kappa = 0 and alpha^2 = min(1, 3/n).

The points are x and x ± c L_k, where L L' = P and c^2 = min(n, 3): further out they would probe the model
where the truth cannot be. With d the points' distances from the image of x, and w = 1/(2 c^2),

    mean = image of x + m,  m = w sum(d);      covariance = w sum(d d') + (beta - alpha^2) m m'

which is the usual weighted sum, arranged so that no term is negative.
"""

import math

from filters.arrays import Floats
from filters.estimation.integrate import advance
from filters.estimation.linalg import cholesky
from filters.estimation.points import call, load_with
from filters.estimation.records import Belief, System, Work
from filters.jit.compiled import inner


@inner
def _weights(n: int) -> tuple[float, float, float]:
    """c, w and beta - alpha^2."""
    square = min(n, 3)
    return math.sqrt(square), 0.5 / square, 2 - square / n


@inner
def _load_sigma_points(system: System, belief: Belief, work: Work, at: Floats) -> int:
    """Points 2k and 2k + 1 lie along column k of L, point 2n is the centre, and the last is `at`.

    Returns the count.
    """
    n, middle = belief.n, belief.reference if system.referenced else at
    cholesky(belief.P, work.sigma.L, n)
    reach = _weights(n)[0]
    for i in range(n):
        for k in range(n):
            work.Z[i, 2 * k] = middle[i] + reach * work.sigma.L[i, k]
            work.Z[i, 2 * k + 1] = middle[i] - reach * work.sigma.L[i, k]
        work.Z[i, 2 * n] = middle[i]
    return load_with(system, belief, work, 2 * n + 1, at)


@inner
def propagate(system: System, belief: Belief, work: Work, h: float) -> None:
    n, d, shift = belief.n, work.Z, work.sigma.shift
    _, weight, tail = _weights(n)
    count, change = _load_sigma_points(system, belief, work, belief.x), work.integration.change
    advance(system, work, h, count)
    for i in range(n):
        moves = i < system.states
        middle, total = d[i, 2 * n] + (change[i, 2 * n] if moves else 0.0), 0.0
        for j in range(2 * n):
            d[i, j] += (change[i, j] if moves else 0.0) - middle
            total += d[i, j]
        shift[i] = weight * total if moves else 0.0
        if moves:
            belief.x[i] = belief.x[i] + change[i, count - 1] + shift[i]
            belief.reference[i] = middle + shift[i]
    for i in range(n):
        for k in range(min(i + 1, system.states)):
            total = 0.0
            for j in range(2 * n):
                total += d[i, j] * d[k, j]
            belief.P[i, k] = belief.P[k, i] = weight * total + tail * shift[i] * shift[k]


@inner
def linearise(system: System, belief: Belief, work: Work, at: Floats) -> None:
    """The regression y + C (z - at) through the sigma points' outputs, and the variance that it leaves over.

    A Kalman update with C, and with that variance added to R, is the unscented update.
    """
    n = belief.n
    reach, weight, tail = _weights(n)
    count = _load_sigma_points(system, belief, work, at)
    call(system.derive, work.values, work.model_out, count)
    for o in range(system.outputs):
        model_out, shift, left_over = work.model_out[o], 0.0, 0.0
        for k in range(n - 1, -1, -1):  # solve C L = the central differences
            second_difference = 0.5 * (model_out[2 * k] + model_out[2 * k + 1]) - model_out[2 * n]
            shift += 2 * weight * second_difference
            left_over += 2 * weight * second_difference * second_difference
            along = (model_out[2 * k] - model_out[2 * k + 1]) / (2 * reach)
            for i in range(k + 1, n):
                along -= work.C[o, i] * work.sigma.L[i, k]
            seen = work.sigma.L[k, k] > 0 and system.variable[k] >= 0
            work.C[o, k] = along / work.sigma.L[k, k] if seen else 0.0
        work.y[o], work.y_shift[o] = model_out[count - 1] + shift, shift
        work.y_linearisation_variance[o] = left_over + tail * shift * shift
