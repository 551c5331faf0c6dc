"""From evidence to verdicts: who is named, and for how long."""

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import inner
from filters.validation.evidence import RETURNED
from filters.validation.findings import Kind, Records
from filters.validation.relations import Verdict
from filters.validation.shape import follow_shape, restart_shape

ONSET = 0.3  # a fault is dated from when its index last stood under this
RECOVERED = 0.6  # the index under which a fault counts as gone
YOUNG = 10  # rows in which a naming is taken back if others turn out to be involved
MOST_STEPPING = 2  # two sensors that step in one row are advice; when more do, the process did


@inner
def _is_young(track: Records) -> bool:
    return bool(0 < track.named <= YOUNG and not track.noisy and track.shape != Kind.NOISY.value)


@inner
def reconsider(tracks: Records, course: Records) -> None:
    """The others are not at rest since a sensor was named, so it was only the first to show a change."""
    for track in tracks:
        if _is_young(track):
            track.named = track.confirmed = track.step = 0.0
            course.verdict, course.firm, course.evidence, course.calm = Verdict.PROCESS.value, 1.0, 0.0, 0.0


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
        course.evidence = max(min(course.evidence, pace.confirm) - 1, 0.0)
        course.calm += 1
        if course.calm >= 2 * pace.calm:
            course.verdict = Verdict.NONE.value
        return
    course.evidence = course.evidence + 1 if suspect == course.suspect else 1.0
    course.suspect, course.calm = suspect, 0.0
    if course.evidence < pace.confirm:
        if suspect >= 0 and is_firm:
            tracks[suspect].doubt, tracks[suspect].doubt_from = 1.0, np.inf
        return
    is_entangled = course.verdict >= Verdict.PAIR.value and course.evidence < 2 * YOUNG and not pace.twins
    for i in range(len(tracks)):
        track = tracks[i]
        is_young = _is_young(track) and not pace.twins
        if is_young:
            track.named, track.confirmed, is_entangled = 0.0, 0.0, True
        is_still_implicated = suspect >= 0 and course.verdict == Verdict.PAIR.value and track.implicated
        track.implicated = bool(implicated[i] or is_young or is_still_implicated)
    if suspect >= 0 and (tracks[suspect].step or not is_entangled):
        tracks[suspect].named, tracks[suspect].calm, tracks[suspect].confirmed = 1.0, 0.0, is_firm
        course.verdict, course.evidence = Verdict.NONE.value, 0.0
    elif is_firm:
        course.verdict, course.firm = (
            max(course.verdict, Verdict.PAIR.value) if suspect >= 0 else verdict,
            1.0,
        )
    else:
        course.verdict, course.firm = Verdict.PROCESS.value, 0.0


@inner
def judge_step(
    size: float, since: float, count: int, sensor: Records, track: Records, course: Records
) -> None:
    """`count` sensors stepped in that row. Where a firm relation can tell, a step only settles its doubt."""
    is_disputed = track.named or (track.implicated and course.verdict == Verdict.AMBIGUOUS.value)
    is_overruled = sensor.firm and sensor.vouched and track.sd <= sensor.widest and not is_disputed
    is_process = count > MOST_STEPPING or (course.firm and course.verdict == Verdict.PROCESS.value)
    if not (track.step or is_overruled or is_process):
        track.step, track.step_since, track.step_calm, track.shared = size, since, 0.0, count > 1


@inner
def judge_sensor(time: float, sensor: Records, track: Records, pace: Records) -> None:
    """Open and end the sensor's own verdicts."""
    if not track.present:
        return
    track.noisy = track.noise_index > (0.8 if track.noisy else 1.0)
    if track.noisy and sensor.firm and not track.named:
        track.named, track.calm = 1.0, 0.0
    if track.step:
        is_back = track.step * (track.z - track.usual) < RETURNED * track.step**2
        track.step_calm = track.step_calm + 1 if is_back else 0.0
        if track.step_calm >= pace.calm:
            track.step = 0.0
    if track.named:
        track.named += 1
        if not sensor.firm:  # a loose relation only bears out a step, and only while it shows most of it
            step = track.confirmed or (0.0 if track.shared else track.step)
            track.confirmed = step if step * track.kept > step * step / 2 else 0.0
        else:
            track.confirmed = 1.0
        is_witnessed = track.sd <= sensor.widest or not sensor.vouched
        is_gone = track.level_index < RECOVERED and track.index < 1 and track.run <= sensor.still
        track.calm = track.calm + 1 if is_gone and is_witnessed else 0.0
        if track.calm >= pace.calm:
            track.named = track.step = 0.0
            track.settling, track.seen = 2 * pace.window, 0.0  # or its recovery would pass for a step
    if not track.named:
        track.confirmed = 0.0
        if track.n == 0 or not (track.noisy or track.step or track.level_index >= ONSET):
            restart_shape(track, time)
    if track.calm == 0 or not track.named:
        follow_shape(track, track.sd)
