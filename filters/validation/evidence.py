"""The evidence of one row against each sensor of a monitor."""

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import inner
from filters.validation.checks import Source
from filters.validation.findings import Kind, Records
from filters.validation.layout import LEVEL, NOW, OF_READINGS, OF_SMOOTHED, SEASON, SMOOTHING
from filters.validation.movement import (
    ABRUPT,
    follow_noise,
    is_echo,
    lasting_step,
    lone_jump,
    part_means,
)
from filters.validation.relations import residual, spread

WILDEST = 1e4  # training sds; beyond this the size of a reading adds nothing, and would overflow
USUAL_WINDOWS = 32  # the time constant of a sensor's usual level: a day at common periods
USUAL_STRAIN = 1.5  # the mean square of the readings up to which the relations are trusted in full
UNWITNESSED = 10.0  # training sds: the spread of a twin that has been left alone is far beyond this
NEARLY = 0.7  # the index from which a sensor counts as sharing in what another does
RETURNED = 0.3  # the share of a step under which a sensor is back at its usual level


@inner
def take_reading(finding: Records, source: int, sensor: Records, track: Records, window: float) -> None:
    """An absent sensor keeps its last value, and after a long gap sits out the tests of movement."""
    track.idle = source & Source.IDLE.value != 0
    track.withdrawn = source & Source.WITHDRAWN.value != 0
    if track.withdrawn or source & Source.CALIBRATED.value:
        track.named = track.confirmed = track.step = track.noisy = track.doubt = track.kept = 0.0
        track.noise = track.own_noise = track.seen = track.implicated = 0.0
        track.gap = window
    elif np.isnan(finding.value) or track.idle or finding.kind == Kind.STUCK.value:
        track.gap += 1
    else:
        z = min(max((finding.value - sensor.mean) / sensor.scale, -WILDEST), WILDEST)
        track.run = track.run + 1 if z == track.z else 1.0
        track.z, track.gap = z, 0.0
        track.seen += 1
        track.usual += (z - track.usual) / min(track.seen, USUAL_WINDOWS * window)
        track.smoothed += SMOOTHING * (z - track.smoothed)
    track.present = track.gap == 0
    track.settling = 2 * window if track.gap > window / 4 else max(track.settling - 1, 0.0)


@inner
def strain_of(tracks: Records, used: Floats) -> float:
    """How much less a linear relation is to be trusted so far from the training mean.

    The furthest sensor is left out, and none counts for more than 3 sd, so that a fault cannot hide itself.
    """
    total = most = count = 0.0
    for i in range(len(tracks)):
        square = used[i] * min(max(tracks[i].z ** 2, tracks[i].smoothed ** 2), 9.0)
        total, most, count = total + square, max(most, square), count + used[i]
    return float(np.sqrt(max((total - most) / (USUAL_STRAIN * max(count - 1, 1.0)), 1.0)))


@inner
def score_relations(
    sensors: Records, tracks: Records, swept: Floats, used: Floats, strain: float, v: Floats, scores: Floats
) -> None:
    """Fill the scores of the three relation tests, and each sensor's fault estimate."""
    for test in range(4):  # the fourth is this row against the season, which only gives fault estimates
        is_smoothed, is_seasonal = LEVEL <= test <= SEASON, test >= SEASON
        matrix = swept[OF_SMOOTHED if is_smoothed else OF_READINGS]
        for i in range(len(v)):
            v[i] = (tracks[i].smoothed if is_smoothed else tracks[i].z) - is_seasonal * tracks[i].baseline
        for i in range(len(v)):
            track, f = tracks[i], residual(matrix, used, v, i)
            if test <= SEASON:
                scores[test, i] = f / (strain * spread(matrix, i))
            if is_seasonal == bool(sensors[i].firm):
                continue
            if not is_smoothed:
                track.fault, track.sd = f, strain * sensors[i].optimism * spread(matrix, i)
            elif track.present:
                track.kept = f if spread(matrix, i) < UNWITNESSED else track.kept
            else:  # move with the others while away, so that coming back disturbs nothing
                track.kept *= 1 - SMOOTHING
                track.smoothed += track.kept - f


@inner
def weigh_relations(sensors: Records, tracks: Records, scores: Floats, limits: Floats) -> None:
    for i in range(len(tracks)):
        track, test = tracks[i], LEVEL if sensors[i].firm else SEASON
        track.level_index = abs(scores[test, i]) / limits[test, i] if track.present else 0.0
        track.index = track.level_index if sensors[i].firm or sensors[i].vouched else 0.0
        if sensors[i].firm and track.present:
            track.index = max(track.index, abs(scores[NOW, i]) / limits[NOW, i])


@inner
def watch_changes(
    sensors: Records, tracks: Records, of_jumps: Floats, used: Floats, change: Floats, window: float
) -> None:
    """From the latest change: new noise, and doubt about a jump until it is known whether it lasts."""
    restless = 0
    for track in tracks:
        restless += track.noise_index > NEARLY
    for i in range(len(tracks)):
        sensor, track = sensors[i], tracks[i]
        track.doubt -= 1
        if abs(track.z - track.doubt_from) < sensor.step_limit / 2:
            track.doubt = 0.0
        if track.settling > 0 or not track.present:
            continue
        jump = lone_jump(of_jumps, used, change, i)
        if abs(jump) > max(sensor.step_limit, 6 * spread(of_jumps, i)) and track.doubt <= 0:
            is_leaving = jump * (track.z - track.usual) > RETURNED * jump * jump
            track.doubt, track.doubt_from = window * is_leaving, track.z - change[i]
        track.noise = follow_noise(
            track.noise, residual(of_jumps, used, change, i), sensor.noise_floor, window
        )
        track.own_noise = follow_noise(track.own_noise, change[i], sensor.noise_floor, window)
        track.noise_index = min(track.noise / sensor.noise_limit, track.own_noise / sensor.own_noise_limit)
        if restless > 1 and not (sensor.firm or track.noisy):  # more likely a control loop that hunts
            track.noise_index = min(track.noise_index, 1.0)
        track.index = max(track.index, track.noise_index)


@inner
def find_steps(
    sensors: Records,
    tracks: Records,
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
    for i in range(len(tracks)):
        track, limit = tracks[i], sensors[i].step_limit
        steps[i] = 0.0
        jump = lone_jump(of_jumps, used, change, i) if track.settling == 0 else 0.0
        if abs(jump) <= ABRUPT * limit or is_echo(of_jumps, used, change, i):
            continue
        if not has_means:
            part_means(ring, oldest, means)
            has_means = True
        evidence, size = lasting_step(of_steps, used, means, i, jump)
        if evidence > limit and size * track.step < 0:
            track.step = 0.0  # it stepped back
        elif size * (means[len(means) - 1, i] - track.usual) > RETURNED * size * size:
            track.index = max(track.index, evidence / limit)
            steps[i] = size if evidence > limit else 0.0
            count += evidence > NEARLY * limit
    return count
