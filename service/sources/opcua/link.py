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
        self._connections = [
            ServerConnection(server, resume_from, lambda: self._closed) for server in require_servers(plant)
        ]
        self.grace = max(connection.server.grace for connection in self._connections)
        self._own_clock = self._connections[0].server.own_clock
        self._blocking_since: dict[ServerConnection, float] = {}
        for name, why in plant.unreachable_tags().items():
            log.warning("tag %s will stay missing: %s", name, why)

    async def run(self) -> None:
        """Supervise every server until cancelled, then close the sessions."""
        async with asyncio.TaskGroup() as tasks:
            for connection in self._connections:
                tasks.create_task(connection.run())

    def watermark(self) -> int | None:
        """Every reading up to this plant time has arrived, or is known to be lost."""
        for connection in self._connections:
            if self._waited_enough(connection):
                connection.give_up()
        limits = [connection.buffer.watermark for connection in self._connections if not connection.given_up]
        if not limits:
            limits = [self._time_without_servers()]
        if None not in limits:
            self._offered = latest(self._offered, min(limit for limit in limits if limit is not None))
        return self._offered

    def drain(self) -> Readings:
        """All that arrived since the last call."""
        self._closed = self._offered
        parts = [part for connection in self._connections for part in connection.buffer.drain()]
        return Readings.join(parts) if parts else Readings.of()

    def now(self) -> int | None:
        """Plant time. A server's clock stands still while the server is out of reach."""
        return (
            latest(*(connection.buffer.seen for connection in self._connections))
            if self._own_clock
            else times.now()
        )

    def status(self) -> tuple[ServerStatus, ...]:
        return tuple(connection.health.status() for connection in self._connections)

    def _waited_enough(self, connection: ServerConnection) -> bool:
        """A server that may have history is waited for without end, unless another's readings pile up."""
        if connection.live or connection.given_up:
            self._blocking_since.pop(connection, None)
            return False
        if (
            not connection.may_have_history
            and not connection.health.connected
            and connection.buffer.seen is not None
        ):
            return connection.health.tried
        if not any(other.live for other in self._connections):
            self._blocking_since.pop(connection, None)
            return False
        settings = connection.server.settings
        # Before the first row there is nothing to fetch, only a slower connection to wait for.
        timeout = min(settings.max_wait, settings.timeout) if self._offered is None else settings.max_wait
        return (
            time.monotonic() - self._blocking_since.setdefault(connection, time.monotonic())
            >= timeout / times.SECOND
        )

    def _time_without_servers(self) -> int | None:
        if self._own_clock:
            return self.now()
        return times.now() - self.grace
