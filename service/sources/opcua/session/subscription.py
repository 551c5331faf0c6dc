"""The publishing loop: complete deliveries, with every sign of a loss noticed."""

import asyncio
import contextlib
from collections import Counter
from time import monotonic
from typing import Any

from asyncua import ua

from service.core import times
from service.core.times import SECOND
from service.sources.opcua.reasons import LinkError, status_name, status_words
from service.sources.opcua.samples import NO_VALUE_YET, Delivery, Sample, sample_of, status_of, timestamp
from service.sources.opcua.servers import Server
from service.sources.opcua.session.items import CLOCK, Items
from service.sources.opcua.session.sequence import SequenceNumbers
from service.sources.opcua.session.session import Session
from service.sources.opcua.session.upkeep import Upkeep

_OVERFLOW = 0x0480  # the bit that says so, and the bit that says that it applies
_GONE = {ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid}
_LARGEST_DELIVERY = 1_000_000
_LONGEST_DELIVERY = 12  # timeouts
_FIRST_VALUES_SECONDS = 5
_SHORTEST_CYCLE_SECONDS = 0.01  # for a server that answers at once although it has nothing to say
_SLOW_READ_SECONDS = 0.5


class Subscription:
    def __init__(self, session: Session, server: Server, items: Items) -> None:
        """Make it before the items are created: their first changes date from then."""
        self._session, self._server, self._items = session, server, items
        self._collected = self._began = monotonic()
        self._acknowledgements: list[ua.SubscriptionAcknowledgement] = []
        self._numbers: dict[int, SequenceNumbers] = {}
        self._condition_due = 0.0
        self.upkeep = Upkeep(session, server, items)

    async def first(self) -> Delivery:
        """Servers may answer before they have sampled every tag, so this waits a while for the rest."""
        delivery, self._collected = self._delivery(), monotonic()
        delivery.lateness += round((delivery.steady - self._began) * SECOND)
        await self._collect(delivery)
        deadline = monotonic() + _FIRST_VALUES_SECONDS
        while monotonic() < deadline and not all(item.reported for item in self._items.watched.values()):
            await self._collect(delivery)
        await self._read_condition()
        return delivery

    async def next(self) -> Delivery:
        """The session's `condition` is read after it, so that a failing server's values are not used."""
        delivery = self._delivery()
        answered, stamp = await self._collect(delivery)
        await self._read_condition()
        # The server vouches for the time up to its answer, which a stalled network may have held back.
        # The timestamp of another answer tells how late it was sent at least, whatever the server's clock.
        clock_was_set = abs(delivery.received - delivery.asked - (self._collected - delivery.steady) * SECOND)
        if stamp is not None and self._session.stamped and clock_was_set < SECOND:
            sent, other = self._session.stamped
            waited = max(0, min(answered, sent + (stamp - other) / SECOND) - delivery.steady)
            delivery.asked += int(waited * SECOND)
            delivery.steady += waited
        return delivery

    def _delivery(self) -> Delivery:
        return Delivery(asked=times.now(), steady=monotonic(), lateness=self._items.slowest_sampling)

    async def _read_condition(self) -> None:
        began = monotonic()
        if began >= self._condition_due and not self._session.waits_for_device:
            with contextlib.suppress(ConnectionError, ua.UaStatusCodeError):  # the next Publish will tell
                await self._session.read_condition()
            if (took := monotonic() - began) > _SLOW_READ_SECONDS:
                self._condition_due = began + 5 * took

    async def _collect(self, delivery: Delivery) -> tuple[float, int | None]:
        """Publish until each subscription holds nothing more. Returns the first answer's two times."""
        session, silence = self._session, self._items.silence / SECOND
        unfinished, before = set(self._items.subscriptions), len(delivery.samples)
        began = heard = monotonic()
        first = None
        while unfinished:
            if monotonic() > max(heard + silence + session.timeout, session.excused_until):
                raise LinkError("a subscription stopped answering")
            overlong = monotonic() > began + silence + max(_LONGEST_DELIVERY * session.timeout, 60)
            if overlong or len(delivery.samples) > _LARGEST_DELIVERY:
                raise LinkError("the server sends faster than can be read; set a longer sampling")
            if (result := await self._publish(delivery, silence)) is None:
                continue
            first = first or (monotonic(), delivery.server_time)
            more = result.MoreNotifications and result.NotificationMessage.NotificationData
            if more or result.SubscriptionId in unfinished:
                heard = monotonic()
            unfinished.discard(result.SubscriptionId)
            if more:
                unfinished.add(result.SubscriptionId)
        paused = monotonic() - self._collected > 2 * silence + self._server.period / SECOND
        self._collected = monotonic()
        self._mark_full_queues(delivery.samples[before:], paused)
        return first or (began, None)

    async def _publish(self, delivery: Delivery, wait_s: float) -> ua.PublishResult | None:
        """None if the server handed the request back."""
        request, sent = ua.PublishRequest(), monotonic()
        request.Parameters.SubscriptionAcknowledgements, self._acknowledgements = self._acknowledgements, []
        try:
            response = await self._session.ask(request, wait_s)
        except (ua.uaerrors.BadTimeout, ua.uaerrors.BadTooManyPublishRequests):
            await asyncio.sleep(_SHORTEST_CYCLE_SECONDS)
            return None
        delivery.received, delivery.server_time = times.now(), timestamp(response.ResponseHeader.Timestamp)
        result, message = response.Parameters, response.Parameters.NotificationMessage
        numbers = self._numbers.setdefault(result.SubscriptionId, SequenceNumbers(self._session.quirks))
        for number in numbers.skipped(message.SequenceNumber, keep_alive=not message.NotificationData):
            self._unpack(result.SubscriptionId, await self._republish(result, number), delivery)
        self._unpack(result.SubscriptionId, message, delivery)
        if not message.NotificationData and monotonic() - sent < _SHORTEST_CYCLE_SECONDS:
            await asyncio.sleep(_SHORTEST_CYCLE_SECONDS)
        return result

    async def _republish(self, result: ua.PublishResult, number: int) -> Any:
        """If the server no longer has the message, the next session fills the gap from history."""
        if number in (result.AvailableSequenceNumbers or ()):
            request = ua.RepublishRequest(Parameters=ua.RepublishParameters(result.SubscriptionId, number))
            with contextlib.suppress(ua.UaStatusCodeError):
                message = (await self._session.ask(request)).NotificationMessage
                if message.SequenceNumber == number and message.NotificationData:
                    return message
        raise LinkError("the server skipped a message")

    def _unpack(self, subscription: int, message: ua.NotificationMessage, delivery: Delivery) -> None:
        if message.NotificationData:
            self._acknowledgements.append(
                ua.SubscriptionAcknowledgement(subscription, message.SequenceNumber)
            )
        for data in message.NotificationData or ():
            if isinstance(data, ua.StatusChangeNotification):
                raise LinkError(f"the server ended the subscription ({status_name(data.Status.value)})")
            for notification in getattr(data, "MonitoredItems", None) or ():
                self._take(notification.ClientHandle, notification.Value, delivery)

    def _take(self, handle: int, data: ua.DataValue, delivery: Delivery) -> None:
        item, failed = self._items.reporting(handle), self._items.failed
        if item is None:
            return
        initial, item.reported, item.heard = not item.reported, True, monotonic()
        status = status_of(data)
        code = status & 0xFFFF0000
        if initial and code in NO_VALUE_YET:
            # A gateway's first value follows, however old. A simulator's comes when its time does.
            item.reported = self._server.own_clock
            if self.upkeep.revived.isdisjoint(item.tags):
                return
        for tag in item.tags:
            if tag == CLOCK:
                if (tick := timestamp(data.Value and data.Value.Value)) is not None:
                    delivery.ticks.append(tick)
                continue
            sample = sample_of(tag, data, self._server.points[tag].decoder)
            item.values[tag] = sample.value
            if code in _GONE:
                failed[tag] = status_words(status)
                self.upkeep.gone.add(item)
            elif sample.why:  # the first of a run, or a changing text would fill the log
                failed[tag] = sample.why if initial else failed.get(tag, sample.why)
            elif failed:
                failed.pop(tag, None)
            sample.initial, sample.after_loss = initial, status & _OVERFLOW == _OVERFLOW
            if initial and tag in self.upkeep.revived:
                self.upkeep.revived.remove(tag)
                sample.after_loss = True
            delivery.samples.append(sample)

    def _mark_full_queues(self, samples: list[Sample], paused: bool) -> None:
        """Not every server sets the overflow bit, and none does for a queue of one.

        A short queue is often full with nothing lost, so it is suspected only after a pause.
        """
        counts, watched = Counter(sample.tag for sample in samples if not sample.initial), self._items.watched
        full = {
            tag
            for tag, count in counts.items()
            if tag in watched and count >= watched[tag].queue >= (0 if paused else 10)
        }
        for sample in samples if full else ():
            if sample.tag in full and not sample.initial:
                sample.after_loss = True
                full.remove(sample.tag)
