"""Tests of silence. A dead subscription, or one dead item in it, may go on saying that nothing changed."""

import math
import time

from service.sources.opcua.reasons import LinkError
from service.sources.opcua.samples import sample_of
from service.sources.opcua.session.items import CLOCK, Item, Items
from service.sources.opcua.session.session import Session

_MOST_READ = 200  # in one round; those that have waited longest go first


class StaleItemCheck:
    def __init__(self, session: Session, items: Items) -> None:
        self._session, self._items = session, items
        self._last_round = time.monotonic()
        self._suspects: dict[int, Item] = {}

    async def stale_tags(self) -> set[int]:
        """Those whose value had moved a round ago, and that have still not reported it."""
        since, now = self._last_round, time.monotonic()
        if now - since < self._session.timeout:
            return set()
        self._last_round = now
        watched = {tag: item for tag, item in self._items.watched.items() if tag != CLOCK}
        quiet = {tag: item for tag, item in watched.items() if item.heard < since}
        dead = {tag for tag, item in self._suspects.items() if quiet.get(tag) is item}
        for subscription in {watched[tag].subscription for tag in dead if not watched[tag].reported}:
            if all(tag in quiet for tag, item in watched.items() if item.subscription == subscription):
                raise LinkError("the subscription stopped reporting values that change")
        chosen = sorted(quiet.keys() - dead, key=lambda tag: quiet[tag].checked)[:_MOST_READ]
        self._suspects = {}
        for tag, data in zip(
            chosen, await self._session.read([quiet[tag].node for tag in chosen]), strict=True
        ):
            item, value = quiet[tag], sample_of(tag, data).value
            item.checked = now
            if value != item.value and not (math.isnan(value) and math.isnan(item.value)):
                self._suspects[tag] = item
        return dead
