"""Brings stored results and the live state into line with what was entered late.

The long part runs beside the live pipeline. Only the last few rows are run with the engine held, after which
the revised states take the place of the live ones.
"""

import logging
import threading
from collections.abc import Callable

from service.core.entries import Entries
from service.live.engine import Engine
from service.live.revision.rerun import Rerun
from service.live.spool import Spool
from service.pipeline.pipeline import Pipeline
from service.plant.plant import Plant
from service.store.reading import EARLIEST
from service.store.records import Revision, StoreUnavailable
from service.store.store import Store

log = logging.getLogger(__name__)

_CLOSE_ENOUGH = 64  # rows that may be left for the time that the engine is held
_MOST_PASSES = 20
_RETRY = 1.0  # seconds


class _Stopping(Exception):
    pass


class Reviser:
    def __init__(self, plant: Plant, store: Store, engine: Engine, spool: Spool) -> None:
        self._plant, self._store, self._engine, self._spool = plant, store, engine, spool
        self._spare: Pipeline | None = None
        self._as_new: dict[str, bytes] = {}
        self._wake = threading.Event()
        self._stop = threading.Event()
        self._swapping = False
        self.failing = False
        self.count = 0
        self.last_revision = max((revision.id for revision in store.revisions(1)), default=0)

    def prepare(self) -> None:
        """At the start, so that it has the same trained groups as the live pipeline."""
        pipeline_log = logging.getLogger("service.pipeline")
        level = pipeline_log.level
        pipeline_log.setLevel(logging.ERROR)  # the live one has just given the same warnings
        try:
            self._spare = Pipeline(self._plant)
        finally:
            pipeline_log.setLevel(level)
        self._as_new = self._spare.save()

    def wake(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        self._stop.set()
        self._wake.set()

    def run(self, before: Callable[[], None], revised: Callable[[], object]) -> None:
        """Until stopped. `before` is called first each time, and `revised` after each revision."""
        while not self._stop.is_set():
            self._wake.clear()
            try:
                before()
                if self.revise():
                    revised()
                self.failing = False
            except StoreUnavailable:  # the spool reports it
                self._stop.wait(_RETRY)
                continue
            except _Stopping:
                return
            except Exception:
                if self._swapping:  # the live state may be half revised; a restart reads a whole one
                    raise
                # To stop would not help: the entry would still be pending after the restart.
                log.exception("late entries could not be applied; estimates go on without them")
                self.failing = True
            self._wake.wait(60)

    def revise(self) -> Revision | None:
        """Apply all that is pending for closed rows. Interrupted, it leaves all of it pending."""
        entries, last_row = self._engine.refresh()
        if last_row is None or not entries.due(EARLIEST, last_row).pending():
            return None
        self._wait_for_spool(last_row)
        still = self._store.logbook.entries().pending()
        due = entries.due(EARLIEST, last_row)
        due = Entries(
            tuple(one for one in due.samples if one in still),
            tuple(one for one in due.actions if one in still),
        )
        if not due.pending() or self._spare is None:
            return None
        columns = self._engine.pipeline.columns
        rerun = Rerun(self._plant, self._store, self._spare, columns, entries, due, last_row)
        if not rerun.rewind(self._as_new):
            log.warning("late entries are not applied: their rows or tags are no longer there")
            self._store.settle(due)
            return None
        revision = self._finish(rerun)
        self._wait_for_spool(EARLIEST)
        log.info("revised the results for %s", revision.reason)
        self.count, self.last_revision = self.count + 1, revision.id
        return revision

    def _finish(self, rerun: Rerun) -> Revision:
        while True:
            for _ in range(_MOST_PASSES):
                if self._advance(rerun, stage=True) <= _CLOSE_ENOUGH:
                    break
            with self._engine.lock:
                if self._spool.wait_until_stored(None, 0 if self._spool.problem() else _RETRY):
                    self._advance(rerun, stage=False)
                    return self._swap(rerun)
            self._stop.wait(_RETRY)

    def _advance(self, rerun: Rerun, stage: bool) -> int:
        rows = 0
        for length in rerun.advance(stage):
            self._check_stop()
            rows += length
        self._check_stop()
        return rows

    def _swap(self, rerun: Rerun) -> Revision:
        """The engine is held and the spool is empty, so the store and the live state are of the same row."""
        engine = self._engine
        open_episodes = rerun.open_episodes()
        self._swapping, engine.whole = True, False
        engine.revise(rerun.parts(), rerun.affected.owners, rerun.newest, rerun.places)
        engine.open_episodes = open_episodes
        publication = rerun.publication(engine.save())
        self._spool.publish(publication)
        self._swapping, engine.whole = False, True
        return publication.revision

    def _wait_for_spool(self, until: int) -> None:
        while not self._spool.wait_until_stored(until, _RETRY):
            self._check_stop()

    def _check_stop(self) -> None:
        if self._stop.is_set():
            raise _Stopping
