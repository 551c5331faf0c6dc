"""One server, for as long as the service runs: connect, follow, fill what was missed, and connect again."""

import asyncio
import logging
import random
import time
from collections.abc import Callable

from service.errors import UserError
from service.sources.opcua.backfill import Gap, backfill
from service.sources.opcua.health import Health
from service.sources.opcua.history import keeps_history
from service.sources.opcua.host_clock import HostClock
from service.sources.opcua.items import CLOCK, Items
from service.sources.opcua.ledger import Ledger
from service.sources.opcua.reasons import LinkError, explain
from service.sources.opcua.samples import Sample
from service.sources.opcua.security import Credentials
from service.sources.opcua.server_clock import ServerClock
from service.sources.opcua.servers import Server
from service.sources.opcua.session import Session, connect
from service.sources.opcua.subscription import Subscription
from service.sources.rows import Flag

log = logging.getLogger(__name__)

MOST_WAITING = 1_000_000  # readings; beyond this the server is left to queue them
_FIRST_DELAY, _LONGEST_DELAY = 0.25, 10.0  # seconds between attempts
_POLL_SECONDS = 0.02


class Feed:
    def __init__(self, server: Server, resume_from: int | None, closed: Callable[[], int | None]) -> None:
        """`closed` tells up to when readings have been taken and made into rows."""
        self.server, self._closed = server, closed
        self._credentials = Credentials.load(server.settings, server.folder, server.table)
        self._addresses = {tag: point.address for tag, point in server.points.items()}
        self._clock: HostClock | ServerClock | None = None
        self.ledger = Ledger(server.points, resume_from)
        self.health = Health(server)
        self.has_history: bool | None = None if server.settings.backfill else False
        self.live = False  # the session has a place in plant time
        self.given_up = False  # rows close without this server

    async def run(self) -> None:
        delay = _FIRST_DELAY
        while True:
            began = time.monotonic()
            try:
                async with connect(self._credentials) as session:
                    try:
                        await self._follow(session)
                    except Exception as error:
                        self._part(error)  # at once: closing a dead session takes a while
            except Exception as error:
                self._part(error)
            delay = _FIRST_DELAY if time.monotonic() - began > 3 * _LONGEST_DELAY else delay
            if self._clock is not None and self._clock.settled is not None:
                delay = _FIRST_DELAY
            self._clock = None
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            delay = min(2 * delay, _LONGEST_DELAY)

    def give_up(self) -> None:
        """Stop holding rows back for this server. Its values are missing from when it was last heard."""
        self.given_up = True
        if self.ledger.seen is not None:
            self.ledger.lose(self.server.points, self.ledger.seen)
            self.ledger.advance(self.ledger.seen)

    def _part(self, error: Exception) -> None:
        if not isinstance(error, OSError | LinkError | UserError):
            log.debug("%s: the session ended", self.server.table, exc_info=error)
        if self.live and self._clock is not None and self._clock.now == self.ledger.seen:
            self.ledger.advance(self._clock.parting)
        self.health.down(explain(error))
        self.live = False

    async def _follow(self, session: Session) -> None:
        items = Items(session, self.server, self._addresses)
        await items.watch_missing()
        self.health.failing(items.failed)
        nodes = [item.node for tag, item in items.watched.items() if tag != CLOCK]
        if not nodes:  # a server that is still starting; what it stores meanwhile can yet be fetched
            raise LinkError(f"none of the tags can be read: {next(iter(items.failed.values()))}")
        self.has_history = self.server.settings.backfill and any(await keeps_history(session, nodes))
        clock = (
            ServerClock(self.server, self.ledger.complete)
            if self.server.own_clock
            else HostClock(self.server)
        )
        self._clock = clock
        subscription = Subscription(session, items)
        delivery = await subscription.first()
        self.health.up()
        while True:
            samples = clock.place(delivery)
            self.health.heard(delivery, clock.misstamped)
            self.health.timed(clock.now, self.ledger.complete)
            if clock.start is not None:
                await self._hand_over(session, items, clock, clock.start, samples)
                self.ledger.advance(clock.settled, clock.now)
            await subscription.look_after()
            self.health.failing(items.failed)
            while self.ledger.waiting > MOST_WAITING:
                await asyncio.sleep(_POLL_SECONDS)
            delivery = await subscription.next()

    async def _hand_over(
        self,
        session: Session,
        items: Items,
        clock: HostClock | ServerClock,
        start: int,
        samples: list[Sample],
    ) -> None:
        joining, self.live = not self.live, True
        if self.given_up:
            self.given_up = False
            self.ledger.advance(self._closed())
        complete = self.ledger.complete
        resumed = {sample.tag: sample for sample in reversed(samples) if joining or sample.after_loss}
        if joining:
            silent = self.server.points.keys() - resumed.keys()
            if complete is not None and start > complete:
                self.ledger.lose(silent, self.ledger.seen or complete)
            self.ledger.lose(silent & items.failed.keys(), start - 1, Flag.BAD)
        if complete is not None and resumed and (start > complete or not joining):
            usable = resumed.keys() - clock.misstamped if self.server.settings.backfill else ()
            nodes = {tag: items.watched[tag].node for tag in usable}
            gap = Gap(complete, resumed, nodes, clock.shift, hand_over=joining)
            self.health.backfilling = joining and bool(self.has_history)
            self.health.dropped += len(await backfill(session, self.server, self.ledger, gap, self._taken))
            self.health.backfilling = False
        since = start - self.server.period if complete is None else complete
        self.ledger.add([sample for sample in samples if self._is_news(sample, since, clock.shift)])

    def _is_news(self, sample: Sample, since: int, shift: int) -> bool:
        point = self.server.points[sample.tag]
        if not (sample.initial or sample.after_loss):
            return not (point.sampled and sample.time <= since and self.health.behind)
        if point.sampled:  # an old result is not measured again by being read again
            return (
                sample.stamp is not None and sample.stamp - shift > since and not self.ledger.repeats(sample)
            )
        return (
            not self.ledger.repeats(sample)
            or sample.time - (self.ledger.last_time(sample.tag) or 0) > point.max_age
        )

    async def _taken(self) -> None:
        while self.ledger.waiting or (self._closed() or 0) < (self.ledger.complete or 0):
            await asyncio.sleep(_POLL_SECONDS)
