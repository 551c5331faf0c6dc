"""Where files fall silent. A value holds from one row to the next, but not through an absent stretch."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from filters.arrays import Ints
from service.core.times import DAY
from service.sources.files.spill import Records

FOREVER = 1 << 61


@dataclass(frozen=True)
class Habit:
    """How often one file has a row."""

    step: int  # the median; 0 for a single row
    regular: bool
    timeout: int  # a longer silence is a gap
    lapse: int  # the gap then begins this long after the last row


def habit_of(steps: Counter[int], period: int, max_gap: int | None) -> Habit:
    if not steps:
        return Habit(0, False, max_gap or FOREVER, max_gap or FOREVER)
    sizes, counts = np.array(sorted(steps.items())).T
    total, reached = counts.sum(), counts.cumsum()
    step = int(sizes[np.searchsorted(reached, total / 2)])
    # A few changes of a set point may happen to be evenly spaced.
    enough = total >= 20 or step <= 2 * period
    regular = bool(enough and counts[np.abs(sizes - step) <= step / 10].sum() >= 0.6 * total)
    if max_gap:
        return Habit(step, regular, max_gap, max_gap + 1)
    if regular:
        return Habit(step, True, max(step + step // 2, period), step)
    # The very longest silences are the ones on trial, so the habit is taken from just below them.
    long = int(sizes[np.searchsorted(reached, total - (max(2, total // 1000) if total >= 20 else 0))])
    timeout = 10 * max(long, period)
    return Habit(step, False, timeout, timeout)


def steps_by_file(beats: Iterable[Records], files: int) -> list[Counter[int]]:
    """How often each step between a file's rows occurs. Four digits of it keep the count of kinds small."""
    steps: list[Counter[int]] = [Counter() for _ in range(files)]
    last: dict[int, Ints] = {}
    for window in beats:
        for file in np.unique(window["file"]).tolist():
            times = np.append(last.get(file, np.empty(0, np.int64)), window["time"][window["file"] == file])
            last[file], sizes = times[-1:], np.diff(times)
            sizes = sizes[sizes > 0]
            grain = 10 ** np.maximum(np.log10(sizes).astype(np.int64) - 3, 0)
            kinds, counts = np.unique(sizes // grain * grain, return_counts=True)
            steps[file].update(dict(zip(kinds.tolist(), counts.tolist(), strict=True)))
    return steps


def gaps_in(
    beats: Iterable[Records], files: Collection[int], habits: Sequence[Habit], end: int
) -> Iterator[tuple[Ints, Ints]]:
    """The beginnings and ends of the stretches up to `end` that none of these files covers."""
    timeout, lapse = np.array([(habit.timeout, habit.lapse) for habit in habits]).T
    awaited, lapsed = np.empty(0, np.int64), np.empty(0, np.int64)
    for window in beats:
        own = window[np.isin(window["file"], list(files))]
        time = own["time"]
        awaited = np.maximum.accumulate(np.append(awaited[-1:], time + timeout[own["file"]]))
        lapsed = np.maximum.accumulate(np.append(lapsed[-1:], time + lapse[own["file"]]))
        following = time[len(time) - len(awaited[:-1]) :]
        late = following > awaited[:-1]
        yield lapsed[:-1][late], following[late]
    if len(lapsed) and lapsed[-1] <= end:
        yield lapsed[-1:], np.array([end + 1])


def without_strays(edges: Ints, rows: int) -> tuple[int, int]:
    """The first and last time, but for a few that lie further from the rest than the rest is long.

    `edges` are the earliest and the latest distinct times in order, equally many of each.
    """
    year, most = 365 * DAY, min(len(edges) // 2 - 1, rows // 10)
    if most < 1:
        return int(edges[0]), int(edges[-1])
    apart = np.diff(edges) > max(edges[-most - 1] - edges[most], year)
    before, after = np.flatnonzero(apart[:most]), np.flatnonzero(apart[::-1][:most])
    return int(edges[before.max(initial=-1) + 1]), int(edges[-after.max(initial=-1) - 2])
