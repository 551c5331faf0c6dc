"""The store of one plant. Every method blocks and may be called from any thread.

Times are inclusive at both ends, and None is no limit. While the database is down, methods raise
StoreUnavailable. If it works but turns a statement down, they raise StoreRefused.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Self

import numpy as np
from sqlalchemy import select

from service.core.entries import Entries
from service.core.results import Column, Episode, Results
from service.core.rows import Flag, Rows
from service.plant.plant import Plant
from service.store import checkpoints, episodes, exporting, reading, schema, states, thinning
from service.store.address import locate
from service.store.catalog import Catalogs
from service.store.database import Database
from service.store.logbook import Logbook
from service.store.reading import Reader, limits, times_in
from service.store.records import Export, Points, Revision
from service.store.states import ALIGNER as ALIGNER
from service.store.writing import Batch, Writer


class Store:
    def __init__(self, plant: Plant, database: Database) -> None:
        self.database = database
        self._catalogs = Catalogs()
        self.logbook = Logbook(database, plant)
        self.writer = Writer(database, self._catalogs, self.logbook, plant)

    @classmethod
    def open(cls, plant: Plant, url: str | None = None, *, write: bool = True) -> Self:
        """Without a URL: $SOFTGAUGE_DATABASE, then [store] url, then SQLite beside the plant file.

        One process at a time may write; any number may read beside it.
        """
        database = Database(locate(plant, url))
        try:
            if write:
                database.open_to_write(plant.settings.store.wait)
            else:
                database.open_to_read()
        except BaseException:
            database.close()
            raise
        return cls(plant, database)

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def append(self, results: Results, saved: Mapping[str, bytes], settled: Entries | None = None) -> None:
        """Commit rows later than any stored, their episodes, and the state after the last of them.

        `settled` are the logbook's entries that these rows reflect.
        """
        if len(results):
            self.writer.commit([Batch(results, saved, settled or Entries())])
            for _ in self.writer.tidy():
                pass

    def saved(self) -> dict[str, bytes]:
        """The state after the last stored row, but for the `unsaved_rows`."""
        with self.database.reading() as connection:
            return states.load(connection)[0]

    def unsaved_rows(self, plant: Plant) -> list[Rows]:
        """The last few, after a crash or in a backup. A pipeline restored from `saved` has to run them."""
        with self.database.reading() as connection:
            _, behind = states.load(connection)
        return [] if behind is None else list(self.rows(plant, behind + 1))

    def checkpoint_before(self, time: int) -> tuple[int, dict[str, bytes]] | None:
        """The last state that was kept before a time, with the time of its row."""
        with self.database.reading() as connection:
            found = checkpoints.last_before(connection, time)
            parts = None if found is None else checkpoints.load(connection, found)
        return None if found is None or parts is None else (found, parts)

    def checkpoint_times(self, after: int = reading.EARLIEST) -> list[int]:
        with self.database.reading() as connection:
            return checkpoints.times_after(connection, after)

    def settle(self, entries: Entries) -> None:
        """Take these entries off the pending ones, with no change to the results."""
        with self.database.writing() as connection:
            self.logbook.settle(connection, entries)

    def span(self) -> tuple[int, int] | None:
        """The times of the first and last stored rows."""
        with self.database.reading() as connection:
            return reading.span(connection)

    def columns(self) -> Mapping[str, Column]:
        """Every column ever stored, by name."""
        with self.database.reading() as connection:
            return self._catalogs.of(connection).columns

    def read(
        self,
        names: Sequence[str],
        start: int | None = None,
        end: int | None = None,
        *,
        limit: int | None = None,
        newest_first: bool = False,
        revision: int | None = None,
    ) -> Results:
        """Columns side by side, as they stand or as they stood at `revision` (0: as first computed)."""
        with self.database.reading() as connection:
            catalog = self._catalogs.of(connection)
            reader = Reader(connection, catalog, [catalog.column(name) for name in names], revision)
            results = reader.at(times_in(connection, *limits(start, end), limit, newest_first))
        return Results(results.columns, results.time[::-1], results.data[::-1]) if newest_first else results

    def read_at(self, names: Sequence[str], times: Collection[int]) -> Results:
        """In time order, each time once. One without a row has no values."""
        with self.database.reading() as connection:
            catalog = self._catalogs.of(connection)
            reader = Reader(connection, catalog, [catalog.column(name) for name in names])
            return reader.at(np.unique(np.array(list(times), np.int64)))

    def present_at(self, time: int) -> set[str]:
        """TAG.flags and STAGE.quality, of those tags and stages that the first row from that time on has."""
        names = [name for name in self.columns() if name.endswith((".flags", ".quality"))]
        rows = self.read(names, time, limit=1).data
        return {name for row in rows for name, code in zip(names, row, strict=True) if not np.isnan(code)}

    def history(
        self,
        series: str,
        start: int | None = None,
        end: int | None = None,
        *,
        limit: int = 10_000,
        points: int | None = None,
        revision: int | None = None,
    ) -> Points:
        """A page of `limit` rows, or the whole range thinned to at most `points` with its extremes kept."""
        with self.database.reading() as connection:
            catalog, following, found = self._catalogs.of(connection), None, None
            column = catalog.column(series)
            if points is not None:
                time, found = thinning.thin(connection, catalog, column, limits(start, end), points, revision)
            else:
                time = times_in(connection, *limits(start, end), limit + 1)
                time, following = time[:limit], int(time[limit]) if len(time) > limit else None
            absent = Column("", "indicator")
            sd, quality = (catalog.columns.get(name or "", absent) for name in (column.sd, column.quality))
            data = Reader(connection, catalog, [column, sd, quality], revision).at(time, found).data
        return Points(column, time, data[:, 0], data[:, 1], data[:, 2], quality.words, following)

    def export(self, after: int = 0, limit: int = 1000) -> Export:
        """Rows in the order stored. A wide plant gets fewer than `limit` at a time."""
        with self.database.reading() as connection:
            return exporting.export(connection, self._catalogs.of(connection), after, limit)

    def episodes(
        self,
        start: int | None = None,
        end: int | None = None,
        *,
        sensor: str | None = None,
        only_open: bool = False,
        limit: int = 1000,
        offset: int = 0,
        group: str | None = None,
        without_kind: str | None = None,
    ) -> list[Episode]:
        """The fault episodes that overlap a range, newest first."""
        with self.database.reading() as connection:
            return episodes.find(
                connection, limits(start, end), sensor, only_open, limit, offset, group, without_kind
            )

    def episodes_as_at(
        self, time: int, sensors: Collection[str], groups: Collection[str]
    ) -> list[tuple[str, Episode | None]]:
        """The episodes of these sensors and groups that changed after `time`: then open, or not yet there."""
        with self.database.reading() as connection:
            return episodes.as_at(connection, time, sensors, groups)

    def revisions(self, limit: int = 1000) -> list[Revision]:
        """Newest first."""
        query = select(schema.revisions).order_by(schema.revisions.c.id.desc()).limit(limit)
        with self.database.reading() as connection:
            return [Revision(*row) for row in connection.execute(query)]

    def rows(self, plant: Plant, start: int | None = None, end: int | None = None) -> Iterator[Rows]:
        """The aligned rows that the results were computed from, in blocks."""
        raw = [Column(f"{tag}.raw", "reading", plant.unit_of(tag)) for tag in plant.tags]
        columns = raw + [Column(f"{tag}.flags", "indicator") for tag in plant.tags]
        first, last = limits(start, end)
        while True:
            with self.database.reading() as connection:
                time = times_in(connection, first, last, max(16, min(20_480, 2_000_000 // len(columns))))
                data = Reader(connection, self._catalogs.of(connection), columns).at(time).data
            if not len(time):
                return
            flags = np.nan_to_num(data[:, len(raw) :], nan=Flag.BAD).astype(np.uint16, order="C")
            yield Rows(time, np.ascontiguousarray(data[:, : len(raw)]), flags)
            first = int(time[-1]) + 1
