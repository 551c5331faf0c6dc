"""The evidence of one row against each sensor of a monitor."""

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import inner
from filters.jit.struct import Records
from filters.validation.checks import Source
from filters.validation.findings import WILDEST, Finding, Kind, clip
from filters.validation.layout import (
    LEVEL,
    NOW,
    OF_READINGS,
    OF_SMOOTHED,
    SMOOTHING,
    SensorModel,
    SensorState,
)
from filters.validation.movement import (
    ABRUPT,
    follow_noise,
    is_echo,
    lasting_step,
    lone_jump,
    part_means,
)
from filters.validation.relations import residual, residual_sd

USUAL_WINDOWS = 32  # the time constant of a sensor's usual level: a day at common periods
USUAL_MEAN_SQUARE = 1.5  # the mean square of the readings up to which the relations are trusted in full
UNWITNESSED = 10.0  # training sds: the spread of a twin that has been left alone is far beyond this
NEARLY = 0.7  # the index from which a sensor counts as sharing in what another does
RETURNED = 0.3  # the share of a step under which a sensor is back at its usual level
ACCEPTING_ROWS = 20  # over which an accepted level is averaged
ACCEPTED_NOISE = 2.0  # the margin over noise that was accepted


@inner
def take_reading(
    finding: Finding, source: int, sensor: SensorModel, state: SensorState, window: float
) -> None:
    """An absent sensor keeps its last value, and after a long gap sits out the tests of movement."""
    state.idle = source & Source.IDLE.value != 0
    state.withdrawn = source & Source.WITHDRAWN.value != 0
    if source & Source.ACCEPTED.value and state.noisy:
        state.accepted_noise = ACCEPTED_NOISE * state.noise_index * max(state.accepted_noise, 1.0)
    if source & Source.ACCEPTED.value or (source & Source.CALIBRATED.value and state.offset):
        state.accepting = ACCEPTING_ROWS * sensor.stationary
    if state.withdrawn or source & Source.RENEWED.value:
        state.rows_isolated = state.step = state.noisy = state.doubt = state.smoothed_residual = 0.0
        state.noise = state.own_noise = state.noise_index = state.seen = state.implicated = 0.0
        state.gap = window
    elif np.isnan(finding.value) or state.idle or finding.kind == Kind.STUCK.value:
        state.gap += 1
    else:
        z = clip((finding.value - sensor.mean) / sensor.scale, WILDEST) - state.offset
        state.run = state.run + 1 if z == state.z else 1.0
        state.z, state.gap = z, 0.0
        if state.accepting:
            state.present, state.settling = 0.0, 2 * window
            return
        state.seen += 1
        state.usual += (z - state.usual) / min(state.seen, USUAL_WINDOWS * window)
        state.smoothed += SMOOTHING * (z - state.smoothed)
    state.present = state.gap == 0
    state.settling = 2 * window if state.gap > window / 4 else max(state.settling - 1, 0.0)


@inner
def extrapolation_factor(states: Records[SensorState], used: Floats) -> float:
    """How much less a linear relation is to be trusted so far from the training mean.

    The furthest sensor is left out, and none counts for more than 3 sd, so that a fault cannot hide itself.
    """
    total = most = count = 0.0
    for i in range(len(states)):
        square = used[i] * min(max(states[i].z ** 2, states[i].smoothed ** 2), 9.0)
        total, most, count = total + square, max(most, square), count + used[i]
    return float(np.sqrt(max((total - most) / (USUAL_MEAN_SQUARE * max(count - 1, 1.0)), 1.0)))


