"""One server, for as long as the service runs: connect, follow, and connect again."""

import asyncio
import logging
import random
import time
from collections.abc import Callable
from typing import NoReturn

from asyncua import ua

from service.sources.opcua.buffer import ReadingBuffer
from service.sources.opcua.clock.host import ClockSteps, HostClock
from service.sources.opcua.clock.server import ServerClock
from service.sources.opcua.health import Health
from service.sources.opcua.history.gap_repair import POLL_SECONDS, GapRepair
from service.sources.opcua.history.raw import keeps_history
from service.sources.opcua.reasons import LinkError, Refused, explain
from service.sources.opcua.samples import Sample
from service.sources.opcua.servers import Server
from service.sources.opcua.session.items import CLOCK, Items
from service.sources.opcua.session.security import Credentials
from service.sources.opcua.session.session import Session, connect
from service.sources.opcua.session.subscription import Subscription

log = logging.getLogger(__name__)

MOST_WAITING = 1_000_000  # readings; beyond this the server is left to queue them
_BACKFILL_ATTEMPTS = 5  # that get nowhere, before rows go on without the history

# Seconds between attempts. A server that refuses us is asked seldom, so as not to fill its audit log.
_FIRST_DELAY, _LONGEST_DELAY, _LONGEST_AFTER_REFUSAL = 0.25, 5.0, 30.0
_SOUND_SECONDS = 1  # a session that lasted this long starts the delays afresh


class ServerConnection:
    def __init__(self, server: Server, resume_from: int | None, closed: Callable[[], int | None]) -> None:
        """`closed` tells up to when readings have been taken and made into rows."""
        self.server, self._closed = server, closed
        self._credentials = Credentials.load(server.settings, server.folder, server.table)
        self._addresses = {tag: point.address for tag, point in server.points.items()}
        self._misstamped: set[int] = set()  # tags whose timestamps, and so whose history, are not believed
        self._parting: int | None = None
        self._steps = ClockSteps(server.period)
        self._failed_backfills: dict[int | None, int] = {}  # by the time at which they were stuck
        self.buffer = ReadingBuffer(server.points, resume_from)
        self.health = Health(server)
        self.has_history: bool | None = None if server.settings.backfill else False
        self.live = False  # the session has a place in plant time
        self.given_up = False  # rows close without this server

    async def run(self) -> None:
        delay = _FIRST_DELAY
        while True:
            error, lasted = await self._session()
            # The library connects through Python 3.11's wait_for, where an error can hide a cancellation.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError
            if lasted > _SOUND_SECONDS:
                delay = _FIRST_DELAY
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            delay = min(
                2 * delay,
                _LONGEST_AFTER_REFUSAL if isinstance(error, ua.UaError | Refused) else _LONGEST_DELAY,
            )

    def give_up(self) -> None:
        """Stop holding rows back for this server. Its values are missing from when it was last heard."""
        self.given_up = True
        if self.buffer.seen is not None:
            self.buffer.lose(self.server.points, self.buffer.seen)
            self.buffer.advance(self.buffer.seen)

    async def _session(self) -> tuple[Exception, float]:
        """What ended it, and for how many seconds it was open."""
        try:
            async with connect(self._credentials) as session:
                opened = time.monotonic()
                try:
                    await self._follow(session)
                except Exception as error:  # told at once, since closing a dead session takes a while
                    return self._part(error), time.monotonic() - opened
        except Exception as error:
            return self._part(error), 0

    def _part(self, error: Exception) -> Exception:
        log.debug("%s: the session ended", self.server.table, exc_info=error)
        self.buffer.advance(self._parting)
        self.health.down(explain(error))
        self.live, self._parting = False, None
        return error

    async def _follow(self, session: Session) -> NoReturn:
        items, buffer, health = await self._watch(session), self.buffer, self.health
        clock = (
            ServerClock(self.server, self._misstamped, buffer.watermark)
            if self.server.own_clock
            else HostClock(self.server, self._misstamped)
        )
        subscription = Subscription(session, self.server, items)
        repair = GapRepair(session, self.server, items, buffer, self._closed)
        delivery = await subscription.first()
        health.up()
        while True:
            samples = clock.place(delivery)
            health.heard(delivery, self._misstamped)
            health.timed(clock.now, buffer.watermark)
            if clock.start is not None and clock.now is not None:
                if not self.live:
                    await self._join(repair, samples, clock.start, clock.shift)
                else:
                    spoilt = self._steps.spoil(buffer.watermark or clock.now, clock.now, clock.shift)
                    usable = self._with_history() if self.has_history and not spoilt else set()
                    health.dropped += await repair.take(samples, clock.now, clock.shift, usable)
                buffer.advance(clock.settled, clock.now)
                if buffer.watermark == clock.settled:
                    self._steps.note(clock.now, clock.shift)
                # A simulator's tick vouches for what shares its subscription, even if nothing follows it.
                self._parting = clock.last_tick if len(items.subscriptions) == 1 else None
            await subscription.look_after()
            health.failing(items.failed)
            while buffer.waiting > MOST_WAITING:
                await asyncio.sleep(POLL_SECONDS)
            delivery = await subscription.next()

    async def _watch(self, session: Session) -> Items:
        items = Items(session, self.server, self._addresses)
        await items.watch_missing()
        self.health.failing(items.failed)
        nodes = [item.node for tag, item in items.watched.items() if tag != CLOCK]
        if not nodes:  # a server that is still starting; what it stores meanwhile can yet be fetched
            raise LinkError(f"none of the tags can be read: {next(iter(items.failed.values()))}")
        self.has_history = self.server.settings.backfill and any(await keeps_history(session, nodes))
        return items

    async def _join(self, repair: GapRepair, samples: list[Sample], start: int, shift: int) -> None:
        if self.given_up:
            self.buffer.advance(self._closed())
        self.live, self.given_up = True, False
        stuck_at = self.buffer.watermark
        attempts = self._failed_backfills.get(stuck_at, 0)
        self._failed_backfills = {stuck_at: attempts + 1}
        # History is tried even where no node announces it, because some servers do not.
        usable = self._with_history() if attempts < _BACKFILL_ATTEMPTS else set()
        if self._steps.spoil(stuck_at or start, start, shift):
            usable = set()
            if self.has_history:
                log.warning("%s: a clock was set, so its history is not used for this gap", self.server.table)
        self.health.backfilling = bool(self.has_history)
        self.health.dropped += await repair.join(samples, start, shift, usable)
        self.health.backfilling, self._failed_backfills = False, {}

    def _with_history(self) -> set[int]:
        return self.server.points.keys() - self._misstamped if self.server.settings.backfill else set()
