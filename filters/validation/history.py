"""The slow monitor's recent history, and what it refits from that: daily patterns, sds and relations."""

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import inner
from filters.validation.findings import clip
from filters.validation.relations import sweep
from filters.validation.slow_records import AN_HOUR, PATTERN_HOURS, Clock, MemberState, Tables, Work

MEMORY_DAYS = 21  # the time constant of the relations and the sds
PATTERN_DAYS = 10  # and of the daily pattern
CENTRE_DAYS = 3  # relations are fitted on movement about a mean this recent, so that two trends make none
DELAY_DAYS = 7  # before a block is fitted on: by then a fault in it has been found and taken out
CLIP = 4.0  # sds: no one block teaches more than this
RIDGE, LEAST_VARIANCE = 0.05, 0.01  # added to each variance: a share of itself, and of that in training
WORST_REBUILD = 0.2  # the share of its variance that a reconstructible sensor's stand-in may miss
MOST_UNEXPLAINED = 0.5  # and the share of its movement that the others may leave to its own past


@inner
def place_of(tables: Tables, back: int) -> int:
    """In the history, of the block that lies `back` before the newest."""
    return (int(tables.progress[0].blocks) - 1 - back) % len(tables.history)


@inner
def mean_of(tables: Tables, back: int, count: int, mean: Floats) -> None:
    """Of `count` blocks, or as many as there are, from `back` before the newest into the past."""
    count = min(count, int(tables.progress[0].filled) - back)
    for i in range(len(mean)):
        mean[i] = 0.0
    place = place_of(tables, back)
    for _ in range(count):
        for i in range(len(mean)):
            mean[i] += tables.history[place, i]
        place = place - 1 if place else len(tables.history) - 1
    for i in range(len(mean)):
        mean[i] /= count


@inner
def recent_sd(state: MemberState) -> float:
    """Never under that of training: a plant that has gone quiet will wake again."""
    return float(np.sqrt(max(state.recent_square - state.recent_mean**2, 1.0)))


@inner
def pattern_at(pattern: Floats, time: float, usual: Floats) -> None:
    """On a straight line between the middles of the hours."""
    hours = time / AN_HOUR - 0.5
    hour = int(np.floor(hours))
    before, after = hour % PATTERN_HOURS, (hour + 1) % PATTERN_HOURS
    for i in range(len(usual)):
        usual[i] = pattern[before, i] + (hours - hour) * (pattern[after, i] - pattern[before, i])


@inner
def learn_pattern(tables: Tables, clock: Clock, i: int, time: float, surprise: float) -> None:
    """The pattern keeps a mean of zero, so that it cannot take up a drift."""
    days = tables.progress[0].pattern_blocks / clock.day
    step = clip(surprise, CLIP * recent_sd(tables.states[i])) / min(days + 1, PATTERN_DAYS)
    tables.pattern[int(time // AN_HOUR) % PATTERN_HOURS, i] += step
    for hour in range(PATTERN_HOURS):
        tables.pattern[hour, i] -= step / PATTERN_HOURS


@inner
def _learn_block(tables: Tables, clock: Clock, change: Floats) -> None:
    states, progress, delay = tables.states, tables.progress[0], DELAY_DAYS * clock.day
    block = tables.history[place_of(tables, delay)]
    progress.learned += 1
    rate = 1 / min(progress.learned, MEMORY_DAYS * clock.day)
    for i in range(len(states)):
        state, most = states[i], CLIP * recent_sd(states[i])
        state.centre += (block[i] - state.centre) / min(progress.filled - delay, CENTRE_DAYS * clock.day)
        change[i] = clip(block[i] - state.centre, most)
        level = state.recent_mean + clip(block[i] - state.recent_mean, most if rate < 1 else np.inf)
        state.recent_mean += rate * (level - state.recent_mean)
        state.recent_square += rate * (level**2 - state.recent_square)
    rate = 1 / min(progress.learned + clock.day, MEMORY_DAYS * clock.day)  # what it began with counts a day
    for i in range(len(states)):
        for j in range(len(states)):
            tables.covariance[i, j] += rate * (change[i] * change[j] - tables.covariance[i, j])
        if states[i].blocks_away > delay:  # a stand-in fits the relations better than a reading would
            tables.covariance[i, i] += rate * states[i].variance


@inner
def invert(covariance: Floats, work: Work) -> None:
    """Renew the precision, as sweeping out every sensor gives minus the inverse; and its sweep."""
    for i in range(len(covariance)):
        work.past[i] = 0.0
        for j in range(len(covariance)):
            work.swept[i, j] = -covariance[i, j]
        work.swept[i, i] -= RIDGE * covariance[i, i] + LEAST_VARIANCE
    sweep(work.swept, work.past, work.precision)
    sweep(work.precision, work.used, work.swept)


@inner
def refit(tables: Tables, work: Work, clock: Clock) -> None:
    """Exponentially weighted ridge regression of each sensor on the others."""
    progress = tables.progress[0]
    if progress.filled <= DELAY_DAYS * clock.day:
        return
    _learn_block(tables, clock, work.past)
    invert(tables.covariance, work)
    for i in range(len(tables.states)):
        state = tables.states[i]
        if progress.learned >= 2 * CENTRE_DAYS * clock.day and not (state.blocks_away or state.kind):
            unexplained = 1 / (work.precision[i, i] * (tables.covariance[i, i] + LEAST_VARIANCE))
            is_close = state.variance <= WORST_REBUILD * recent_sd(state) ** 2
            state.reconstructible = is_close and unexplained <= MOST_UNEXPLAINED
