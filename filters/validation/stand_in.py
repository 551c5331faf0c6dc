"""What a sensor would read if it were healthy, and how well that is known.

From its anchor, the others' movement gives its own through the relations. What that missed at its last good
reading is added, and fades. The sd is learned from how the same would have done on its good readings.
"""

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import inner, inner_sum
from filters.validation.findings import clip
from filters.validation.history import CLIP, recent_sd
from filters.validation.relations import residual_sd
from filters.validation.slow_records import Clock, MemberState, Tables, Work

RESIDUAL_DAYS = 14  # the time constant of what is learned of the residual
MOST_PERSISTENCE = 0.9  # over a block. A smooth residual seems to last for days, but soon turns
AGEING = 0.7  # the power of time by which an anchor's variance grows: a random walk's would be 1


@inner_sum
def error_against(work: Work, level: Floats, anchor: Floats, i: int) -> float:
    """How much further sensor i has moved from `anchor` than the used sensors, itself apart, imply."""
    total = 0.0
    for j in range(len(level)):
        total += work.swept[i, j] * work.used[j] * (level[j] - anchor[j])
    return float(total / work.swept[i, i] if work.used[i] else level[i] - anchor[i] + total)


@inner
def learn_row(state: MemberState, residual: float, time: float, clock: Clock) -> None:
    state.rows_seen += 1
    rate = 1 / min(state.rows_seen + 1, RESIDUAL_DAYS * clock.day * clock.block_rows)
    residual = clip(residual, CLIP * recent_sd(state))
    state.variance += rate * (residual**2 - state.variance)
    state.row_change += rate * ((residual - state.last_residual) ** 2 - state.row_change)
    if state.is_new:  # so a flat line is dated from its start; and the last reading may itself be failing
        state.last_residual, state.last_time = clip(residual, 3 * np.sqrt(state.variance)), time


@inner
def learn_block(state: MemberState, clock: Clock) -> None:
    rate = 1 / min(state.rows_seen / clock.block_rows + 1, RESIDUAL_DAYS * clock.day)
    state.block_change += rate * ((state.last_residual - state.block_residual) ** 2 - state.block_change)
    state.block_residual = state.last_residual


@inner
def learn_week(state: MemberState, change: float, clock: Clock) -> None:
    state.weeks_seen += 1
    rate = 1 / min(state.weeks_seen + 1, RESIDUAL_DAYS * clock.day)
    state.week_change += rate * (clip(change, CLIP * recent_sd(state)) ** 2 - state.week_change)


@inner
def persistence(state: MemberState, age: float, clock: Clock) -> float:
    """The residual's autocorrelation: that over a row, falling exponentially through that over a block."""
    variance = max(state.variance, 1e-12)
    over_row = max(1 - state.row_change / (2 * variance), 1e-6)
    over_block = max(1 - state.block_change / (2 * variance), 1e-6)
    if clock.block_rows < 2:
        return float(over_row ** (age / clock.period))
    blocks = max(age - clock.period, 0.0) / (clock.block_length - clock.period)
    return float(over_row * min(over_block / over_row, MOST_PERSISTENCE) ** blocks)


@inner
def stand_in_sd(tables: Tables, work: Work, clock: Clock, i: int, age: float) -> float:
    """It grows as the last residual fades, as the anchor ages, with each witness that is lost, and with how
    far the others have moved from the anchor."""
    state, moved, witnesses = tables.states[i], 0.0, 0.0
    for j in range(len(work.used)):
        moved += work.used[j] * ((work.level[j] - tables.anchors[i, j]) / recent_sd(tables.states[j])) ** 2
        witnesses += work.used[j]
    lost = max(residual_sd(work.swept, i) ** 2 - 1 / work.precision[i, i], 0.0)
    variance = (state.variance + lost) * (1 - persistence(state, age, clock) ** 2)
    variance += state.week_change * (age / (7 * clock.day_length)) ** AGEING
    return float(np.sqrt(variance * (1 + moved / max(witnesses, 1.0)) + 1e-12))
