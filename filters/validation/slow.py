"""The slow monitor: it finds drift, keeps a fault flagged while it lasts, and stands in for a failed sensor.

It runs after the checks and the fast monitor, on their findings, and refits itself as it goes.
"""

from functools import cache

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.jit.compiled import inner, kernel
from filters.jit.struct import Records, new_records
from filters.validation.checks import Source
from filters.validation.drift import READY_DAYS, find_drift
from filters.validation.findings import WILDEST, Finding, Kind, Trust, clear, clip
from filters.validation.history import invert, learn_pattern, mean_of, pattern_at, place_of, recent_sd, refit
from filters.validation.lasting import flag_fault, follow_fault, hold_step, obey
from filters.validation.relations import sweep
from filters.validation.slow_records import (
    AN_HOUR,
    HISTORY_DAYS,
    PATTERN_HOURS,
    PEAK_DAYS,
    TESTS,
    Clock,
    Compact,
    Member,
    MemberState,
    Progress,
    Tables,
    Work,
)
from filters.validation.stand_in import error_against, learn_block, learn_row, persistence, stand_in_sd

LEAST_BLOCKS_A_DAY = 14  # so that daily rows have some to average
LONG_GAP_DAYS = 3  # without any reading, after which the history begins anew
SPIKE = 8.0  # sds from its anchor: no reading counts for more, so that one wild row cannot move a day's mean
ACCEPTING_BLOCKS = 3  # over which an accepted level is averaged
USELESS = 1.0  # sds: a stand-in that is less sure than this knows no more than the sensor's mean
FIRST_WEEK_CHANGE = 0.25  # until there is a history to learn it from; about that of real plants


@inner
def _take_reading(
    time: float, x: float, source: int, finding: Finding, member: Member, state: MemberState
) -> None:
    """A reading that is doubted only for a jump or a step counts as good, as it is for judging here."""
    obey(time, source, finding, member, state)
    is_step = finding.kind == Kind.BIAS.value and not member.stationary
    if is_step and finding.since <= state.ended:  # it is the fault that has ended, or the step back from it
        clear(finding, finding.value)
    is_moving = (is_step or finding.kind <= Kind.JUMP.value) and finding.group_column < 0
    is_trusted = finding.trust == Trust.OK.value or (finding.trust == Trust.SUSPECT.value and is_moving)
    state.is_good = is_trusted and not source & Source.IDLE.value
    reading = clip((x - member.mean) / member.scale, WILDEST) if state.is_good else state.reading
    state.is_new, state.reading = reading != state.reading, reading
    state.last_time = state.last_time or time


@inner
def _take_row(
    time: float,
    value: Floats,
    source: Codes,
    findings: Records[Finding],
    members: Records[Member],
    tables: Tables,
    work: Work,
    clock: Clock,
) -> bool:
    """Set the levels and the witnesses. Returns whether there is any good reading."""
    progress, has_changed, is_read = tables.progress[0], False, False
    if not 0 < time - progress.last_time < LONG_GAP_DAYS * clock.day_length:
        progress.filled = progress.rows = 0.0
        for state in tables.states:
            state.total = state.good_rows = 0.0
    pattern_at(tables.pattern, time, work.usual)
    for i in range(len(members)):
        member, state, finding = members[i], tables.states[i], findings[members[i].column]
        _take_reading(time, value[member.column], source[member.column], finding, member, state)
        level, is_free = state.reading - state.offset - work.usual[i], not (state.kind or state.accepting)
        if is_free and progress.filled and abs(level - tables.anchors[i, i]) > SPIKE:
            level = tables.anchors[i, i] + clip(level - tables.anchors[i, i], SPIKE * recent_sd(state))
        is_used = bool(state.is_good and is_free and member.measured and finding.trust == Trust.OK.value)
        is_left_to_fast = member.stale_column >= 0 and not findings[member.stale_column].index
        state.is_tested = member.measured and not (member.actuator or is_left_to_fast)
        has_changed, is_read = has_changed or work.used[i] != is_used, is_read or bool(state.is_good)
        work.level[i], work.used[i] = level, is_used
    if has_changed:
        sweep(work.precision, work.used, work.swept)
    if is_read:
        progress.last_time, progress.rows = time, progress.rows + 1
    return is_read


