"""The tags that a session watches. Each node succeeds, fails and is tried again by itself."""

import contextlib
import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from asyncua import ua

from service.core.times import HOUR, MINUTE, SECOND, spoken
from service.sources.opcua.reasons import LinkError, status_words
from service.sources.opcua.servers import Server
from service.sources.opcua.session.addresses import Addresses
from service.sources.opcua.session.session import Session

log = logging.getLogger(__name__)

CLOCK = -1  # stands among the tags for the server's CurrentTime
_LIFETIME = MINUTE  # of a subscription that is not asked, as during a backfill
_QUEUED_IN_ALL = 500_000
_FULL = ua.StatusCodes.BadTooManyMonitoredItems
_NO_FILTER = {
    ua.StatusCodes.BadFilterNotAllowed,
    ua.StatusCodes.BadMonitoredItemFilterInvalid,
    ua.StatusCodes.BadMonitoredItemFilterUnsupported,
}


@dataclass(eq=False)
class Item:
    """A monitored item. The elements of an array, or the bits of a word, share one."""

    node: ua.NodeId
    tags: list[int]
    sampling: int  # as asked for, and then as the server revised it; so too the queue
    queue: int
    filtered: bool = True  # a steady value that is measured again is reported again, and does not go stale
    handle: int = 0
    subscription: int = 0
    id: int = 0
    reported: bool = False
    values: dict[int, float] = field(default_factory=dict)  # the last ones reported, by tag
    heard: float = 0  # when, on the monotonic clock
    checked: float = 0


@dataclass(frozen=True)
class Pace:
    """A subscription's, as the server revised it."""

    publishing: int
    keep_alive: int


