"""The state-dependent filter: an EKF with a factorisation f(z) = f(anchor) + A (z - anchor) for the Jacobian.

A is the Jacobian averaged from the anchor to z. The anchor is the prior mean, but at most one sd from the
estimate: a secant over ground where the truth cannot be would give the filter a false covariance.
"""

import math

import numpy as np

from filters.arrays import Floats
from filters.estimation.integrate import advance, rates_of_z
from filters.estimation.linalg import clip, exponential, transform
from filters.estimation.points import call, jacobian, load_differences, load_one, load_with
from filters.estimation.records import Belief, System, Work
from filters.jit.compiled import inner

_nodes, _weights = np.polynomial.legendre.leggauss(5)
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2


@inner
def _evaluate(system: System, work: Work, of_rates: bool, count: int) -> None:
    if of_rates:
        rates_of_z(system, work, count)
    else:
        call(system.derive, work.values, work.model_out, count)


@inner
def _factorise(system: System, belief: Belief, work: Work, at: Floats, of_rates: bool, A: Floats) -> None:
    """A for the rates or for the outputs. It leaves their values at `at` in `model_out[:, 0]`."""
    n, rows = belief.n, system.states if of_rates else system.outputs
    d, point, residual = work.factorisation.distance, work.factorisation.point, work.factorisation.residual
    length = 0.0
    for k in range(n):
        sd = math.sqrt(belief.P[k, k]) if system.variable[k] >= 0 else 0.0
        d[k] = clip(at[k] - system.start[k], -sd, sd)
        length += (d[k] / system.sd[k]) ** 2
        for i in range(rows):
            A[i, k] = 0.0
    for node in range(len(NODES)):
        for k in range(n):
            point[k] = at[k] - NODES[node] * d[k]
        _evaluate(system, work, of_rates, load_differences(system, belief, work, point, n))
        jacobian(work, work.model_out, work.factorisation.jacobian, rows, n)
        for i in range(rows):
            for k in range(n):
                A[i, k] += WEIGHTS[node] * work.factorisation.jacobian[i, k]
    for k in range(n):
        point[k] = at[k] - d[k]
    load_one(system, belief, work, point)
    _evaluate(system, work, of_rates, 1)
    for i in range(rows):
        residual[i] = -work.model_out[i, 0]
    load_one(system, belief, work, at)
    _evaluate(system, work, of_rates, 1)
    if length > 1e-12:  # make it exact, by the change of rank one that is least in units of the prior
        for i in range(rows):
            residual[i] += work.model_out[i, 0]
            for k in range(n):
                residual[i] -= A[i, k] * d[k]
            for k in range(n):
                A[i, k] += residual[i] * d[k] / (system.sd[k] ** 2 * length)


@inner
def _own_factors(system: System, belief: Belief, work: Work, at: Floats) -> None:
    """The model's own A among the states, and the Jacobian for parameters and inputs."""
    states = system.states
    rates_of_z(system, work, load_differences(system, belief, work, at, belief.n))
    jacobian(work, work.model_out, work.integration.A, states, belief.n)
    call(system.factors, work.values, work.model_out, 1)
    for i in range(states):
        for k in range(states):
            work.integration.A[i, k] = work.model_out[i * states + k, 0]


@inner
def factorise_rates(system: System, belief: Belief, work: Work) -> None:
    """`work.integration.A`, which then holds for a substep."""
    at = belief.reference if system.referenced else belief.x
    if system.factors:
        _own_factors(system, belief, work, at)
    else:
        _factorise(system, belief, work, at, True, work.integration.A)


@inner
def propagate(system: System, belief: Belief, work: Work, h: float) -> None:
    step = work.integration
    for i in range(belief.n):
        work.Z[i, 0] = belief.x[i]
    count = load_with(system, belief, work, 1, belief.reference)
    advance(system, work, h, count)
    for i in range(system.states):
        belief.x[i] += step.change[i, 0]
        belief.reference[i] += step.change[i, count - 1]
    exponential(step.A, h, step.F, step.product, system.states, belief.n)
    transform(step.F, belief.P, step.product, system.states, belief.n)


@inner
def linearise(system: System, belief: Belief, work: Work, at: Floats) -> None:
    _factorise(system, belief, work, belief.reference if system.referenced else at, False, work.C)
    if system.referenced:
        load_one(system, belief, work, at)
        _evaluate(system, work, False, 1)
    for o in range(system.outputs):
        work.y[o], work.y_shift[o], work.y_linearisation_variance[o] = work.model_out[o, 0], 0.0, 0.0
