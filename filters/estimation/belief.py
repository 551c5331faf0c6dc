"""What can be done to a belief, whether it is a Gaussian or a cloud of particles.

`cloud` is None for a Gaussian filter. Numba then drops the other branch, and compiles none of it.
"""

import math

from filters.estimation import excitation, extended, gaussian, particle
from filters.estimation.integrate import next_substep, random_walk
from filters.estimation.probes import sensitivities
from filters.estimation.records import Belief, Particles, System, Work
from filters.jit.compiled import inner


@inner
def gauss_markov_step(
    system: System, belief: Belief, cloud: Particles | None, i: int, keep: float, mean: float, variance: float
) -> None:
    """z_i <- mean + keep (z_i - mean) + noise of this variance."""
    if cloud is None:
        gaussian.gauss_markov_step(system, belief, i, keep, mean, variance)
    else:
        particle.gauss_markov_step(system, belief, cloud, i, keep, mean, variance)


@inner
def inflate(system: System, belief: Belief, cloud: Particles | None, i: int, variance: float) -> None:
    gauss_markov_step(system, belief, cloud, i, 1.0, 0.0, variance)


@inner
def reset(system: System, belief: Belief, cloud: Particles | None, i: int) -> None:
    gauss_markov_step(system, belief, cloud, i, 0.0, system.start[i], system.sd[i] ** 2)


@inner
def predict(system: System, belief: Belief, work: Work, cloud: Particles | None, dt: float) -> bool:
    """Go dt ahead under the inputs that are held. Returns False if the model has diverged."""
    if cloud is not None:
        particle.refresh(system, belief, work, cloud)
    for r in range(system.probes):
        if system.coloured[r] >= 0:
            keep = math.exp(-dt / system.correlation_time[r])
            gauss_markov_step(system, belief, cloud, system.coloured[r], keep, 0.0, 1 - keep * keep)
    if cloud is None and system.referenced:
        if belief.window.elapsed >= system.window:
            excitation.review(system, belief, work)
        belief.window.elapsed += min(dt, system.period)
        excitation.follow(system, belief)
    if belief.resting:
        for i in range(system.lasting):
            keep, variance = random_walk(system, belief, i, dt, True)
            gauss_markov_step(system, belief, cloud, i, keep, belief.x[i], variance)
        return True
    remaining = dt
    while remaining > 1e-12 * dt:
        h, slow = next_substep(system, belief, work, remaining)
        if h == 0:
            return False
        if cloud is None:
            gaussian.predict(system, belief, work, h, slow)
        else:
            particle.predict(system, belief, work, cloud, h, slow)
        remaining -= h
    return True


@inner
def pass_event(system: System, belief: Belief, work: Work, cloud: Particles | None) -> None:
    if cloud is None:
        gaussian.move(system, belief, work, 0.0)
    else:
        particle.move(system, belief, work, cloud, 0.0)
    for i in range(system.states):
        inflate(system, belief, cloud, i, system.event_sd[i] ** 2)


@inner
def predict_measurements(system: System, belief: Belief, work: Work, cloud: Particles | None) -> None:
    """Bring x, the diagonal of P, the outputs and the predicted readings up to date."""
    if cloud is None:
        gaussian.predict_measurements(system, belief, work)
    else:
        particle.summarise(system, belief, cloud)
        particle.predict_measurements(system, belief, work, cloud)


@inner
def find_sensitivities(system: System, belief: Belief, work: Work, cloud: Particles | None) -> None:
    """`work.H`, which a Gaussian filter already has after `predict_measurements`."""
    if cloud is not None:
        if system.outputs:
            extended.linearise(system, belief, work, belief.x)
        sensitivities(system, belief, work, belief.x)


@inner
def update(system: System, belief: Belief, work: Work, cloud: Particles | None) -> None:
    if cloud is None:
        gaussian.update(system, belief, work)
    else:
        particle.update(system, belief, work, cloud)


@inner
def advance_lags(system: System, belief: Belief, work: Work, cloud: Particles | None) -> None:
    for r in range(system.probes):
        if system.lagged[r] >= 0:
            if cloud is None:
                gaussian.advance_lag(system, belief, work, r)
            else:
                particle.advance_lag(system, work, cloud, r)
