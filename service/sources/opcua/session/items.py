"""The tags that a session watches. Each succeeds, fails and is tried again by itself."""

import logging
import math
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from service.core.times import MINUTE, SECOND, spoken
from service.sources.opcua.nodes import Address
from service.sources.opcua.reasons import LinkError, status_words
from service.sources.opcua.servers import Server
from service.sources.opcua.session.session import Session

log = logging.getLogger(__name__)

CLOCK = 2**31  # the handle of the server's CurrentTime; a tag's handle is its position
_LIFETIME = MINUTE  # of a subscription that is not asked, as during a backfill
_QUEUED_IN_ALL = 500_000
_FULL = ua.StatusCodes.BadTooManyMonitoredItems
_NO_FILTER = {
    ua.StatusCodes.BadFilterNotAllowed,
    ua.StatusCodes.BadMonitoredItemFilterInvalid,
    ua.StatusCodes.BadMonitoredItemFilterUnsupported,
}


@dataclass
class Item:
    node: ua.NodeId
    subscription: int
    id: int
    queue: int
    reported: bool = False
    value: float = math.nan  # the last one reported
    heard: float = 0  # when, on the monotonic clock
    checked: float = 0


class Items:
    def __init__(self, session: Session, server: Server, addresses: dict[int, Address]) -> None:
        """`addresses` outlives the session: an index in it is replaced by the URI that it first stood for."""
        self._session, self._server, self._addresses = session, server, addresses
        self._namespaces: list[str] = []
        self._revision_logged = False
        self.watched: dict[int, Item] = {}
        self.failed: dict[int, str] = {}
        self.subscriptions: dict[int, float] = {}  # the seconds for which each may rightly be silent

    async def watch_missing(self) -> None:
        """Subscribe to every tag that is not yet watched."""
        namespaces = await self._session.namespaces()
        if namespaces[: len(self._namespaces)] != self._namespaces:
            raise LinkError("the server renumbered its namespaces")
        self._namespaces = namespaces
        nodes = {}
        if self._server.own_clock and not self.subscriptions:
            nodes[CLOCK] = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
        for tag, address in self._addresses.items():
            try:
                if tag not in self.watched:
                    nodes[tag] = address.resolve(namespaces)
            except LookupError as error:
                self.failed[tag] = str(error)
        await self._watch(nodes)
        self.failed.pop(CLOCK, None)
        for tag in nodes.keys() & self.watched.keys() - {CLOCK}:
            self._addresses[tag] = self._addresses[tag].by_uri(namespaces)

    async def drop(self, tags: set[int]) -> None:
        """Stop watching these, so that they are looked for afresh."""
        for tag in tags:
            item = self.watched.pop(tag)
            parameters = ua.DeleteMonitoredItemsParameters(item.subscription, [item.id])
            await self._session.ask(ua.DeleteMonitoredItemsRequest(Parameters=parameters))

    async def _watch(self, nodes: dict[int, ua.NodeId]) -> None:
        """Tags share one subscription, and get another only when the server says that it is full."""
        if not self.subscriptions:
            await self._subscribe()
        while True:
            subscription = list(self.subscriptions)[-1]
            refused = await self._create(subscription, nodes, filtered=True)
            plain = {tag: nodes[tag] for tag, code in refused.items() if code in _NO_FILTER}
            refused |= await self._create(subscription, plain, filtered=False)
            nodes = {tag: nodes[tag] for tag, code in refused.items() if code == _FULL}
            if not nodes or all(item.subscription != subscription for item in self.watched.values()):
                return
            try:
                await self._subscribe()
            except ua.uaerrors.BadTooManySubscriptions:
                return

    async def _subscribe(self) -> None:
        interval = min(max(self._server.period // 4, SECOND // 20), SECOND // 4)
        parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=interval / 1000,
            RequestedLifetimeCount=_LIFETIME // interval,
            RequestedMaxKeepAliveCount=1,  # each answer, even an empty one, lets rows close
            MaxNotificationsPerPublish=min(5000, 1000 + 2 * len(self._addresses)),
            PublishingEnabled=True,
        )
        made = (await self._session.ask(ua.CreateSubscriptionRequest(Parameters=parameters))).Parameters
        silence = made.RevisedPublishingInterval * (made.RevisedMaxKeepAliveCount + 1) / 1000
        self.subscriptions[made.SubscriptionId] = silence

    async def _create(self, subscription: int, nodes: dict[int, ua.NodeId], filtered: bool) -> dict[int, int]:
        """Returns the status of each tag that was refused."""

        async def call(tags: list[int]) -> Any:
            requests = [self._request(tag, nodes[tag], filtered) for tag in tags]
            parameters = ua.CreateMonitoredItemsParameters(subscription, ua.TimestampsToReturn.Both, requests)
            try:
                return (
                    await self._session.ask(ua.CreateMonitoredItemsRequest(Parameters=parameters))
                ).Results
            except ua.uaerrors.BadTooManyMonitoredItems:
                return [ua.MonitoredItemCreateResult(ua.StatusCode(_FULL))] * len(tags)

        refused = {}
        for tag, made in zip(
            nodes, await self._session.in_batches("monitor", list(nodes), call), strict=True
        ):
            if made.StatusCode.is_bad():
                refused[tag] = made.StatusCode.value & 0xFFFF0000
                self.failed[tag] = status_words(refused[tag])
            else:
                self.watched[tag] = Item(
                    nodes[tag], subscription, made.MonitoredItemId, made.RevisedQueueSize
                )
                self._log_revision(made)
        return refused

    def _request(self, tag: int, node: ua.NodeId, filtered: bool) -> ua.MonitoredItemCreateRequest:
        parameters = ua.MonitoringParameters(
            ClientHandle=tag,
            SamplingInterval=self._server.sampling / 1000,
            QueueSize=self._queue,
            DiscardOldest=True,
        )
        if filtered:  # a steady value that is measured again is then reported again, and does not go stale
            parameters.Filter = ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValueTimestamp)
        wanted = ua.ReadValueId(NodeId=node, AttributeId=ua.AttributeIds.Value)
        return ua.MonitoredItemCreateRequest(wanted, ua.MonitoringMode.Reporting, parameters)

    @property
    def _queue(self) -> int:
        lifetime = _LIFETIME // max(self._server.sampling, 1)
        return max(100, min(lifetime, 10_000, _QUEUED_IN_ALL // len(self._addresses)))

    def _log_revision(self, made: ua.MonitoredItemCreateResult) -> None:
        sampling = round(made.RevisedSamplingInterval * 1000)
        revised = sampling > self._server.sampling > 0 or made.RevisedQueueSize < self._queue
        if revised and not self._revision_logged:
            self._revision_logged = True
            log.log(
                logging.WARNING
                if sampling > self._server.period or made.RevisedQueueSize < 2
                else logging.INFO,
                "%s: the server revised sampling to every %s (asked: %s) and queues to %d values (asked: %d)",
                *(self._server.table, spoken(sampling), spoken(self._server.sampling)),
                *(made.RevisedQueueSize, self._queue),
            )
