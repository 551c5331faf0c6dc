"""Move points through the model's dynamics by Runge-Kutta, in steps as short as the dynamics need."""

import math

from filters.estimation.linalg import clip, copy
from filters.estimation.points import call, jacobian, load_differences
from filters.estimation.records import Belief, System, Work
from filters.jit.compiled import inner

# Bounds on a step's length times the fastest rate. A substep is two steps, with process noise added
# by Simpson's rule; where the dynamics are slow, one step and the trapezoid rule are as good.
SUBSTEP = 0.5
SLOW = 0.05
MOST_SUBSTEPS = 20_000  # for one period; a model that needs more has diverged


@inner
def advance(system: System, work: Work, h: float, count: int) -> None:
    """Find the `change` that h of time makes to each loaded point's states; with h = 0, that of an event.

    Filters add the change to their own, unclipped points, so that a bound does not bias their mean.
    """
    step = work.integration
    copy(work.values, step.origin, system.states, count)
    if h > 0:
        _runge_kutta(system, work, h, count)
    else:
        call(system.after_event, work.values, work.model_out, count)
        for i in range(system.states):
            for j in range(count):
                step.change[i, j] = work.model_out[i, j] - step.origin[i, j]
    for i in range(system.states):
        if system.log[i]:
            for j in range(count):
                moved = clip(
                    step.origin[i, j] + step.change[i, j],
                    system.low[i],
                    system.high[i],
                )
                step.change[i, j] = math.log(moved / step.origin[i, j])


@inner
def _runge_kutta(system: System, work: Work, h: float, count: int) -> None:
    step = work.integration
    for stage in range(4):
        call(system.rates, work.values, work.model_out, count)
        weight = h / 6 if stage in (0, 3) else h / 3
        ahead = h if stage == 2 else h / 2
        for i in range(system.states):
            low, high = system.low[i], system.high[i]
            for j in range(count):
                slope = work.model_out[i, j]
                step.change[i, j] = weight * slope + (step.change[i, j] if stage else 0.0)
                work.values[i, j] = clip(step.origin[i, j] + ahead * slope, low, high)


@inner
def rates_of_z(system: System, work: Work, count: int) -> None:
    """`work.model_out` <- dz/dt at the loaded points."""
    call(system.rates, work.values, work.model_out, count)
    for i in range(system.states):
        if system.log[i]:
            for j in range(count):
                work.model_out[i, j] /= work.values[i, j]


@inner
def next_substep(system: System, belief: Belief, work: Work, remaining: float) -> tuple[float, bool]:
    """How far to go next, or 0 if the model has diverged; and whether one step does for that."""
    step = work.integration
    rates_of_z(system, work, load_differences(system, belief, work, belief.x, system.reported))
    jacobian(work, work.model_out, step.A, system.states, system.reported)
    for k in range(system.states, system.reported):  # while the Jacobian is at hand
        belief.information.effect[k] = 0.0
        for i in range(system.states):
            belief.information.effect[k] += (step.A[i, k] / system.sd[i]) ** 2
    # The trace of A^2 is the sum of the squared eigenvalues. With absolute values it bounds the fastest
    # rate, and unlike a norm it does not depend on the states' units.
    square = 0.0
    for i in range(system.states):
        step.level[i] = work.values[i, 0]
        step.slope[i] = work.model_out[i, 0] * (step.level[i] if system.log[i] else 1.0)
        for k in range(system.states):
            square += abs(step.A[i, k] * step.A[k, i])
    turns = math.sqrt(square) * remaining
    shortest = min(remaining, system.period) / MOST_SUBSTEPS
    if not math.isfinite(turns):
        return 0.0, False
    longest = SUBSTEP * system.stride
    h = remaining if turns <= longest else remaining / math.ceil(min(turns / longest, 1e15))
    while h >= shortest:
        curvature = _curvature(system, work, h)
        # A filter holds its linearisation for a substep, so a long one must be straighter.
        if curvature <= (longest if h < 2 * system.period else SLOW / 2):
            return h, max(turns, curvature) <= SLOW
        h /= 2
    return 0.0, False


@inner
def _curvature(system: System, work: Work, h: float) -> float:
    """How much the slopes change along a step of h: rate × h, for a linear model.

    The Jacobian only knows the start of a step. This sees a substrate run out in the middle of it.
    """
    step = work.integration
    for i in range(system.states):
        work.values[i, 0] = clip(step.level[i] + h * step.slope[i], system.low[i], system.high[i])
    call(system.rates, work.values, work.model_out, 1)
    worst = 0.0
    for i in range(system.states):
        size = step.level[i] if system.log[i] else max(abs(step.level[i]), system.scale[i])
        curvature = abs(work.model_out[i, 0] - step.slope[i]) * h / (abs(step.slope[i]) * h + 2e-3 * size)
        if math.isnan(curvature):
            return math.inf
        worst = max(worst, curvature)
    return worst


@inner
def random_walk(system: System, belief: Belief, i: int, h: float, resting: bool) -> tuple[float, float]:
    """Process noise over h: the share of element i's error that remains, and the variance that is added.

    Where no dynamics hold an element back, its variance stops at `widest`. Its old error then fades as new
    error comes: without any new error, the filter would cease to follow it.
    """
    variance, now = system.walk[i] ** 2 * h, belief.P[i, i]
    if (i < system.states and not resting) or now + variance <= system.widest[i]:
        return 1.0, variance
    share = max(now, system.widest[i]) / (now + variance)
    return math.sqrt(share), share * variance
