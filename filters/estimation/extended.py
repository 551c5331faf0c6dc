"""The extended Kalman filter's two linearisations, by finite differences."""

from filters.arrays import Floats
from filters.estimation.integrate import advance
from filters.estimation.linalg import transform
from filters.estimation.points import call, jacobian, load_with, place_differences
from filters.estimation.records import Belief, System, Work
from filters.jit.compiled import inner


@inner
def _load(system: System, belief: Belief, work: Work, at: Floats) -> tuple[int, int]:
    """Returns the count of points, and which of them is `at`."""
    placed = place_differences(system, belief, work, belief.reference if system.referenced else at, belief.n)
    return load_with(system, belief, work, placed, at), placed if system.referenced else 0


@inner
def propagate(system: System, belief: Belief, work: Work, h: float) -> None:
    """x <- f(x) and P <- F P F', where f is the map over h and F its Jacobian."""
    step = work.integration
    count, own = _load(system, belief, work, belief.x)
    advance(system, work, h, count)
    jacobian(work, step.change, step.F, system.states, belief.n)
    for i in range(system.states):
        step.F[i, i] += 1
        belief.x[i] += step.change[i, own]
        belief.reference[i] += step.change[i, 0]
    transform(step.F, belief.P, step.product, system.states, belief.n)


@inner
def linearise(system: System, belief: Belief, work: Work, at: Floats) -> None:
    """The outputs near `at` as y + C (z - at)."""
    count, own = _load(system, belief, work, at)
    call(system.derive, work.values, work.model_out, count)
    jacobian(work, work.model_out, work.C, system.outputs, belief.n)
    for o in range(system.outputs):
        work.y[o], work.y_shift[o], work.y_linearisation_variance[o] = work.model_out[o, own], 0.0, 0.0
