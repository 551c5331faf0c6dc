"""A held or quantised reading repeats its error with its value, so a run of equal readings counts once.

The k-th repeat has 1 + k² times the variance of a new reading, up to one reading's weight an hour. Where a
deadband or a coarse resolution explains the repeat, the truth is still that near to the value, and only the
error that those hide is repeated.
"""

import math
from typing import Annotated

from filters.arrays import Floats
from filters.jit.compiled import inner
from filters.jit.struct import Shape, Struct
from service.core.times import HOUR

RENEWED_AFTER = HOUR  # a value that is still held says that the process has not moved, which is news again
LAST, COUNT, LEAST_STEP = range(3)


class Repeats(Struct):
    sd: float
    relative_sd: float
    deadband: float
    most: float  # of k²
    memory: Annotated[Floats, Shape(3)]


@inner
def widened(sensor: Repeats, reading: float, sd: float) -> float:
    """`sd` is that of the reading beyond its sensor's own noise."""
    memory = sensor.memory
    if math.isnan(reading):
        return sd
    step = abs(reading - memory[LAST])
    memory[LAST], memory[COUNT] = reading, memory[COUNT] + 1 if step == 0 else 0.0
    if step != 0:
        memory[LEAST_STEP] = memory[LEAST_STEP] if step >= memory[LEAST_STEP] else step
        return sd
    own = sensor.sd**2 + (sensor.relative_sd * reading) ** 2
    hidden = sensor.deadband**2 / 3 if sensor.deadband else memory[LEAST_STEP] ** 2 / 12
    if not (sensor.deadband or own / 50 < hidden < 50 * own):
        hidden = 0.0
    return math.sqrt(sd**2 + hidden + (hidden or own) * min(memory[COUNT] ** 2, sensor.most))
