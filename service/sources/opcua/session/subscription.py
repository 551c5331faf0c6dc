"""The publishing loop: complete deliveries, with every sign of a loss noticed."""

import math
import time
from collections import Counter

from asyncua import ua

from service.core import times
from service.sources.opcua.reasons import LinkError, status_name, status_words
from service.sources.opcua.samples import Delivery, Sample, not_a_number, sample_of, status_of, timestamp
from service.sources.opcua.servers import Server
from service.sources.opcua.session.items import CLOCK, Items
from service.sources.opcua.session.session import Session
from service.sources.opcua.session.stale_items import StaleItemCheck

_OVERFLOW = 0x0480  # the bit that says so, and the bit that says that it applies
_GONE = {ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid}
_LARGEST_DELIVERY = 1_000_000
_FIRST_VALUES_SECONDS = 5
_LONGEST_RETRY_SECONDS = 30


class Subscription:
    def __init__(self, session: Session, server: Server, items: Items) -> None:
        self._session, self._server, self._items = session, server, items
        self._collected = time.monotonic()
        self._acknowledgements: list[ua.SubscriptionAcknowledgement] = []
        self._sequence: dict[int, int] = {}
        self._gone: set[int] = set()
        self._retry_delay = 1.0
        self._retry_at = time.monotonic() + self._retry_delay
        self._stale_items = StaleItemCheck(session, items)
        self._revived: set[int] = set()

    async def first(self) -> Delivery:
        """Servers may answer before they have sampled every tag, so this waits a while for the rest."""
        delivery = await self.next()
        deadline = time.monotonic() + _FIRST_VALUES_SECONDS
        while time.monotonic() < deadline and not all(item.reported for item in self._items.watched.values()):
            await self._collect(delivery)
        return delivery

    async def next(self) -> Delivery:
        delivery = Delivery(asked=times.now(), steady=time.monotonic())
        await self._collect(delivery)
        return delivery

    async def look_after(self) -> None:
        """Between deliveries: try failed tags again, and test a silence."""
        await self._items.drop(self._gone)
        self._gone = set()
        dead = await self._stale_items.stale_tags()
        await self._items.drop(dead)
        self._revived |= dead
        if dead or (self._items.failed and time.monotonic() >= self._retry_at):
            await self._items.watch_missing()
            self._retry_delay = min(1.5 * self._retry_delay, _LONGEST_RETRY_SECONDS)
            self._retry_at = time.monotonic() + self._retry_delay

    async def _collect(self, delivery: Delivery) -> None:
        """Publish until each subscription has said that it holds nothing more."""
        silence = max(self._items.subscriptions.values())
        unfinished, before = set(self._items.subscriptions), len(delivery.samples)
        deadline = time.monotonic() + silence + self._session.timeout
        while unfinished:
            if time.monotonic() > deadline:
                raise LinkError("a subscription stopped answering")
            if len(delivery.samples) > _LARGEST_DELIVERY:
                raise LinkError("the server sends faster than can be read; set a longer sampling")
            result = await self._publish(delivery, silence)
            if result.MoreNotifications or result.SubscriptionId in unfinished:
                deadline = time.monotonic() + silence + self._session.timeout
            unfinished.discard(result.SubscriptionId)
            if result.MoreNotifications:
                unfinished.add(result.SubscriptionId)
        paused = time.monotonic() - self._collected > 2 * silence + self._server.period / times.SECOND
        self._collected = time.monotonic()
        self._mark_full_queues(delivery.samples[before:], paused)

    async def _publish(self, delivery: Delivery, wait_s: float) -> ua.PublishResult:
        request = ua.PublishRequest()
        request.Parameters.SubscriptionAcknowledgements = self._acknowledgements
        response = await self._session.ask(request, wait_s)
        delivery.received, delivery.server_time = times.now(), timestamp(response.ResponseHeader.Timestamp)
        subscription, message = response.Parameters.SubscriptionId, response.Parameters.NotificationMessage
        if message.SequenceNumber > self._sequence.get(subscription, message.SequenceNumber) + 1:
            raise LinkError("the server skipped a message")
        self._sequence[subscription] = message.SequenceNumber
        self._acknowledgements = []
        if message.NotificationData:
            self._acknowledgements = [ua.SubscriptionAcknowledgement(subscription, message.SequenceNumber)]
        for data in message.NotificationData or ():
            if isinstance(data, ua.StatusChangeNotification):
                raise LinkError(f"the server ended the subscription ({status_name(data.Status.value)})")
            for notification in getattr(data, "MonitoredItems", None) or ():
                self._take(notification.ClientHandle, notification.Value, delivery)
        return response.Parameters

    def _take(self, tag: int, data: ua.DataValue, delivery: Delivery) -> None:
        item, failed = self._items.watched.get(tag), self._items.failed
        if item is None:
            return
        initial, item.reported = not item.reported, True
        if tag == CLOCK:
            if (tick := timestamp(data.Value and data.Value.Value)) is not None:
                delivery.ticks.append(tick)
            return
        status, sample = status_of(data), sample_of(tag, data)
        item.value, item.heard = sample.value, time.monotonic()
        if failed:
            failed.pop(tag, None)
        if math.isnan(sample.value):
            if status & 0xFFFF0000 in _GONE:
                failed[tag] = status_words(status)
                self._gone.add(tag)
            elif why := not_a_number(data):
                failed[tag] = why
            elif initial and status & 0xFFFF0000 == ua.StatusCodes.BadWaitingForInitialData:
                # A gateway's first value follows, however old. A simulator's comes when its time does.
                item.reported = self._server.own_clock
                return
        sample.initial, sample.after_loss = initial, status & _OVERFLOW == _OVERFLOW
        if initial and tag in self._revived:
            self._revived.remove(tag)
            sample.after_loss = True
        delivery.samples.append(sample)

    def _mark_full_queues(self, samples: list[Sample], paused: bool) -> None:
        """Not every server sets the overflow bit, and none does for a queue of one.

        A short queue is often full with nothing lost, so it is suspected only after a pause.
        """
        counts, watched = Counter(sample.tag for sample in samples if not sample.initial), self._items.watched
        full = {tag for tag, count in counts.items() if count >= watched[tag].queue >= (0 if paused else 10)}
        for sample in samples if full else ():
            if sample.tag in full and not sample.initial:
                sample.after_loss = True
                full.remove(sample.tag)
