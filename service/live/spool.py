"""Results on their way to the database. They wait here, in memory, while it is down or its disk is full."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from service.core.times import SECOND
from service.live.status import durations
from service.store import checkpoints
from service.store.records import StoreRefused, StoreUnavailable
from service.store.store import Store
from service.store.writing import Batch, Publication

log = logging.getLogger(__name__)

_RETRY = 0.5  # seconds
# Seconds before each further attempt at a commit that was refused. They bridge a keeper's work on the tables.
_RETRIES_IF_REFUSED = (1.0, 5.0, 30.0, 120.0, 600.0)
_IDLE = 2.0  # seconds between looks at the database while there is nothing to write
_HUNG = 15.0  # seconds in one commit
_OVERHEAD = 1000  # bytes of Python objects around a batch
_SUBJECT = {"subject": "store"}


@dataclass(eq=False)
class _Waiting:
    batch: Batch
    since: float
    lost: bool = False

    @property
    def size(self) -> int:
        state = sum(map(len, self.batch.saved.values())) if self.batch.saved else 0
        return self.batch.results.data.nbytes + state + len(self.batch.aligner or b"") + _OVERHEAD


class Spool:
    def __init__(self, store: Store, capacity: int, lab_window: int) -> None:
        self._writer = store.writer
        self._capacity = capacity
        self._spacing = max(checkpoints.spacing(lab_window), SECOND)
        self._changed = threading.Condition()
        self._waiting: deque[_Waiting] = deque()
        self._publication: Publication | None = None  # it goes before all that wait
        self._with_state: _Waiting | None = None  # the one whose state the next makes needless
        self._last_state: tuple[int, Mapping[str, bytes]] | None = None  # to store on stopping
        self._size = 0
        self._last_checkpoint = 0
        self._busy_since: float | None = None
        self._error: str | None = None
        self._refusals = 0  # in a row
        self._stopping = False
        self.untidy: str | None = None  # why housekeeping was given up
        self.rows = 0
        self.lost_rows = 0
        self.store_time = durations("store", "Time from closing a block to committing it.")

    def problem(self) -> str | None:
        since = self._busy_since
        hung = since is not None and time.monotonic() - since > _HUNG
        return self._error or ("the database does not answer" if hung else None)

    def congested(self) -> bool:
        """The database works but is behind. Then it is better to wait for it than to lose rows."""
        return self._size > min(self._capacity // 4, 16_000_000) and self.problem() is None

    def wants_checkpoint(self, time: int) -> bool:
        return time - self._last_checkpoint >= self._spacing

    def add(self, batch: Batch, since: float) -> None:
        """Only the newest state is needed, and now and then one as a checkpoint."""
        with self._changed:
            if self._waiting:
                self._lighten(self._waiting[-1], replace(self._waiting[-1].batch, aligner=None))
            last = int(batch.results.time[-1])
            self._waiting.append(added := _Waiting(batch, since))
            if batch.saved is not None:
                if self._with_state:
                    self._lighten(self._with_state, replace(self._with_state.batch, saved=None))
                self._with_state = added
                if self.wants_checkpoint(last):
                    self._last_checkpoint, self._with_state = last, None
            self._size += self._waiting[-1].size
            self.rows += len(batch.results)
            while self._size > self._capacity and len(self._waiting) > 1 and self.problem():
                self._lose_oldest()
            self._changed.notify_all()

    def _lighten(self, waiting: _Waiting, batch: Batch) -> None:
        self._size -= waiting.size
        waiting.batch = batch
        self._size += waiting.size

    def publish(self, publication: Publication) -> None:
        """The spool must be empty."""
        with self._changed:
            self._publication = publication
            self._changed.notify_all()

    def wait_until_stored(self, until: int | None, timeout: float) -> bool:
        """Whether the rows up to that time (None: all of them) and any revision have been committed."""

        def stored() -> bool:
            if self._publication or not self._waiting:
                return self._publication is None
            return until is not None and bool(self._waiting[0].batch.results.time[0] > until)

        with self._changed:
            return self._changed.wait_for(stored, timeout)

    def stop(self, last_state: tuple[int, Mapping[str, bytes]] | None = None) -> None:
        """`run` makes one more attempt, and returns. `last_state` is that after the row at a time."""
        with self._changed:
            self._stopping, self._last_state = True, last_state
            self._changed.notify_all()

    def run(self) -> None:
        """New rows go first, and housekeeping fills the time between them."""
        chores: Iterator[None] | None = None
        while True:
            with self._changed:
                if chores is None:
                    self._changed.wait_for(
                        lambda: self._waiting or self._publication or self._stopping, _IDLE
                    )
                stopping, self._busy_since = self._stopping, time.monotonic()
            try:
                self._flush()
                if stopping and self._last_state:
                    self._writer.save_state(*self._last_state)
                if not (stopping or self.untidy):
                    chores = self._tidy(chores or self._writer.tidy())
            except StoreUnavailable as error:
                chores = None
                self._failed(str(error), _RETRY)
            except StoreRefused as error:
                chores = None
                self._refused(error)
            finally:
                self._busy_since = None
            if stopping:
                return

    def _tidy(self, chores: Iterator[None]) -> Iterator[None] | None:
        """One short transaction of it. Rows are whole without it, so a refusal does not hold them up."""
        try:
            return None if next(chores, "done") else chores
        except StoreRefused as error:
            self.untidy = f"rows are not packed or expired until the next start, because {error}"
            log.error("%s", self.untidy)
            return None

    def _flush(self) -> None:
        with self._changed:
            publication, taken = self._publication, list(self._waiting)
            batches = [waiting.batch for waiting in taken]
        was_down = self._error is not None
        if publication:
            self._writer.publish(publication)
            with self._changed:
                self._publication = None
                self._changed.notify_all()
        if batches:
            self._writer.commit(batches)
            with self._changed:
                self._error, self._refusals = None, 0
                # Rows pushed out while this commit was under way have arrived after all.
                self.lost_rows -= sum(len(waiting.batch.results) for waiting in taken if waiting.lost)
                while (
                    self._waiting and self._waiting[0].batch.results.time[0] <= batches[-1].results.time[-1]
                ):
                    self.store_time.observe(time.monotonic() - self._remove_oldest().since)
                self._changed.notify_all()
        else:
            self._writer.probe()
        if was_down:
            log.info(
                "the database is back; rows that waited and are now stored: %d",
                sum(len(batch.results) for batch in batches),
                extra=_SUBJECT,
            )
            self._error, self._refusals = None, 0

    def _refused(self, error: StoreRefused) -> None:
        """After the last attempt the rows are kept for the one that is made as the service stops."""
        self._refusals += 1
        if self._refusals <= len(_RETRIES_IF_REFUSED):
            self._failed(str(error), _RETRIES_IF_REFUSED[self._refusals - 1], news=self._refusals == 1)
        else:
            cure = "It is not tried again until the service stops: mend the cause, and then restart it"
            self._failed(f"{error}. {cure}", None, news=not self._stopping)

    def _failed(self, problem: str, pause_s: float | None, news: bool = False) -> None:
        if news or self._error is None:
            log.error("%s. Estimates go on, and rows wait in memory", problem, extra=_SUBJECT)
        self._error = problem
        with self._changed:
            self._changed.wait_for(lambda: self._stopping, pause_s)

    def _remove_oldest(self) -> _Waiting:
        oldest = self._waiting.popleft()
        self._with_state = None if oldest is self._with_state else self._with_state
        self._size -= oldest.size
        self.rows -= len(oldest.batch.results)
        return oldest

    def _lose_oldest(self) -> None:
        """Its episodes are small and matter most, so the next batch takes them along."""
        self._waiting[0].lost = True
        lost, heir = self._remove_oldest().batch.results, self._waiting[0]
        episodes = {episode.key: episode for episode in (*lost.episodes, *heir.batch.results.episodes)}
        heir.batch = replace(heir.batch, results=replace(heir.batch.results, episodes=(*episodes.values(),)))
        self.lost_rows += len(lost)
        log.error("the spool is full: %d rows are lost so far; see store.spool_mb", self.lost_rows)
