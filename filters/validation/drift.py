"""The drift tests: has a sensor left its own past, in a way that neither its group nor the hour explains?"""

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import inner
from filters.jit.struct import Records
from filters.validation.findings import Kind
from filters.validation.history import mean_of, recent_sd
from filters.validation.lasting import is_return, open_fault
from filters.validation.slow_records import (
    DAY,
    FLOOR,
    HOURS,
    PEAK_DAYS,
    TESTS,
    WEEK,
    Clock,
    Member,
    Tables,
    Work,
)
from filters.validation.stand_in import error_against, learn_week

MARGIN = 1.75  # over the largest that the test showed lately
LEAST_HISTORY = 0.4  # the share of its span with which a test can make do
SETTLING_DAYS = 2  # of the first history, in which there is no daily pattern yet
# For each test: the days in which a drift that it has yet to find may have raised the peaks; and the days of
# history that it needs, so that some peaks are older than that.
SPAN_DAYS = (1, 3, 8)
READY_DAYS = (5, 7, 12)


@inner
def _take_halves(test: int, tables: Tables, work: Work, clock: Clock) -> int:
    """Fill `work.halves`. Returns how many blocks ago the reference ended; 0 if the history is too short."""
    day = clock.day
    present, back, reference = 1, 4, 1
    if test == DAY:
        present, back, reference = (day + 4) // 8, 5 * day // 4, day
    elif test == WEEK:
        present, back, reference = day // 2, 7 * day, 3 * day // 2
    share = min(tables.progress[0].filled / (back + 2 * reference), 1.0)
    back, reference = int(share * back), int(share * reference)
    if share < LEAST_HISTORY or reference == 0:
        return 0
    for half in range(2):
        mean_of(tables, half * present, present, work.halves[half])
        mean_of(tables, back + half * reference, reference, work.halves[2 + half])
    return back


@inner
def _nearer_zero(a: float, b: float) -> float:
    return 0.0 if a * b <= 0 else a if abs(a) < abs(b) else b


@inner
def _own_move(work: Work, i: int) -> float:
    return float(work.halves[0, i] + work.halves[1, i] - work.halves[2, i] - work.halves[3, i]) / 2


@inner
def _residual_move(work: Work, i: int) -> float:
    halves = work.halves
    return (error_against(work, halves[0], halves[2], i) + error_against(work, halves[1], halves[3], i)) / 2


@inner
def _lone_move(test: int, tables: Tables, work: Work, clock: Clock, i: int) -> float:
    """The lesser of the sensor's own move and its residual's.

    Over hours and a day, each half of the present must differ so from each half of the reference, which a
    passing storm does not.
    """
    halves, least = work.halves, _own_move(work, i)
    if test == WEEK:
        change = _residual_move(work, i)
        learn_week(tables.states[i], change, clock)
        return _nearer_zero(least, change)
    for now in range(2):
        for then in range(2, 4):
            least = _nearer_zero(least, halves[now, i] - halves[then, i])
            least = _nearer_zero(least, error_against(work, halves[now], halves[then], i) if least else 0.0)
    return least


@inner
def _limit(test: int, tables: Tables, today: int, i: int) -> float:
    peak = 0.0
    for back in range(SPAN_DAYS[test], PEAK_DAYS):
        peak = max(peak, tables.peaks[(today + PEAK_DAYS - back) % PEAK_DAYS, test, i])
    return max(MARGIN * peak, FLOOR * recent_sd(tables.states[i]))


def smallest_drift(tables: Tables) -> Floats:
    """About the limit of the day's test, in training sds."""
    return np.asarray(np.maximum(MARGIN * tables.peaks[:, DAY].max(axis=0), FLOOR), np.float64)


@inner
def _is_process(members: Records[Member], tables: Tables, work: Work, i: int, start: float) -> bool:
    """A quarter of the others, and two at least, have moved since `start`: far, or unexplained."""
    moved = others = 0.0
    for j in range(len(members)):
        state = tables.states[j]
        if j != i and members[j].measured and (state.since > start if state.kind else not state.blocks_away):
            others += 1
            own, lone = _own_move(work, j), _nearer_zero(_own_move(work, j), _residual_move(work, j))
            moved += state.kind != 0 or max(abs(own), 2 * abs(lone)) > FLOOR * recent_sd(state)
    return moved >= max(2.0, others / 4)


@inner
def _forget_peaks(tables: Tables, today: int, days: int, i: int) -> None:
    for back in range(days):
        for test in range(TESTS):
            tables.peaks[(today + PEAK_DAYS - back) % PEAK_DAYS, test, i] = 0.0


@inner
def find_drift(members: Records[Member], tables: Tables, work: Work, clock: Clock, time: float) -> None:
    """Run the tests on the newest block, and open a fault on the one sensor that is furthest over a limit."""
    blocks = int(tables.progress[0].blocks)
    days, today = blocks // clock.day, blocks // clock.day % PEAK_DAYS
    for i in range(len(members)):
        tables.states[i].index = 0.0
        _forget_peaks(tables, today, int(blocks % clock.day == 0), i)
    for test in range(TESTS if days >= SETTLING_DAYS else 0):
        back = _take_halves(test, tables, work, clock)
        worst, most, size = -1, 1.0, 0.0
        for i in range(len(members) if back else 0):
            state = tables.states[i]
            start = time - back * clock.block_length
            if state.blocks_away or state.kind or state.accepting:
                continue
            move = _lone_move(test, tables, work, clock, i)
            if move == 0 or (abs(move) > 1 and _is_process(members, tables, work, i, start)):
                continue
            tables.peaks[today, test, i] = max(tables.peaks[today, test, i], abs(move))
            if days < READY_DAYS[test] or clock.is_training or not state.is_tested:
                continue
            index = abs(move) / _limit(test, tables, today, i)
            state.index = max(state.index, min(index, 1.0))
            if index > most and (test == WEEK or not is_return(tables, work, work.halves[0], i, move)):
                worst, most, size = i, index, move
        if worst >= 0:
            kind = Kind.BIAS.value if test == HOURS else Kind.DRIFT.value
            open_fault(tables, work, clock, worst, time, back, kind, size, abs(size) / most)
            _forget_peaks(tables, today, SPAN_DAYS[test], worst)
            return