class Items:
    def __init__(self, session: Session, server: Server, addresses: Addresses) -> None:
        self._session, self._server, self._addresses = session, server, addresses
        self._namespaces: list[str] = []
        self._handles = count(1)  # never used twice, so that a late report of a dropped item is known for one
        self._by_handle: dict[int, Item] = {}
        self._revision_logged = False
        self.watched: dict[int, Item] = {}  # by tag
        self.failed: dict[int, str] = {}
        self.subscriptions: dict[int, Pace] = {}
        self.slowest_sampling = 0

    @property
    def silence(self) -> int:
        """For how long a subscription may rightly not answer."""
        return max(pace.publishing + pace.keep_alive for pace in self.subscriptions.values())

    def reporting(self, handle: int) -> Item | None:
        """The item of a notification, which may overtake the answer that it has been created."""
        item = self._by_handle.get(handle)
        if item is not None and item.tags[0] not in self.watched:
            self.watched.update(dict.fromkeys(item.tags, item))
        return item

    async def watch_missing(self) -> None:
        """Subscribe to every tag that is not yet watched."""
        namespaces = await self._session.namespaces()
        if namespaces[: len(self._namespaces)] != self._namespaces:
            raise LinkError("the server renumbered its namespaces")
        self._namespaces = namespaces
        missing = [tag for tag in self._server.points if tag not in self.watched]
        nodes, failed = await self._addresses.resolve(self._session, namespaces, missing)
        self.failed |= failed
        tags_of: dict[ua.NodeId, list[int]] = {}
        if self._server.own_clock and not self.subscriptions:
            tags_of[ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)] = [CLOCK]
        for tag, node in nodes.items():
            tags_of.setdefault(node, []).append(tag)
        refused = await self._watch([self._item(node, tags) for node, tags in tags_of.items()])
        self.failed |= {tag: status_words(code) for item, code in refused.items() for tag in item.tags}
        self.failed.pop(CLOCK, None)
        for tag in nodes.keys() & self.watched.keys():
            self._addresses.confirm(tag, nodes[tag], namespaces)

    async def drop(self, items: Iterable[Item]) -> None:
        """Stop watching these, so that they are looked for afresh."""
        for item in items:
            if item.handle in self._by_handle:
                self._forget(item)
                parameters = ua.DeleteMonitoredItemsParameters(item.subscription, [item.id])
                await self._session.ask_device(ua.DeleteMonitoredItemsRequest(Parameters=parameters))

    def _forget(self, item: Item) -> None:
        self._by_handle.pop(item.handle, None)
        for tag in item.tags:
            self.watched.pop(tag, None)

    def _item(self, node: ua.NodeId, tags: list[int]) -> Item:
        points = self._server.points
        sampling = self._server.sampling_of(any(points[tag].average for tag in tags if tag != CLOCK))
        queue = min(_LIFETIME // max(sampling, 1), 10_000, _QUEUED_IN_ALL // len(points))
        return Item(node, tags, sampling, max(100, queue))

    async def _watch(self, items: list[Item]) -> dict[Item, int]:
        """Tags share one subscription, and get another only when the server says that it is full."""
        if not self.subscriptions:
            await self._subscribe()
        refused: dict[Item, int] = {}
        subscription = -1
        while items and subscription != (subscription := list(self.subscriptions)[-1]):
            refused |= await self._create(subscription, items)
            plain = [item for item in items if refused.get(item) in _NO_FILTER]
            for item in plain:
                item.filtered = False
            refused |= await self._create(subscription, plain)
            refused = {item: code for item, code in refused.items() if item.handle not in self._by_handle}
            items = [item for item in items if refused.get(item) == _FULL]
            if items and any(item.subscription == subscription for item in self.watched.values()):
                with contextlib.suppress(ua.uaerrors.BadTooManySubscriptions):
                    await self._subscribe()
        return refused

    async def _subscribe(self) -> None:
        interval = min(max(self._server.period // 4, SECOND // 20), SECOND // 4)
        parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=interval / 1000,
            RequestedLifetimeCount=_LIFETIME // interval,
            RequestedMaxKeepAliveCount=1,  # each answer, even an empty one, lets rows close
            MaxNotificationsPerPublish=min(5000, 1000 + 2 * len(self._server.points)),
            PublishingEnabled=True,
        )
        made = (await self._session.ask(ua.CreateSubscriptionRequest(Parameters=parameters))).Parameters
        interval = _revised(made.RevisedPublishingInterval, interval)
        keep_alive = min(interval * max(made.RevisedMaxKeepAliveCount, 1), HOUR)
        self.subscriptions[made.SubscriptionId] = Pace(interval, keep_alive)

    async def _create(self, subscription: int, items: list[Item]) -> dict[Item, int]:
        """Returns the status of each that was refused."""

        async def call(batch: list[Item]) -> Any:
            requests = [self._request(item, subscription) for item in batch]
            parameters = ua.CreateMonitoredItemsParameters(subscription, ua.TimestampsToReturn.Both, requests)
            try:
                request = ua.CreateMonitoredItemsRequest(Parameters=parameters)
                return (await self._session.ask_device(request)).Results
            except ua.UaStatusCodeError as error:
                if error.code != _FULL and error.code not in _NO_FILTER:
                    raise
                return [ua.MonitoredItemCreateResult(ua.StatusCode(error.code))] * len(batch)

        late = ua.MonitoredItemCreateResult(ua.StatusCode(ua.StatusCodes.BadTimeout))
        refused = {}
        for item, made in zip(
            items, await self._session.in_batches("monitor", items, call, late), strict=True
        ):
            if made.StatusCode.is_bad():
                self._forget(item)
                refused[item] = made.StatusCode.value & 0xFFFF0000
            else:
                self._accept(item, made)
        return refused

    def _request(self, item: Item, subscription: int) -> ua.MonitoredItemCreateRequest:
        self._forget(item)
        item.handle, item.subscription, item.reported = next(self._handles), subscription, False
        self._by_handle[item.handle] = item
        parameters = ua.MonitoringParameters(
            ClientHandle=item.handle,
            SamplingInterval=item.sampling / 1000,
            QueueSize=item.queue,
            DiscardOldest=True,
        )
        if item.filtered:
            parameters.Filter = ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValueTimestamp)
        wanted = ua.ReadValueId(NodeId=item.node, AttributeId=ua.AttributeIds.Value)
        return ua.MonitoredItemCreateRequest(wanted, ua.MonitoringMode.Reporting, parameters)

    def _accept(self, item: Item, made: ua.MonitoredItemCreateResult) -> None:
        sampling, queue = _revised(made.RevisedSamplingInterval, 0), max(made.RevisedQueueSize, 1)
        if (sampling > item.sampling > 0 or queue < item.queue) and not self._revision_logged:
            self._revision_logged = True
            log.log(
                logging.WARNING if sampling > self._server.period or queue < 2 else logging.INFO,
                "%s: the server revised sampling to every %s (asked: %s) and queues to %d values (asked: %d)",
                *(self._server.table, spoken(sampling), spoken(item.sampling), queue, item.queue),
            )
        item.id, item.sampling, item.queue = made.MonitoredItemId, sampling, queue
        self.slowest_sampling = max(self.slowest_sampling, sampling)
        self.watched.update(dict.fromkeys(item.tags, item))


def _revised(milliseconds: float, otherwise: int) -> int:
    return round(min(milliseconds * 1000, HOUR)) if milliseconds > 0 else otherwise
