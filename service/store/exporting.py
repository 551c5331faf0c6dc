"""Rows in the order in which they were stored, each under its cursor."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection, select

from filters.arrays import Ints
from service.core.errors import UserError
from service.store.catalog import Catalog, series_of
from service.store.packing import LONGEST
from service.store.reading import Reader, Segment, finished_segments, span
from service.store.records import Export, Exported
from service.store.schema import head, recent, segments

_MOST_VALUES = 500_000  # in one page


@dataclass(frozen=True)
class _Run:
    """Rows with consecutive cursors."""

    first: int
    revision: int
    layout: int
    time: Ints


def export(connection: Connection, catalog: Catalog, after: int, limit: int) -> Export:
    last = connection.execute(select(head.c.last_cursor)).scalar_one()
    if not 0 <= after <= last:
        raise UserError(
            f"the cursor {after} is not from this store, whose last is {last}; "
            "if the store was restored or replaced, start again from 0"
        )
    blocks, room = [], _MOST_VALUES
    units: dict[str, str] = {}
    while limit > 0 and room > 0 and (run := _next_run(connection, after, limit)):
        if run.revision and (expired := int(run.time.searchsorted((span(connection) or (0,))[0]))):
            after = run.first + expired - 1  # retention has taken the rest of these rows' columns
            continue
        columns = [catalog.by_id[id_] for id_ in series_of(connection, run.layout)]
        if any(units.setdefault(column.name, column.unit) != column.unit for column in columns):
            break  # a page has one unit for each name
        time = run.time[: max(1, min(limit, room // len(columns)))]
        results = Reader(connection, catalog, columns, run.revision).at(time)
        blocks.append(Exported(run.first, run.revision, results))
        after, limit, room = run.first + len(time) - 1, limit - len(time), room - results.data.size
        if len(time) < len(run.time):
            break
    return Export(tuple(blocks), after, after < last)


def _next_run(connection: Connection, after: int, limit: int) -> _Run | None:
    query = finished_segments().where(
        segments.c.first_cursor > after - LONGEST, segments.c.first_cursor + segments.c.length - 1 > after
    )
    row = connection.execute(query.order_by(segments.c.first_cursor).limit(1)).first()
    fresh = connection.execute(
        select(recent.c.cursor, recent.c.layout, recent.c.time)
        .where(recent.c.cursor > after)
        .order_by(recent.c.cursor)
        .limit(limit)
    ).all()
    if row and not (fresh and fresh[0].cursor < row.first_cursor):
        segment = Segment(*row)
        first = max(segment.first_cursor, after + 1)
        time = segment.times()[first - segment.first_cursor :]
        return _Run(first, segment.revision, segment.layout, time)
    if not fresh:
        return None
    first, layout, _ = fresh[0]
    times: list[int] = []
    for cursor, its_layout, its_time in fresh:
        if (cursor, its_layout) != (first + len(times), layout):
            break
        times.append(its_time)
    return _Run(first, 0, layout, np.array(times, np.int64))
