"""Trying failed tags again and testing silent ones, beside the publishing loop.

Either may have to wait for a slow device, which must not hold up the tags of the others.
"""

import asyncio
import contextlib
from time import monotonic

from service.sources.opcua.servers import Server
from service.sources.opcua.session.items import Item, Items
from service.sources.opcua.session.session import Session
from service.sources.opcua.session.stale_items import StaleItemCheck

_LONGEST_RETRY_SECONDS = 30


class Upkeep:
    def __init__(self, session: Session, server: Server, items: Items) -> None:
        self._items = items
        self._stale_items = StaleItemCheck(session, server, items)
        self._retry_delay = 1.0
        self._retry_at = monotonic() + self._retry_delay
        self._task: asyncio.Task[None] | None = None
        self.gone: set[Item] = set()  # the server says that their nodes are no more
        self.revived: set[int] = set()  # tags that had stopped, and have yet to report again

    def step(self, complete: float) -> None:
        """Between deliveries. All that was queued at the monotonic time `complete` has been taken."""
        if self._task is not None:
            if not self._task.done():
                return
            self._task.result()
            self._task = None
        items, dead = self._items, self._stale_items.dead(complete)
        if dead or (
            monotonic() >= self._retry_at and (self.gone or items.failed.keys() - items.watched.keys())
        ):
            self._task = asyncio.create_task(self._watch_anew(dead))
        elif monotonic() >= self._stale_items.next_round:
            self._task = asyncio.create_task(self._stale_items.read_round())

    async def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)

    async def _watch_anew(self, dead: set[Item]) -> None:
        began, gone, self.gone = monotonic(), self.gone, set()
        tags = {tag for item in dead for tag in item.tags}
        self._items.failed |= dict.fromkeys(tags, "the server stopped reporting it")
        with contextlib.suppress(TimeoutError):
            await self._items.drop(dead | gone)
        self.revived |= tags
        await self._items.watch_missing()
        self._retry_delay = min(1.5 * self._retry_delay, _LONGEST_RETRY_SECONDS)
        self._retry_at = monotonic() + max(self._retry_delay, 2 * (monotonic() - began))
