"""From evidence to verdicts: who is named, for how long, and what then becomes of the reading."""

import numpy as np

from filters.arrays import Floats
from filters.compiled import inner
from filters.validation.evidence import RETURNED
from filters.validation.findings import Kind, Records, Trust
from filters.validation.relations import Verdict
from filters.validation.shape import follow_shape, restart_shape, scatter_of

ONSET = 0.3  # a fault is dated from when its index last stood under this
RECOVERED = 0.6  # the index under which a fault counts as gone
YOUNG = 10  # rows in which a naming is taken back if others turn out to be involved
FIRM_ALARM_WINDOWS = 8  # how much longer an unconfirmed alarm lasts where the relation is firm


@inner
def judge_set(
    verdict: int, is_firm: bool, implicated: Floats, tracks: Records, pace: Records, course: Records
) -> None:
    """Count a row's verdict, and act on it once it has lasted."""
    suspect = -1
    for i in range(len(tracks)):
        if implicated[i] and verdict == Verdict.SINGLE.value:
            suspect = i
    if verdict == Verdict.NONE.value:
        course.evidence = max(course.evidence - 1, 0.0)
        course.calm += 1
        if course.calm >= 2 * pace.calm:
            course.verdict = Verdict.NONE.value
        return
    course.evidence = min(course.evidence + 1, pace.confirm) if suspect == course.suspect else 1.0
    course.suspect, course.calm = suspect, 0.0
    if course.evidence < pace.confirm:
        return
    is_entangled = course.verdict >= Verdict.PAIR.value and not pace.twins
    for track in tracks:
        if track.named and track.named <= YOUNG and not track.noisy and not pace.twins:
            track.named, is_entangled = 0.0, True
    if suspect >= 0 and (tracks[suspect].step or not is_entangled):
        tracks[suspect].named, tracks[suspect].calm = 1.0, 0.0
        course.verdict, course.evidence = Verdict.NONE.value, 0.0
    elif suspect >= 0:
        course.verdict = max(course.verdict, Verdict.PAIR.value if is_firm else Verdict.PROCESS.value)
        tracks[suspect].implicated = 1.0
    else:
        course.verdict, course.firm = verdict if is_firm else Verdict.PROCESS.value, is_firm
        for i in range(len(tracks)):
            tracks[i].implicated = implicated[i]


@inner
def judge_sensor(time: float, sensor: Records, track: Records, pace: Records, sd: float) -> None:
    """Open and end the sensor's own verdicts. `sd` is that of its reconstruction from those now in use."""
    if not track.present:
        return
    track.noisy = track.noise_index > (0.8 if track.noisy else 1.0)
    if track.step:
        is_back = track.step * (track.z - track.usual) < RETURNED * track.step**2
        track.step_calm = track.step_calm + 1 if is_back else 0.0
        if track.step_calm >= pace.calm:
            track.step = 0.0
    if track.named:
        track.named += 1
        track.confirmed = bool(track.confirmed or sensor.firm or track.step)
        is_witnessed = sd <= sensor.widest or not sensor.vouched
        is_gone = track.level_index < RECOVERED and track.index < 1 and track.run <= sensor.still
        track.calm = track.calm + 1 if is_gone and is_witnessed else 0.0
        if track.calm >= pace.calm:
            track.named = track.step = 0.0
    if not track.named:
        track.confirmed = 0.0
        if not track.noisy and not track.step and track.level_index < ONSET:
            restart_shape(track, time)
    if track.calm == 0 or not track.named:
        follow_shape(track, sd)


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
        kind, size = Kind.NOISY.value, 0.886 * track.own_noise
    elif kind == Kind.NOISY.value:
        size = scatter_of(track)
    is_sudden = track.step or track.noisy or track.confirmed
    alarm_rows = pace.window * (FIRM_ALARM_WINDOWS if sensor.firm else 1)
    finding.alarm = bool(finding.alarm or (is_sudden and track.age <= alarm_rows))
    finding.kind, finding.size, finding.since = kind, size * sensor.scale, track.since
    if sensor.actuator:
        finding.kind = Kind.ACTUATOR.value
    elif finding.trust == Trust.OK.value:
        finding.trust = Trust.SUSPECT.value
        finding.fault = track.fault * sensor.scale if track.named else finding.size * (track.step != 0)


@inner
def conclude(
    sensor: Records, track: Records, pace: Records, sd: float, is_sound: bool, finding: Records
) -> None:
    """Add the monitor's view to the sensor's own checks. `is_sound`: the others agree among themselves."""
    has_failed = finding.trust == Trust.FAULTY.value or (finding.kind == Kind.STUCK.value and sensor.lively)
    has_failed = has_failed and finding.trust != Trust.MISSING.value
    finding.index = max(finding.index, track.index)
    if track.named or track.step or track.noisy:
        if track.age == 0:
            track.since = track.step_since if track.step else track.onset
            if finding.kind >= Kind.BIAS.value:
                track.since = finding.since
        track.age += 1
        _name(sensor, track, pace, finding)
    else:
        track.age = 0.0
        is_doubted = track.doubt > 0 and not sensor.actuator
        if is_doubted and finding.trust == Trust.OK.value and finding.kind == Kind.NONE.value:
            finding.trust, finding.kind = Trust.SUSPECT.value, Kind.DOUBT.value
    is_disproved = sensor.vouched and track.present and (track.confirmed or (track.noisy and sensor.firm))
    if sensor.actuator or not (has_failed or is_disproved):
        return
    finding.alarm = 1.0
    if sensor.vouched and sensor.repair and is_sound and sd <= sensor.widest:
        finding.trust, finding.sd = Trust.REBUILT.value, sd * sensor.scale
        rebuilt = sensor.mean + (track.z - track.fault) * sensor.scale
        finding.fault = finding.fault if np.isnan(finding.value) else finding.value - rebuilt
        finding.value = rebuilt
    else:
        finding.trust, finding.value = Trust.FAULTY.value, np.nan
