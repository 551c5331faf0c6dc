"""Sorted records to readings: one for each tag and time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from filters.arrays import Floats
from service.core.rows import Flag, Readings
from service.sources.files.spill import Records

MARKS = Flag.LINK_LOST | Flag.HELD  # the records at which a gap begins and ends; no cell stands behind them


@dataclass
class Repeats:
    """Cells that lost to another of the same tag and time."""

    equal: int = 0
    different: int = 0
    first_different: int | None = None


def readings_from(windows: Iterable[Records], tags: int, repeats: Repeats) -> Iterator[Readings]:
    latest = np.full(tags, np.nan)
    for window in windows:
        records = single(window, repeats)
        time, value, flags = (records[name].copy() for name in ("time", "value", "flags"))
        readings = Readings(time, records["tag"].astype(np.int64), value, flags)
        _resume(readings, latest)
        yield readings


def single(records: Records, repeats: Repeats) -> Records:
    """The last number wins; failing that, the last cell."""
    time, tag = records["time"], records["tag"]
    if ((time[1:] > time[:-1]) | (tag[1:] > tag[:-1])).all():
        return records
    is_cell = (records["flags"] & MARKS) == 0
    rank = is_cell.astype(np.uint8) + np.isfinite(records["value"])
    moment = np.append(0, np.cumsum(time[1:] > time[:-1]))
    key = moment * (1 << 16) + tag
    order = np.argsort(key * 3 + rank, kind="stable")
    records, key, is_cell = records.take(order), key[order], is_cell[order]
    wins = np.append(key[1:] != key[:-1], True)
    lost = np.flatnonzero(~wins & is_cell)
    winners = np.flatnonzero(wins)
    value = records["value"][lost]
    differs = np.isfinite(value) & (value != records["value"][winners[np.searchsorted(winners, lost)]])
    repeats.different += int(differs.sum())
    repeats.equal += int((~differs).sum())
    if repeats.first_different is None and differs.any():
        repeats.first_different = int(records["time"][lost[differs][0]])
    return records.take(winners)


def _resume(readings: Readings, latest: Floats) -> None:
    """Give each mark at the end of a gap the value that its tag had before, and bring `latest` up to date."""
    cells = np.flatnonzero((readings.flags & MARKS) == 0)
    marks = np.flatnonzero(readings.flags & Flag.HELD)
    for tag in np.unique(readings.tag[marks]):
        own_cells, own_marks = (at[readings.tag[at] == tag] for at in (cells, marks))
        values = np.append(latest[tag], readings.value[own_cells])
        readings.value[own_marks] = values[np.searchsorted(own_cells, own_marks)]
    readings.flags[marks] = np.where(np.isnan(readings.value[marks]), Flag.BAD, 0)
    latest[readings.tag[cells]] = readings.value[cells]