@inner
def score_relations(
    sensors: Records[SensorModel],
    states: Records[SensorState],
    swept: Floats,
    used: Floats,
    extrapolation: float,
    v: Floats,
    limits: Floats,
    scores: Floats,
) -> None:
    """Fill the scores of both relation tests, and each sensor's fault estimate and index."""
    for test in (NOW, LEVEL):
        matrix = swept[OF_READINGS if test == NOW else OF_SMOOTHED]
        for i in range(len(v)):
            v[i] = states[i].z if test == NOW else states[i].smoothed
        for i in range(len(v)):
            state, f, sd = states[i], residual(matrix, used, v, i), residual_sd(matrix, i)
            scores[test, i] = f / (extrapolation * sd)
            index = abs(scores[test, i]) / limits[test, i] * state.present * sensors[i].stationary
            if test == NOW:
                state.fault, state.sd, state.index = f, extrapolation * sensors[i].cv_sd_ratio * sd, index
                continue
            state.level_index, state.index = index, max(state.index, index)
            if state.present:
                state.smoothed_residual = f if sd < UNWITNESSED else state.smoothed_residual
            else:  # move with the others while away, so that coming back disturbs nothing
                state.smoothed_residual *= 1 - SMOOTHING
                state.smoothed += state.smoothed_residual - f
            if state.accepting and state.gap == 0 and sd < UNWITNESSED:
                state.accepting -= 1
                state.offset += state.fault / (ACCEPTING_ROWS - state.accepting)


@inner
def watch_changes(
    sensors: Records[SensorModel],
    states: Records[SensorState],
    of_jumps: Floats,
    used: Floats,
    change: Floats,
    window: float,
) -> None:
    """From the latest change: new noise, and doubt about a jump until it is known whether it lasts."""
    restless = 0
    for state in states:
        restless += state.noise_index > NEARLY
    for i in range(len(states)):
        sensor, state = sensors[i], states[i]
        state.doubt -= 1
        if abs(state.z - state.doubt_from) < sensor.step_limit / 2:
            state.doubt = 0.0
        if state.settling > 0 or not state.present:
            continue
        jump = lone_jump(of_jumps, used, change, i) if abs(change[i]) > sensor.step_limit else 0.0
        if abs(jump) > max(sensor.step_limit, 6 * residual_sd(of_jumps, i)) and state.doubt <= 0:
            is_leaving = jump * (state.z - state.usual) > RETURNED * jump * jump
            state.doubt, state.doubt_from = window * is_leaving, state.z - change[i]
        state.noise = follow_noise(
            state.noise, residual(of_jumps, used, change, i), sensor.noise_floor, window
        )
        state.own_noise = follow_noise(state.own_noise, change[i], sensor.noise_floor, window)
        state.noise_index = min(state.noise / sensor.noise_limit, state.own_noise / sensor.own_noise_limit)
        state.noise_index /= max(state.accepted_noise, 1.0)
        if restless > 1 and not (sensor.stationary or state.noisy):  # more likely a control loop that hunts
            state.noise_index = min(state.noise_index, 1.0)
        state.index = max(state.index, state.noise_index)


@inner
def find_steps(
    sensors: Records[SensorModel],
    states: Records[SensorState],
    of_jumps: Floats,
    of_steps: Floats,
    used: Floats,
    change: Floats,
    ring: Floats,
    oldest: int,
    means: Floats,
    steps: Floats,
) -> int:
    """Fill `steps` with the size of each that came a window ago and has lasted, and count those near it."""
    count, has_means = 0, False
    for i in range(len(states)):
        state, limit = states[i], sensors[i].step_limit
        steps[i] = 0.0
        jump = (
            lone_jump(of_jumps, used, change, i)
            if state.settling == 0 and abs(change[i]) > ABRUPT * limit
            else 0.0
        )
        if abs(jump) <= ABRUPT * limit or is_echo(of_jumps, used, change, i):
            continue
        if not has_means:
            part_means(ring, oldest, means)
            has_means = True
        evidence, size = lasting_step(of_steps, used, means, i, jump)
        if evidence > limit and size * state.step < 0:
            state.step = 0.0  # it stepped back
        elif size * (means[len(means) - 1, i] - state.usual) > RETURNED * size * size:
            state.index = max(state.index, evidence / limit)
            steps[i] = size if evidence > limit else 0.0
            count += evidence > NEARLY * limit
    return count
