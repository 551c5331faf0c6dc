"""The particle filter: a bootstrap filter with the probes' offsets marginalised and a tempered update.

Offsets enter linearly, so each particle carries a small Kalman filter for them. Its variance is the same for
all particles and is kept once.
"""

import math

from filters.estimation.excitation import is_held
from filters.estimation.integrate import advance, random_walk
from filters.estimation.linalg import clip
from filters.estimation.points import call, load
from filters.estimation.probes import coloured_sd, noise_variance
from filters.estimation.problem import USED, RowFlags
from filters.estimation.records import Belief, Particles, System, Work
from filters.estimation.resampling import add, effective_share, moments, resample, unbiased_share
from filters.jit.compiled import inner

UNSETTLED = int(RowFlags.UNSETTLED)
RESAMPLE_BELOW = 0.5  # share of the particles that are effective
TEMPER_BELOW = 0.25
MOST_STAGES = 40


@inner
def gauss_markov_step(
    system: System, belief: Belief, cloud: Particles, i: int, keep: float, mean: float, variance: float
) -> None:
    z = cloud.z[i]
    if keep != 1:
        for j in range(len(z)):
            z[j] = mean + keep * (z[j] - mean) if keep else mean
    if system.reported <= i < system.lasting:
        belief.conditional[i] = variance + (keep**2 * belief.conditional[i] if keep else 0.0)
    elif variance > 0:
        sd, floor, ceiling = math.sqrt(variance), system.floor[i], system.ceiling[i]
        for j in range(len(z)):
            z[j] = clip(z[j] + sd * cloud.random.standard_normal(), floor, ceiling)


@inner
def summarise(system: System, belief: Belief, cloud: Particles) -> None:
    """The weighted mean, and the diagonal of the covariance."""
    for i in range(belief.n):
        mean, variance = moments(cloud.z[i], cloud.weight)
        belief.x[i] = clip(mean, system.floor[i], system.ceiling[i])
        belief.P[i, i] = variance + belief.conditional[i]


@inner
def _load_batch(system: System, belief: Belief, work: Work, cloud: Particles, first: int) -> int:
    count = min(system.points, len(cloud.weight) - first)
    for i in range(belief.n):
        z = cloud.z[i, first:]
        for j in range(count):
            work.Z[i, j] = z[j]
    load(system, belief, work, count)
    return int(count)


@inner
def move(system: System, belief: Belief, work: Work, cloud: Particles, h: float) -> None:
    for first in range(0, len(cloud.weight), system.points):
        count = _load_batch(system, belief, work, cloud, first)
        advance(system, work, h, count)
        for i in range(system.states):
            z, floor, ceiling = cloud.z[i, first:], system.floor[i], system.ceiling[i]
            for j in range(count):
                z[j] = clip(z[j] + work.integration.change[i, j], floor, ceiling)


@inner
def predict(system: System, belief: Belief, work: Work, cloud: Particles, h: float, slow: bool) -> None:
    """One substep, with its noise drawn once: in the middle, or at the end where the dynamics are slow."""
    move(system, belief, work, cloud, h if slow else h / 2)
    for i in range(system.lasting):
        keep, variance = random_walk(system, belief, i, h, False)
        gauss_markov_step(system, belief, cloud, i, keep, belief.x[i], variance)
    if not slow:
        move(system, belief, work, cloud, h / 2)
    summarise(system, belief, cloud)


@inner
def refresh(system: System, belief: Belief, work: Work, cloud: Particles) -> None:
    if effective_share(cloud.weight) < RESAMPLE_BELOW or cloud.pull[0]:
        resample(system, belief, work, cloud)


@inner
def _evaluate(system: System, belief: Belief, work: Work, cloud: Particles) -> None:
    """Each particle's outputs, and what it expects each probe to read."""
    particles = len(cloud.weight)
    for first in range(0, particles if system.outputs else 0, system.points):
        count = _load_batch(system, belief, work, cloud, first)
        call(system.derive, work.values, work.model_out, count)
        for o in range(system.outputs):
            for j in range(count):
                cloud.outputs[o, first + j] = work.model_out[o, j]
    for r in range(system.probes):
        target, expected = system.target[r], cloud.expected[r]
        source = cloud.z[target] if target < system.reported else cloud.outputs[target - system.reported]
        for j in range(particles):
            expected[j] = source[j]
        if target < system.reported and system.log[target]:
            for j in range(particles):
                expected[j] = math.exp(expected[j])
        if system.lagged[r] >= 0:
            kept, lagged = work.row.lag_kept[r], cloud.z[system.lagged[r]]
            for j in range(particles):
                expected[j] += kept * (lagged[j] - expected[j])
        if system.coloured[r] >= 0:
            work.coloured_sd[r] = coloured_sd(system, r, moments(expected, cloud.weight)[0])
            add(expected, work.coloured_sd[r], cloud.z[system.coloured[r]])
        if system.offset[r] >= 0:
            add(expected, 1.0, cloud.z[system.offset[r]])


