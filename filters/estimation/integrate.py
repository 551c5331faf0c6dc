"""Move points through the model's dynamics by Runge-Kutta, in steps as short as the dynamics need."""

import math

from filters.estimation.linalg import clip, copy
from filters.estimation.points import call, load_differences, slopes
from filters.estimation.records import Record
from filters.jit.compiled import inner

# Bounds on a step's length times the fastest rate. A panel is two steps, with process noise added by
# Simpson's rule; where the dynamics are slow, one step and the trapezoid rule are as good.
PANEL = 0.5
SLOW = 0.05
MOST_PANELS = 20_000  # for one period; a model that needs more has diverged


@inner
def advance(system: Record, work: Record, h: float, count: int) -> None:
    """`work.change` <- what h of time adds to each loaded point's states. With h = 0, what an event adds.

    Filters add the change to their own, unclipped points, so that a bound does not bias their mean.
    """
    copy(work.values, work.origin, system.states, count)
    if h > 0:
        _runge_kutta(system, work, h, count)
    else:
        call(system.after_event, work.values, work.answers, count)
        for i in range(system.states):
            for j in range(count):
                work.change[i, j] = work.answers[i, j] - work.origin[i, j]
    for i in range(system.states):
        if system.log[i]:
            for j in range(count):
                moved = clip(work.origin[i, j] + work.change[i, j], system.low[i], system.high[i])
                work.change[i, j] = math.log(moved / work.origin[i, j])


@inner
def _runge_kutta(system: Record, work: Record, h: float, count: int) -> None:
    for stage in range(4):
        call(system.rates, work.values, work.answers, count)
        weight = h / 6 if stage in (0, 3) else h / 3
        ahead = h if stage == 2 else h / 2
        for i in range(system.states):
            low, high = system.low[i], system.high[i]
            for j in range(count):
                slope = work.answers[i, j]
                work.change[i, j] = weight * slope + (work.change[i, j] if stage else 0.0)
                work.values[i, j] = clip(work.origin[i, j] + ahead * slope, low, high)


@inner
def rates_of_z(system: Record, work: Record, count: int) -> None:
    """`work.answers` <- dz/dt at the loaded points."""
    call(system.rates, work.values, work.answers, count)
    for i in range(system.states):
        if system.log[i]:
            for j in range(count):
                work.answers[i, j] /= work.values[i, j]


@inner
def next_panel(system: Record, belief: Record, work: Record, remaining: float) -> tuple[float, bool]:
    """How far to go next, or 0 if the model has diverged; and whether one step does for that."""
    rates_of_z(system, work, load_differences(system, belief, work, belief.x, system.reported))
    slopes(work.answers, work.delta, work.A, system.states, system.reported)
    for k in range(system.states, system.reported):  # while the Jacobian is at hand
        belief.effect[k] = 0.0
        for i in range(system.states):
            belief.effect[k] += (work.A[i, k] / system.sd[i]) ** 2
    # The trace of A^2 is the sum of the squared eigenvalues. With absolute values it bounds the fastest
    # rate, and unlike a norm it does not depend on the states' units.
    square = 0.0
    for i in range(system.states):
        work.level[i] = work.values[i, 0]
        work.a[i] = work.answers[i, 0] * (work.level[i] if system.log[i] else 1.0)
        for k in range(system.states):
            square += abs(work.A[i, k] * work.A[k, i])
    turns = math.sqrt(square) * remaining
    shortest = min(remaining, system.period) / MOST_PANELS
    if not math.isfinite(turns):
        return 0.0, False
    h = remaining if turns <= PANEL else remaining / math.ceil(min(turns / PANEL, 1e15))
    while h >= shortest:
        bend = _bend(system, work, h)
        if bend <= (
            PANEL if h < 2 * system.period else SLOW / 2
        ):  # a filter holds its linearisation for a panel
            return h, max(turns, bend) <= SLOW
        h /= 2
    return 0.0, False


@inner
def _bend(system: Record, work: Record, h: float) -> float:
    """How much the slopes `work.a` change along a step of h: rate × h, for a linear model.

    The Jacobian only knows the start of a step. This sees a substrate run out in the middle of it.
    """
    for i in range(system.states):
        work.values[i, 0] = clip(work.level[i] + h * work.a[i], system.low[i], system.high[i])
    call(system.rates, work.values, work.answers, 1)
    worst = 0.0
    for i in range(system.states):
        size = work.level[i] if system.log[i] else max(abs(work.level[i]), system.scale[i])
        bend = abs(work.answers[i, 0] - work.a[i]) * h / (abs(work.a[i]) * h + 2e-3 * size)
        if math.isnan(bend):
            return math.inf
        worst = max(worst, bend)
    return worst


@inner
def walk_variance(system: Record, belief: Record, i: int, h: float, resting: bool) -> float:
    """Process noise over h. Where no dynamics hold an element back, it stops at `widest`."""
    variance = system.walk[i] ** 2 * h
    if i < system.states and not resting:
        return float(variance)
    return clip(system.widest[i] - belief.P[i, i], 0.0, variance)
