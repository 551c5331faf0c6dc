"""How the link to one server is doing, as the service shows it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ServerStatus:
    name: str
    connected: bool
    reason: str  # in words; "" when all is well
    reconnects: int
    dropped: int  # losses that history could not repair; servers do not give their size, so one per tag
    failed_tags: dict[str, str]  # tag -> why
    clock_offset: int | None  # how far the server's clock is ahead of the host's
    last_data: int | None  # host time of the latest value received
