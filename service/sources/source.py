"""What the live service needs of whatever delivers its readings."""

from dataclasses import dataclass
from typing import Protocol

from service.core.rows import Readings


@dataclass(frozen=True)
class ServerStatus:
    """How the link to one server is doing."""

    name: str
    connected: bool
    reason: str  # in words; "" when all is well
    reconnects: int
    dropped: int  # losses that history could not repair; servers do not give their size, so one per tag
    failed_tags: dict[str, str]  # tag -> why
    clock_offset: int | None  # how far the server's clock is ahead of the host's
    last_data: int | None  # host time of the latest value received
    latency: int = 0  # by how much the pace at which the server publishes may delay a row, beyond the grace
    url: str = ""  # the address in use


class Source(Protocol):
    """Use it from one event loop: `watermark()`, then `drain()`, then close every row up to the watermark."""

    grace: int  # the longest that it waits for a row's late readings

    async def run(self) -> None:
        """Until cancelled."""

    def watermark(self) -> int | None:
        """Every reading up to this plant time has arrived, or is known to be lost."""

    def drain(self) -> Readings:
        """All that arrived since the last call."""

    def now(self) -> int | None:
        """Plant time."""

    def status(self) -> tuple[ServerStatus, ...]: ...
