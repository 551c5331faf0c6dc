"""The state-dependent filter: an EKF with a factorisation f(z) = f(anchor) + A (z - anchor) for the Jacobian.

A is the Jacobian averaged from the anchor to z. The anchor is the prior mean, but at most one sd from the
estimate: a secant over ground where the truth cannot be would give the filter a false covariance.
"""

import math

import numpy as np

from filters.arrays import Floats
from filters.estimation.integrate import advance, rates_of_z
from filters.estimation.linalg import clip, exponential, transform
from filters.estimation.points import call, load_differences, load_one, slopes
from filters.estimation.records import Record
from filters.jit.compiled import inner

_nodes, _weights = np.polynomial.legendre.leggauss(5)
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2


@inner
def _evaluate(system: Record, work: Record, of_rates: bool, count: int) -> None:
    if of_rates:
        rates_of_z(system, work, count)
    else:
        call(system.derive, work.values, work.answers, count)


@inner
def _factorise(system: Record, belief: Record, work: Record, at: Floats, of_rates: bool, A: Floats) -> None:
    """A for the rates or for the outputs. It leaves their values at `at` in the answers' first column."""
    n, rows = belief.n, system.states if of_rates else system.outputs
    d, point, residual = work.a, work.b, work.c
    length = 0.0
    for k in range(n):
        sd = math.sqrt(belief.P[k, k])
        d[k] = clip(at[k] - system.start[k], -sd, sd)
        length += (d[k] / system.sd[k]) ** 2
        for i in range(rows):
            A[i, k] = 0.0
    for node in range(len(NODES)):
        for k in range(n):
            point[k] = at[k] - NODES[node] * d[k]
        _evaluate(system, work, of_rates, load_differences(system, belief, work, point, n))
        slopes(work.answers, work.delta, work.T, rows, n)
        for i in range(rows):
            for k in range(n):
                A[i, k] += WEIGHTS[node] * work.T[i, k]
    for k in range(n):
        point[k] = at[k] - d[k]
    load_one(system, belief, work, point)
    _evaluate(system, work, of_rates, 1)
    for i in range(rows):
        residual[i] = -work.answers[i, 0]
    load_one(system, belief, work, at)
    _evaluate(system, work, of_rates, 1)
    if length > 1e-12:  # make it exact, by the change of rank one that is least in units of the prior
        for i in range(rows):
            residual[i] += work.answers[i, 0]
            for k in range(n):
                residual[i] -= A[i, k] * d[k]
            for k in range(n):
                A[i, k] += residual[i] * d[k] / (system.sd[k] ** 2 * length)


@inner
def _own_factors(system: Record, belief: Record, work: Record) -> None:
    """The model's own A among the states, and the Jacobian for parameters and inputs."""
    states = system.states
    rates_of_z(system, work, load_differences(system, belief, work, belief.x, belief.n))
    slopes(work.answers, work.delta, work.A, states, belief.n)
    call(system.factors, work.values, work.answers, 1)
    for i in range(states):
        for k in range(states):
            work.A[i, k] = work.answers[i * states + k, 0]


@inner
def factorise_rates(system: Record, belief: Record, work: Record) -> None:
    """`work.A`, which then holds for a panel."""
    if system.factors:
        _own_factors(system, belief, work)
    else:
        _factorise(system, belief, work, belief.x, True, work.A)


@inner
def propagate(system: Record, belief: Record, work: Record, h: float) -> None:
    load_one(system, belief, work, belief.x)
    advance(system, work, h, 1)
    for i in range(system.states):
        belief.x[i] += work.change[i, 0]
    exponential(work.A, h, work.F, work.T, system.states, belief.n)
    transform(work.F, belief.P, work.T, system.states, belief.n)


@inner
def linearise(system: Record, belief: Record, work: Record, at: Floats) -> None:
    _factorise(system, belief, work, at, False, work.C)
    for o in range(system.outputs):
        work.y[o], work.y_excess[o] = work.answers[o, 0], 0.0
