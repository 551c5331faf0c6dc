"""The default mode: one trained set of sensors, followed row by row."""

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.jit.compiled import inner, kernel
from filters.jit.struct import Records, new_records
from filters.validation.conclusions import conclude, conclude_set
from filters.validation.evidence import (
    extrapolation_factor,
    find_steps,
    score_relations,
    take_reading,
    watch_changes,
    weigh_relations,
)
from filters.validation.findings import Finding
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
    GroupState,
    Model,
    SensorModel,
    SensorState,
    Windows,
)
from filters.validation.movement import PARTS, change_at
from filters.validation.relations import Verdict, isolate, sweep
from filters.validation.verdicts import judge_sensor, judge_set, judge_step, reconsider

# The share of its limit that a sensor may show while another is blamed alone. Twins have no process to blame.
TOLERATED, TWINS_TOLERATED = 0.5, 0.8


@inner
def update_active_set(states: Records[SensorState], precision: Floats, used: Floats, swept: Floats) -> None:
    """Leave the absent and the named out of what the others are judged by."""
    for mask in range(2):
        has_changed = False
        for i in range(len(states)):
            state = states[i]
            is_used = not state.rows_isolated and (state.present if mask == RELATED else state.settling == 0)
            has_changed = has_changed or used[mask, i] != bool(is_used)
            used[mask, i] = bool(is_used)
        if has_changed:
            for matrix in range(2 * mask, 2 * mask + 2):
                sweep(precision[matrix], used[mask], swept[matrix])


@inner
def _try_relations(
    sensors: Records[SensorModel],
    swept: Floats,
    used: Floats,
    scores: Floats,
    limits: Floats,
    share: float,
    tolerated: Floats,
    implicated: Floats,
) -> tuple[int, bool, float]:
    """The verdict of the stationary test that is most exceeded, else of the seasonal one.

    Also whether it is a stationary one, and the largest index of the smoothed stationary test.
    """
    now = level = 0.0
    for i in range(len(sensors)):
        now = max(now, used[i] * sensors[i].stationary * abs(scores[NOW, i]) / limits[NOW, i])
        level = max(level, used[i] * sensors[i].stationary * abs(scores[LEVEL, i]) / limits[LEVEL, i])
    test = SEASON if max(now, level) <= 1 else NOW if now > level else LEVEL
    for i in range(len(sensors)):
        is_tried = (
            sensors[i].reconstructible * (1 - sensors[i].stationary)
            if test == SEASON
            else sensors[i].stationary
        )
        implicated[i], tolerated[i] = 0.0, used[i] * is_tried * share * limits[test, i]
    matrix = swept[OF_READINGS if test == NOW else OF_SMOOTHED]
    return isolate(matrix, used, scores[test], limits[test], tolerated, implicated), test != SEASON, level


@inner
def _follow_season(
    sensors: Records[SensorModel],
    states: Records[SensorState],
    scores: Floats,
    limits: Floats,
    windows: Windows,
    group: GroupState,
) -> None:
    """The baseline stands still while a sensor is named. Training is stale once it mostly misfits."""
    is_frozen = is_misfit = False
    for i in range(len(states)):
        state = states[i]
        is_frozen = bool(
            is_frozen
            or (state.confirmed_step and sensors[i].reconstructible)
            or 0 < state.rows_isolated < windows.baseline_rows
        )
        is_witness = state.present and sensors[i].reconstructible and not state.rows_isolated
        is_misfit = is_misfit or bool(is_witness and abs(scores[LEVEL, i]) > limits[LEVEL, i])
    for state in states:
        if state.present and not is_frozen:
            state.baseline += (state.smoothed - state.baseline) / windows.baseline_rows
    group.misfit += (bool(is_misfit) - group.misfit) / windows.baseline_rows
    group.stale = group.misfit > (0.25 if group.stale else 0.5) and not windows.twins


