"""What the five Gaussian filters share. They differ in how they linearise, and in nothing else."""

import math

from filters.arrays import Floats
from filters.estimation import excitation, extended, state_dependent, unscented
from filters.estimation.integrate import random_walk
from filters.estimation.linalg import clip, copy, dot, quadratic_form
from filters.estimation.points import call, load_one
from filters.estimation.probes import noise_variance, sensitivities
from filters.estimation.problem import USED, RowFlags
from filters.estimation.records import STATE_DEPENDENT, UNSCENTED, Belief, System, Work
from filters.jit.compiled import inner

UNSETTLED = int(RowFlags.UNSETTLED)
MOST_ITERATIONS = 20


@inner
def _relax(x: Floats, P: Floats, n: int, i: int, keep: float, mean: float, variance: float) -> None:
    if keep == 0:  # not a product, which would keep a NaN
        x[i] = mean
        for k in range(n):
            P[i, k] = P[k, i] = 0.0
    elif keep != 1:
        x[i] = mean + keep * (x[i] - mean)
        for k in range(n):
            P[i, k] *= keep
            P[k, i] *= keep
    P[i, i] += variance


@inner
def gauss_markov_step(
    system: System, belief: Belief, i: int, keep: float, mean: float, variance: float
) -> None:
    _relax(belief.x, belief.P, belief.n, i, keep, mean, variance)
    if system.referenced:
        if keep != 1:
            belief.reference[i] = mean + keep * (belief.reference[i] - mean) if keep else mean
        if i < system.lasting:
            _relax(belief.window.x, belief.window.P, system.lasting, i, keep, mean, variance)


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
        for i in range(system.lasting):
            keep, variance = random_walk(system, belief, i, share * h, False)
            gauss_markov_step(system, belief, i, keep, belief.x[i], variance)


@inner
def _linearise(system: System, belief: Belief, work: Work, same_slopes: bool) -> None:
    """The outputs and the probes' readings as straight lines through their values at `work.at`."""
    if system.outputs:
        if same_slopes:
            load_one(system, belief, work, work.at)
            call(system.derive, work.values, work.model_out, 1)
            for o in range(system.outputs):
                work.y[o] = work.model_out[o, 0] + work.y_shift[o]
        elif system.kind == UNSCENTED:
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
    _linearise(system, belief, work, False)
    for r in range(system.probes):
        work.predicted[r] = work.expected[r]
        work.R[r] = noise_variance(system, belief, work, r)
        work.variance[r] = (
            quadratic_form(work.H[r], belief.P, belief.n) + work.linearisation_variance[r] + work.R[r]
        )


@inner
def update(system: System, belief: Belief, work: Work) -> None:
    """Take in the readings in use, again from the prior for as long as the line misses the curve.

    Without the repeat, a large correction would leave an error of linearisation that the sd does not show.
    """
    n, small = belief.n, system.referenced
    if not system.curved:
        _sequential_update(system, belief, work)
        return
    copy(belief.P, work.update.prior_P, n, n)
    for i in range(n):
        work.update.prior_x[i] = belief.x[i]
    for r in range(system.probes):  # sigma points and secants depend on P, which a large update changes
        small &= work.row.use[r] != USED or work.variance[r] < 1.5 * work.R[r]
    for iteration in range(MOST_ITERATIONS):
        _sequential_update(system, belief, work)
        for r in range(system.probes):
            work.update.linear[r] = _on_line(work, r, belief.x, n)
        for i in range(n):
            work.update.last_at[i], work.at[i] = work.at[i], belief.x[i]
        _linearise(system, belief, work, small)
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
        if system.referenced:
            for i in range(n):
                belief.reference[i] = work.at[i]
        if iteration >= 2 or system.referenced:
            small = False
            _linearise(system, belief, work, small)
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
def _covariances(belief: Belief, work: Work, r: int) -> float:
    """`work.update.PH` <- P H', for probe r. Returns H P H'."""
    PH = work.update.PH
    for i in range(belief.n):
        PH[i] = 0.0
    for k in range(belief.n):
        slope = work.H[r, k]
        if slope != 0:
            for i in range(belief.n):
                PH[i] += belief.P[k, i] * slope
    return dot(work.H[r], PH, belief.n)


@inner
def advance_lag(system: System, belief: Belief, work: Work, r: int) -> None:
    """The probe's lagged value becomes what it should read now, without its offset and noise."""
    lagged, value = system.lagged[r], _on_line(work, r, belief.x, belief.n)
    for i in (system.offset[r], system.coloured[r]):
        if i >= 0:
            value -= work.H[r, i] * belief.x[i]
            work.H[r, i] = 0.0
    variance = _covariances(belief, work, r)
    for i in range(belief.n):
        belief.P[lagged, i] = belief.P[i, lagged] = work.update.PH[i]
    belief.x[lagged], belief.P[lagged, lagged] = value, max(variance, 0.0)


@inner
def _sequential_update(system: System, belief: Belief, work: Work) -> None:
    """The Kalman update, a reading at a time: any may be missing, and no matrix is inverted.

    With something held, the gain is that given its value, and P follows by Joseph's form.
    """
    n, P, PH, K = belief.n, belief.P, work.update.PH, work.update.gain
    work.nis = work.log_variance = 0.0
    for r in range(system.probes):
        if work.row.use[r] != USED:
            continue
        noise = work.R[r] + work.linearisation_variance[r]
        variance = max(_covariances(belief, work, r), 0.0) + noise
        per_variance, innovation = 1 / variance, work.row.reading[r] - _on_line(work, r, belief.x, n)
        for i in range(n):
            K[i] = PH[i]
        holds = system.referenced and excitation.given_held(system, belief, work, r, K)
        per_given = 1 / (max(dot(work.H[r], K, n), 0.0) + noise) if holds else per_variance
        for i in range(n):
            K[i] *= per_given
        for i in range(n):
            belief.x[i] += K[i] * innovation
            least = P[i, i] * noise * per_variance  # what is left even of a perfectly correlated element
            if holds:
                for k in range(n):
                    P[i, k] += K[i] * K[k] * variance - (K[i] * PH[k] + PH[i] * K[k])
            else:
                for k in range(n):
                    P[i, k] -= PH[i] * PH[k] * per_variance
            P[i, i] = max(P[i, i], least)
        work.nis += innovation * innovation * per_variance
        work.log_variance -= math.log(per_variance)
    excitation.project(system, belief, work)
    for i in range(system.core):
        belief.x[i] = clip(belief.x[i], system.floor[i], system.ceiling[i])
    excitation.centre_offsets(system, belief, work)
