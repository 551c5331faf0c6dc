"""How the link to one server is doing."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ServerStatus:
    name: str
    connected: bool
    reason: str  # in words; "" when all is well
    reconnects: int
    dropped: int  # samples known to be lost; a loss of unknown size counts as one for each tag
    failed_tags: dict[str, str]  # tag -> why
    clock_offset: int | None  # how far the server's clock is ahead of the host's
    last_data: int | None  # host time of the latest value received
