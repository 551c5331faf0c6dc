"""From a monitor's verdicts to findings: what is said of each reading, and what becomes of it."""

import numpy as np

from filters.arrays import Ints
from filters.jit.compiled import inner
from filters.jit.struct import Records
from filters.validation.findings import Finding, Kind, Trust
from filters.validation.layout import GroupState, SensorModel, SensorState, Windows
from filters.validation.relations import Verdict
from filters.validation.shape import SD_PER_CHANGE, scatter_of

LONG_ALARM = 8  # windows: an unconfirmed alarm on a stationary sensor, and the least time between two


@inner
def _name(sensor: SensorModel, state: SensorState, windows: Windows, finding: Finding) -> None:
    """The kind, size and alarm of a sensor's own verdict.

    An alarm stands for as long as other sensors bear the fault out. Otherwise it is raised for a while and
    then becomes advice: nothing here can tell a lasting fault from a lasting change in the process.
    """
    kind, size = state.shape, state.size
    if state.run > sensor.still:
        kind = Kind.STUCK.value
    elif state.step and not state.rows_isolated:
        kind, size = Kind.BIAS.value, state.step
    elif state.noisy and not state.rows_isolated:
        kind, size = Kind.NOISY.value, SD_PER_CHANGE * state.own_noise
    elif kind == Kind.NOISY.value:
        size = scatter_of(state)
    is_sudden = bool((state.step and not state.shared) or state.noisy or state.rows_isolated)
    state.alarm_age += 1
    if is_sudden and not state.was_sudden and state.alarm_age > LONG_ALARM * windows.window:
        state.alarm_age = 0.0
    state.was_sudden = is_sudden
    if (
        is_sudden
        and not state.idle
        and state.alarm_age < windows.window * (LONG_ALARM if sensor.stationary else 1)
    ):
        finding.alarm = 1.0
    finding.kind, finding.size, finding.since = kind, size * sensor.scale, state.since
    if sensor.actuator:
        finding.kind = Kind.ACTUATOR.value
    elif finding.trust == Trust.OK.value:
        finding.trust = Trust.SUSPECT.value
        finding.fault = (
            state.fault * sensor.scale if state.rows_isolated else finding.size * (state.step != 0)
        )


@inner
def _replace(
    sensor: SensorModel, state: SensorState, group: GroupState, is_flat: bool, finding: Finding
) -> None:
    """Drop a reading that is known to be wrong, and rebuild it if a stationary relation can."""
    is_stuck = is_flat and sensor.lively and finding.trust != Trust.MISSING.value
    is_disproved = sensor.reconstructible and state.present and state.rows_isolated
    is_wrong = finding.trust == Trust.FAULTY.value or is_stuck or is_disproved
    is_sound = group.verdict == Verdict.NONE.value and not group.stale  # the others agree among themselves
    is_witnessed = sensor.stationary and sensor.reconstructible and state.sd <= sensor.max_reconstruction_sd
    is_rebuildable = is_witnessed and sensor.repair and is_sound
    if is_wrong:
        finding.alarm = 1.0
    if is_rebuildable and (is_wrong or state.withdrawn):
        rebuilt = sensor.mean + (state.z + state.offset - state.fault) * sensor.scale
        finding.fault = finding.fault if np.isnan(finding.value) else finding.value - rebuilt
        finding.trust, finding.value, finding.sd = Trust.REBUILT.value, rebuilt, state.sd * sensor.scale
        finding.kind = max(finding.kind, Kind.WITHDRAWN.value)
    elif is_wrong:
        finding.trust, finding.value = Trust.FAULTY.value, np.nan


@inner
def conclude(
    sensor: SensorModel, state: SensorState, windows: Windows, group: GroupState, finding: Finding
) -> None:
    """Add the monitor's view to the sensor's own checks."""
    is_flat = finding.kind == Kind.STUCK.value  # by its own check, which spares a tag that rests at zero
    finding.index = max(finding.index, state.index)
    if state.rows_isolated or state.step or state.noisy:
        if not state.is_open:
            state.is_open, state.was_sudden, state.alarm_age = 1.0, 0.0, np.inf
            state.since = state.step_since if state.step else state.onset
            if finding.kind >= Kind.BIAS.value:
                state.since = finding.since
        _name(sensor, state, windows, finding)
    else:
        state.is_open = 0.0
        is_doubted = state.doubt > 0 and not sensor.actuator
        if is_doubted and finding.trust == Trust.OK.value and finding.kind == Kind.NONE.value:
            finding.trust, finding.kind = Trust.SUSPECT.value, Kind.DOUBT.value
    if not (sensor.actuator or state.idle):
        _replace(sensor, state, group, is_flat, finding)


@inner
def conclude_set(
    time: float,
    states: Records[SensorState],
    windows: Windows,
    group: GroupState,
    columns: Ints,
    group_column: int,
    findings: Records[Finding],
) -> None:
    """A verdict that names no one sensor. It yields to a member's own, which has more to go on."""
    whole = findings[group_column]
    whole.index = group.stale
    is_open = False  # once each of those implicated has been named, nothing is left to say of them together
    for state in states:
        is_open = is_open or bool(state.implicated and not state.rows_isolated)
    if not is_open and group.verdict != Verdict.PROCESS.value:
        group.verdict = Verdict.NONE.value
    if group.verdict == Verdict.NONE.value:
        group.age = 0.0
        return
    if group.age == 0:
        group.since = time
    group.age += 1
    is_process = group.verdict == Verdict.PROCESS.value
    is_alarm = windows.twins or (not is_process and group.age <= LONG_ALARM * windows.window)
    is_alarm = bool(is_alarm and group.grace <= 0)
    if is_process and not is_alarm:
        whole.kind, whole.since = Kind.PROCESS.value, group.since
        return
    for i in range(len(states)):
        if states[i].implicated and states[i].step and group.verdict == Verdict.AMBIGUOUS.value:
            findings[columns[i]].alarm = max(findings[columns[i]].alarm, is_alarm)
            return
    whole.kind = Kind.PAIR.value if group.verdict == Verdict.PAIR.value else Kind.AMBIGUOUS.value
    whole.since, whole.alarm, whole.group_column = group.since, is_alarm, 0.0
    for i in range(len(states)):
        finding = findings[columns[i]]
        if states[i].implicated or (is_process and states[i].present):
            finding.group_column = group_column
            whole.group_column += (i + 1) ** 3  # a change of members is news
            if finding.trust == Trust.OK.value:
                finding.trust = Trust.SUSPECT.value
