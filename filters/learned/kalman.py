"""The Kalman filter on the weights. Its belief changes only at results, and is projected afresh for a row."""

import math

from filters.arrays import Floats
from filters.jit.compiled import inner, inner_sum
from filters.learned.records import (
    BIASES,
    CLOCK,
    COMPONENTS,
    FIXED,
    HARMONICS,
    OUTLIER,
    STATES,
    WANDERING,
    Belief,
    Model,
)

BAND_RATE = 0.05
LEAST_BAND = 0.05  # or a run of equal results, as below a detection limit, would close the band
STEP_BIAS = BIASES + 1


@inner_sum
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def observation_row(model: Model, loadings: Floats, f: Floats, time_of_day: float, H: Floats) -> None:
    """H = [1, 1, 1, 1, C, D, S]"""
    H[:CLOCK] = 1.0
    for n in range(1, HARMONICS + 1):
        angle, size = 2 * math.pi * n * time_of_day, 1 / n if model.day else 0.0
        H[CLOCK + 2 * n - 2], H[CLOCK + 2 * n - 1] = size * math.cos(angle), size * math.sin(angle)
    for c in range(COMPONENTS):
        H[FIXED + c] = dot(loadings[c], f)
        H[WANDERING + c] = model.wandering_scale * H[FIXED + c]


@inner
def fill_decay(model: Model, rows: int, phi: Floats) -> None:
    """The states are stationary, so a row before the belief's is as far from it as one after."""
    phi[:] = 1.0
    for b in range(3):
        phi[BIASES + b] = math.exp(-min(abs(rows) / model.decay_times[b], 50.0))
    phi[WANDERING:FIXED] = math.exp(-min(abs(rows) / model.decay_times[3], 50.0))


@inner
def project(model: Model, belief: Belief, H: Floats, phi: Floats, g: Floats) -> tuple[float, float]:
    """The mean and variance of a result, its noise included. `g` is scratch."""
    variance = model.noise
    for i in range(STATES):
        g[i] = H[i] * phi[i]
        variance += model.prior[i] * (H[i] ** 2 - g[i] ** 2)
    for i in range(STATES):
        variance += g[i] * dot(belief.P[i], g)
    return dot(belief.x, g), max(variance, model.noise)


@inner
def update(
    model: Model, belief: Belief, H: Floats, phi: Floats, PH: Floats, u: float, added: float, extra: float
) -> None:
    """`added` is variance beyond the usual noise. `extra`, if a number, replaces the outlier rule.

    One result far from the prediction is set aside. A second on the same side is a step in the process.
    """
    x, P = belief.x, belief.P
    for i in range(STATES):
        x[i] *= phi[i]
        for j in range(STATES):
            P[i, j] *= phi[i] * phi[j]
        P[i, i] += model.prior[i] * (1 - phi[i] ** 2)
    for i in range(STATES):
        PH[i] = dot(P[i], H)
    e, V = u - dot(x, H), max(dot(PH, H), 0.0) + model.noise + added
    side = 0
    if not math.isnan(extra):
        V += extra
    elif e**2 > OUTLIER**2 * belief.band * V:
        excess, side = max(e**2 / belief.band - V, 0.0), 1 if e > 0 else -1
        V += excess
        if side == belief.outlier_side and not model.ahead:
            P[STEP_BIAS, STEP_BIAS] += excess
            PH[STEP_BIAS] += excess
            side = 0
    belief.outlier_side = side
    for i in range(STATES):
        x[i] += PH[i] * e / V
        for j in range(STATES):
            P[i, j] -= PH[i] * PH[j] / V


@inner
def band_after(belief: Belief, intervals: float) -> float:
    """A calm spell vouches less and less for the time after the results have stopped."""
    if belief.band >= 1 or intervals <= 1:
        return belief.band
    return 1 + (belief.band - 1) * math.exp(-min(BAND_RATE * (intervals - 1), 50.0))


@inner
def update_band(belief: Belief, nis: float) -> None:
    belief.band = max(belief.band + BAND_RATE * (min(nis, 16 * belief.band) - belief.band), LEAST_BAND)
