"""The running service, as the API and the historian see it."""

import asyncio
import logging
import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from service.core import times
from service.core.entries import Action, LabSample
from service.core.results import Episode, Results
from service.core.rows import Readings
from service.core.threads import in_thread
from service.live.engine import Engine, Newest
from service.live.freshness import Freshness
from service.live.last_results import LastResult
from service.live.manual_entries import ManualEntries
from service.live.revision.reviser import Reviser
from service.live.spool import Spool
from service.live.status import Health, Latest, Metrics, Phase, durations
from service.live.supervisor import Supervisor
from service.pipeline.pipeline import Pipeline
from service.plant.plant import Plant
from service.sources.source import ServerStatus, Source
from service.store.reading import limits
from service.store.records import StoreRefused, StoreUnavailable
from service.store.store import Store

log = logging.getLogger(__name__)

_POLL = 0.05  # seconds
_STUCK = 300.0  # seconds in one step
_STOP_TIMEOUT_S = 4.0


def _executor_for(plant: Plant) -> ThreadPoolExecutor | None:
    """Only a particle filter's step takes longer than handing it to another thread."""
    heavy = sum(stage.settings.filter == "particle" for stage in plant.stages.values())
    workers = min(heavy, os.cpu_count() or 1)
    return ThreadPoolExecutor(workers, "stage") if workers > 1 else None


