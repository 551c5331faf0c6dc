"""Putting series together again from segments, their revisions, and the recent rows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, LargeBinary, Select, func, select

from filters.arrays import Floats, Ints
from service.core.results import Column, Results
from service.store.catalog import Catalog, Source
from service.store.packing import DOUBLE, unpack_chunk
from service.store.schema import chunks, layouts, recent, segments

EARLIEST, LATEST = -(2**62), 2**62
_MOST_IDS = 2000  # in one IN list
_BATCH_VALUES = 32_768


class Segment(NamedTuple):
    id: int
    layout: int
    revision: int
    first_cursor: int
    first_time: int
    last_time: int
    step: int
    length: int

    def times(self) -> Ints:
        return self.first_time + self.step * np.arange(self.length, dtype=np.int64)


def limits(start: int | None, end: int | None) -> tuple[int, int]:
    return EARLIEST if start is None else int(start), LATEST if end is None else int(end)


def finished_segments() -> Select:  # type: ignore[type-arg]
    """The sum keeps SQLite from choosing the index of cursors over that of times."""
    return select(*(segments.c[name] for name in Segment._fields)).where(segments.c.first_cursor + 0 > 0)


def segments_in(connection: Connection, start: int, end: int) -> list[Segment]:
    """Every segment that touches a range, later revisions last."""
    query = finished_segments().where(segments.c.last_time >= start, segments.c.first_time <= end)
    return sorted(map(Segment._make, connection.execute(query).all()), key=lambda found: found.revision)


def times_in(
    connection: Connection, start: int, end: int, limit: int | None = None, newest_first: bool = False
) -> Ints:
    """The times of the stored rows in a range, rising; with a limit, the oldest or newest of them."""
    fresh = select(recent.c.time).where(recent.c.time.between(start, end))
    parts = [np.array(connection.scalars(fresh).all(), np.int64)]
    query = finished_segments().where(
        segments.c.revision == 0, segments.c.last_time >= start, segments.c.first_time <= end
    )
    order = segments.c.last_time.desc() if newest_first else segments.c.last_time
    count = 0
    for row in connection.execute(query.order_by(order).limit(limit)).all():
        time = Segment(*row).times()
        parts.append(time[(time >= start) & (time <= end)])
        count += len(parts[-1])
        if limit is not None and count >= limit:
            break
    time = np.sort(np.concatenate(parts), kind="stable")
    return time if limit is None else time[max(len(time) - limit, 0) :] if newest_first else time[:limit]


def span(connection: Connection) -> tuple[int, int] | None:
    first = times_in(connection, EARLIEST, LATEST, 1)
    last = times_in(connection, EARLIEST, LATEST, 1, newest_first=True)
    return (int(first[0]), int(last[0])) if len(first) else None


class Reader:
    """Reads chosen columns within one transaction, as they stand or as they stood at a revision."""

    def __init__(
        self, connection: Connection, catalog: Catalog, columns: Sequence[Column], revision: int | None = None
    ) -> None:
        self._connection = connection
        self._columns = tuple(columns)
        self._revision = LATEST if revision is None else revision
        self._wanted: dict[int, list[tuple[int, Source]]] = {}
        for place, column in enumerate(columns):
            for source in catalog.sources(column):
                self._wanted.setdefault(source.series, []).append((place, source))

    def at(self, time: Ints, found: Sequence[Segment] | None = None) -> Results:
        """`time` rises, and holds only times of stored rows. `found` saves a second `segments_in`."""
        data = np.full((len(self._columns), len(time)), np.nan)
        if len(time) and self._wanted:
            self._fill_recent(time, data)
            found = found or segments_in(self._connection, int(time[0]), int(time[-1]))
            self._fill_segments(time, data, touching(found, time))
        return Results(self._columns, time, data.T)

    def _only_wanted(self, query: Select) -> Select:  # type: ignore[type-arg]
        column = query.selected_columns.series
        if len(self._wanted) > _MOST_IDS:
            return query.where(column.between(min(self._wanted), max(self._wanted)))
        return query.where(column.in_(_padded(self._wanted)))

    def _fill_recent(self, time: Ints, data: Floats) -> None:
        within = recent.c.time.between(int(time[0]), int(time[-1]))
        for layout in self._connection.scalars(select(recent.c.layout).where(within).distinct()).all():
            query = select(layouts.c.series, layouts.c.place).where(layouts.c.layout == layout)
            places = {
                id_: place
                for id_, place in self._connection.execute(self._only_wanted(query))
                if id_ in self._wanted
            }
            if not places:
                continue
            first, size = min(places.values()), max(places.values()) - min(places.values()) + 1
            part = func.substr(recent.c.data, first * 8 + 1, size * 8, type_=LargeBinary)
            rows = self._connection.execute(
                select(recent.c.time, part).where(within, recent.c.layout == layout)
            ).all()
            values = np.frombuffer(b"".join(row[1] for row in rows), DOUBLE).reshape(-1, size)
            target, taken = _match(time, np.array([row[0] for row in rows], np.int64))
            for id_, stored_at in places.items():
                for place, source in self._wanted[id_]:
                    data[place, target] = source.convert(values[taken, stored_at - first])

    def _fill_segments(self, time: Ints, data: Floats, found: Sequence[Segment]) -> None:
        found = [segment for segment in found if segment.revision <= self._revision]
        for batch in batches(found, len(self._wanted)):
            query = select(chunks.c.segment, chunks.c.series, chunks.c.low, chunks.c.width, chunks.c.data)
            ids = _padded(segment.id for segment in batch)
            query = self._only_wanted(query.where(chunks.c.segment.in_(ids)))
            by_segment: dict[int, list[tuple[int, float | None, int, bytes | None]]] = {}
            for segment_id, id_, low, width, packed in self._connection.execute(query):
                if id_ in self._wanted:
                    by_segment.setdefault(segment_id, []).append((id_, low, width, packed))
            for segment in batch:
                target, taken = _match(time, segment.times())
                for id_, low, width, packed in by_segment.get(segment.id, ()):
                    values = unpack_chunk(low, width, packed, segment.length)[taken]
                    for place, source in self._wanted[id_]:
                        data[place, target] = source.convert(values)


def _padded(ids: Iterable[int]) -> list[int]:
    """For an IN list, the last repeated up to a power of two.

    Each length is a statement of its own, which the driver keeps compiled. As a history grew by one segment
    after another, so would the process.
    """
    found = list(ids)
    return found + found[-1:] * ((1 << (len(found) - 1).bit_length()) - len(found))


def batches(found: Sequence[Segment], series: int) -> Iterator[Sequence[Segment]]:
    """Few enough at a time that reading a long history takes no more memory than reading a short one."""
    longest = max((segment.length for segment in found), default=1)
    size = max(1, min(512, _BATCH_VALUES // (longest * series)))
    return (found[start : start + size] for start in range(0, len(found), size))


def touching(found: Sequence[Segment], time: Ints) -> list[Segment]:
    """Those that reach over one of these times."""
    before = time.searchsorted([segment.first_time for segment in found])
    through = time.searchsorted([segment.last_time for segment in found], "right")
    return [found[at] for at in np.flatnonzero(before < through).tolist()]


def _match(wanted: Ints, stored: Ints) -> tuple[Ints | slice, Ints | slice]:
    """The places in each at which the two hold the same time."""
    first = int(wanted.searchsorted(stored[0]))
    if np.array_equal(wanted[first : first + len(stored)], stored):
        return slice(first, first + len(stored)), slice(None)
    at = np.minimum(wanted.searchsorted(stored), len(wanted) - 1)
    taken = np.flatnonzero(wanted[at] == stored)
    return at[taken], taken
