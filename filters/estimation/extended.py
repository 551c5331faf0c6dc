"""The extended Kalman filter's two linearisations, by finite differences."""

from filters.arrays import Floats
from filters.estimation.integrate import advance
from filters.estimation.linalg import transform
from filters.estimation.points import call, jacobian, load_differences
from filters.estimation.records import Belief, System, Work
from filters.jit.compiled import inner


@inner
def propagate(system: System, belief: Belief, work: Work, h: float) -> None:
    """x <- f(x) and P <- F P F', where f is the map over h and F its Jacobian."""
    step = work.integration
    advance(system, work, h, load_differences(system, belief, work, belief.x, belief.n))
    jacobian(step.change, work.delta, step.F, system.states, belief.n)
    for i in range(system.states):
        step.F[i, i] += 1
        belief.x[i] += step.change[i, 0]
    transform(step.F, belief.P, step.product, system.states, belief.n)


@inner
def linearise(system: System, belief: Belief, work: Work, at: Floats) -> None:
    """The outputs near `at` as y + C (z - at)."""
    call(system.derive, work.values, work.model_out, load_differences(system, belief, work, at, belief.n))
    jacobian(work.model_out, work.delta, work.C, system.outputs, belief.n)
    for o in range(system.outputs):
        work.y[o], work.y_linearisation_variance[o] = work.model_out[o, 0], 0.0