@inner
def _take_good(time: float, error: float, tables: Tables, work: Work, clock: Clock, i: int) -> None:
    """Add a good reading, with no fault open, to the block."""
    state = tables.states[i]
    if state.blocks_away >= clock.day and not (state.good_rows or state.accepting):
        # Its history is now guesswork, and only a clear departure from that is held against it.
        state.accepting = abs(error) < 3 * stand_in_sd(tables, work, clock, i, abs(time - state.last_time))
    if state.accepting:
        state.offset += error / state.accepting
        state.accepting = (
            state.accepting + 1 if state.accepting < ACCEPTING_BLOCKS * clock.block_rows else 0.0
        )
        state.total += work.level[i] - error
        state.last_residual, state.last_time, state.blocks_away = 0.0, time, 0.0
    else:
        state.total += work.level[i]
        state.good_rows += 1


@inner
def _conclude(
    x: float, estimate: float, sd: float, source: int, member: Member, state: MemberState, finding: Finding
) -> None:
    """Flag an open fault, and replace a reading that is known to be wrong. All is in the tag's unit."""
    is_idle, is_withdrawn = source & Source.IDLE.value != 0, source & Source.WITHDRAWN.value != 0
    if member.actuator or finding.trust == Trust.REBUILT.value:
        return
    if state.kind and finding.kind <= Kind.DRIFT.value and not is_withdrawn:
        flag_fault(state, x - estimate, member.scale, is_idle, finding)
    is_disproved = source & Source.FLAT.value or state.is_confirmed
    is_wrong = finding.trust == Trust.FAULTY.value or (finding.trust == Trust.SUSPECT.value and is_disproved)
    if is_idle or not (is_wrong or is_withdrawn):
        return
    if member.repair and sd <= USELESS * recent_sd(state) * member.scale:
        finding.fault = 0.0 if is_withdrawn else x - estimate
        finding.trust, finding.value, finding.sd = Trust.REBUILT.value, estimate, sd
        finding.kind = max(finding.kind, Kind.WITHDRAWN.value)
    elif is_wrong:
        finding.trust, finding.value = Trust.FAULTY.value, np.nan


@inner
def _close_block(members: Records[Member], tables: Tables, work: Work, clock: Clock, time: float) -> None:
    states, progress = tables.states, tables.progress[0]
    progress.blocks, progress.pattern_blocks = progress.blocks + 1, progress.pattern_blocks + 1
    progress.filled = min(progress.filled + 1, len(tables.history))
    block = tables.history[place_of(tables, 0)]
    for i in range(len(states)):
        block[i] = states[i].total / progress.rows
        states[i].blocks_away = 0.0 if states[i].good_rows else states[i].blocks_away + 1
        work.used[i] = members[i].measured and states[i].good_rows > 0 and not states[i].kind
    sweep(work.precision, work.used, work.swept)
    find_drift(members, tables, work, clock, time)

    mean_of(tables, 0, clock.day, work.past)
    for i in range(len(states)):
        state = states[i]
        if state.good_rows and not state.kind:
            learn_block(state, clock)
            if clock.has_pattern and progress.filled >= clock.day:
                learn_pattern(tables, clock, i, time, block[i] - work.past[i])
            if state.has_moved or progress.filled == 1:  # a flat line or a jump may yet prove a fault
                for j in range(len(states)):
                    tables.anchors[i, j] = work.past[j]
        state.total = state.good_rows = state.has_moved = 0.0
    progress.rows = 0.0
    refit(tables, work, clock)