@inner
def advance_lag(system: System, work: Work, cloud: Particles, r: int) -> None:
    """The probe's lagged value becomes what it should read now, without its offset and noise."""
    lagged, expected = cloud.z[system.lagged[r]], cloud.expected[r]
    for j in range(len(lagged)):
        lagged[j] = expected[j]
    if system.coloured[r] >= 0:
        add(lagged, -work.coloured_sd[r], cloud.z[system.coloured[r]])
    if system.offset[r] >= 0:
        add(lagged, -1.0, cloud.z[system.offset[r]])


@inner
def _summarise_outputs(system: System, work: Work, cloud: Particles) -> None:
    for o in range(system.outputs):
        work.y[o], work.y_variance[o] = moments(cloud.outputs[o], cloud.weight)


@inner
def _scatter(system: System, belief: Belief, work: Work, r: int) -> float:
    """The variance of a reading given the particle."""
    return float(work.R[r] + (belief.conditional[system.offset[r]] if system.offset[r] >= 0 else 0.0))


@inner
def predict_measurements(system: System, belief: Belief, work: Work, cloud: Particles) -> None:
    _evaluate(system, belief, work, cloud)
    _summarise_outputs(system, work, cloud)
    for r in range(system.probes):
        work.predicted[r], spread = moments(cloud.expected[r], cloud.weight)
        work.R[r] = noise_variance(system, belief, work, r)
        work.variance[r] = spread + _scatter(system, belief, work, r)


@inner
def _misfit(system: System, belief: Belief, work: Work, cloud: Particles) -> None:
    """Minus each particle's log-likelihood, less that of the best."""
    fit = cloud.fit
    for j in range(len(fit)):
        fit[j] = 0.0
    for r in range(system.probes):
        if work.row.use[r] == USED:
            reading, half_precision, expected = (
                work.row.reading[r],
                0.5 / _scatter(system, belief, work, r),
                cloud.expected[r],
            )
            for j in range(len(fit)):
                fit[j] += half_precision * (reading - expected[j]) ** 2
    best = math.inf
    for j in range(len(fit)):
        best = fit[j] if fit[j] < best else best
    for j in range(len(fit)):
        fit[j] -= best


@inner
def _reweigh(cloud: Particles, power: float) -> float:
    """Trial weights under the likelihood to this power. Returns their effective share."""
    total = 0.0
    for j in range(len(cloud.weight)):
        cloud.trial[j] = cloud.weight[j] * math.exp(-power * cloud.fit[j])
        total += cloud.trial[j]
    per_total = 1 / total
    for j in range(len(cloud.weight)):
        cloud.trial[j] *= per_total
    return effective_share(cloud.trial)


@inner
def update(system: System, belief: Belief, work: Work, cloud: Particles) -> None:
    """Weigh by the likelihood: in parts, resampling between, where it would leave few particles alive."""
    remaining, unbiased = 1.0, unbiased_share(cloud.weight)
    for _ in range(MOST_STAGES):
        _misfit(system, belief, work, cloud)
        power = remaining
        while not _reweigh(cloud, power) >= TEMPER_BELOW and power > 1e-30:
            power /= 2
        for j in range(len(cloud.weight)):
            cloud.weight[j] = cloud.trial[j]
        remaining -= power
        if remaining <= 0:
            break
        resample(system, belief, work, cloud)
        _evaluate(system, belief, work, cloud)
    if remaining > 0:
        work.flags |= UNSETTLED
    work.nis = work.log_variance = 0.0
    for r in range(system.probes):
        if work.row.use[r] == USED:
            work.nis += (work.row.reading[r] - work.predicted[r]) ** 2 / work.variance[r]
            work.log_variance += math.log(work.variance[r])
            if system.offset[r] >= 0:
                _update_offset(system, belief, work, cloud, r)
    summarise(system, belief, cloud)
    _put_held_back(system, belief, work, cloud, unbiased_share(cloud.weight) / unbiased)
    _summarise_outputs(system, work, cloud)


@inner
def _put_held_back(system: System, belief: Belief, work: Work, cloud: Particles, shown: float) -> None:
    """The new weights show this share of the variance that the old ones did; resampling returns the rest."""
    for i in range(system.states, system.reported):
        held = True
        for r in range(system.probes):
            held &= work.row.use[r] != USED or is_held(system, work, i, 1 << r)
        if not held:
            continue
        mean, variance, z = work.row.mean_before[i], shown * work.row.variance_before[i], cloud.z[i]
        stretch = math.sqrt(variance / belief.P[i, i]) if belief.P[i, i] > 0 else 1.0
        for j in range(len(z)):
            z[j] = mean + stretch * (z[j] - belief.x[i])
        belief.x[i], belief.P[i, i] = mean, variance


@inner
def _update_offset(system: System, belief: Belief, work: Work, cloud: Particles, r: int) -> None:
    i = system.offset[r]
    gain, reading = belief.conditional[i] / _scatter(system, belief, work, r), work.row.reading[r]
    offset, expected = cloud.z[i], cloud.expected[r]
    for j in range(len(offset)):
        correction = gain * (reading - expected[j])
        offset[j] += correction
        expected[j] += correction
    belief.conditional[i] *= 1 - gain
