"""The fast monitor: steps, noise, and stationary relations that break. It holds to its training."""

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.jit.compiled import inner, kernel
from filters.jit.struct import Records, new_records
from filters.validation.checks import Source
from filters.validation.conclusions import conclude, conclude_set
from filters.validation.evidence import (
    extrapolation_factor,
    find_steps,
    score_relations,
    take_reading,
    watch_changes,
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
def update_active_set(
    sensors: Records[SensorModel],
    states: Records[SensorState],
    precision: Floats,
    used: Floats,
    swept: Floats,
) -> None:
    """Leave the absent and the isolated out of what the others are judged by."""
    for mask in range(2):
        has_changed = False
        for i in range(len(states)):
            state = states[i]
            has_stepped = state.step and not sensors[i].stationary
            is_fit = state.present and not has_stepped if mask == RELATED else state.settling == 0
            is_used = is_fit and not state.rows_isolated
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
) -> tuple[int, float]:
    """The verdict of the test that is most exceeded, and the largest index of the smoothed one."""
    now = level = 0.0
    for i in range(len(sensors)):
        now = max(now, used[i] * sensors[i].stationary * abs(scores[NOW, i]) / limits[NOW, i])
        level = max(level, used[i] * sensors[i].stationary * abs(scores[LEVEL, i]) / limits[LEVEL, i])
    test = NOW if now > level else LEVEL
    for i in range(len(sensors)):
        implicated[i], tolerated[i] = 0.0, used[i] * sensors[i].stationary * share * limits[test, i]
    matrix = swept[OF_READINGS if test == NOW else OF_SMOOTHED]
    return isolate(matrix, used, scores[test], limits[test], tolerated, implicated), level


@inner
def _follow_misfit(
    sensors: Records[SensorModel], states: Records[SensorState], windows: Windows, group: GroupState
) -> None:
    """Training is stale once its stationary relations mostly fail, with no one sensor to blame."""
    is_misfit = False
    for i in range(len(states)):
        is_witness = sensors[i].reconstructible and not states[i].rows_isolated
        is_misfit = is_misfit or bool(is_witness and states[i].level_index > 1)
    group.misfit += (is_misfit - group.misfit) / windows.stale_rows
    group.stale = group.misfit > (0.25 if group.stale else 0.5) and not windows.twins


@inner
def _take_row(
    findings: Records[Finding],
    source: Codes,
    columns: Ints,
    sensors: Records[SensorModel],
    states: Records[SensorState],
    group: GroupState,
    window: float,
    z: Floats,
) -> bool:
    """Whether the whole set is idle."""
    is_idle = True
    for i in range(len(states)):
        if source[columns[i]] & Source.ACCEPTED.value:
            group.verdict, group.evidence = Verdict.NONE.value, 0.0
        take_reading(findings[columns[i]], source[columns[i]], sensors[i], states[i], window)
        z[i], states[i].index = states[i].z, 0.0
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
    scores, v, marks, means = work[:2], work[2], work[3], work[4:]
    has_relations = False
    for sensor in sensors:
        has_relations = has_relations or bool(sensor.stationary)
    for row in range(len(time)):
        now, newest = float(time[row]), int(group.head)
        oldest = group.head = (newest + 1) % len(ring)
        is_idle = _take_row(
            findings[row, :], source[row], columns, sensors, states, group, windows.window, ring[newest]
        )
        group.grace = windows.window if is_idle else group.grace - 1
        update_active_set(sensors, states, precision, used, swept)

        extrapolation = 1.0 if windows.twins or not has_relations else extrapolation_factor(states, related)
        if has_relations:
            score_relations(sensors, states, swept, related, extrapolation, v, limits, scores)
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
        if has_relations:
            share = TWINS_TOLERATED if windows.twins else TOLERATED / extrapolation
            verdict, level = _try_relations(sensors, swept, related, scores, limits, share, v, marks)
            if verdict == Verdict.NONE.value and level > TOLERATED and not windows.twins:
                reconsider(states, group)
            judge_set(verdict if group.grace <= 0 else Verdict.NONE.value, marks, states, windows, group)
            if not is_idle:
                _follow_misfit(sensors, states, windows, group)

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
        self.states, self.group = new_records(SensorState, count), new_records(GroupState, 1)
        self.states["settling"] = rows
        self.ring = np.zeros((rows, count))  # the last two windows of readings
        self.memory = {"tracks": self.states, "course": self.group, "ring": self.ring}  # by stored name
        # None of these needs saving: each is rewritten in every row, or follows from who is in use.
        self._scratch = (
            np.ones((2, count)),
            model.precision.copy(),
            np.zeros((4 + window_parts(int(model.windows["window"][0])), count)),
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
            self.states,
            self.group,
            self.ring,
            *self._scratch,
        )
