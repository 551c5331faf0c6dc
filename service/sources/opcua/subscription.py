"""The publishing loop: complete deliveries, with every sign of a loss noticed."""

import math
import time
from collections import Counter

from asyncua import ua

from service import times
from service.sources.opcua.items import CLOCK, Items
from service.sources.opcua.reasons import LinkError, status_name, status_words
from service.sources.opcua.samples import Delivery, Sample, not_a_number, sample_of, status_of, timestamp
from service.sources.opcua.session import Session

_OVERFLOW = 0x0480  # the bit that says so, and the bit that says that it applies
_GONE = {ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid}
_LARGEST_DELIVERY = 1_000_000
_FIRST_VALUES_SECONDS = 5
_LONGEST_RETRY_SECONDS = 30
_AUDITED = 100


class Subscription:
    def __init__(self, session: Session, items: Items) -> None:
        self._session, self._items = session, items
        self._acknowledgements: list[ua.SubscriptionAcknowledgement] = []
        self._sequence: dict[int, int] = {}
        self._gone: set[int] = set()
        self._retry_delay = 1.0
        self._retry_at = time.monotonic() + self._retry_delay
        self._heard: dict[int, float] = {}  # when each subscription last had data, or was found rightly quiet
        self._suspect: set[int] = set()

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
        if self._items.failed and time.monotonic() >= self._retry_at:
            await self._items.watch_missing()
            self._retry_delay = min(1.5 * self._retry_delay, _LONGEST_RETRY_SECONDS)
            self._retry_at = time.monotonic() + self._retry_delay
        for subscription, heard in self._heard.items():
            if time.monotonic() - heard > self._session.timeout:
                await self._audit(subscription)

    async def _collect(self, delivery: Delivery) -> None:
        """Publish until each subscription has said that it holds nothing more."""
        silences = self._items.subscriptions
        deadlines = {each: time.monotonic() + silences[each] + self._session.timeout for each in silences}
        before = len(delivery.samples)
        while deadlines:
            result = await self._publish(delivery, max(silences.values()))
            subscription = result.SubscriptionId
            if result.MoreNotifications:
                deadlines = dict.fromkeys((*deadlines, subscription), math.inf)
            else:
                deadlines.pop(subscription, None)
                for each in [each for each, deadline in deadlines.items() if deadline == math.inf]:
                    deadlines[each] = time.monotonic() + silences[each] + self._session.timeout
            if time.monotonic() > min(deadlines.values(), default=math.inf):
                raise LinkError("a subscription stopped answering")
            if len(delivery.samples) > _LARGEST_DELIVERY:
                raise LinkError("the server sends faster than can be read; set a longer sampling")
        self._mark_full_queues(delivery.samples[before:])

    async def _publish(self, delivery: Delivery, patience: float) -> ua.PublishResult:
        request = ua.PublishRequest()
        request.Parameters.SubscriptionAcknowledgements = self._acknowledgements
        response = await self._session.ask(request, patience)
        delivery.received, delivery.server_time = times.now(), timestamp(response.ResponseHeader.Timestamp)
        subscription, message = response.Parameters.SubscriptionId, response.Parameters.NotificationMessage
        if message.SequenceNumber > self._sequence.get(subscription, message.SequenceNumber) + 1:
            raise LinkError("the server skipped a message")
        self._sequence[subscription] = message.SequenceNumber
        self._acknowledgements = []
        self._heard.setdefault(subscription, time.monotonic())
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
        self._heard[item.subscription] = delivery.steady
        self._suspect.discard(item.subscription)
        item.value = sample.value
        if failed:
            failed.pop(tag, None)
        if math.isnan(sample.value):
            if status & 0xFFFF0000 in _GONE:
                failed[tag] = status_words(status)
                self._gone.add(tag)
            elif why := not_a_number(data):
                failed[tag] = why
            elif initial and status & 0xFFFF0000 == ua.StatusCodes.BadWaitingForInitialData:
                return
        sample.initial, sample.after_loss = initial, status & _OVERFLOW == _OVERFLOW
        delivery.samples.append(sample)

    def _mark_full_queues(self, samples: list[Sample]) -> None:
        """Not every server sets the overflow bit, so a long queue that arrives full is taken to have overflowed."""
        counts = Counter(sample.tag for sample in samples)
        full = {tag for tag, count in counts.items() if count >= self._items.watched[tag].queue >= 10}
        for sample in samples if full else ():
            if sample.tag in full:
                sample.after_loss = True
                full.remove(sample.tag)

    async def _audit(self, subscription: int) -> None:
        """A subscription can die and yet go on saying that nothing has changed. Reading its tags shows that."""
        if subscription in self._suspect:
            raise LinkError("the subscription stopped reporting values that change")
        self._heard[subscription] = time.monotonic()
        items = [
            item
            for item in self._items.watched.values()
            if item.subscription == subscription and item.value is not None
        ]
        items = items[:: len(items) // _AUDITED + 1]
        for item, data in zip(items, await self._session.read([item.node for item in items]), strict=True):
            value = sample_of(0, data).value
            if not math.isnan(value) and value != item.value:
                self._suspect.add(subscription)
