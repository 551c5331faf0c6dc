"""Commits: results, episodes and the pipeline's state go in together or not at all."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection, insert, select, update

from service.core.entries import Entries
from service.core.results import Column, Episode, Results
from service.plant.plant import Plant
from service.store import checkpoints, episodes, segmenting, states
from service.store.catalog import Catalogs, Layout
from service.store.database import Database
from service.store.failures import TakenOver
from service.store.logbook import Logbook
from service.store.packing import DOUBLE, even_runs, pack_state, segment_length
from service.store.reading import finished_segments
from service.store.records import Revision
from service.store.schema import head, recent, revisions, segments

_TIDY_EVERY = 16  # rows


@dataclass(frozen=True)
class Batch:
    """New rows."""

    results: Results
    saved: Mapping[str, bytes] | None  # the state after them
    settled: Entries = field(default_factory=Entries)
    aligner: bytes | None = None  # the last batch of a commit needs this if it has no whole state


@dataclass(frozen=True)
class Publication:
    """Rows computed again. The bulk is stored beforehand, unseen; this makes all of it count at once."""

    revision: Revision
    columns: tuple[Column, ...]
    places: tuple[int, ...]  # of the columns that are revised
    staged: tuple[int, ...]  # segments
    tail: tuple[Results, ...]  # the rows after those
    sampled: tuple[Results, ...]  # the rows that hold a lab value
    saved: Mapping[str, bytes]
    checkpoints: Mapping[int, Mapping[str, bytes]]  # the parts that change, by the checkpoint's time
    rewound_to: int  # what was reported of `sensors` and `groups` after this time is void
    sensors: frozenset[str]
    groups: frozenset[str]
    episodes: tuple[tuple[int, Episode], ...]
    settled: Entries


@dataclass(frozen=True)
class _Registered:
    columns: tuple[Column, ...]
    layout: Layout
    places: Mapping[str, int]


class Writer:
    def __init__(self, database: Database, catalogs: Catalogs, logbook: Logbook, plant: Plant) -> None:
        self._database = database
        self._catalogs = catalogs
        self._logbook = logbook
        self._settings, self._period = plant.settings.store, plant.period
        self._registered: list[_Registered] = []
        self._rows_until_tidy = 0
        self._cursor = 0  # the last that is known to be committed

    def register(self, columns: tuple[Column, ...]) -> _Registered:
        """Make these columns known. It happens by itself at their first commit, which is then slower."""
        for known in self._registered:
            if known.columns is columns:
                return known
        with self._database.writing() as connection:
            layout = self._catalogs.of(connection).register(connection, columns)
        known = _Registered(columns, layout, {column.name: place for place, column in enumerate(columns)})
        self._registered = [known]
        return known

    def commit(self, batches: Sequence[Batch]) -> None:
        """Batches that are there already are passed over, so a commit in doubt can simply be made again."""
        known = self.register(batches[0].results.columns)
        with self._database.writing() as connection:
            cursor, last = connection.execute(select(head.c.last_cursor, head.c.last_time)).one()
            self._check_not_behind(cursor)
            packed = aligner = None
            stored_until = last
            for batch in batches:
                results = batch.results
                if last is None:  # the first checkpoint is the pipeline as new
                    checkpoints.offer(connection, int(results.time[0]) - 1, pack_state({}), 0)
                elif results.time[-1] <= last:
                    continue
                elif results.time[0] <= last:
                    raise ValueError("these rows overlap the stored ones")
                self._add_rows(connection, known.layout, results, cursor + 1)
                cursor, last = cursor + len(results), int(results.time[-1])
                episodes.put(connection, ((last, episode) for episode in results.episodes))
                self._logbook.settle(connection, batch.settled)
                self._logbook.note_estimates(connection, results, known.places)
                aligner = batch.aligner
                if batch.saved is not None:
                    packed = pack_state(batch.saved)
                    checkpoints.offer(connection, last, packed, self._settings.lab_window)
            if packed is not None:
                states.put(connection, packed)
            if aligner is not None:
                states.put_aligner(connection, aligner)
            if last != stored_until:
                connection.execute(update(head), {"last_cursor": cursor, "last_time": last})
        self._cursor = cursor
        self._rows_until_tidy -= sum(len(batch.results) for batch in batches)

    def save_state(self, time: int, saved: Mapping[str, bytes]) -> None:
        """The state after the row at `time`, if that is the last stored one."""
        with self._database.writing() as connection:
            if connection.scalar(select(head.c.last_time)) == time:
                states.put(connection, pack_state(saved))

    def probe(self) -> None:
        """Fails as a commit would if the database is gone, and takes the lock again if it has come back."""
        with self._database.writing() as connection:
            self._check_not_behind(connection.execute(select(head.c.last_cursor)).scalar_one())

    def _check_not_behind(self, cursor: int) -> None:
        """As after a restore, or a failover to a replica that lagged."""
        if cursor < self._cursor:
            raise TakenOver(
                f"{self._database.address} has gone back from cursor {self._cursor} to {cursor}; start again "
                f"to fetch those rows anew, and set any historian's cursor back to {cursor}"
            )
        self._cursor = cursor

    def begin_revision(self) -> int:
        """Clear away what an unfinished revision left, and give the next one's number."""
        with self._database.writing() as connection:
            segmenting.drop_segments(connection, segments.c.first_cursor.is_(None), segments.c.revision > 0)
            return int(connection.execute(select(head.c.last_revision)).scalar_one()) + 1

    def stage(self, revision: int, results: Results, places: Sequence[int]) -> list[int]:
        """Store these columns of revised rows, unseen until they are published."""
        layout = self.register(results.columns).layout
        with self._database.writing() as connection:
            return self._add_segments(connection, layout, revision, results, places)

    def publish(self, publication: Publication) -> None:
        """Like a commit, it can be made again."""
        known, revision = self.register(publication.columns), publication.revision
        with self._database.writing() as connection:
            cursor, last_revision = connection.execute(select(head.c.last_cursor, head.c.last_revision)).one()
            self._check_not_behind(cursor)
            if last_revision >= revision.id:
                return
            ids = list(publication.staged)
            for results in publication.tail:
                ids += self._add_segments(connection, known.layout, revision.id, results, publication.places)
            cursor = _finish(connection, ids, cursor)
            for time, parts in publication.checkpoints.items():
                checkpoints.amend(connection, time, parts)
            episodes.rewind(connection, publication.rewound_to, publication.sensors, publication.groups)
            episodes.put(connection, publication.episodes)
            self._logbook.settle(connection, publication.settled)
            for results in publication.sampled:
                self._logbook.note_estimates(connection, results, known.places)
            connection.execute(insert(revisions).values(tuple(vars(revision).values())))
            states.put(connection, pack_state(publication.saved))
            connection.execute(update(head).values(last_cursor=cursor, last_revision=revision.id))
        self._cursor = cursor

    def tidy(self) -> Iterator[None]:
        """Seal recent rows and apply retention, if it is time to. It yields between short transactions."""
        if self._rows_until_tidy <= 0:
            self._rows_until_tidy = _TIDY_EVERY
            yield from segmenting.seal(self._database)
            while self._settings.retention and self._expire(self._settings.retention):
                yield

    def _expire(self, retention: int) -> bool:
        """Drop the oldest segment, and its revisions, if it is past retention.

        Enough rows must have been stored since as well, so that a clock set years ahead deletes nothing.
        """
        with self._database.writing() as connection:
            cursor, last = connection.execute(select(head.c.last_cursor, head.c.last_time)).one()
            originals = finished_segments().where(segments.c.revision == 0)
            oldest = connection.execute(originals.order_by(segments.c.last_time).limit(1)).first()
            if oldest is None or oldest.last_time >= last - retention:
                return False
            if (cursor - oldest.first_cursor - oldest.length + 1) * self._period < retention:
                return False
            finished = segments.c.first_cursor + 0 > 0
            segmenting.drop_segments(connection, segments.c.last_time <= oldest.last_time, finished)
            checkpoints.drop_before(connection, oldest.last_time)
            return True

    def _add_rows(self, connection: Connection, layout: Layout, results: Results, cursor: int) -> None:
        if 4 * len(results) >= segment_length(len(layout.series)):
            _finish(connection, self._add_segments(connection, layout, 0, results), cursor - 1)
            return
        data = layout.encode(results.data).astype(DOUBLE)
        rows = [
            {"cursor": cursor + at, "time": time, "layout": layout.id, "data": data[at].tobytes()}
            for at, time in enumerate(results.time.tolist())
        ]
        connection.execute(insert(recent), rows)

    def _add_segments(
        self,
        connection: Connection,
        layout: Layout,
        revision: int,
        results: Results,
        places: Sequence[int] | None = None,
    ) -> list[int]:
        data, series = layout.encode(results.data), layout.series
        if places is not None:
            data, series = data[:, list(places)], tuple(series[place] for place in places)
        ids = []
        for run in even_runs(results.time, segment_length(len(series))):
            ids.append(segmenting.open_segment(connection, layout.id, revision, results.time[run]))
            segmenting.add_chunks(connection, ids[-1], series, data[run])
        return ids


def _finish(connection: Connection, ids: Sequence[int], cursor: int) -> int:
    """Give these segments the cursors after `cursor`, and return the last of them."""
    for segment in ids:
        segmenting.finish_segment(connection, segment, cursor + 1)
        cursor += connection.execute(select(segments.c.length).where(segments.c.id == segment)).scalar_one()
    return cursor
