"""Subscriptions (OPC 10000-4): the publishing cycle, keep-alives, lifetime and retransmission.

asyncua's own take any interval, belong to no session, and send nothing after a transfer.
"""

import asyncio
import itertools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError

from service.core.throttling import Pacer
from service.opcua import limits
from service.opcua.limits import operations
from service.opcua.monitored_items import MonitoredItem, Outbox, Watchers

log = logging.getLogger(__name__)

_CODES = ua.StatusCodes
_MOST_UNACKNOWLEDGED = 1000  # messages


@dataclass(frozen=True)
class PublishRequest:
    answer: Callable[[Any], None]
    results: list[Any]  # of its acknowledgements
    deadline: float

    def refuse(self, code: int) -> None:
        fault = ua.ServiceFault()
        fault.ResponseHeader.ServiceResult = ua.StatusCode(code)
        self.answer(fault)

    def publish(self, result: Any) -> None:
        result.Results = self.results
        self.answer(ua.PublishResponse(Parameters=result))


class Subscriptions:
    """Those of every session of one server."""

    def __init__(self, watchers: Watchers, pace: Pacer) -> None:
        self.watchers, self.pace = watchers, pace
        self.by_id: dict[int, Subscription] = {}
        self._ids = itertools.count(1)

    def create(self, subscriber: "Subscriber", params: Any) -> "Subscription":
        if len(self.by_id) >= limits.SUBSCRIPTIONS:
            abandoned = next((one for one in self.by_id.values() if not one.subscriber.connected), None)
            if abandoned is None:
                raise ServiceError(_CODES.BadTooManySubscriptions)
            self.delete(abandoned, _CODES.BadTimeout)
        made = Subscription(next(self._ids), self, subscriber, params)
        self.by_id[made.id] = subscriber.subscriptions[made.id] = made
        self._share()
        return made

    def delete(self, subscription: "Subscription", notice: int | None = None) -> None:
        del self.by_id[subscription.id]
        subscription.stop()
        subscription.subscriber.release(subscription, notice)
        self._share()

    def _share(self) -> None:
        for subscription in self.by_id.values():
            subscription.outbox.capacity = limits.QUEUED_VALUES // len(self.by_id)


class Subscription:
    def __init__(self, id_: int, every: Subscriptions, subscriber: "Subscriber", params: Any) -> None:
        self.id, self._every, self.subscriber = id_, every, subscriber
        self.enabled: bool = params.PublishingEnabled
        self.outbox = Outbox()
        self.items: dict[int, MonitoredItem] = {}
        self.item_ids = itertools.count(1)
        self.unacknowledged: dict[int, Any] = {}
        self.sequence_number = 1  # of the next message
        self.late_since: float | None = None  # it has something to say, and no request to answer
        self.unattended = 0  # cycles without a sign of its client
        self._silent = 2**32  # cycles since its last message; the first is due at once
        self._task: asyncio.Task[None] | None = None
        self.modify(params)

    @property
    def session_id(self) -> Any:
        return self.subscriber.session_id

    def modify(self, params: Any) -> None:
        asked = params.RequestedPublishingInterval
        self.interval_ms = min(max(limits.SHORTEST_INTERVAL_MS, asked), limits.LONGEST_INTERVAL_MS)
        most = int(limits.LONGEST_INTERVAL_MS / self.interval_ms)
        self.keep_alive_count = min(params.RequestedMaxKeepAliveCount or 10, most)
        self.lifetime_count = max(min(params.RequestedLifetimeCount or most, most), 3 * self.keep_alive_count)
        wanted = params.MaxNotificationsPerPublish
        self._most_values = min(wanted or limits.VALUES_PER_MESSAGE, limits.VALUES_PER_MESSAGE)
        if self._task:
            self._task.cancel()
        self._task = asyncio.create_task(self._run())

    def revised(self, result: Any) -> Any:
        result.RevisedPublishingInterval = self.interval_ms
        result.RevisedLifetimeCount = self.lifetime_count
        result.RevisedMaxKeepAliveCount = self.keep_alive_count
        return result

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        while self.items:
            self._every.watchers.remove(self.items.popitem()[1])

    def resend(self) -> None:
        for item in self.items.values():
            if item.mode == ua.MonitoringMode.Reporting:
                self._every.watchers.resend(item)

    def publish(self, request: PublishRequest) -> None:
        """One message, which without values is a keep-alive."""
        message = ua.NotificationMessage(self.sequence_number)
        if self.enabled and (values := self.outbox.take(self._most_values)):
            message.NotificationData = [ua.DataChangeNotification(values)]
            self._keep(message)
            self.sequence_number = self.sequence_number % (2**32 - 1) + 1
        more = self.enabled and bool(self.outbox.waiting)
        self._silent, self.late_since = 0, time.monotonic() if more else None
        request.publish(ua.PublishResult(self.id, list(self.unacknowledged), more, message))

    def _keep(self, message: Any) -> None:
        kept = self.unacknowledged
        kept[message.SequenceNumber] = message
        values = sum(map(_length, kept.values()))
        while len(kept) > _MOST_UNACKNOWLEDGED or (values > self.outbox.capacity and len(kept) > 1):
            values -= _length(kept.pop(next(iter(kept))))

    async def _run(self) -> None:
        due = time.monotonic()
        try:
            while self.unattended < self.lifetime_count:
                due = max(due + self.interval_ms / 1000, time.monotonic())
                await asyncio.sleep(due - time.monotonic())
                await self._cycle()
            self._every.delete(self, _CODES.BadTimeout)
        except Exception:
            log.exception("a subscription failed and was ended; its client is told")
            self._every.delete(self, _CODES.BadInternalError)

    async def _cycle(self) -> None:
        self._silent += 1
        self.unattended = 0 if self.subscriber.requests else self.unattended + 1
        if (self.enabled and self.outbox.waiting) or self._silent >= self.keep_alive_count:
            self.late_since = self.late_since or time.monotonic()
        while self.late_since and self.subscriber.requests:
            await self._every.pace()
            if self.late_since and (request := self.subscriber.next_request()):
                self.publish(request)


