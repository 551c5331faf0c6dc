"""Wall-clock times to UTC, across both clock changes."""

from datetime import datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from filters.arrays import Bools, Ints
from service.core.times import DAY, MINUTE, to_datetime

_TICK = timedelta(microseconds=1)


def _offset(zone: tzinfo, wall: int, fold: int) -> int:
    moment: datetime = to_datetime(wall).replace(tzinfo=zone, fold=fold)
    return (moment.utcoffset() or timedelta()) // _TICK


@lru_cache(maxsize=20_000)
def _steady_offset(zone: tzinfo, day: int) -> int | None:
    """None on a day on which the clocks change."""
    offsets = {_offset(zone, edge * DAY, fold) for edge in (day, day + 1) for fold in (0, 1)}
    return offsets.pop() if len(offsets) == 1 else None


def to_utc(wall: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Each time by the offset before the nearest clock change, and by the offset after it.

    They are the same but in the repeated hour, where the second is later, and the skipped hour, where it is
    earlier.
    """
    days, day_of = np.unique(wall // DAY, return_inverse=True)
    steady = [_steady_offset(zone, day) for day in days.tolist()]
    first = wall - np.array([offset or 0 for offset in steady], np.int64)[day_of]
    second = first.copy()
    changing = np.array([offset is None for offset in steady], bool)[day_of]
    minutes, minute_of = np.unique(wall[changing] // MINUTE * MINUTE, return_inverse=True)
    for fold, times in enumerate((first, second)):
        times[changing] -= np.array([_offset(zone, m, fold) for m in minutes.tolist()], np.int64)[minute_of]
    return first, second


def second_pass(wall: Ints, tag: Ints) -> Bools | None:
    """Which readings of a repeated hour, as they were logged, came after the clocks went back.

    None if their order does not show it.
    """
    backs = np.flatnonzero(np.diff(wall) < 0)
    if len(backs) == 1:
        return np.greater(np.arange(len(wall)), int(backs[0]))
    if len(backs):
        return None
    # Sorted by the wall clock, or logged hourly: a tag's second reading at one time is the later one.
    _, firsts = np.unique(np.stack([wall, tag]), axis=1, return_index=True)
    again = np.ones(len(wall), bool)
    again[firsts] = False
    return again
