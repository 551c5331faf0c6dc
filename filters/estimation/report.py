"""Write a row's results."""

import math

from filters.estimation.probes import GATE, normalised_innovation, stepped
from filters.estimation.problem import SET_ASIDE, USED, FilterOutput
from filters.estimation.records import Belief, System, Work
from filters.jit.compiled import inner

LOG_2PI = math.log(2 * math.pi)
MEMORY = 200  # periods over which continuous readings count as informing a parameter


@inner
def weigh_information(system: System, belief: Belief, work: Work, dt: float) -> None:
    """Keep running means of the precision that each period adds to each parameter, and of its effect."""
    information = belief.information
    sampled = False
    for r in range(system.probes):
        sampled |= system.sampled[r] and work.row.use[r] == USED
    for i in range(system.states, system.reported):
        gained = (
            1 / belief.P[i, i] - 1 / work.row.variance_before[i]
            if belief.P[i, i] > 0 < work.row.variance_before[i]
            else 0.0
        )
        information.continuous[i] /= 1 + dt / (MEMORY * system.period)
        information.lab[i] /= 1 + dt / system.lab_memory
        information.usual_effect[i] += (information.effect[i] - information.usual_effect[i]) / (10 * MEMORY)
        if sampled:
            information.lab[i] += gained * system.period / system.lab_memory
        else:
            information.continuous[i] += gained / MEMORY


@inner
def _informed(system: System, belief: Belief, i: int) -> bool:
    """Whether the parameter moves the states as it usually does, and the flow of information would hold its
    sd under a third of its prior's. A random walk of variance q a period that gains the precision I a period
    settles at the variance sqrt(q/I).

    Lab values are too rare for that test: they inform if the recent ones are worth a tenth of the prior.
    """
    information = belief.information
    prior, q = system.sd[i] ** 2, system.walk[i] ** 2 * system.period
    if information.lab[i] * system.lab_memory / system.period * prior > 0.1:
        return True
    acts = not belief.resting and information.effect[i] >= 0.02 * information.usual_effect[i]
    return bool(acts and information.continuous[i] * (prior / 9) ** 2 > max(q, 1e-6 * prior))


@inner
def report(system: System, belief: Belief, work: Work, track: FilterOutput, row: int) -> None:
    known = math.nan if not belief.started else 1.0
    for i in range(system.reported):
        value, sd = belief.x[i], math.sqrt(belief.P[i, i])
        if system.log[i]:
            value = math.exp(value)
            sd *= value
        track.value[row, i], track.sd[row, i] = known * value, known * sd
        if i >= system.states:
            track.informed[row, i - system.states] = (
                belief.started and not work.row.orders & system.held_by[i] and _informed(system, belief, i)
            )
    for o in range(system.outputs):
        track.value[row, system.reported + o] = known * work.y[o]
        track.sd[row, system.reported + o] = known * math.sqrt(work.y_variance[o])
    for d in range(system.drives):
        track.held[row, d] = math.isnan(work.row.input[d]) and not system.event[d]
    predicting = math.nan if belief.resting else known
    used, log_likelihood, understated = 0, 0.0, 0.0
    for r in range(system.probes):
        i = system.offset[r]
        track.offset[row, r] = known * belief.x[i] if i >= 0 else math.nan
        track.offset_sd[row, r] = known * math.sqrt(belief.P[i, i]) if i >= 0 else math.nan
        track.predicted[row, r] = predicting * work.row.prior_prediction[r]
        track.predicted_sd[row, r] = predicting * math.sqrt(work.row.prior_prediction_variance[r])
        track.use[row, r] = work.row.use[r]
        beyond_chance = abs(normalised_innovation(work, r)) > 1.5 * GATE or stepped(system, belief, work, r)
        track.doubted[row, r] = work.row.use[r] == SET_ASIDE and beyond_chance
        used += work.row.use[r] == USED
        if work.row.use[r] == USED and work.added_noise[r]:  # the fit that is reported is the settings'
            ratio = work.added_noise[r] / max(work.variance[r] - work.added_noise[r], 1e-6 * work.variance[r])
            understated += ratio
            log_likelihood -= 0.5 * (ratio - math.log1p(ratio))
        if work.row.use[r] == SET_ASIDE:
            # The Gaussian density continued by a power law: an outlier costs, but cannot dominate a fit.
            tail = GATE**2 * (1 + 2 * math.log(abs(normalised_innovation(work, r)) / GATE))
            log_likelihood -= 0.5 * (LOG_2PI + math.log(work.variance[r]) + tail)
    if used:
        log_likelihood -= 0.5 * (used * LOG_2PI + work.log_variance + work.nis)
    track.nis[row] = known * (work.nis + understated) / used if used else math.nan
    track.log_likelihood[row] = known * log_likelihood
    track.note[row] = work.flags
