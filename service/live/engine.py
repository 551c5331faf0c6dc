"""The live pipeline: it closes rows, computes them, and hands the results to the spool."""

import logging
import math
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from filters.arrays import Floats
from service.core.entries import Entries, amend
from service.core.results import Column, Episode, Results
from service.core.rows import Readings, Rows
from service.live.aligner import LiveAligner
from service.live.last_results import LastResults
from service.live.spool import Spool
from service.pipeline.pipeline import Pipeline
from service.plant.plant import Plant
from service.store.reading import EARLIEST
from service.store.store import ALIGNER, Store
from service.store.writing import Batch

log = logging.getLogger(__name__)

_BLOCK_VALUES = 500_000  # catching up goes in blocks of this many results, so that each step stays short
# The pipeline's state is saved after so long, or so many rows. After a crash those rows are run again.
_SAVE_EVERY_S, _SAVE_EVERY_ROWS = 30.0, 256


@dataclass(frozen=True, eq=False)
class Newest:
    time: int
    data: Floats
    notes: Mapping[str, str]
    computed: bool = True  # since this start, and not read back from the store

    def results(self, columns: tuple[Column, ...]) -> Results:
        return Results(columns, np.array([self.time]), self.data[None])


class Engine:
    """Whoever touches the pipeline holds `lock`."""

    def __init__(self, plant: Plant, store: Store, pipeline: Pipeline, spool: Spool) -> None:
        self._plant, self._store, self._spool = plant, store, spool
        self._saved, self._unsaved = store.saved(), store.unsaved_rows(plant)
        self._saved_when, self._rows_since_saving = -math.inf, 0
        self.whole = True  # not so within a step or a revision, or for good once one has failed
        span = store.span()
        self.pipeline = pipeline
        self.aligner = LiveAligner(plant, self._saved.pop(ALIGNER, None), span[1] if span else None)
        self.lock = threading.RLock()
        self._refreshing = threading.Lock()
        self.entries = Entries()
        labs = [name for name, tag in plant.tags.items() if tag.lab]
        self.last_results = LastResults({tag: pipeline.layout[f"{tag}.raw"] for tag in labs})
        self.refresh()
        self.open_episodes = {one.key: one for one in store.episodes(only_open=True, limit=10**6)}
        self._unreported: dict[str, Episode] = {}
        self._raised_unsaved = self._raised_in(self._unsaved)
        self.newest: Newest | None = None
        self.afresh: list[str] = []
        self.rows = 0
        self.first_row: int | None = None  # since this start

    def _raised_in(self, blocks: Sequence[Rows]) -> list[Episode]:
        """The open episodes that were first reported in these, the last stored rows."""
        if not blocks:
            return []
        owners = {*self._plant.groups, *self._plant.stages}
        sensors = {tag for episode in self.open_episodes.values() for tag in episode.sensors}
        changed = self._store.episodes_as_at(int(blocks[0].time[0]) - 1, sensors, owners)
        return [self.open_episodes[key] for key, was in changed if not was and key in self.open_episodes]

    def recall(self) -> None:
        """Show the last stored row until there is a new one."""
        columns, stored = self.pipeline.columns, self._store.columns()
        known = [at for at, column in enumerate(columns) if column.name in stored]
        last = self._store.read([columns[at].name for at in known], limit=1, newest_first=True)
        if not len(last):
            return
        data = np.full(len(columns), np.nan)
        for at, was, value in zip(known, last.columns, last.data[0].tolist(), strict=True):
            if was.words and value == value:
                word = was.words[int(value)]
                value = columns[at].words.index(word) if word in columns[at].words else np.nan
            data[at] = value if was.unit == columns[at].unit else np.nan
        self.newest = Newest(int(last.time[0]), data, {}, computed=False)

    def warm_up(self) -> None:
        self.aligner.warm_up()
        self.pipeline.warm_up()
        with self.lock:
            if self._saved:
                self.afresh = self.pipeline.restore(self._saved)
                if self.afresh:
                    log.info("new or changed, and so starting afresh: %s", ", ".join(self.afresh[:50]))
            self._saved = {}
            self._run_unsaved_rows()
            if self.newest:
                self.newest = replace(self.newest, notes=self.pipeline.notes())

    def _run_unsaved_rows(self) -> None:
        """If the plant file has changed meanwhile, they may raise other episodes than they did."""
        self._unreported = {one.key: replace(one, end=self.aligner.last_row) for one in self._raised_unsaved}
        for rows in self._unsaved:
            self._unreported |= {episode.key: episode for episode in self.pipeline.run(rows).episodes}
        self._unsaved = []

    def step(self, readings: Readings, until: int | None) -> Results | None:
        """The next block of rows up to `until`, if there is one."""
        with self.lock:
            started, after = time.monotonic(), self.aligner.last_row
            self.aligner.add(readings)
            if until is None or not self.whole:
                return None
            rows = self.aligner.close(until, max(1, min(1024, _BLOCK_VALUES // len(self.pipeline.columns))))
            if not len(rows):
                return None
            self.first_row = self.first_row or int(rows.time[0])
            after = EARLIEST if after is None else after
            amend(self._plant.position, rows, self.entries, after)
            self.whole = False
            results = self.pipeline.run(rows)
            if self._unreported:
                results = replace(results, episodes=(*self._unreported.values(), *results.episodes))
                self._unreported = {}
            self._spool.add(self._batch(results, self.entries.due(after, int(rows.time[-1]))), started)
            self.whole = True
            self.rows += len(rows)
            self.newest = Newest(int(rows.time[-1]), results.data[-1].copy(), self.pipeline.notes())
            self._note_episodes(results.episodes)
            self.last_results.note_rows(results)
            return results

    def _batch(self, results: Results, settled: Entries) -> Batch:
        self._rows_since_saving += len(results)
        if (
            self._rows_since_saving >= _SAVE_EVERY_ROWS
            or time.monotonic() - self._saved_when >= _SAVE_EVERY_S
            or self._spool.wants_checkpoint(int(results.time[-1]))
        ):
            return Batch(results, self.save(), settled)
        return Batch(results, None, settled, self.aligner.save())

    def last_state(self) -> tuple[int, dict[str, bytes]] | None:
        """With the time of its row, if it has yet to be saved."""
        due = self.whole and self._rows_since_saving and self.newest
        return (due.time, self.save()) if due else None

    def save(self) -> dict[str, bytes]:
        self._saved_when, self._rows_since_saving = time.monotonic(), 0
        return {**self.pipeline.save(), ALIGNER: self.aligner.save()}

    def revise(
        self,
        parts: Mapping[str, bytes],
        owners: Collection[str],
        rerun: Results | None,
        places: Sequence[int],
    ) -> None:
        """Go on from the revised states of these owners, and show the newest row as it now stands."""
        self.pipeline.restore(parts, owners)
        self._unreported = {key: one for key, one in self._unreported.items() if not one.concerns(owners)}
        if self.newest and rerun:
            data = self.newest.data.copy()
            data[list(places)] = rerun.data[-1, list(places)]
            self.newest = replace(self.newest, data=data, notes=self.pipeline.notes())

    def _note_episodes(self, episodes: tuple[Episode, ...]) -> None:
        if not episodes:
            return
        known = dict(self.open_episodes)  # a copy, as other threads read it
        for episode in episodes:
            if episode.end is not None and episode.key in known:
                del known[episode.key]
                log.info("ended: %s", episode.message, extra={"episode": episode.key})
            elif episode.end is None:
                if episode.key not in known:
                    log.info("fault: %s", episode.message, extra={"episode": episode.key})
                known[episode.key] = episode
        self.open_episodes = known

    def refresh(self) -> tuple[Entries, int | None]:
        """Read the logbook again. Every row after the time returned will reflect these entries."""
        with self._refreshing:
            span = self._store.span()
            entries, newest = self._store.logbook.entries(), self._store.logbook.newest_samples()
            with self.lock:
                self.entries = entries
                self.last_results.note_logbook(newest, span[1] if span else EARLIEST)
                return entries, self.aligner.last_row
