"""What each probe should read, and whether to believe what it does read."""

import math

from filters.arrays import Floats
from filters.estimation.linalg import clip
from filters.estimation.problem import ABSENT, SET_ASIDE, USED
from filters.estimation.records import Belief, System, Work
from filters.jit.compiled import inner

GATE = 4.0  # a reading this many sd from its prediction is an outlier, until others follow it
SLACK = 1.5  # of the cumulative sums that notice a step; with it a false one is rarer than 1 in a million
FARTHEST_STEP = 1000.0  # in units of a state's jump; beyond it a reading is nonsense, however long it lasts
WHITE_SHARE = 0.1  # of the variance of a probe whose noise is correlated
SCATTER_RATE = 0.02  # weight of one reading in a probe's excess noise; chance then never doubles its variance
STATED_WORTH = 4.0  # readings, at a start, that the stated noise counts for
MEASURED_AFTER = 12.0  # readings; until then a probe that differs from its neighbours may only be noisy


def step_limit(min_rows: int) -> float:
    """The cumulative sum that `min_rows` outliers in a row pass, and one fewer do not."""
    return (GATE - SLACK) * min_rows - 0.5 if min_rows < 3 else (GATE - SLACK) * (min_rows - 1) + 0.5


@inner
def sensitivities(system: System, belief: Belief, work: Work, at: Floats) -> None:
    """Each probe's reading near `at` as expected + H (z - at), from the outputs' y and C."""
    for r in range(system.probes):
        target, output = system.target[r], system.target[r] - system.reported
        for i in range(belief.n):
            work.H[r, i] = work.C[output, i] if output >= 0 else 0.0
        work.linearisation_variance[r] = 0.0
        if output >= 0:
            work.expected[r] = work.y[output]
            # Probes on one output share this error: it does not average out.
            for other in range(system.probes):
                if system.target[other] == target and (other == r or not math.isnan(work.row.reading[other])):
                    work.linearisation_variance[r] += work.y_linearisation_variance[output]
        elif system.log[target]:
            work.expected[r] = math.exp(at[target])
            work.H[r, target] = math.exp(belief.reference[target] if system.referenced else at[target])
        else:
            work.expected[r], work.H[r, target] = at[target], 1.0
        if system.lagged[r] >= 0:
            kept = work.row.lag_kept[r]
            for i in range(belief.n):
                work.H[r, i] *= 1 - kept
            work.H[r, system.lagged[r]] = kept
            work.expected[r] += kept * (at[system.lagged[r]] - work.expected[r])
        if system.coloured[r] >= 0:
            work.H[r, system.coloured[r]] = coloured_sd(system, r, work.expected[r])
            work.expected[r] += work.H[r, system.coloured[r]] * at[system.coloured[r]]
        if system.offset[r] >= 0:
            work.expected[r] += at[system.offset[r]]
            work.H[r, system.offset[r]] = 1.0


@inner
def _own_variance(system: System, r: int, level: float) -> float:
    """Relative noise goes by the prediction. By the reading, low readings would get more weight."""
    return float(system.noise[r] ** 2 + (system.relative_noise[r] * level) ** 2)


@inner
def coloured_sd(system: System, r: int, level: float) -> float:
    return math.sqrt((1 - WHITE_SHARE) * _own_variance(system, r, level))


@inner
def _white_variance(system: System, work: Work, r: int) -> float:
    return _own_variance(system, r, work.predicted[r]) * (WHITE_SHARE if system.coloured[r] >= 0 else 1.0)


@inner
def noise_variance(system: System, belief: Belief, work: Work, r: int) -> float:
    """As stated, unless the readings scatter with over twice that variance."""
    white, excess = _white_variance(system, work, r), belief.scatter.excess[r]
    work.added_noise[r] = excess if excess > white else 0.0
    return float(max(white + work.added_noise[r] + work.row.reading_sd[r] ** 2, 1e-200))


@inner
def measure_scatter(system: System, belief: Belief, work: Work) -> None:
    """Noise that the settings understate would pass for outliers, steps and offsets.

    It shows in the differences of successive innovations, which a wrong model hardly raises. A reading counts
    for as much as the probe's noise makes of its innovation.
    """
    scatter = belief.scatter
    for r in range(system.probes):
        innovation = work.row.reading[r] - work.predicted[r]
        if system.trusted[r] or not math.isfinite(innovation):
            continue
        white, variance = _white_variance(system, work, r), work.variance[r]
        square = min(0.5 * (innovation - scatter.last_innovation[r]) ** 2, 9 * variance)
        scatter.last_innovation[r] = innovation
        share = (white + work.added_noise[r]) / variance
        seen = square - variance + work.added_noise[r]
        if math.isfinite(seen):
            scatter.readings[r] += share * share
            rate = max(SCATTER_RATE, 1 / (scatter.readings[r] + STATED_WORTH))
            scatter.excess[r] += rate * share * share * (seen - scatter.excess[r])


