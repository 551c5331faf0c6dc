"""What the five Gaussian filters share. They differ in how they linearise, and in nothing else."""

import math

from filters.arrays import Floats
from filters.estimation import extended, state_dependent, unscented
from filters.estimation.integrate import walk_variance
from filters.estimation.linalg import clip, copy, quadratic_form
from filters.estimation.probes import noise_variance, sensitivities
from filters.estimation.problem import USED, RowFlags
from filters.estimation.records import STATE_DEPENDENT, UNSCENTED, Belief, System, Work
from filters.jit.compiled import inner

UNSETTLED = int(RowFlags.UNSETTLED)
MOST_ITERATIONS = 20


@inner
def gauss_markov_step(belief: Belief, i: int, keep: float, mean: float, variance: float) -> None:
    if keep == 0:  # not a product, which would keep a NaN
        belief.x[i] = mean
        for k in range(belief.n):
            belief.P[i, k] = belief.P[k, i] = 0.0
    elif keep != 1:
        belief.x[i] = mean + keep * (belief.x[i] - mean)
        for k in range(belief.n):
            belief.P[i, k] *= keep
            belief.P[k, i] *= keep
    belief.P[i, i] += variance


@inner
def move(system: System, belief: Belief, work: Work, h: float) -> None:
    """Through h of time without noise, or through an event if h is 0."""
    if system.kind == UNSCENTED:
        unscented.propagate(system, belief, work, h)
    elif system.kind == STATE_DEPENDENT and h > 0:
        state_dependent.propagate(system, belief, work, h)
    else:
        extended.propagate(system, belief, work, h)
    for i in range(system.states):
        belief.x[i] = clip(belief.x[i], system.floor[i], system.ceiling[i])


@inner
def predict(system: System, belief: Belief, work: Work, h: float, slow: bool) -> None:
    """One substep. Noise goes in at the nodes of a quadrature rule, which integrates F Q F' without an F."""
    if system.kind == STATE_DEPENDENT:
        state_dependent.factorise_rates(system, belief, work)
    steps = 1 if slow else 2
    for node in range(steps + 1):
        if node:
            move(system, belief, work, h / steps)
        share = 1 / 2 if slow else 4 / 6 if node == 1 else 1 / 6
        for i in range(system.core):
            belief.P[i, i] += walk_variance(system, belief, i, share * h, False)


@inner
def _linearise(system: System, belief: Belief, work: Work) -> None:
    """The outputs and the probes' readings as straight lines around `work.at`."""
    if system.outputs:
        if system.kind == UNSCENTED:
            unscented.linearise(system, belief, work, work.at)
        elif system.kind == STATE_DEPENDENT:
            state_dependent.linearise(system, belief, work, work.at)
        else:
            extended.linearise(system, belief, work, work.at)
        for o in range(system.outputs):
            work.y_variance[o] = (
                quadratic_form(work.C[o], belief.P, belief.n) + work.y_linearisation_variance[o]
            )
    sensitivities(system, belief, work, work.at)


@inner
def predict_measurements(system: System, belief: Belief, work: Work) -> None:
    """Predict the outputs, and each probe's reading with its variance."""
    for i in range(belief.n):
        work.at[i] = belief.x[i]
    _linearise(system, belief, work)
    for r in range(system.probes):
        work.predicted[r] = work.expected[r]
        work.R[r] = noise_variance(system, work, r)
        work.variance[r] = (
            quadratic_form(work.H[r], belief.P, belief.n) + work.linearisation_variance[r] + work.R[r]
        )


@inner
def update(system: System, belief: Belief, work: Work) -> None:
    """Take in the readings in use, again from the prior for as long as the line misses the curve.

    Without the repeat, a large correction would leave an error of linearisation that the sd does not show.
    """
    n = belief.n
    if not system.curved:
        _sequential_update(system, belief, work)
        return
    copy(belief.P, work.update.prior_P, n, n)
    for i in range(n):
        work.update.prior_x[i] = belief.x[i]
    for iteration in range(MOST_ITERATIONS):
        _sequential_update(system, belief, work)
        for r in range(system.probes):
            work.update.linear[r] = _on_line(work, r, belief.x, n)
        for i in range(n):
            work.update.last_at[i], work.at[i] = work.at[i], belief.x[i]
        _linearise(system, belief, work)
        missed = False
        for r in range(system.probes):
            missed |= (
                work.row.use[r] == USED and (work.expected[r] - work.update.linear[r]) ** 2 > 0.1 * work.R[r]
            )
        if not missed:
            return
        if iteration == MOST_ITERATIONS - 1:
            work.flags |= UNSETTLED
            return
        if iteration >= 2:  # a full step can swing to and fro on an S-shaped curve such as pH
            for i in range(n):
                work.at[i] = 0.5 * (work.at[i] + work.update.last_at[i])
            _linearise(system, belief, work)
        copy(work.update.prior_P, belief.P, n, n)
        for i in range(n):
            belief.x[i] = work.update.prior_x[i]


@inner
def _on_line(work: Work, r: int, z: Floats, n: int) -> float:
    reading = work.expected[r]
    for i in range(n):
        reading += work.H[r, i] * (z[i] - work.at[i])
    return float(reading)


@inner
def _sequential_update(system: System, belief: Belief, work: Work) -> None:
    """The Kalman update, a reading at a time: any may be missing, and no matrix is inverted."""
    n, P, PH = belief.n, belief.P, work.update.PH
    work.nis = work.log_variance = 0.0
    for r in range(system.probes):
        if work.row.use[r] != USED:
            continue
        explained = 0.0
        for i in range(n):
            total = 0.0
            for k in range(n):
                total += P[i, k] * work.H[r, k]
            PH[i] = total
            explained += work.H[r, i] * total
        noise = work.R[r] + work.linearisation_variance[r]
        per_variance = 1 / (max(explained, 0.0) + noise)
        innovation = work.row.reading[r] - _on_line(work, r, belief.x, n)
        for i in range(n):
            belief.x[i] += PH[i] * per_variance * innovation
            least = P[i, i] * noise * per_variance  # what is left even of a perfectly correlated element
            for k in range(n):
                P[i, k] -= PH[i] * PH[k] * per_variance
            P[i, i] = max(P[i, i], least)
        work.nis += innovation * innovation * per_variance
        work.log_variance -= math.log(per_variance)
    for i in range(system.core):
        belief.x[i] = clip(belief.x[i], system.floor[i], system.ceiling[i])
