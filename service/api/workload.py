"""Requests that use the database or compute. Only so many are taken, and they are worked on in turns."""

import asyncio
import re
from collections import Counter
from urllib.parse import parse_qsl

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api import limits

# More threads than this would starve the estimates of Python's lock, and the reviser of connections.
_TURNS = 2
_COSTLY = re.compile(
    r"/api/v1/(history|table|export|revisions|samples|actions|demo/truth"
    r"|stages/.*/(forecast|track-record))",
    re.DOTALL,
)


def is_costly(scope: Scope) -> bool:
    """The list of open faults comes from memory, so that alarms are seen whatever else is asked for."""
    if scope["path"] == "/api/v1/faults":
        asked = dict(parse_qsl(scope["query_string"].decode("latin-1")))
        return asked.get("open") != "true" or not asked.keys().isdisjoint(("sensor", "start", "end"))
    return _COSTLY.fullmatch(scope["path"]) is not None


class Workload:
    def __init__(self) -> None:
        self._under_way = Counter[str]()  # by client
        self._turns = asyncio.Semaphore(_TURNS)

    def admits(self, client: str) -> bool:
        """A client's first request is always taken, however busy others keep the service."""
        own = self._under_way[client]
        return not own or (
            own < limits.COSTLY_REQUESTS_PER_CLIENT and self._under_way.total() < limits.COSTLY_REQUESTS
        )

    async def serve(
        self, client: str, app: ASGIApp, scope: Scope, receive: Receive, send: Send, in_turns: bool
    ) -> None:
        """An entry takes no turn: it mostly waits, and must not have to do so behind downloads."""
        self._under_way[client] += 1
        try:
            await (self._in_turns(app, scope, receive, send) if in_turns else app(scope, receive, send))
        finally:
            self._under_way -= Counter([client])

    async def _in_turns(self, app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        """The turn is given up while a part of the answer is sent, so a slow reader holds up nobody."""
        holds: bool = await self._turns.acquire()

        async def send_between_turns(message: Message) -> None:
            nonlocal holds
            if message["type"] != "http.response.body":
                return await send(message)
            if holds:
                holds = False
                self._turns.release()
            await send(message)
            if message.get("more_body"):
                holds = await self._turns.acquire()
            return None

        try:
            await app(scope, receive, send_between_turns)
        finally:
            if holds:
                self._turns.release()
