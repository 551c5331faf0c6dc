"""The default mode: one trained set of sensors, followed row by row."""

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.compiled import inner, kernel
from filters.validation.checks import Source
from filters.validation.evidence import (
    find_steps,
    score_relations,
    take_reading,
    watch_changes,
    weigh_relations,
)
from filters.validation.findings import Kind, Records, Trust
from filters.validation.layout import (
    LEVEL,
    NOW,
    OF_JUMPS,
    OF_READINGS,
    OF_SMOOTHED,
    OF_STEPS,
    RELATED,
    SEASON,
    SETTLED,
    Memory,
    Model,
)
from filters.validation.movement import PARTS, change_at
from filters.validation.relations import Verdict, isolate, spread, sweep
from filters.validation.verdicts import FIRM_ALARM_WINDOWS, conclude, judge_sensor, judge_set

MOST_STEPPING = 2  # when more sensors step in one row, the process did


@inner
def _seat_witnesses(tracks: Records, precision: Floats, used: Floats, swept: Floats) -> None:
    """Leave the absent and the named out of what the others are judged by."""
    for mask in range(2):
        has_changed = False
        for i in range(len(tracks)):
            track = tracks[i]
            is_used = not track.named and (track.present if mask == RELATED else track.settling == 0)
            has_changed = has_changed or used[mask, i] != bool(is_used)
            used[mask, i] = bool(is_used)
        if has_changed:
            for matrix in range(2 * mask, 2 * mask + 2):
                sweep(precision[matrix], used[mask], swept[matrix])


@inner
def _try_relations(
    sensors: Records,
    swept: Floats,
    used: Floats,
    scores: Floats,
    limits: Floats,
    judged: Floats,
    implicated: Floats,
) -> tuple[int, bool]:
    """The verdict of the firm test that is most exceeded, else of the seasonal one; and whether it is firm."""
    worst, test = 0.0, NOW
    for i in range(len(sensors)):
        implicated[i], judged[i] = 0.0, used[i] * sensors[i].firm
        for each in range(SEASON):
            if judged[i] * abs(scores[each, i]) / limits[each, i] > worst:
                worst, test = abs(scores[each, i]) / limits[each, i], each
    if worst <= 1:
        test = SEASON
        for i in range(len(sensors)):
            judged[i] = used[i] * sensors[i].vouched * (1 - sensors[i].firm)
    matrix = swept[OF_READINGS if test == NOW else OF_SMOOTHED]
    return isolate(matrix, used, scores[test], limits[test], judged, implicated), test != SEASON


@inner
def _follow_season(
    sensors: Records, tracks: Records, scores: Floats, limits: Floats, pace: Records, course: Records
) -> None:
    """The baseline stands still while a sensor is named. Training is stale once it mostly misfits."""
    is_frozen = is_misfit = False
    for i in range(len(tracks)):
        track = tracks[i]
        is_frozen = is_frozen or (track.confirmed and sensors[i].vouched) or 0 < track.named < pace.season
        is_witness = track.present and sensors[i].vouched and not track.named
        is_misfit = is_misfit or (is_witness and abs(scores[LEVEL, i]) > limits[LEVEL, i])
    for track in tracks:
        if track.present and not is_frozen:
            track.baseline += (track.smoothed - track.baseline) / pace.season
    course.misfit += (bool(is_misfit) - course.misfit) / pace.season
    course.stale = course.misfit > (0.25 if course.stale else 0.5) and not pace.twins


@inner
def _conclude_set(
    time: float, tracks: Records, pace: Records, course: Records, columns: Ints, slot: int, findings: Records
) -> None:
    """A verdict that names no one sensor. It yields to a member's own, which has more to go on."""
    whole = findings[slot]
    whole.index = course.stale
    if course.verdict == Verdict.NONE.value:
        course.age = 0.0
        return
    if course.age == 0:
        course.since = time
    course.age += 1
    is_process = course.verdict == Verdict.PROCESS.value
    is_alarm = pace.twins or (not is_process and course.age <= FIRM_ALARM_WINDOWS * pace.window)
    is_alarm = bool(is_alarm and course.firm)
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