class Service:
    """Methods down to `listen` answer from memory. The others block: call them off the event loop.

    Those raise UserError for bad input, or its kinds NotFound, Conflict, StoreUnavailable, StoreRefused.
    """

    def __init__(self, plant: Plant, store: Store, connect: Callable[[Plant, int | None], Source]) -> None:
        """`connect` makes the source, given the time of the last stored row."""
        settings, pipeline = plant.settings.store, Pipeline(plant, _executor_for(plant))
        self.plant, self.store = plant, store
        self.columns = pipeline.columns
        self.position = {column.name: place for place, column in enumerate(self.columns)}
        self._spool = Spool(store, round(settings.spool_mb * 1e6), settings.lab_window)
        self._engine = Engine(plant, store, pipeline, self._spool)
        self.source = connect(plant, self._engine.aligner.last_row)
        self._reviser = Reviser(plant, store, self._engine, self._spool)
        self._entries = ManualEntries(plant, store, self._engine, self.now, self._reviser.wake)
        store.writer.register(self.columns)
        self._engine.recall()

        self.supervisor = Supervisor()
        self._freshness = Freshness(plant.period, self.source.grace)
        self._forecasting = threading.Lock()  # one at a time, which leaves the other cores to live rows
        self._listeners: list[Callable[[Results], None]] = []
        self._phase: Phase = "compiling"
        self._now: int | None = None
        self._servers = self.source.status()
        self._stale: str | None = None
        self._latest: tuple[Newest, Latest] | None = None
        self._step_since: float | None = None
        self._before_step: Newest | None = None
        self._step_time = durations("step", "Time to compute a block of rows.")
        self._look()

    async def run(self) -> None:
        """Until cancelled; then it stores what it has. Whoever opened the store closes it."""
        spool = in_thread("spool", self._spool.run)
        duties = (
            self.supervisor.keep_running("the link to the plant", self._read),
            self._watch(),
            self._compute(),
        )
        tasks = [asyncio.create_task(duty) for duty in duties]
        try:
            done, _ = await asyncio.wait([spool, *tasks], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            self._phase = "stopping"
            self._look()
            self._reviser.stop()
            for task in tasks:
                task.cancel()
            await asyncio.wait([spool, in_thread("stop", self._stop), *tasks], timeout=_STOP_TIMEOUT_S)
            if self._spool.rows:
                log.warning(
                    "stopping with %d rows not stored; the next start asks for them", self._spool.rows
                )

    def _newest(self) -> Newest | None:
        """A step's rows show only once they are judged and announced, which is after its thread has ended."""
        newest, before = self._engine.newest, self._before_step
        is_early = self._step_since is not None and (newest and newest.time) != (before and before.time)
        return before if is_early else newest

    def latest(self) -> Latest | None:
        newest, stale, revision = self._newest(), self._stale, self._reviser.last_revision
        if newest is None:
            return None
        made = self._latest
        if made is None or (made[0], made[1].stale, made[1].revision) != (newest, stale, revision):
            made = self._latest = newest, Latest(newest.time, newest.data, newest.notes, stale, revision)
        return made[1]

    def now(self) -> int | None:
        """Plant time."""
        return self._now

    def health(self) -> Health:
        problems, warnings = [self._stale] if self._stale else [], []
        if trouble := self._spool.problem():
            problems.append(f"{trouble}. Rows waiting: {self._spool.rows}")
        problems += [
            f"{part} has failed, and is being started again" for part in sorted(self.supervisor.down)
        ]
        restarts = dict(self.supervisor.restarts)
        warnings += [f"restarts of {part} after a failure: {n}; see the log" for part, n in restarts.items()]
        if self._spool.lost_rows:
            warnings.append(f"{self._spool.lost_rows} rows were lost while the database was down")
        if self._spool.untidy:
            warnings.append(self._spool.untidy)
        if self._reviser.failing:
            warnings.append("late lab results or calibrations could not be applied; see the log")
        some_link = any(server.connected for server in self._servers)
        for server in self._servers:
            if server.reason and some_link:
                (warnings if server.connected else problems).append(f"{server.name}: {server.reason}")
            if server.failed_tags:
                warnings.append(f"{server.name}: cannot read {', '.join(list(server.failed_tags)[:20])}")
        stuck = self._step_since is not None and time.monotonic() - self._step_since > _STUCK
        return Health(not stuck, not problems, self._phase, tuple(problems), tuple(warnings), restarts)

    def metrics(self) -> Metrics:
        arrived = max((server.last_data for server in self._servers if server.last_data), default=None)
        newest, now = self._engine.newest, self._now
        return Metrics(
            rows=self._engine.rows,
            data_age=None if arrived is None else max(0, times.now() - arrived) / times.SECOND,
            lag=None if newest is None or now is None else max(0, now - newest.time) / times.SECOND,
            step_time=self._step_time,
            store_time=self._spool.store_time,
            store_up=self._spool.problem() is None,
            spooled_rows=self._spool.rows,
            lost_rows=self._spool.lost_rows,
            revisions=self._reviser.count,
        )

    def servers(self) -> tuple[ServerStatus, ...]:
        return self._servers

    def out_of_service(self) -> frozenset[str]:
        switches = self._entries.switches().values()
        return frozenset(
            one.tag for one in switches if one.kind == "out_of_service" and one.tag in self.plant.tags
        )

    def last_results(self) -> Mapping[str, LastResult]:
        """By lab tag. Any change makes a new object."""
        return self._engine.last_results.by_tag

    def open_episodes(self) -> tuple[Episode, ...]:
        return tuple(self._engine.open_episodes.values())

    def listen(self, callback: Callable[[Results], None]) -> None:
        """Call back on the event loop with each new block, and again with the newest row if it is revised."""
        self._listeners.append(callback)

    def add_sample(self, tag: str, time: int, value: float) -> tuple[LabSample, bool]:
        """Record a lab result, and wait a few seconds for it to be applied. True if it is new."""
        return self._entries.add_sample(tag, time, value)

    def withdraw_sample(self, sample: int) -> LabSample:
        return self._entries.withdraw_sample(sample)

    def samples(
        self, tag: str | None = None, start: int | None = None, end: int | None = None, limit: int = 1000
    ) -> list[LabSample]:
        """Lab results beside the estimates made without them, newest first."""
        return self.store.logbook.samples(tag, *limits(start, end), limit)

    def set_in_service(self, tag: str, in_service: bool, note: str = "") -> Action:
        """Take a sensor out of service or put it back, from the next row on."""
        return self._entries.set_in_service(tag, in_service, note)

    def calibrate(self, tag: str, time: int | None = None, note: str = "") -> Action:
        """Record a calibration, made now or at an earlier time."""
        return self._entries.calibrate(tag, time, note)

    def accept(self, tag: str, time: int | None = None, note: str = "") -> Action:
        """Record that a sensor's new level is real, as of now or of an earlier time."""
        return self._entries.accept(tag, time, note)

    def actions(self, tag: str | None = None, limit: int = 1000) -> list[Action]:
        """Newest first."""
        return self.store.logbook.actions(tag, limit)

    def what_if(self, stage: str, inputs: Mapping[str, float], steps: int) -> Results:
        if self._phase == "compiling" or self._engine.newest is None:
            raise StoreUnavailable("there is no estimate to start from yet; try again when /readyz is ready")
        with self._forecasting:
            with self._engine.lock:
                planned = self._engine.pipeline.what_if(stage, dict(inputs))
            return planned.run(steps)

    async def _read(self, started: Callable[[], None]) -> None:
        started()
        await self.source.run()

    async def _compute(self) -> None:
        log.info("compiling the filters; the first start takes up to a minute")
        await in_thread("warm-up", self._reviser.prepare)
        await in_thread("warm-up", self._engine.warm_up)
        self._phase = "waiting"
        log.info("the filters are ready")
        revised = partial(asyncio.get_running_loop().call_soon_threadsafe, self._announce_revision)
        reviser = in_thread("reviser", partial(self._reviser.run, self._entries.record_late, revised))
        try:
            while not reviser.done():
                await self._catch_up()
                await asyncio.sleep(_POLL)
            reviser.result()
        finally:
            reviser.cancel()

    async def _catch_up(self) -> None:
        until, readings = self.source.watermark(), self.source.drain()
        aligner = self._engine.aligner
        while len(readings) or (
            until is not None and until >= self.plant.row_at((aligner.last_row or 0) + 1)
        ):
            while self._spool.congested():
                await asyncio.sleep(_POLL / 10)
            self._before_step = self._engine.newest
            self._step_since = started = time.monotonic()
            results = await in_thread("step", partial(self._engine.step, readings, until))
            self._step_since, readings = None, Readings.of()
            if aligner.late:
                self._reviser.wake()
            if results is None:
                return
            self._step_time.observe(time.monotonic() - started)
            self._phase = "running"
            self._look()
            self._announce(results)

    async def _watch(self) -> None:
        """Values must turn stale also while no row comes."""
        while True:
            self._look()
            await asyncio.sleep(2 * _POLL)

    def _look(self) -> None:
        self._now, self._servers = self.source.now(), self.source.status()
        newest = self._newest()
        computed = newest is not None and newest.computed
        row = newest.time if newest else None
        stale = self._freshness.judge(time.monotonic_ns() // 1000, self._now, row, computed, self._servers)
        if self._phase == "compiling":
            stale = "the service is starting: it is compiling its filters"
        elif self._phase == "stopping":
            stale = "the service is stopping"
        elif self._engine.afresh and not computed and any(server.connected for server in self._servers):
            stale = "computed before the plant file was changed"
        self._stale = stale

    def _announce(self, results: Results) -> None:
        for listener in self._listeners:
            try:
                listener(results)
            except Exception:
                log.exception("a listener failed; the results are stored all the same")

    def _announce_revision(self) -> None:
        if newest := self._engine.newest:
            self._announce(newest.results(self.columns))

    def _stop(self) -> None:
        """Let a step that is under way reach the spool first."""
        last_state = None
        if self._engine.lock.acquire(timeout=_STOP_TIMEOUT_S / 2):
            try:
                last_state = self._engine.last_state()
            finally:
                self._engine.lock.release()
        self._spool.stop(last_state)
        with suppress(StoreUnavailable, StoreRefused):
            self._entries.record_late()
