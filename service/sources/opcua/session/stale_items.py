"""Tests of silence. A dead subscription, or one dead item in it, may go on saying that nothing changed."""

import math
from time import monotonic

from asyncua import ua

from service.core.times import SECOND
from service.sources.opcua.reasons import LinkError
from service.sources.opcua.samples import sample_of, status_of
from service.sources.opcua.servers import Server
from service.sources.opcua.session.items import CLOCK, Item, Items
from service.sources.opcua.session.session import Session

_MOST_READ = 200  # in one round; those that have waited longest go first
_REST = 10  # times as long as the round took, so that a slow gateway is mostly left to its own work
_NO_VERDICT = {ua.StatusCodes.BadTimeout, ua.StatusCodes.BadWaitingForInitialData}


class StaleItemCheck:
    def __init__(self, session: Session, server: Server, items: Items) -> None:
        self._session, self._points, self._items = session, server.points, items
        self._last_round = monotonic()
        self._suspects: dict[Item, tuple[float, float]] = {}  # when it was last heard, and when it is due
        self.next_round = self._last_round + session.timeout

    def dead(self, complete: float) -> set[Item]:
        """Those whose value was seen to have moved, and that had not reported it by the time `complete`."""
        if not self._suspects:
            return set()
        watched = {item for tag, item in self._items.watched.items() if tag != CLOCK}
        suspects = {
            item: (heard, due)
            for item, (heard, due) in self._suspects.items()
            if item.heard == heard and item in watched
        }
        dead = {item for item, (_, due) in suspects.items() if due < complete}
        self._suspects = {item: times for item, times in suspects.items() if item not in dead}
        for item in dead:
            fellows = (each for each in watched if each.subscription == item.subscription)
            if not item.reported and all(each.heard < item.checked for each in fellows):
                raise LinkError("the subscription stopped reporting values that change")
        return dead

    async def read_round(self) -> None:
        since, self._last_round = self._last_round, monotonic()
        quiet = {
            item: item.heard
            for tag, item in self._items.watched.items()
            if tag != CLOCK and item.heard < since and item not in self._suspects
        }
        chosen = sorted(quiet, key=lambda item: item.checked)[:_MOST_READ]
        # A device that has reported a failure is not asked again: it may take seconds to fail.
        failing = {item for item in chosen if all(map(math.isnan, item.values.values()))}
        for part, cached in (([each for each in chosen if each not in failing], False), ([*failing], True)):
            try:
                found = await self._session.read([item.node for item in part], cached)
            except ua.UaStatusCodeError:  # a session that is gone fails elsewhere too
                continue
            now = monotonic()
            for item, data in zip(part, found, strict=True):
                item.checked = now
                if self._moved(item, data):
                    allowed = (2 * item.sampling + self._items.silence) / SECOND + self._session.timeout
                    self._suspects[item] = quiet[item], now + allowed
        self.next_round = monotonic() + max(self._session.timeout, _REST * (monotonic() - self._last_round))

    def _moved(self, item: Item, data: ua.DataValue) -> bool:
        if status_of(data) & 0xFFFF0000 in _NO_VERDICT:
            return False
        for tag in item.tags:
            point, reported = self._points[tag], item.values.get(tag, math.nan)
            value = sample_of(tag, data, point.decoder).value
            if math.isnan(value) != math.isnan(reported) or abs(value - reported) > point.deadband:
                return True
        return False