@inner
def normalised_innovation(work: Work, r: int) -> float:
    return float((work.row.reading[r] - work.predicted[r]) / math.sqrt(work.variance[r]))


@inner
def gate(system: System, work: Work) -> int:
    """Decide on each reading, and return how many are used."""
    used = 0
    for r in range(system.probes):
        limit = GATE if system.gate and not system.trusted[r] else 1e3
        if math.isnan(work.row.reading[r]):
            work.row.use[r] = ABSENT
        elif (work.row.reading[r] - work.predicted[r]) ** 2 <= limit**2 * work.variance[r]:
            work.row.use[r] = USED
            used += 1
        else:
            work.row.use[r] = SET_ASIDE
    return used


@inner
def update_cusum(system: System, belief: Belief, work: Work, resumed: bool) -> bool:
    """Add this row to each probe's two cumulative sums. Returns whether any shows a step.

    One outlier is enough from the lab, whose next value is a day away, and after a stop, in which anything
    may have been done to the plant.
    """
    cusum = belief.cusum
    found = False
    for r in range(system.probes):
        z = normalised_innovation(work, r)
        if math.isnan(z):
            continue
        most = system.step_limit + 1
        if (resumed or system.trusted[r]) and abs(z) > GATE:
            cusum.high[r] = most
        else:
            cusum.high[r] = clip(cusum.high[r] + clip(z, -GATE, GATE) - SLACK, 0.0, most)
            cusum.low[r] = clip(cusum.low[r] - clip(z, -GATE, GATE) - SLACK, 0.0, most)
        found |= stepped(system, belief, work, r)
    return found


@inner
def stepped(system: System, belief: Belief, work: Work, r: int) -> bool:
    return bool(
        max(belief.cusum.high[r], belief.cusum.low[r]) > system.step_limit
        and math.isfinite(normalised_innovation(work, r))
    )


@inner
def _alone(system: System, belief: Belief, work: Work, r: int) -> bool:
    """Whether another probe on the same quantity saw no step. It cannot outvote the lab."""
    for other in range(system.probes):
        calm = (
            abs(normalised_innovation(work, other)) < 3
            and max(belief.cusum.high[other], belief.cusum.low[other]) < SLACK
        )
        if system.target[other] == system.target[r] and calm:
            return not system.trusted[r]
    return False


@inner
def _may_have_shifted(system: System, work: Work, r: int) -> bool:
    """Whether a step could be the probe's own. Several probes on one quantity do not shift together."""
    if system.unchecked[r] >= 0:
        return False
    for other in range(system.probes):
        if (
            other != r
            and system.target[other] == system.target[r]
            and not math.isnan(work.row.reading[other])
        ):
            return False
    return True


@inner
def explain_steps(system: System, belief: Belief, work: Work, variance: Floats, first: bool) -> bool:
    """The variance to add to each element so that the filter can follow. Returns whether the process stepped.

    States and offsets widen, and parameters do not: a step should not rewrite what months have taught.
    In the `first` row a surprise is put down to the states, whose start is only a guess.
    """
    process = False
    for i in range(system.lasting):
        variance[i] = 0.0
    for r in range(system.probes):
        if not stepped(system, belief, work, r):
            continue
        alone = _alone(system, belief, work, r)
        if alone and system.adaptive and belief.scatter.readings[r] < MEASURED_AFTER:
            continue
        offset = system.offset[r] if alone or (not first and _may_have_shifted(system, work, r)) else -1
        reach = 0.0  # of the reading, were every element that may have stepped to do so by its usual jump
        for i in range(system.lasting):
            reach += (work.H[r, i] * _jump(system, r, i, offset, alone)) ** 2
        needed = max(1.0, (work.row.reading[r] - work.predicted[r]) ** 2 / (4 * reach))
        if not needed < FARTHEST_STEP**2:
            continue
        for i in range(system.lasting):
            jump = _jump(system, r, i, offset, alone)
            wanted = jump**2 * (needed if (work.H[r, i] * jump) ** 2 > 0.01 * reach else 1.0)
            variance[i] = max(variance[i], min(wanted, 1.0) if system.log[i] else wanted)
        belief.cusum.high[r] = belief.cusum.low[r] = 0.0
        process |= not alone
    return process


@inner
def _jump(system: System, r: int, i: int, offset: int, alone: bool) -> float:
    """Element i's usual jump, or 0 if it cannot have stepped.

    A lab value that contradicts the filter reopens everything: it was all learnt under a wrong assumption.
    """
    if i == offset or (not alone and i < system.states):
        return float(system.jump[i])
    reopened = system.trusted[r] or (not alone and i == system.target[r] < system.reported)
    return float(system.sd[i] if reopened else 0.0)