@inner
def _follow_row(
    time: float,
    value: Floats,
    source: Codes,
    findings: Records[Finding],
    members: Records[Member],
    tables: Tables,
    work: Work,
    clock: Clock,
) -> None:
    is_read = _take_row(time, value, source, findings, members, tables, work, clock)
    for i in range(len(members)):
        member, state, finding = members[i], tables.states[i], findings[members[i].column]
        error = error_against(work, work.level, tables.anchors[i], i)
        finding.index = max(finding.index, state.index)
        is_step = finding.kind == Kind.BIAS.value and finding.alarm and state.is_good
        size = finding.size / member.scale
        if is_step and not (state.kind and state.step) and error / size > 0.5:
            hold_step(time, finding, size, tables, work, clock, i)
            error = error_against(work, work.level, tables.anchors[i], i)
        if state.is_good and not state.kind:
            if finding.trust == Trust.OK.value and tables.progress[0].filled and not state.blocks_away:
                learn_row(state, 0.0 if state.accepting else error, time, clock)
            _take_good(time, error, tables, work, clock, i)
            state.has_moved = (state.has_moved or state.is_new) and finding.trust == Trust.OK.value
            continue
        age = abs(time - state.last_time)
        level = work.level[i] - error + state.last_residual * persistence(state, age, clock)
        sd = stand_in_sd(tables, work, clock, i, age)
        state.total += level * is_read
        estimate = member.mean + member.scale * (level + state.offset + work.usual[i])
        _conclude(
            value[member.column], estimate, sd * member.scale, source[member.column], member, state, finding
        )
        if state.is_good:
            follow_fault(state, error, sd, time, clock)
    if tables.progress[0].rows and (time + clock.period) // clock.block_length != time // clock.block_length:
        _close_block(members, tables, work, clock, time)


@kernel
def _follow_rows(
    time: Ints,
    value: Floats,
    source: Codes,
    findings: Records[Finding],
    members: Records[Member],
    clocks: Records[Clock],
    states: Records[MemberState],
    progress: Records[Progress],
    history: Compact,
    peaks: Compact,
    pattern: Floats,
    covariance: Floats,
    anchors: Floats,
    matrices: Floats,
    vectors: Floats,
) -> None:
    """It takes the tables one by one, as a tuple costs more to pass than a row does to compute."""
    tables = Tables(states, progress, history, peaks, pattern, covariance, anchors)
    work = Work(matrices[0], matrices[1], vectors[0], vectors[1], vectors[2], vectors[3], vectors[4:])
    if work.precision[0, 0] == 0:
        invert(covariance, work)
    for row in range(len(time)):
        _follow_row(
            float(time[row]), value[row], source[row], findings[row, :], members, tables, work, clocks[0]
        )


def _clock(period: int) -> Records[Clock]:
    clocks = new_records(Clock, 1)
    clock = clocks[0]
    clock.period, clock.block_length = period, max(period, AN_HOUR)
    clock.block_rows = clock.block_length / period
    clock.day = max(round(24 * AN_HOUR / clock.block_length), LEAST_BLOCKS_A_DAY)
    clock.day_length = clock.day * clock.block_length
    clock.has_pattern = period <= AN_HOUR
    return clocks


@cache
def ready_after(period: int) -> int:
    """The length of history with which every drift test runs."""
    return max(READY_DAYS) * int(_clock(period)[0].day_length)


def is_ready(tables: Tables, period: int) -> bool:
    return bool(tables.progress[0].blocks * max(period, AN_HOUR) >= ready_after(period))


def new_tables(count: int, period: int) -> Tables:
    """With no history, and no relation between the sensors."""
    states = new_records(MemberState, count)
    states["variance"] = 1.0
    states["row_change"] = states["block_change"] = 2.0
    states["week_change"] = FIRST_WEEK_CHANGE
    return Tables(
        states,
        new_records(Progress, 1),
        np.zeros((HISTORY_DAYS * _clock(period)[0].day, count), np.float32),
        np.zeros((PEAK_DAYS, TESTS, count), np.float32),
        np.zeros((PATTERN_HOURS, count)),
        np.eye(count),
        np.zeros((count, count)),
    )


class SlowMonitor:
    """It works on `tables` in place."""

    def __init__(
        self, members: Records[Member], period: int, tables: Tables, is_training: bool = False
    ) -> None:
        self.tables, self.memory = tables, tables._asdict()
        self._members, self._clock = members, _clock(period)
        self._clock[0].is_training = is_training
        self._matrices, self._vectors = np.zeros((2, len(members), len(members))), np.zeros((8, len(members)))

    def restored(self) -> None:
        """To be called when the tables have been overwritten."""
        self._matrices[:] = 0

    def run(self, time: Ints, value: Floats, source: Codes, findings: Records[Finding]) -> None:
        _follow_rows(
            time,
            value,
            source,
            findings,
            self._members,
            self._clock,
            *self.tables,
            self._matrices,
            self._vectors,
        )
