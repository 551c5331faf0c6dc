"""The service's own state."""

from service.api.schemas.base import Form, Time
from service.live.status import Phase


class Liveness(Form):
    alive: bool


class Readiness(Form):
    ready: bool
    phase: Phase
    problems: list[str]
    """Why it is not ready."""
    restarts: dict[str, int]
    """How often each part that failed has been started again."""


class Server(Form):
    url: str
    """The address in use."""
    connected: bool
    reason: str
    reconnects: int
    dropped: int
    failed_tags: dict[str, str]
    """Why each cannot be read."""


class Status(Readiness):
    warnings: list[str]
    time: Time | None
    """The plant's clock."""
    servers: dict[str, Server]
