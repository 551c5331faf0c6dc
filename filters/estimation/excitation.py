"""Keep a Gaussian filter from learning what the data do not say.

Jacobians taken at the estimate wobble with the last rows' noise. The wobble passes for excitation: the
covariance shrinks where nothing was observed, and the estimate drifts (false observability). So:

- Jacobians are taken at a reference, which the model carries forward and which follows the estimate slowly.
- What little a whole window of rows claims about a combination of parameters and offsets is taken back.
  That is a dead zone, as in adaptive control. It stops what enters through the inputs, as in a control loop.
- Some combinations are held: they are carried in the covariance and not updated, because the model is too
  rough to tell them from its own errors. Everything else is estimated given their values.
"""

import math

from filters.arrays import Floats
from filters.estimation.linalg import cholesky, clip, diagonalise, dot, invert_lower, transform
from filters.estimation.records import Belief, System, Work
from filters.jit.compiled import inner

REFERENCE_ROWS = 3000  # the time constant with which the reference follows; a tenth of it still let drift in
REFERENCE_REACH = 2.0  # in sd: further from the estimate, its slopes would be those of another plant
WINDOW_ROWS = 500
LEAST_GAIN = 0.05  # the share of a combination's variance that a window must remove
LEARNT = 0.01  # under this share of its prior variance a combination cannot drift far, and must stay free
EVERY_PROBE = -1


@inner
def reset_reference(system: System, belief: Belief) -> None:
    belief.reference_age = 0
    for i in range(belief.n):
        belief.reference[i] = belief.x[i]


@inner
def follow(system: System, belief: Belief) -> None:
    """At first the mean of all estimates so far, as they are still on their way."""
    share = 1 / min(1 + belief.reference_age, REFERENCE_ROWS)
    belief.reference_age += 1
    for i in range(belief.n):
        reach = REFERENCE_REACH * math.sqrt(belief.P[i, i])
        behind = clip((1 - share) * (belief.reference[i] - belief.x[i]), -reach, reach)
        belief.reference[i] = clip(belief.x[i] + behind, system.floor[i], system.ceiling[i])


@inner
def _combined(system: System, work: Work, z: Floats) -> float:
    """a'z, for the combination a of parameters and offsets in `direction`."""
    total = 0.0
    for k in range(system.states, system.lasting):
        total += work.retraction.direction[k] * z[k]
    return total


@inner
def _covariances(system: System, belief: Belief, work: Work, P: Floats, Pa: Floats) -> float:
    """Pa <- P a. Returns a' P a."""
    for i in range(belief.n):
        Pa[i] = 0.0
    for k in range(system.states, system.lasting):
        weight = work.retraction.direction[k]
        if weight != 0:
            for i in range(belief.n):
                Pa[i] += P[k, i] * weight
    return _combined(system, work, Pa)


@inner
def _retract(system: System, belief: Belief, work: Work, mean: float, variance: float, held: int) -> None:
    """Give the combination a'z this mean and, unless it is NaN, this variance. Everything else follows by
    regression. All this is given the first `held` combinations in `conditioned`, which stay as they are."""
    gain = work.retraction.gain
    marginal = _covariances(system, belief, work, belief.P, gain)
    spread = _given(system, belief, work, gain, held)
    if not spread > 1e-12 * marginal:
        return
    shift, widen = (mean - _combined(system, work, belief.x)) / spread, (variance - spread) / spread**2
    widen = 0.0 if math.isnan(variance) else widen
    for i in range(belief.n):
        belief.x[i] = clip(belief.x[i] + gain[i] * shift, system.floor[i], system.ceiling[i])
        for k in range(belief.n):
            belief.P[i, k] += gain[i] * gain[k] * widen


@inner
def open_window(system: System, belief: Belief) -> None:
    belief.window.elapsed = 0.0
    for i in range(system.lasting):
        belief.window.x[i] = belief.x[i]
        for k in range(system.lasting):
            belief.window.P[i, k] = belief.P[i, k]


@inner
def _free_covariance(system: System, belief: Belief, work: Work, P: Floats, count: int) -> int:
    """`ratio` <- that of the `free` elements, given all that is held. Returns the count of the latter."""
    scratch, held = work.retraction, _hold(system, belief, work, P, EVERY_PROBE)
    for i in range(count):
        for k in range(count):
            first, second = scratch.free[i], scratch.free[k]
            scratch.ratio[i, k] = P[first, second]
            for j in range(held):
                scratch.ratio[i, k] -= scratch.conditioned[j, first] * scratch.conditioned[j, second]
    return held


