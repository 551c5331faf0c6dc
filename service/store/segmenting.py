"""Writing rows as segments: a chunk for each series, so that one series reads without the others."""

from collections.abc import Iterator, Sequence

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from filters.arrays import Floats, Ints
from service.store.catalog import series_of
from service.store.database import Database, add_row
from service.store.packing import DOUBLE, even_runs, pack_chunks, segment_length
from service.store.schema import chunks, head, layouts, recent, segments

_STEP_VALUES = 250_000  # moved in one transaction, which a new row may have to wait for


def open_segment(connection: Connection, layout: int, revision: int, time: Ints) -> int:
    """Nobody reads it until `finish_segment`."""
    step = int(time[1] - time[0]) if len(time) > 1 else 0
    fields = {"first_time": int(time[0]), "last_time": int(time[-1]), "step": step, "length": len(time)}
    return add_row(connection, segments, layout=layout, revision=revision, **fields)


def add_chunks(connection: Connection, segment: int, series: Sequence[int], data: Floats) -> None:
    rows = [
        {"segment": segment, "series": id_, "low": low, "high": high, "width": width, "data": packed}
        for id_, (low, high, width, packed) in zip(series, pack_chunks(data), strict=True)
    ]
    connection.execute(insert(chunks), rows)


def finish_segment(connection: Connection, segment: int, first_cursor: int) -> None:
    connection.execute(update(segments).where(segments.c.id == segment).values(first_cursor=first_cursor))


def drop_segments(connection: Connection, *which: ColumnElement[bool]) -> None:
    for segment in connection.scalars(select(segments.c.id).where(*which)).all():
        connection.execute(delete(chunks).where(chunks.c.segment == segment))
        connection.execute(delete(segments).where(segments.c.id == segment))


def seal(database: Database) -> Iterator[None]:
    """Turn recent rows into segments while there are enough. It yields between short transactions."""
    while True:
        with database.writing() as connection:
            run = _ripe_run(connection)
            if run is None:
                return
            first, layout, series, time = run
            drop_segments(connection, segments.c.first_cursor.is_(None), segments.c.revision == 0)
            segment = open_segment(connection, layout, 0, time)
        data = np.empty((len(time), len(series)))
        rows = max(1, 4 * _STEP_VALUES // len(series))
        for start in range(0, len(time), rows):
            yield
            within = recent.c.cursor.between(first + start, first + min(start + rows, len(time)) - 1)
            with database.reading() as connection:
                for cursor, packed in connection.execute(
                    select(recent.c.cursor, recent.c.data).where(within)
                ):
                    data[cursor - first] = np.frombuffer(packed, DOUBLE)
        columns = max(1, _STEP_VALUES // max(len(time), 200))
        for start in range(0, len(series), columns):
            yield
            with database.writing() as connection:
                part = slice(start, start + columns)
                add_chunks(connection, segment, series[part], data[:, part])
        yield
        with database.writing() as connection:
            finish_segment(connection, segment, first)
            connection.execute(delete(recent).where(recent.c.cursor.between(first, first + len(time) - 1)))


def _ripe_run(connection: Connection) -> tuple[int, int, list[int], Ints] | None:
    """The oldest recent rows that can share a segment, if they fill one or no more can join them."""
    query = select(recent.c.cursor, recent.c.layout, recent.c.time).order_by(recent.c.cursor)
    rows = np.array([tuple(row) for row in connection.execute(query.limit(1024))], np.int64)
    if not len(rows):
        return None
    cursor, layout, time = rows.T
    width = connection.scalar(select(func.count()).where(layouts.c.layout == int(layout[0])))
    longest = segment_length(width or 0)
    joined = np.logical_and.accumulate((cursor - cursor[0] == np.arange(len(rows))) & (layout == layout[0]))
    length = next(even_runs(time[joined], longest)).stop
    if length < longest and cursor[length - 1] == connection.scalar(select(head.c.last_cursor)):
        return None
    return int(cursor[0]), int(layout[0]), series_of(connection, int(layout[0])), time[:length]
