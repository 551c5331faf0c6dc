"""A fault that the slow monitor holds: how it opens, how it ends, and what is said of it meanwhile."""

from filters.arrays import Floats
from filters.jit.compiled import inner
from filters.validation.checks import Source
from filters.validation.findings import Finding, Kind, Trust, clip
from filters.validation.history import mean_of, place_of, recent_sd
from filters.validation.slow_records import AN_HOUR, FLOOR, Clock, Member, MemberState, Tables, Work
from filters.validation.stand_in import error_against, stand_in_sd

STEP_BLOCKS = 2  # that a step may have reached by the time that the fast monitor is sure of it
ALARM_TIME = 0.75 * AN_HOUR  # after which a fault that the others cannot confirm turns to advice
AWAY = 0.6  # the share of a move that must lead away from the sensor's mean over the whole history
RECOVERY = 2.0  # the limit of the CUSUM
DISTINCT = 2.5  # a fault under this many sds of its stand-in can no longer be told from the process
# It is held for LONG_DAYS all the same if it was a step or the others can rebuild the sensor. Any other is
# held for SHORT_DAYS at least and LONG_DAYS at most, since a change of season looks just like it.
SHORT_DAYS, LONG_DAYS = 3, 28
WIDEST_REPAIR = 0.7  # sds: a reading that is only probably wrong is not replaced by a worse stand-in


@inner
def is_return(tables: Tables, work: Work, level: Floats, i: int, move: float) -> bool:
    """Whether it was the reference that was unusual, as after a storm."""
    mean_of(tables, 0, len(tables.history), work.past)
    return error_against(work, level, work.past, i) * move < AWAY * move**2


@inner
def _take_out(tables: Tables, work: Work, i: int, blocks: int, size: float) -> int:
    """Put a stand-in in the place of sensor i's latest blocks. Returns how many on end showed the fault."""
    shown = 0
    for back in range(blocks):
        mean_of(tables, back, 1, work.past)
        error = error_against(work, work.past, tables.anchors[i], i)
        tables.history[place_of(tables, back), i] -= error
        shown += shown == back and error * size > size**2 / 8
    return shown


@inner
def open_fault(
    tables: Tables,
    work: Work,
    clock: Clock,
    i: int,
    time: float,
    back: int,
    kind: int,
    size: float,
    limit: float,
) -> None:
    """Anchor sensor i to the day that ended `back` blocks ago, and unlearn what it has read since."""
    state = tables.states[i]
    mean_of(tables, back, clock.day, tables.anchors[i])
    shown = _take_out(tables, work, i, back, size)
    state.kind, state.opened, state.since = (
        kind,
        time,
        time + clock.period - max(shown, 1) * clock.block_length,
    )
    state.size, state.threshold, state.cusum = size, clip(size / 2, limit), 0.0
    state.alarm_rows = max(ALARM_TIME / clock.period, 2.0)
    state.step = state.is_confirmed = state.sd = 0.0
    state.last_residual, state.last_time = 0.0, time - back * clock.block_length


@inner
def _end_fault(state: MemberState, time: float, is_accepted: bool) -> None:
    """If it is accepted, what the sensor reads next is taken as normal."""
    state.kind, state.ended, state.accepting = Kind.NONE.value, time, is_accepted
    state.is_confirmed = 0.0


@inner
def follow_fault(state: MemberState, error: float, sd: float, time: float, clock: Clock) -> None:
    """Take in a reading's error against its stand-in, whose sd is `sd`.

    Page's CUSUM tells when the error has gone. Neighbouring rows say much the same, so a block's rows count
    as one sample between them, and no less than a third of a block, or two rows, will do.
    """
    evidence = state.threshold * (state.threshold - error) / (state.variance + state.week_change + 1e-6)
    most = RECOVERY / max(clock.block_rows / 3, 2.0)
    state.cusum = max(state.cusum + min(max(evidence / clock.block_rows, -1.0), most), 0.0)
    if state.cusum == 0:
        state.size += (error - state.size) / max(3 * clock.block_rows, 6.0)
    state.sd += (sd - state.sd) / (clock.day * clock.block_rows)
    if state.sd > WIDEST_REPAIR * recent_sd(state):
        state.is_confirmed = 0.0

    days, is_indistinct = (time - state.opened) / clock.day_length, abs(state.size) < DISTINCT * state.sd
    if state.step or state.reconstructible:
        has_lapsed = is_indistinct and days > LONG_DAYS
    else:
        has_lapsed = days > (SHORT_DAYS if is_indistinct else LONG_DAYS)
    if has_lapsed:  # then it was the process, which may do as much again
        state.recent_square = max(state.recent_square, state.recent_mean**2 + (state.size / FLOOR) ** 2)
    if has_lapsed or state.cusum >= RECOVERY:
        _end_fault(state, time, has_lapsed)
        state.blocks_away = 0.0


@inner
def obey(time: float, source: int, finding: Finding, member: Member, state: MemberState) -> None:
    """End a fault on an operator's word, or on a grab sample that refutes it.

    A calibration is held to the sensor's past, as it may be a bad one, unless that past is known to be off.
    """
    is_refuted = abs(finding.fault) < abs(state.size) * member.scale / 2 if state.kind else state.is_accused
    is_off = state.is_accused or abs(state.offset) > 1
    is_real = source & Source.ACCEPTED.value or (source & Source.AGREED.value and is_refuted)
    if is_real or source & Source.CALIBRATED.value:
        _end_fault(state, time, bool(is_real or is_off))
    state.is_accused = finding.kind == Kind.OFFSET.value


@inner
def hold_step(
    time: float, finding: Finding, size: float, tables: Tables, work: Work, clock: Clock, i: int
) -> None:
    """The fast monitor forgets a step within a day or so. It is held here if the residual shows it too."""
    state = tables.states[i]
    if not state.kind:
        if tables.progress[0].filled <= STEP_BLOCKS or is_return(tables, work, work.level, i, size):
            return
        open_fault(tables, work, clock, i, time, STEP_BLOCKS, Kind.BIAS.value, size, FLOOR * recent_sd(state))
        state.since, state.alarm_rows = finding.since, 0.0
    sd = stand_in_sd(tables, work, clock, i, clock.day_length)
    is_confirmed = state.reconstructible and sd <= WIDEST_REPAIR * recent_sd(state)
    for j in range(len(tables.states)):  # the others must agree among themselves
        is_confirmed = is_confirmed and (j == i or not tables.states[j].kind or tables.states[j].is_confirmed)
    state.step, state.is_confirmed = size, is_confirmed


@inner
def flag_fault(state: MemberState, fault: float, scale: float, is_idle: bool, finding: Finding) -> None:
    size = state.step if state.step and not state.is_confirmed else state.size  # whichever is better known
    finding.kind, finding.since, finding.size = state.kind, state.since, size * scale
    finding.index = max(finding.index, abs(state.size / state.threshold) / 2, 1.0)
    if finding.trust <= Trust.SUSPECT.value:
        finding.trust = Trust.SUSPECT.value
        if not is_idle:
            finding.fault = fault
            finding.alarm = max(finding.alarm, state.alarm_rows > 0, state.is_confirmed)
            state.alarm_rows -= 1
