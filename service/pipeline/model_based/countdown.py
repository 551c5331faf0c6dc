"""The time until a level reaches its limit, with an interval that is checked against the plant's own past.

Noise settings describe the next row, and say little of the weeks ahead. So the level is also forecast over
fixed horizons, and the errors of those forecasts scale the interval.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from filters.arrays import Floats
from filters.estimation.first_passage import CORRELATION, passage_times
from filters.jit.compiled import inner, kernel
from plant_models.model import Approach

SCORES = np.array([0, 1, -1]) * 1.6448536269514722  # the median, and the early and late ends of 90%
HORIZONS = 7.0 * 2.0 ** np.arange(12)  # in the model's unit of time

UNTESTED_SCALE = 1.5  # of the sd, before any forecast has been checked
LEAST_SCALE = 0.5
FORECASTS_REMEMBERED = 24  # at each horizon
# A level has moved once two of its bands have parted. Each spans so many sd, and the model's own error.
MOVED = 2.5
MOVE_REMEMBERED = 365.0  # in the model's unit of time
# A speed with a normal error may be zero, and the interval then has no end. But fouling slows rather than
# stops, so the late end is at most median × (median / early)^SKEW. Both figures are from a real train.
SKEW, WIDEST_RATIO = 1.5, 5.0

GAP, GAP_SD, GAP_WALK, SPEED, SPEED_SD, SPEED_WALK, AGE, SUM, COUNT = range(9)  # of each horizon's record
LAST_GAP, LAST_MARGIN, WIDEST_GAP, SINCE_MOVE = range(4)


class CountdownTracker:
    def __init__(self, longest: float) -> None:
        """Times beyond `longest` have no value."""
        self._longest = longest
        self.restore({})

    def save(self) -> dict[str, Floats]:
        return {"countdown": self._records.copy(), "countdown_level": self._level.copy()}

    def restore(self, arrays: Mapping[str, Any]) -> None:
        unknown = np.tile([*[math.nan] * AGE, 0.0, 0.0, 0.0], (len(HORIZONS), 1))
        self._records = np.array(arrays.get("countdown", unknown))
        self._level = np.array(arrays.get("countdown_level", [math.nan, math.nan, -math.inf, math.inf]))

    def run(self, approach: Approach, gap_error: Floats, step: Floats) -> tuple[Floats, Floats, Floats]:
        """The median, and the early and late ends. `gap_error` is what no reading reduces."""
        table = np.empty((len(step), AGE))
        for column, part in zip(table.T, vars(approach).values(), strict=True):
            column[:] = part
        margin = np.hypot(MOVED * table[:, GAP_SD], gap_error)
        scale = np.empty(len(table))
        _track(table, margin, step, HORIZONS, self._records, self._level, scale)
        gap, speed = table[:, GAP], table[:, SPEED]
        farthest = np.maximum(gap + SCORES[1] * table[:, GAP_SD], 0)
        informed = np.isfinite(scale) & (speed > table[:, SPEED_SD])
        table[:, [GAP_SD, GAP_WALK, SPEED_SD, SPEED_WALK]] *= np.nan_to_num(scale, nan=1.0)[:, None]
        times = np.empty((len(table), len(SCORES)))
        passage_times(table, SCORES, self._longest, times)
        median, early, late = times.T
        with np.errstate(all="ignore"):
            slowest = farthest / speed * np.fmin(median / early, WIDEST_RATIO) ** SKEW
        late[:] = np.fmin(late, np.where(slowest < self._longest, slowest, np.nan))
        times[~informed | np.isnan(median)] = np.nan
        due = (gap <= 0) & np.isfinite(speed)  # whatever the speed
        median[due] = early[due] = 0.0
        late[due & (farthest == 0)] = 0.0
        return median, early, late


@kernel
def _track(
    table: Floats,
    margin: Floats,
    step: Floats,
    horizons: Floats,
    records: Floats,
    level: Floats,
    scale: Floats,
) -> None:
    """Each row's factor on the sd; NaN unless the level has been seen to move. Idle time does not count."""
    for row in range(len(table)):
        now, scale[row] = table[row], math.nan
        if not math.isfinite(now.sum()):
            continue
        recovered = now[GAP] - level[LAST_GAP]  # at once, as by a cleaning, which no forecast claims to know
        for h in range(len(horizons)):
            records[h, GAP] += recovered if recovered > level[LAST_MARGIN] else 0.0
            _check(records[h], now, step[row], horizons[h])
        level[LAST_GAP], level[LAST_MARGIN] = now[GAP], margin[row]
        level[SINCE_MOVE] += step[row]
        if now[GAP] + margin[row] < level[WIDEST_GAP]:
            level[WIDEST_GAP], level[SINCE_MOVE] = -math.inf, 0.0
        level[WIDEST_GAP] = max(level[WIDEST_GAP], now[GAP] - margin[row])
        if level[SINCE_MOVE] < MOVE_REMEMBERED and now[SPEED] > 0:
            scale[row] = _scale(records, horizons, 0.5 * now[GAP] / now[SPEED])


@inner
def _check(record: Floats, now: Floats, step: float, horizon: float) -> None:
    """Once a horizon has passed, score the forecast made at its start, and make the next."""
    record[AGE] += step
    t = record[AGE]
    if t < horizon and not math.isnan(record[GAP]):
        return
    if not math.isnan(record[GAP]):
        level, slope = record[GAP_SD], record[SPEED_SD] * t
        variance = level**2 + 2 * CORRELATION * level * slope + slope**2
        variance += record[GAP_WALK] ** 2 * t + record[SPEED_WALK] ** 2 * t**3 / 3
        # The forecast is held against a later estimate, which is nearer to it than the truth is.
        variance = max(variance - now[GAP_SD] ** 2, variance / 4, 1e-300)
        keep = 1 - 1 / FORECASTS_REMEMBERED
        record[SUM] = keep * record[SUM] + (now[GAP] - record[GAP] + record[SPEED] * t) ** 2 / variance
        record[COUNT] = keep * record[COUNT] + 1
    for field in range(AGE):
        record[field] = now[field]
    record[AGE] = 0.0


@inner
def _scale(records: Floats, horizons: Floats, ahead: float) -> float:
    """The rms of the normalised errors so far ahead. The horizon before counts as one more forecast."""
    square = UNTESTED_SCALE**2
    for h in range(len(horizons)):
        before, square = square, (max(square, 1.0) + records[h, SUM]) / (1 + records[h, COUNT])
        if horizons[h] >= ahead:
            square += (before - square) * math.log2(horizons[h] / ahead) if h else 0.0
            break
    return max(math.sqrt(square), LEAST_SCALE)
