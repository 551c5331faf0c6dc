"""The H-infinity step, which turns the EKF into the EHF and the SDF into the SDHF."""

import math

from filters.estimation.linalg import diagonalise
from filters.estimation.records import Belief, System, Work
from filters.jit.compiled import inner


@inner
def hinf_inflate(system: System, belief: Belief, work: Work, dt: float) -> None:
    """P <- (P^-1 - theta W)^-1, with theta = 1/gamma^2 and W the inverse of the prior variances.

    With lam the largest eigenvalue of P in units of the prior, theta = (1 - exp(-dt/tau)) (1/lam - 1).
    Then theta lam < 1, so P stays positive without a search for gamma, and it never widens past the prior.
    """
    scratch = work.hinf
    core, n, S, Q = system.lasting, belief.n, scratch.scaled, scratch.eigenvectors
    for i in range(core):
        for k in range(core):
            S[i, k] = belief.P[i, k] / (system.sd[i] * system.sd[k])
    diagonalise(S, Q, core)
    largest = 1e-12
    for i in range(core):
        largest = max(largest, S[i, i])
    theta = -math.expm1(-dt / system.caution_time) * (1 / largest - 1)
    if theta <= 0:
        return
    # By Woodbury's identity, each eigenvector q adds theta / (1 - theta lam) × g g', with g = P W^1/2 q.
    for e in range(core):
        for i in range(n):
            scratch.gains[e, i] = 0.0
            for k in range(core):
                scratch.gains[e, i] += belief.P[i, k] * Q[k, e] / system.sd[k]
    for e in range(core):
        weight = theta / (1 - theta * S[e, e])
        for i in range(n):
            for k in range(n):
                added = weight * (scratch.gains[e, i] * scratch.gains[e, k])
                belief.P[i, k] += added
                belief.window.P[i, k] += added