def _length(message: Any) -> int:
    return len(message.NotificationData[0].MonitoredItems)


def _each(asked: Sequence[Any] | None, operation: Callable[[Any], object]) -> list[Any]:
    """The status of each."""
    results = []
    for one in operations(asked):
        try:
            operation(one)
            results.append(ua.StatusCode())
        except ServiceError as error:
            results.append(ua.StatusCode(error.code))
    return results


class Subscriber:
    """One session's subscriptions. Its services have the names and arguments by which asyncua calls them."""

    def __init__(self, every: Subscriptions) -> None:
        self._every = every
        self.session_id: Any = None
        self.client: object = None  # who has logged in
        self.connected = False
        self.subscriptions: dict[int, Subscription] = {}
        self.requests: deque[PublishRequest] = deque()
        self._notices: deque[Any] = deque(maxlen=limits.SUBSCRIPTIONS)  # of subscriptions that it has lost

    def set_connected(self, connected: bool) -> None:
        """Requests end with the channel that brought them."""
        self.connected = connected
        self.requests.clear()

    def own(self, id_: int) -> Subscription:
        if id_ not in self.subscriptions:
            raise ServiceError(_CODES.BadSubscriptionIdInvalid)
        self.subscriptions[id_].unattended = 0
        return self.subscriptions[id_]

    def release(self, subscription: Subscription, notice: int | None) -> None:
        del self.subscriptions[subscription.id]
        if notice is not None:
            change = ua.StatusChangeNotification(ua.StatusCode(notice))
            message = ua.NotificationMessage(subscription.sequence_number, NotificationData=[change])
            self._notices.append(ua.PublishResult(subscription.id, [], False, message))
            if request := self.next_request():
                request.publish(self._notices.popleft())
        while self.requests and not self.subscriptions:
            self.requests.popleft().refuse(_CODES.BadNoSubscription)

    def next_request(self) -> PublishRequest | None:
        while self.requests and self.requests[0].deadline < time.monotonic():
            self.requests.popleft().refuse(_CODES.BadTimeout)
        return self.requests.popleft() if self.requests else None

    def publish(
        self, acknowledgements: Iterable[Any], answer: Callable[[Any], None], deadline: float
    ) -> None:
        results = _each(list(acknowledgements), self._acknowledge) if acknowledgements else []
        request = PublishRequest(answer, results, deadline)
        for subscription in self.subscriptions.values():
            subscription.unattended = 0
        if self._notices:
            request.publish(self._notices.popleft())
        elif not self.subscriptions:
            request.refuse(_CODES.BadNoSubscription)
        elif late := [one for one in self.subscriptions.values() if one.late_since]:
            min(late, key=lambda one: one.late_since or 0).publish(request)
        else:
            if len(self.requests) >= len(self.subscriptions) + 20:
                self.requests.popleft().refuse(_CODES.BadTooManyPublishRequests)
            self.requests.append(request)

    def _acknowledge(self, acknowledgement: Any) -> None:
        kept = self.own(acknowledgement.SubscriptionId).unacknowledged
        if kept.pop(acknowledgement.SequenceNumber, None) is None:
            raise ServiceError(_CODES.BadSequenceNumberUnknown)

    def republish(self, params: Any) -> Any:
        kept = self.own(params.SubscriptionId).unacknowledged
        if params.RetransmitSequenceNumber not in kept:
            raise ServiceError(_CODES.BadMessageNotAvailable)
        return kept[params.RetransmitSequenceNumber]

    async def create_subscription(self, params: Any, *_: object, **__: object) -> Any:
        made = self._every.create(self, params)
        return made.revised(ua.CreateSubscriptionResult(made.id))

    def modify_subscription(self, params: Any) -> Any:
        subscription = self.own(params.SubscriptionId)
        subscription.modify(params)
        return subscription.revised(ua.ModifySubscriptionResult())

    async def set_publishing_mode(self, params: Any) -> list[Any]:
        def switch(id_: int) -> None:
            self.own(id_).enabled = params.PublishingEnabled

        return _each(params.SubscriptionIds, switch)

    async def delete_subscriptions(self, ids: Sequence[int]) -> list[Any]:
        return _each(ids, lambda id_: self._every.delete(self.own(id_))) if ids else []

    async def transfer_subscriptions(self, params: Any, *_: object) -> list[Any]:
        results = []
        for id_ in operations(params.SubscriptionIds):
            await self._every.pace()
            found = self._every.by_id.get(id_)
            if found is None or found.subscriber.client != self.client:
                code = _CODES.BadUserAccessDenied if found else _CODES.BadSubscriptionIdInvalid
                results.append(ua.TransferResult(ua.StatusCode(code)))
                continue
            if found.subscriber is not self:
                found.subscriber.release(found, _CODES.GoodSubscriptionTransferred)
            self.subscriptions[id_], found.subscriber, found.unattended = found, self, 0
            if params.SendInitialValues:
                found.resend()
            results.append(ua.TransferResult(ua.StatusCode(), list(found.unacknowledged)))
        return results

    async def create_monitored_items(self, params: Any) -> list[Any]:
        subscription, results = self.own(params.SubscriptionId), []
        for request in operations(params.ItemsToCreate):
            try:
                item = self._every.watchers.add(request, subscription.outbox)
            except ServiceError as error:
                results.append(ua.MonitoredItemCreateResult(ua.StatusCode(error.code)))
            else:
                subscription.items[id_ := next(subscription.item_ids)] = item
                results.append(ua.MonitoredItemCreateResult(ua.StatusCode(), id_, 0.0, item.queue_size))
        return results

    def modify_monitored_items(self, params: Any) -> list[Any]:
        subscription, results = self.own(params.SubscriptionId), []
        for request in operations(params.ItemsToModify):
            try:
                item = _item(subscription, request.MonitoredItemId)
                item.modify(request.RequestedParameters)
            except ServiceError as error:
                results.append(ua.MonitoredItemModifyResult(ua.StatusCode(error.code)))
            else:
                results.append(ua.MonitoredItemModifyResult(ua.StatusCode(), 0.0, item.queue_size))
        return results

    async def set_monitoring_mode(self, params: Any) -> list[Any]:
        subscription = self.own(params.SubscriptionId)

        def switch(id_: int) -> None:
            item = _item(subscription, id_)
            if item.mode != params.MonitoringMode:
                item.set_mode(params.MonitoringMode)
                if item.last is None:
                    self._every.watchers.resend(item)

        return _each(params.MonitoredItemIds, switch)

    def delete_monitored_items(self, params: Any) -> list[Any]:
        subscription = self.own(params.SubscriptionId)

        def delete(id_: int) -> None:
            self._every.watchers.remove(_item(subscription, id_))
            del subscription.items[id_]

        return _each(params.MonitoredItemIds, delete)


def _item(subscription: Subscription, id_: int) -> MonitoredItem:
    if id_ not in subscription.items:
        raise ServiceError(_CODES.BadMonitoredItemIdInvalid)
    return subscription.items[id_]
