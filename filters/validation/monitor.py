"""The default mode: one trained set of sensors, followed row by row."""

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.jit.compiled import inner, kernel
from filters.validation.conclusions import conclude, conclude_set
from filters.validation.evidence import (
    find_steps,
    score_relations,
    strain_of,
    take_reading,
    watch_changes,
    weigh_relations,
)
from filters.validation.findings import Records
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
from filters.validation.relations import Verdict, isolate, sweep
from filters.validation.verdicts import judge_sensor, judge_set, judge_step, reconsider

# The share of its limit that a sensor may show while another is blamed alone. Twins have no process to blame.
TOLERATED, TWINS_TOLERATED = 0.5, 0.8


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
    share: float,
    tolerated: Floats,
    implicated: Floats,
) -> tuple[int, bool, float]:
    """The verdict of the firm test that is most exceeded, else of the seasonal one.

    Also whether it is a firm one, and the largest index of the smoothed firm test.
    """
    now = level = 0.0
    for i in range(len(sensors)):
        now = max(now, used[i] * sensors[i].firm * abs(scores[NOW, i]) / limits[NOW, i])
        level = max(level, used[i] * sensors[i].firm * abs(scores[LEVEL, i]) / limits[LEVEL, i])
    test = SEASON if max(now, level) <= 1 else NOW if now > level else LEVEL
    for i in range(len(sensors)):
        is_tried = sensors[i].vouched * (1 - sensors[i].firm) if test == SEASON else sensors[i].firm
        implicated[i], tolerated[i] = 0.0, used[i] * is_tried * share * limits[test, i]
    matrix = swept[OF_READINGS if test == NOW else OF_SMOOTHED]
    return isolate(matrix, used, scores[test], limits[test], tolerated, implicated), test != SEASON, level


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
def _take_row(
    findings: Records,
    source: Codes,
    columns: Ints,
    sensors: Records,
    tracks: Records,
    window: float,
    z: Floats,
) -> bool:
    """Whether the whole set is idle."""
    is_idle = True
    for i in range(len(tracks)):
        take_reading(findings[columns[i]], source[columns[i]], sensors[i], tracks[i], window)
        z[i] = tracks[i].z
        is_idle = is_idle and tracks[i].idle
    return is_idle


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
    related, settled, of_jumps, of_steps = used[RELATED], used[SETTLED], swept[OF_JUMPS], swept[OF_STEPS]
    scores, v, marks, means = work[:3], work[3], work[4], work[5:]
    for row in range(len(time)):
        now, newest = float(time[row]), int(course.head)
        oldest = course.head = (newest + 1) % len(ring)
        is_idle = _take_row(findings[row], source[row], columns, sensors, tracks, pace.window, ring[newest])
        course.grace = pace.window if is_idle else course.grace - 1
        _seat_witnesses(tracks, precision, used, swept)

        strain = 1.0 if pace.twins else strain_of(tracks, related)
        score_relations(sensors, tracks, swept, related, strain, v, scores)
        weigh_relations(sensors, tracks, scores, limits)
        change_at(ring, newest, v)
        watch_changes(sensors, tracks, of_jumps, settled, v, pace.window)
        change_at(ring, oldest + len(ring) // 2, v)
        stepping = find_steps(sensors, tracks, of_jumps, of_steps, settled, v, ring, oldest, means, marks)

        for i in range(len(tracks)):
            if marks[i]:
                judge_step(
                    marks[i], now - (pace.window - 1) * period, stepping, sensors[i], tracks[i], course
                )
            judge_sensor(now, sensors[i], tracks[i], pace)
        share = TWINS_TOLERATED if pace.twins else TOLERATED / strain
        verdict, is_firm, level = _try_relations(sensors, swept, related, scores, limits, share, v, marks)
        if verdict == Verdict.NONE.value and level > TOLERATED and not pace.twins:
            reconsider(tracks, course)
        judge_set(verdict if course.grace <= 0 else Verdict.NONE.value, is_firm, marks, tracks, pace, course)
        if not is_idle:
            _follow_season(sensors, tracks, scores, limits, pace, course)

        for i in range(len(tracks)):
            conclude(sensors[i], tracks[i], pace, course, findings[row, columns[i]])
        conclude_set(now, tracks, pace, course, columns, slot, findings[row])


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
