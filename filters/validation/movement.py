"""Tests of how one sensor moves: a lasting step, or new noise, that the others do not share.

They compare a sensor with its own recent past, so they need no redundancy and do not go stale.
"""

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import inner, kernel
from filters.jit.struct import Records
from filters.validation.layout import SensorModel
from filters.validation.relations import residual, residual_correlation, residual_sd

PARTS = 3  # of each window; all after a step must lie clear of all before it
ABRUPT = 0.5  # the share of a step that must come within one row
NOISE_CLIP = 4.0  # so that a step or a spike does not pass for noise


@inner
def change_at(ring: Floats, row: int, change: Floats) -> None:
    for i in range(len(change)):
        change[i] = ring[row % len(ring), i] - ring[(row - 1 + len(ring)) % len(ring), i]


@inner
def lone_jump(swept: Floats, used: Floats, change: Floats, i: int) -> float:
    """The part of a change that the sensor made itself and that the others do not account for."""
    unexplained = residual(swept, used, change, i)
    if unexplained * change[i] <= 0:
        return 0.0
    return unexplained if abs(unexplained) < abs(change[i]) else float(change[i])


@inner
def is_echo(swept: Floats, used: Floats, change: Floats, i: int) -> bool:
    """Whether a close relative made the more surprising jump, of which this sensor's residual is an echo."""
    own = abs(residual(swept, used, change, i)) / residual_sd(swept, i)
    for j in range(len(change)):
        is_close = used[i] and used[j] and abs(residual_correlation(swept, i, j)) > 0.25
        if is_close and abs(residual(swept, used, change, j)) / residual_sd(swept, j) > 1.2 * own:
            return True
    return False


@inner
def part_means(ring: Floats, oldest: int, means: Floats) -> None:
    rows = len(ring) // len(means)
    for part in range(len(means)):
        for i in range(ring.shape[1]):
            total = 0.0
            for row in range(oldest + part * rows, oldest + (part + 1) * rows):
                total += ring[row - len(ring) if row >= len(ring) else row, i]
            means[part, i] = total / rows


@inner
def lasting_step(swept: Floats, used: Floats, means: Floats, i: int, jump: float) -> tuple[float, float]:
    """The evidence for a step in the middle of the ring, and its signed size."""
    side = 1.0 if jump > 0 else -1.0
    before, after, size = -np.inf, np.inf, 0.0
    half = len(means) // 2
    for part in range(len(means)):
        level = residual(swept, used, means[part], i)
        if part < half:
            before, size = max(before, side * level), size - level / half
        else:
            after, size = min(after, side * level), size + level / half
    return max(0.0, min(after - before, abs(jump) / ABRUPT)), size


@inner
def follow_noise(level: float, change: float, floor: float, window: float) -> float:
    """A running mean of the size of changes: over 20 rows, or fewer where rows are far apart."""
    return level + max(0.05, 1 / (window + 6)) * (min(abs(change), NOISE_CLIP * max(level, floor)) - level)


@kernel
def healthy_movement(
    z: Floats, of_jumps: Floats, of_steps: Floats, sensors: Records[SensorModel], ring: Floats, means: Floats
) -> Floats:
    """The step evidence, noise and own noise of complete rows, as [which, row, sensor]."""
    count = z.shape[1]
    seen = np.zeros((3, len(z), count))
    used, change = np.ones(count), np.zeros(count)
    for row in range(len(z)):
        for i in range(count):
            ring[row % len(ring), i] = z[row, i]
        if row < len(ring):
            continue
        change_at(ring, row, change)
        for i in range(count):
            floor, window = sensors[i].noise_floor, len(ring) / 2
            seen[1, row, i] = follow_noise(
                seen[1, row - 1, i], residual(of_jumps, used, change, i), floor, window
            )
            seen[2, row, i] = follow_noise(seen[2, row - 1, i], change[i], floor, window)
        change_at(ring, row + 1 + len(ring) // 2, change)
        part_means(ring, (row + 1) % len(ring), means)
        for i in range(count):
            seen[0, row, i] = lasting_step(of_steps, used, means, i, lone_jump(of_jumps, used, change, i))[0]
    return seen
