"""One server or redundant set, for as long as the service runs: connect, follow, and connect again."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from typing import NoReturn

from service.core import times
from service.sources.opcua.buffer import ReadingBuffer
from service.sources.opcua.clock.host import ClockSteps, HostClock
from service.sources.opcua.clock.server import ServerClock
from service.sources.opcua.health import Health
from service.sources.opcua.history.gap_repair import POLL_SECONDS, GapRepair
from service.sources.opcua.history.raw import keeps_history
from service.sources.opcua.reasons import LinkError, explain
from service.sources.opcua.redundancy import Member, RedundantSet, Unfit
from service.sources.opcua.retry import Backoff
from service.sources.opcua.samples import Sample
from service.sources.opcua.servers import Server
from service.sources.opcua.session.addresses import Addresses
from service.sources.opcua.session.items import CLOCK, Items
from service.sources.opcua.session.security import Credentials
from service.sources.opcua.session.session import Session, connect, raise_if_cancelled
from service.sources.opcua.session.subscription import Subscription

log = logging.getLogger(__name__)

MOST_WAITING = 1_000_000  # readings; beyond this the server is left to queue them
_BACKFILL_ATTEMPTS = 5  # that get nowhere, before rows go on without the history


class ServerConnection:
    def __init__(self, server: Server, resume_from: int | None, closed: Callable[[], int | None]) -> None:
        """`closed` tells up to when readings have been taken and made into rows."""
        self.server, self._closed = server, closed
        self._credentials = Credentials.load(server.settings, server.folder, server.table)
        self._servers = RedundantSet(self._credentials)
        self._addresses = Addresses(server)
        self._joined: Member | None = None  # the last to have delivered
        self._unfit_from: dict[Member, int] = {}  # within the present gap
        self._misstamped: set[int] = set()  # tags whose timestamps, and so whose history, are not believed
        self._parting: int | None = None
        self._steps = ClockSteps(server.period)
        self._failed_backfills: dict[int | None, int] = {}  # by the time at which they were stuck
        self.buffer = ReadingBuffer(server.points, resume_from)
        self.health = Health(server)
        self.live = False  # the session has a place in plant time
        self.given_up = False  # rows close without this server

    @property
    def may_have_history(self) -> bool:
        """Whether the present gap may yet be filled, and so is worth waiting for."""
        members, seen = self._servers.members, self.buffer.seen or 0
        untried = all(member.has_history is None for member in members)
        return self.server.settings.backfill and any(
            member.has_history or (member.has_history is None and (untried or member.level is not None))
            for member in members
            if self._unfit_from.get(member, seen + 1) > seen
        )

    async def run(self) -> None:
        backoff = Backoff()
        self.live, self._parting = False, None  # it may have been cancelled before, and have a gap to fill
        try:
            while True:
                try:
                    member = await self._servers.choose()
                except LinkError as error:
                    await backoff.wait(self._part(None, error), math.inf)  # the standbys keep their own pace
                    continue
                ending, lasted = await self._session(member)
                raise_if_cancelled()
                self._servers.ended(member, ending, lasted)
                await backoff.wait(ending, lasted)
        finally:
            await self._servers.close()

    def give_up(self) -> None:
        """Stop holding rows back for this server. Its values are missing from when it was last heard."""
        self.given_up = True
        if self.buffer.seen is not None:
            self.buffer.lose(self.server.points, self.buffer.seen)
            self.buffer.advance(self.buffer.seen)

    async def _session(self, member: Member) -> tuple[Exception, float]:
        """What ended it, and for how many seconds it was open."""
        try:
            async with connect(self._credentials, member.url, member.quirks) as session:
                opened = time.monotonic()
                items = Items(session, self.server, self._addresses)
                subscription = Subscription(session, self.server, items)
                try:
                    await self._watch(member, session, items)
                    await self._follow(member, session, items, subscription)
                except Exception as error:  # told at once, since closing a dead session takes a while
                    return self._part(member, error), time.monotonic() - opened
                finally:
                    await subscription.upkeep.stop()
        except Exception as error:
            return self._part(member, error), 0

    def _part(self, member: Member | None, error: Exception) -> Exception:
        log.debug("%s: the session ended", self.server.table, exc_info=error)
        self.buffer.advance(self._parting)
        if member and isinstance(error, Unfit) and not error.stopping and self.buffer.seen is not None:
            since = self.buffer.seen if self.live or self.server.own_clock else times.now()
            self._unfit_from.setdefault(member, since)
        self.health.down(member.url if member else None, explain(error))
        self.live, self._parting = False, None
        return error

    async def _watch(self, member: Member, session: Session, items: Items) -> None:
        self._servers.judge(session.condition)
        await items.watch_missing()
        self.health.failing(items.failed)
        nodes = list(dict.fromkeys(item.node for tag, item in items.watched.items() if tag != CLOCK))
        if not nodes:  # a server that is still starting; what it stores meanwhile can yet be fetched
            raise LinkError(f"none of the tags can be read: {next(iter(items.failed.values()))}")
        member.has_history = self.server.settings.backfill and any(await keeps_history(session, nodes))

    async def _follow(
        self, member: Member, session: Session, items: Items, subscription: Subscription
    ) -> NoReturn:
        buffer, health = self.buffer, self.health
        clock = (
            ServerClock(self.server, self._misstamped, buffer.watermark)
            if self.server.own_clock
            else HostClock(self.server, self._misstamped)
        )
        repair = GapRepair(session, self.server, items, buffer, self._closed)
        delivery = await subscription.first()
        self._servers.judge(session.condition)
        health.up(member.url)
        while True:
            samples = clock.place(delivery)
            health.heard(delivery, self._misstamped)
            health.timed(clock.now, buffer.watermark)
            health.weak(session.condition.weakness, self._servers.standby_trouble())
            health.latency = items.silence
            if clock.start is not None and clock.now is not None:
                if not self.live:
                    await self._join(member, repair, samples, clock.start, clock.shift)
                else:
                    spoilt = self._steps.spoil(buffer.watermark or clock.now, clock.now, clock.shift)
                    usable = self._with_history() if member.has_history and not spoilt else set()
                    health.dropped += await repair.take(samples, clock.now, clock.shift, usable)
                buffer.advance(clock.settled, clock.now)
                if buffer.watermark == clock.settled:
                    self._steps.note(clock.now, clock.shift)
                # A simulator's tick vouches for what shares its subscription, even if nothing follows it.
                self._parting = clock.last_tick if len(items.subscriptions) == 1 else None
            subscription.upkeep.step(delivery.steady)
            health.failing(items.failed)
            while buffer.waiting > MOST_WAITING:
                await asyncio.sleep(POLL_SECONDS)
            delivery = await subscription.next()
            self._servers.judge(session.condition)

    async def _join(
        self, member: Member, repair: GapRepair, samples: list[Sample], start: int, shift: int
    ) -> None:
        if self.given_up:
            self.buffer.advance(self._closed())
        if member is not self._joined:  # its clock may differ from the other's without having been set
            self._joined, self._steps = member, ClockSteps(self.server.period)
        self.live, self.given_up = True, False
        stuck_at = self.buffer.watermark
        attempts = self._failed_backfills.get(stuck_at, 0)
        self._failed_backfills = {stuck_at: attempts + 1}
        # History is tried even where no node announces it, because some servers do not.
        usable = self._with_history() if attempts < _BACKFILL_ATTEMPTS else set()
        if self._steps.spoil(stuck_at or start, start, shift):
            usable = set()
            if member.has_history:
                log.warning("%s: a clock was set, so its history is not used for this gap", self.server.table)
        self.health.backfilling = bool(member.has_history)
        self.health.dropped += await repair.join(samples, start, shift, usable, self._unfit_from.get(member))
        self.health.backfilling, self._failed_backfills, self._unfit_from = False, {}, {}

    def _with_history(self) -> set[int]:
        return self.server.points.keys() - self._misstamped if self.server.settings.backfill else set()