@inner
def _take_row(
    findings: Records[Finding],
    source: Codes,
    columns: Ints,
    sensors: Records[SensorModel],
    states: Records[SensorState],
    window: float,
    z: Floats,
) -> bool:
    """Whether the whole set is idle."""
    is_idle = True
    for i in range(len(states)):
        take_reading(findings[columns[i]], source[columns[i]], sensors[i], states[i], window)
        z[i] = states[i].z
        is_idle = is_idle and bool(states[i].idle)
    return is_idle


@kernel
def _monitor_rows(
    time: Ints,
    source: Codes,
    findings: Records[Finding],
    columns: Ints,
    group_column: int,
    period: int,
    sensors: Records[SensorModel],
    all_windows: Records[Windows],
    precision: Floats,
    limits: Floats,
    states: Records[SensorState],
    groups: Records[GroupState],
    ring: Floats,
    used: Floats,
    swept: Floats,
    work: Floats,
) -> None:
    windows, group = all_windows[0], groups[0]
    related, settled, of_jumps, of_steps = used[RELATED], used[SETTLED], swept[OF_JUMPS], swept[OF_STEPS]
    scores, v, marks, means = work[:3], work[3], work[4], work[5:]
    for row in range(len(time)):
        now, newest = float(time[row]), int(group.head)
        oldest = group.head = (newest + 1) % len(ring)
        is_idle = _take_row(
            findings[row, :], source[row], columns, sensors, states, windows.window, ring[newest]
        )
        group.grace = windows.window if is_idle else group.grace - 1
        update_active_set(states, precision, used, swept)

        extrapolation = 1.0 if windows.twins else extrapolation_factor(states, related)
        score_relations(sensors, states, swept, related, extrapolation, v, scores)
        weigh_relations(sensors, states, scores, limits)
        change_at(ring, newest, v)
        watch_changes(sensors, states, of_jumps, settled, v, windows.window)
        change_at(ring, oldest + len(ring) // 2, v)
        stepping = find_steps(sensors, states, of_jumps, of_steps, settled, v, ring, oldest, means, marks)

        for i in range(len(states)):
            if marks[i]:
                judge_step(
                    marks[i], now - (windows.window - 1) * period, stepping, sensors[i], states[i], group
                )
            judge_sensor(now, sensors[i], states[i], windows)
        share = TWINS_TOLERATED if windows.twins else TOLERATED / extrapolation
        verdict, is_stationary, level = _try_relations(
            sensors, swept, related, scores, limits, share, v, marks
        )
        if verdict == Verdict.NONE.value and level > TOLERATED and not windows.twins:
            reconsider(states, group)
        judge_set(
            verdict if group.grace <= 0 else Verdict.NONE.value, is_stationary, marks, states, windows, group
        )
        if not is_idle:
            _follow_season(sensors, states, scores, limits, windows, group)

        for i in range(len(states)):
            conclude(sensors[i], states[i], windows, group, findings[row, columns[i]])
        conclude_set(now, states, windows, group, columns, group_column, findings[row, :])


def window_parts(window: int) -> int:
    return 2 * min(PARTS, window)


class Monitor:
    """Watches the tags in `columns` of the findings; what concerns them all goes to `group_column`."""

    def __init__(self, model: Model, columns: Ints, group_column: int, period: int) -> None:
        self.model = model
        self._place = (columns, group_column, period)
        count, rows = len(columns), 2 * int(model.windows[0].window)
        states = new_records(SensorState, count)
        states["settling"] = rows
        self._state = states, new_records(GroupState, 1), np.zeros((rows, count))  # a ring of two windows
        self.memory = dict(zip(("tracks", "course", "ring"), self._state, strict=True))  # by stored name
        # None of these needs saving: each is rewritten in every row, or follows from who is in use.
        self._scratch = (
            np.ones((2, count)),
            model.precision.copy(),
            np.zeros((5 + window_parts(int(model.windows["window"][0])), count)),
        )

    def run(self, time: Ints, source: Codes, findings: Records[Finding]) -> None:
        model = self.model
        _monitor_rows(
            time,
            source,
            findings,
            *self._place,
            model.sensors,
            model.windows,
            model.precision,
            model.limits,
            *self._state,
            *self._scratch,
        )
