"""The plant's servers as one source of readings, and the time up to which rows may close."""

import asyncio
import logging
import time

from service.core import times
from service.core.rows import Readings
from service.plant.plant import Plant
from service.sources.opcua.buffer import latest
from service.sources.opcua.connection import ServerConnection
from service.sources.opcua.servers import require_servers
from service.sources.source import ServerStatus

log = logging.getLogger(__name__)


class Link:
    """A `Source`."""

    def __init__(self, plant: Plant, resume_from: int | None) -> None:
        """`resume_from` is the time of the last stored row. What came after it is fetched from history."""
        self._offered = self._closed = resume_from
        self._feeds = [
            ServerConnection(server, resume_from, lambda: self._closed) for server in require_servers(plant)
        ]
        self.grace = max(feed.server.grace for feed in self._feeds)
        self._own_clock = self._feeds[0].server.own_clock
        self._blocking_since: dict[ServerConnection, float] = {}
        for name, why in plant.unreachable_tags().items():
            log.warning("tag %s will stay missing: %s", name, why)

    async def run(self) -> None:
        """Supervise every server until cancelled, then close the sessions."""
        async with asyncio.TaskGroup() as tasks:
            for feed in self._feeds:
                tasks.create_task(feed.run())

    def watermark(self) -> int | None:
        """Every reading up to this plant time has arrived, or is known to be lost."""
        for feed in self._feeds:
            if self._waited_enough(feed):
                feed.give_up()
        limits = [feed.buffer.complete for feed in self._feeds if not feed.given_up]
        if not limits:
            limits = [self._time_without_servers()]
        if None not in limits:
            self._offered = latest(self._offered, min(limit for limit in limits if limit is not None))
        return self._offered

    def drain(self) -> Readings:
        """All that arrived since the last call."""
        self._closed = self._offered
        parts = [part for feed in self._feeds for part in feed.buffer.drain()]
        return Readings.join(parts) if parts else Readings.of()

    def now(self) -> int | None:
        """Plant time. A server's clock stands still while the server is out of reach."""
        return latest(*(feed.buffer.seen for feed in self._feeds)) if self._own_clock else times.now()

    def status(self) -> tuple[ServerStatus, ...]:
        return tuple(feed.health.status() for feed in self._feeds)

    def _waited_enough(self, feed: ServerConnection) -> bool:
        """A server that may have history is waited for without end, unless another's readings pile up."""
        if feed.live or feed.given_up:
            self._blocking_since.pop(feed, None)
            return False
        if feed.has_history is False and not feed.health.connected and feed.buffer.seen is not None:
            return feed.health.tried
        if not any(other.live for other in self._feeds):
            self._blocking_since.pop(feed, None)
            return False
        settings = feed.server.settings
        # Before the first row there is nothing to fetch, only a slower connection to wait for.
        patience = min(settings.max_wait, settings.timeout) if self._offered is None else settings.max_wait
        return (
            time.monotonic() - self._blocking_since.setdefault(feed, time.monotonic())
            >= patience / times.SECOND
        )

    def _time_without_servers(self) -> int | None:
        if self._own_clock:
            return self.now()
        return times.now() - self.grace
