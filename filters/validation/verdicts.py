"""From evidence to verdicts: who is named, and for how long."""

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import inner
from filters.jit.struct import Records
from filters.validation.evidence import RETURNED
from filters.validation.findings import Kind
from filters.validation.layout import GroupState, SensorModel, SensorState, Windows
from filters.validation.relations import Verdict
from filters.validation.shape import follow_shape, restart_shape

ONSET = 0.3  # a fault is dated from when its index last stood under this
RECOVERED = 0.6  # the index under which a fault counts as gone
YOUNG = 10  # rows in which a naming is taken back if others turn out to be involved
MOST_STEPPING = 2  # two sensors that step in one row are advice; when more do, the process did


@inner
def _is_young(state: SensorState) -> bool:
    return bool(0 < state.rows_isolated <= YOUNG and not state.noisy and state.shape != Kind.NOISY.value)


@inner
def reconsider(states: Records[SensorState], group: GroupState) -> None:
    """The others are not at rest since a sensor was named, so it was only the first to show a change."""
    for state in states:
        if _is_young(state):
            state.rows_isolated = state.step = 0.0
            group.verdict, group.evidence, group.clear_rows = Verdict.PROCESS.value, 0.0, 0.0


@inner
def judge_set(
    verdict: int, implicated: Floats, states: Records[SensorState], windows: Windows, group: GroupState
) -> None:
    """Count a row's verdict, and act on it once it has lasted."""
    suspect = -1
    for i in range(len(states)):
        if implicated[i] and verdict == Verdict.SINGLE.value:
            suspect = i
    if verdict == Verdict.NONE.value:
        group.evidence = max(min(group.evidence, windows.confirm) - 1, 0.0)
        group.clear_rows += 1
        if group.clear_rows >= 2 * windows.clear_rows:
            group.verdict = Verdict.NONE.value
        return
    group.evidence = group.evidence + 1 if suspect == group.suspect else 1.0
    group.suspect, group.clear_rows = suspect, 0.0
    if group.evidence < windows.confirm:
        if suspect >= 0:
            states[suspect].doubt, states[suspect].doubt_from = 1.0, np.inf
        return
    is_entangled = group.verdict >= Verdict.PAIR.value and group.evidence < 2 * YOUNG and not windows.twins
    for i in range(len(states)):
        state = states[i]
        is_young = _is_young(state) and not windows.twins
        if is_young:
            state.rows_isolated, is_entangled = 0.0, True
        is_still_implicated = suspect >= 0 and group.verdict == Verdict.PAIR.value and state.implicated
        state.implicated = bool(implicated[i] or is_young or is_still_implicated)
    if suspect >= 0 and (states[suspect].step or not is_entangled):
        states[suspect].rows_isolated, states[suspect].clear_rows = 1.0, 0.0
        group.verdict, group.evidence = Verdict.NONE.value, 0.0
    else:
        group.verdict = max(group.verdict, Verdict.PAIR.value) if suspect >= 0 else verdict


@inner
def judge_step(
    size: float, since: float, count: int, sensor: SensorModel, state: SensorState, group: GroupState
) -> None:
    """`count` sensors stepped in that row. Where a stationary relation can tell, a step only settles
    its doubt."""
    is_disputed = state.rows_isolated or (state.implicated and group.verdict == Verdict.AMBIGUOUS.value)
    is_overruled = (
        sensor.stationary
        and sensor.reconstructible
        and state.sd <= sensor.max_reconstruction_sd
        and not (is_disputed or group.stale)
    )
    is_process = count > MOST_STEPPING or (group.verdict == Verdict.PROCESS.value and not group.stale)
    if not (state.step or is_overruled or is_process):
        state.step, state.step_since, state.step_calm, state.shared = size, since, 0.0, count > 1


@inner
def judge_sensor(time: float, sensor: SensorModel, state: SensorState, windows: Windows) -> None:
    """Open and end the sensor's own verdicts."""
    if not state.present:
        return
    state.noisy = state.noise_index > (0.8 if state.noisy else 1.0)
    if state.noisy and sensor.stationary and not state.rows_isolated:
        state.rows_isolated, state.clear_rows = 1.0, 0.0
    if state.step:
        is_back = state.step * (state.z - state.usual) < RETURNED * state.step**2
        state.step_calm = state.step_calm + 1 if is_back else 0.0
        if state.step_calm >= windows.clear_rows:
            state.step = 0.0
    if state.rows_isolated:
        state.rows_isolated += 1
        is_witnessed = state.sd <= sensor.max_reconstruction_sd or not sensor.reconstructible
        is_gone = state.level_index < RECOVERED and state.index < 1 and state.run <= sensor.still
        state.clear_rows = state.clear_rows + 1 if is_gone and is_witnessed else 0.0
        if state.clear_rows >= windows.clear_rows:
            state.rows_isolated = state.step = 0.0
            state.settling, state.seen = 2 * windows.window, 0.0  # or its recovery would pass for a step
    is_quiet = not (state.noisy or state.step or state.level_index >= ONSET)
    if not state.rows_isolated and (is_quiet or state.n == 0):
        restart_shape(state, time)
    if sensor.stationary and (state.clear_rows == 0 or not state.rows_isolated):
        follow_shape(state, state.sd)
