"""The extended Kalman filter's two linearisations, by finite differences."""

from filters.arrays import Floats
from filters.estimation.integrate import advance
from filters.estimation.linalg import transform
from filters.estimation.points import call, load_differences, slopes
from filters.estimation.records import Record
from filters.jit.compiled import inner


@inner
def propagate(system: Record, belief: Record, work: Record, h: float) -> None:
    """x <- f(x) and P <- F P F', where f is the map over h and F its Jacobian."""
    advance(system, work, h, load_differences(system, belief, work, belief.x, belief.n))
    slopes(work.change, work.delta, work.F, system.states, belief.n)
    for i in range(system.states):
        work.F[i, i] += 1
        belief.x[i] += work.change[i, 0]
    transform(work.F, belief.P, work.T, system.states, belief.n)


@inner
def linearise(system: Record, belief: Record, work: Record, at: Floats) -> None:
    """The outputs near `at` as y + C (z - at)."""
    call(system.derive, work.values, work.answers, load_differences(system, belief, work, at, belief.n))
    slopes(work.answers, work.delta, work.C, system.outputs, belief.n)
    for o in range(system.outputs):
        work.y[o], work.y_excess[o] = work.answers[o, 0], 0.0
