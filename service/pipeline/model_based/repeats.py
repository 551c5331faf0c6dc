"""A held or quantised reading repeats its error with its value, so a run of equal readings counts once."""

import math
from collections.abc import Sequence

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import kernel
from service.core.times import HOUR
from service.plant.stage import Sensor

RENEWED_AFTER = HOUR  # a value that is still held says that the process has not moved, which is news again


class Repeats:
    """The k-th repeat has 1 + k² times the variance of a new reading, up to one reading's weight an hour.

    Where a deadband or a coarse resolution explains the repeat, the truth is still that near to the value.
    Only the error that those hide is then repeated.
    """

    def __init__(self, sensors: Sequence[Sensor], period: int) -> None:
        most = max(RENEWED_AFTER / period - 1, 0)
        self._sensors = np.array(
            [(s.sd, s.relative_sd, s.deadband, 0 if s.sampled else most) for s in sensors], float
        ).reshape(-1, 4)
        self.memory = np.full((len(sensors), 3), np.nan)  # each sensor's last reading, repeats, least step

    def run(self, readings: Floats, reading_sd: Floats) -> None:
        """`reading_sd` is beyond each sensor's own noise. It is widened in place."""
        _widen(readings, self._sensors, self.memory, reading_sd)


@kernel
def _widen(readings: Floats, sensors: Floats, memory: Floats, reading_sd: Floats) -> None:
    for row in range(len(readings)):
        for r in range(len(sensors)):
            reading, (sd, relative_sd, deadband, most) = readings[row, r], sensors[r]
            if math.isnan(reading):
                continue
            step = abs(reading - memory[r, 0])
            memory[r, 0], memory[r, 1] = reading, memory[r, 1] + 1 if step == 0 else 0.0
            if step > 0 and not step >= memory[r, 2]:
                memory[r, 2] = step
            if memory[r, 1]:
                own, resolution = sd**2 + (relative_sd * reading) ** 2, memory[r, 2]
                hidden = deadband**2 / 3 if deadband else resolution**2 / 12
                if not (deadband or own / 50 < hidden < 50 * own):
                    hidden = 0.0
                extra = hidden + (hidden or own) * min(memory[r, 1] ** 2, most)
                reading_sd[row, r] = math.sqrt(reading_sd[row, r] ** 2 + extra)
