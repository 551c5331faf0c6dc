"""When an uncertain level that moves at an uncertain speed will reach its limit."""

import math

from filters.arrays import Floats
from filters.jit.compiled import inner, kernel

# Between the errors of a level and of its speed. A filter that tracks both settles at up to this value.
CORRELATION = math.sqrt(0.5)


@inner
def _shortfall(t: float, row: Floats) -> float:
    """By how many sd the level is short of the limit at time t."""
    gap, gap_sd, gap_walk, speed, speed_sd, speed_walk = row[0], row[1], row[2], row[3], row[4], row[5]
    known = gap_sd**2 + 2 * CORRELATION * gap_sd * speed_sd * t + (speed_sd * t) ** 2
    return float((gap - speed * t) / math.sqrt(known + gap_walk**2 * t + speed_walk**2 * t**3 / 3))


@kernel
def passage_times(approach: Floats, scores: Floats, horizon: float, times: Floats) -> None:
    """For each row of (gap, its sd, its walk, speed, its sd, its walk), and each normal score, the first time
    at which the level is that many sd short of the limit; NaN where that is beyond the horizon."""
    for row in range(len(approach)):
        for k in range(len(scores)):
            early, late = 0.0, horizon / 4096
            while late <= horizon and not _shortfall(late, approach[row]) <= scores[k]:
                early, late = late, 2 * late
            for _ in range(20):
                middle = 0.5 * (early + late)
                early, late = (
                    (early, middle) if _shortfall(middle, approach[row]) <= scores[k] else (middle, late)
                )
            times[row, k] = early if early < horizon else math.nan