@kernel
def _monitor_rows(
    time: Ints,
    source: Codes,
    findings: Records,
    columns: Ints,
    slot: int,
    period: int,
    sensors: Records,
    paces: Records,
    precision: Floats,
    limits: Floats,
    tracks: Records,
    courses: Records,
    ring: Floats,
    used: Floats,
    swept: Floats,
    work: Floats,
) -> None:
    pace, course = paces[0], courses[0]
    scores, v, marks, means = work[:3], work[3], work[4], work[5:]
    for row in range(len(time)):
        now, head = float(time[row]), int(course.head)
        course.head = (head + 1) % len(ring)
        is_idle = True
        for i in range(len(tracks)):
            take_reading(
                findings[row, columns[i]], source[row, columns[i]], sensors[i], tracks[i], pace.window
            )
            ring[head, i] = tracks[i].z
            is_idle = is_idle and source[row, columns[i]] & Source.IDLE.value != 0
        course.grace = pace.window if is_idle else course.grace - 1
        _seat_witnesses(tracks, precision, used, swept)

        score_relations(sensors, tracks, swept, used[RELATED], v, scores)
        weigh_relations(sensors, tracks, scores, limits)
        change_at(ring, head, v)
        watch_changes(sensors, tracks, swept[OF_JUMPS], used[SETTLED], v, pace.window)
        stepping = find_steps(
            sensors, tracks, swept[OF_JUMPS], swept[OF_STEPS], used[SETTLED], ring, int(course.head), means, v, marks
        )  # fmt: skip
        for i in range(len(tracks)):
            track = tracks[i]
            if marks[i] and stepping <= MOST_STEPPING and not track.step:
                track.step, track.step_calm = marks[i], 0.0
                track.step_since = now - (pace.window - 1) * period
                track.age = min(track.age, 1.0)  # a step is news, even in a sensor that is already doubted
            judge_sensor(now, sensors[i], track, pace, sensors[i].optimism * spread(swept[OF_READINGS], i))

        verdict, is_firm = _try_relations(sensors, swept, used[RELATED], scores, limits, v, marks)
        judge_set(verdict if course.grace <= 0 else Verdict.NONE.value, is_firm, marks, tracks, pace, course)
        if not is_idle:
            _follow_season(sensors, tracks, scores, limits, pace, course)

        is_sound = course.verdict == Verdict.NONE.value and not course.stale
        for i in range(len(tracks)):
            finding, track = findings[row, columns[i]], tracks[i]
            if marks[i] and verdict == Verdict.SINGLE.value and is_firm:
                track.doubt, track.doubt_from = 1.0, np.inf
            sd = sensors[i].optimism * spread(swept[OF_READINGS], i)
            conclude(sensors[i], track, pace, sd, is_sound, finding)
            if source[row, columns[i]] & Source.IDLE.value:
                finding.alarm = 0.0
        _conclude_set(now, tracks, pace, course, columns, slot, findings[row])


def window_parts(window: int) -> int:
    return 2 * min(PARTS, window)


class Monitor:
    """Watches the tags in `columns` of the findings, and writes what concerns them all to column `slot`."""

    def __init__(self, model: Model, columns: Ints, slot: int, period: int) -> None:
        self.model = model
        self.memory = Memory.fresh(model)
        self._place = (columns, slot, period)
        count = len(columns)
        # None of these needs saving: each is rewritten in every row, or follows from who is in use.
        self._scratch = (
            np.ones((2, count)),
            model.precision.copy(),
            np.zeros((5 + window_parts(int(model.pace["window"][0])), count)),
        )

    def run(self, time: Ints, source: Codes, findings: Records) -> None:
        model, memory = self.model, self.memory
        _monitor_rows(
            time,
            source,
            findings,
            *self._place,
            *(model.sensors, model.pace, model.precision, model.limits),
            *(memory.tracks, memory.course, memory.ring),
            *self._scratch,
        )
