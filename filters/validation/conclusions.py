"""From a monitor's verdicts to findings: what is said of each reading, and what becomes of it."""

import numpy as np

from filters.arrays import Ints
from filters.jit.compiled import inner
from filters.validation.findings import Kind, Records, Trust
from filters.validation.relations import Verdict
from filters.validation.shape import SD_PER_CHANGE, scatter_of

LONG_ALARM = 8  # windows: an unconfirmed alarm where the relation is firm, and the least time between two


@inner
def _name(sensor: Records, track: Records, pace: Records, finding: Records) -> None:
    """The kind, size and alarm of a sensor's own verdict.

    An alarm stands for as long as other sensors bear the fault out. Otherwise it is raised for a while and
    then becomes advice: nothing here can tell a lasting fault from a lasting change in the process.
    """
    kind, size = track.shape, track.size
    if track.run > sensor.still:
        kind = Kind.STUCK.value
    elif track.step and not (track.named and sensor.firm):
        kind, size = Kind.BIAS.value, track.step
    elif track.noisy and not track.named:
        kind, size = Kind.NOISY.value, SD_PER_CHANGE * track.own_noise
    elif kind == Kind.NOISY.value:
        size = scatter_of(track)
    is_sudden = bool((track.step and not track.shared) or track.noisy or track.confirmed)
    track.alarm_age += 1
    if is_sudden and not track.was_sudden and track.alarm_age > LONG_ALARM * pace.window:
        track.alarm_age = 0.0
    track.was_sudden = is_sudden
    if is_sudden and not track.idle and track.alarm_age < pace.window * (LONG_ALARM if sensor.firm else 1):
        finding.alarm = 1.0
    finding.kind, finding.size, finding.since = kind, size * sensor.scale, track.since
    if sensor.actuator:
        finding.kind = Kind.ACTUATOR.value
    elif finding.trust == Trust.OK.value:
        finding.trust = Trust.SUSPECT.value
        finding.fault = track.fault * sensor.scale if track.named else finding.size * (track.step != 0)


@inner
def _replace(sensor: Records, track: Records, course: Records, is_flat: bool, finding: Records) -> None:
    """Drop a reading that is known to be wrong, and rebuild it if the others can."""
    is_stuck = is_flat and sensor.lively and finding.trust != Trust.MISSING.value
    is_disproved = sensor.vouched and track.present and track.confirmed
    is_wrong = finding.trust == Trust.FAULTY.value or is_stuck or is_disproved
    is_sound = course.verdict == Verdict.NONE.value and not course.stale  # the others agree among themselves
    is_rebuildable = sensor.vouched and sensor.repair and is_sound and track.sd <= sensor.widest
    if is_wrong:
        finding.alarm = 1.0
    if is_rebuildable and (is_wrong or track.withdrawn):
        rebuilt = sensor.mean + (track.z - track.fault) * sensor.scale
        finding.fault = finding.fault if np.isnan(finding.value) else finding.value - rebuilt
        finding.trust, finding.value, finding.sd = Trust.REBUILT.value, rebuilt, track.sd * sensor.scale
        finding.kind = max(finding.kind, Kind.WITHDRAWN.value)
    elif is_wrong:
        finding.trust, finding.value = Trust.FAULTY.value, np.nan


@inner
def conclude(sensor: Records, track: Records, pace: Records, course: Records, finding: Records) -> None:
    """Add the monitor's view to the sensor's own checks."""
    is_flat = finding.kind == Kind.STUCK.value  # by its own check, which spares a tag that rests at zero
    finding.index = max(finding.index, track.index)
    if track.named or track.step or track.noisy:
        if not track.is_open:
            track.is_open, track.was_sudden, track.alarm_age = 1.0, 0.0, np.inf
            track.since = track.step_since if track.step else track.onset
            if finding.kind >= Kind.BIAS.value:
                track.since = finding.since
        _name(sensor, track, pace, finding)
    else:
        track.is_open = 0.0
        is_doubted = track.doubt > 0 and not sensor.actuator
        if is_doubted and finding.trust == Trust.OK.value and finding.kind == Kind.NONE.value:
            finding.trust, finding.kind = Trust.SUSPECT.value, Kind.DOUBT.value
    if not (sensor.actuator or track.idle):
        _replace(sensor, track, course, is_flat, finding)


@inner
def conclude_set(
    time: float, tracks: Records, pace: Records, course: Records, columns: Ints, slot: int, findings: Records
) -> None:
    """A verdict that names no one sensor. It yields to a member's own, which has more to go on."""
    whole = findings[slot]
    whole.index = course.stale
    is_open = False  # once each of those implicated has been named, nothing is left to say of them together
    for track in tracks:
        is_open = is_open or (track.implicated and not track.named)
    if not is_open and course.verdict != Verdict.PROCESS.value:
        course.verdict = Verdict.NONE.value
    if course.verdict == Verdict.NONE.value:
        course.age = 0.0
        return
    if course.age == 0:
        course.since = time
    course.age += 1
    is_process = course.verdict == Verdict.PROCESS.value
    is_alarm = pace.twins or (not is_process and course.age <= LONG_ALARM * pace.window)
    is_alarm = bool(is_alarm and course.firm and course.grace <= 0)
    if is_process and not is_alarm:
        whole.kind, whole.since = Kind.PROCESS.value, course.since
        return
    for i in range(len(tracks)):
        if tracks[i].implicated and tracks[i].step and course.verdict == Verdict.AMBIGUOUS.value:
            findings[columns[i]].alarm = max(findings[columns[i]].alarm, is_alarm)
            return
    whole.kind = Kind.PAIR.value if course.verdict == Verdict.PAIR.value else Kind.AMBIGUOUS.value
    whole.since, whole.alarm, whole.partner = course.since, is_alarm, 0.0
    for i in range(len(tracks)):
        finding = findings[columns[i]]
        if tracks[i].implicated or (is_process and tracks[i].present):
            finding.partner = slot
            whole.partner += (i + 1) ** 3  # a change of members is news
            if finding.trust == Trust.OK.value:
                finding.trust = Trust.SUSPECT.value