@inner
def review(system: System, belief: Belief, work: Work) -> None:
    """With L L' the covariance without the window's readings, each eigenvector q of L^-1 P L^-T gives a
    combination a = L^-T q, and its eigenvalue is the share of that combination's variance that is left."""
    scratch = work.retraction
    a, ratio, free, count = scratch.direction, scratch.ratio, scratch.free, 0
    for i in range(system.states, system.lasting):
        free[count] = i
        count += (
            not _is_unchecked(system, i)
            if i >= system.reported
            else not is_held(system, work, i, EVERY_PROBE)
        )
    _free_covariance(system, belief, work, belief.window.P, count)
    cholesky(ratio, scratch.L, count)
    invert_lower(scratch.L, scratch.inverse, count)
    held = _free_covariance(system, belief, work, belief.P, count)
    transform(scratch.inverse, ratio, scratch.L, count, count)
    diagonalise(ratio, scratch.eigenvectors, count)
    for e in range(count):
        prior = 0.0
        for k in range(system.states, system.lasting):
            a[k] = 0.0
        for k in range(count):
            for i in range(k, count):
                a[free[k]] += scratch.inverse[i, k] * scratch.eigenvectors[i, e]
            prior += (a[free[k]] * system.sd[free[k]]) ** 2
        if ratio[e, e] > 1 - LEAST_GAIN and LEARNT * prior < 1:
            _retract(
                system, belief, work, _combined(system, work, belief.window.x), max(1.0, ratio[e, e]), held
            )
    open_window(system, belief)


@inner
def _common_offset(system: System, belief: Belief, work: Work, first: int) -> float:
    """`direction` <- the weighted mean of a quantity's unchecked offsets. Returns its rightful variance.

    A probe far from the others loses its weight, so that it takes the whole of its error. Of two probes
    either may be the wrong one.
    """
    a = work.retraction.direction
    for k in range(system.states, system.lasting):
        a[k] = 0.0
    probes, total, variance, last = 0, 0.0, 0.0, 0
    for r in range(first, system.probes):
        if system.unchecked[r] == first:
            last = system.offset[r]
            a[last] = (system.sd[last] * (1 + (belief.x[last] / (3 * system.sd[last])) ** 2)) ** -2
            probes, total = probes + 1, total + a[last]
    for k in range(system.reported, system.lasting):
        a[k] /= total
        variance += (a[k] * system.sd[k]) ** 2
    return variance + ((belief.x[last] - belief.x[system.offset[first]]) ** 2 / 4 if probes == 2 else 0.0)


@inner
def centre_offsets(system: System, belief: Belief, work: Work) -> None:
    """Each common offset stays zero as its weights change, and does not widen with the offsets' walks."""
    for first in range(system.probes):
        if system.unchecked[first] == first:
            _retract(system, belief, work, 0.0, _common_offset(system, belief, work, first), 0)


@inner
def project(system: System, belief: Belief, work: Work) -> None:
    """A parameter that has left its bounds goes back, and what is correlated with it takes up the difference.

    Were it only clipped, every row would put part of its innovation there, and that part would be lost.
    """
    for i in range(system.states, system.reported):
        inside = clip(belief.x[i], system.floor[i], system.ceiling[i])
        if inside != belief.x[i]:
            held = _hold(system, belief, work, belief.P, EVERY_PROBE)
            for k in range(system.states, system.lasting):
                work.retraction.direction[k] = k == i
            _retract(system, belief, work, inside, math.nan, held)


@inner
def _is_unchecked(system: System, i: int) -> bool:
    found = False
    for r in range(system.probes):
        found |= system.offset[r] == i and system.unchecked[r] >= 0
    return found


@inner
def is_held(system: System, work: Work, i: int, probes: int) -> bool:
    """Whether some of these probes, a bit for each, may not move parameter i."""
    return bool(work.row.orders & system.held_by[i] != 0 or probes & ~system.informed_by[i] != 0)


@inner
def given_held(system: System, belief: Belief, work: Work, r: int, PH: Floats) -> bool:
    """Turn the covariances with probe r's reading into those given all that is held. Returns if any is."""
    held, conditioned = _hold(system, belief, work, belief.P, 1 << r), work.retraction.conditioned
    for j in range(held):
        shared = dot(work.H[r], conditioned[j], belief.n)
        for i in range(belief.n):
            PH[i] -= shared * conditioned[j, i]
    return held > 0


@inner
def _hold(system: System, belief: Belief, work: Work, P: Floats, probes: int) -> int:
    """Fill `conditioned` with the combinations that these probes may not move. Returns their count."""
    count = 0
    for i in range(system.states, system.reported):
        if is_held(system, work, i, probes):
            for k in range(system.states, system.lasting):
                work.retraction.direction[k] = k == i
            count += _condition(system, belief, work, P, count)
    for first in range(system.probes):
        if system.unchecked[first] == first:
            _common_offset(system, belief, work, first)
            count += _condition(system, belief, work, P, count)
    return count


@inner
def _given(system: System, belief: Belief, work: Work, Pa: Floats, held: int) -> float:
    """Take from P a what the held combinations explain. Returns the variance of a'z that is left."""
    conditioned = work.retraction.conditioned
    for j in range(held):
        shared = _combined(system, work, conditioned[j])
        for i in range(belief.n):
            Pa[i] -= shared * conditioned[j, i]
    return _combined(system, work, Pa)


@inner
def _condition(system: System, belief: Belief, work: Work, P: Floats, held: int) -> bool:
    """A step of Gram-Schmidt in the metric of P. Returns whether the combination is a new one."""
    new = work.retraction.conditioned[held]
    alone = _covariances(system, belief, work, P, new)
    variance = _given(system, belief, work, new, held)
    if not variance > 1e-12 * alone:
        return False
    per_sd = 1 / math.sqrt(variance)
    for i in range(belief.n):
        new[i] *= per_sd
    return True
