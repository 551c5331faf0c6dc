"""Monitored items (OPC 10000-4): the data change filter, the queue and its overflow.

asyncua's own measure a deadband from the previous sample, let it hide a change of status, and fail on a Bad
value. They know neither a percent deadband nor the overflow bit.
"""

import itertools
from collections import OrderedDict, deque
from dataclasses import dataclass, replace
from typing import Any, Self

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua import uaprotocol_auto

from service.opcua import limits
from service.opcua.history_read import DataValue

_CODES, _TRIGGER, _MODE = ua.StatusCodes, ua.DataChangeTrigger, ua.MonitoringMode
OVERFLOW = 0x0480  # the bit that says so, and the bit that says that it applies
_NUMBERS = {
    ua.NodeId(number)
    for number in (
        *range(ua.ObjectIds.SByte, ua.ObjectIds.Double + 1),
        *range(ua.ObjectIds.Number, ua.ObjectIds.UInteger + 1),
    )
}


@dataclass(frozen=True)
class Target:
    """The attribute that an item watches."""

    node: Any
    attribute: int
    data_type: Any
    eu_range: tuple[float, float] | None


@dataclass(frozen=True)
class Filter:
    trigger: Any = _TRIGGER.StatusValue
    deadband: float | None = None  # in the variable's unit

    @classmethod
    def of(cls, asked: Any, target: Target) -> Self:
        """Raises ServiceError with the status that the standard gives to one that does not fit."""
        if isinstance(asked, ua.EventFilter) and target.attribute == ua.AttributeIds.EventNotifier:
            return cls()  # we have no events to filter
        if asked is None or (isinstance(asked, ua.ExtensionObject) and asked.TypeId.is_null()):
            return cls()
        if isinstance(asked, ua.EventFilter) or target.attribute != ua.AttributeIds.Value:
            raise ServiceError(_CODES.BadFilterNotAllowed)
        if not isinstance(asked, uaprotocol_auto.DataChangeFilter):  # ua's is a subclass of this
            raise ServiceError(_CODES.BadMonitoredItemFilterUnsupported)
        kind, size = asked.DeadbandType, asked.DeadbandValue
        if kind == ua.DeadbandType.None_:
            return cls(asked.Trigger)
        if target.data_type not in _NUMBERS:
            raise ServiceError(_CODES.BadFilterNotAllowed)
        if kind == ua.DeadbandType.Absolute and size >= 0:
            return cls(asked.Trigger, size)
        if kind == ua.DeadbandType.Percent and 0 <= size <= 100 and target.eu_range:
            return cls(asked.Trigger, size / 100 * (target.eu_range[1] - target.eu_range[0]))
        raise ServiceError(_CODES.BadDeadbandFilterInvalid)

    def passes(self, last: DataValue, new: DataValue) -> bool:
        """`last` is the last value that passed. With a deadband, a new timestamp is no change."""
        if last.StatusCode.value != new.StatusCode.value:
            return True
        if self.trigger == _TRIGGER.Status:
            return False
        before, now = last.Value.Value, new.Value.Value
        if self.deadband is not None:
            both_numbers = isinstance(before, int | float) and isinstance(now, int | float)
            return bool(abs(now - before) > self.deadband if both_numbers else now != before)
        if self.trigger == _TRIGGER.StatusValueTimestamp and last.SourceTimestamp != new.SourceTimestamp:
            return True
        return bool(now != before)


class Outbox:
    """The values that one subscription has to report, in the order in which they came.

    So a clock never overtakes the readings before it, even where they take several messages.
    """

    def __init__(self) -> None:
        self.capacity = limits.QUEUED_VALUES
        self.waiting: OrderedDict[int, MonitoredItem] = OrderedDict()  # by the value's number
        self.held = 0  # also counting the values of items that only sample
        self.numbers = itertools.count()

    def take(self, most: int) -> list[Any]:
        count = min(most, len(self.waiting))
        return [self.waiting.popitem(last=False)[1].notification() for _ in range(count)]


class MonitoredItem:
    """It is told of every new value, so it has no sampling interval."""

    def __init__(self, target: Target, outbox: Outbox, mode: Any, parameters: Any) -> None:
        self.target, self._outbox, self.mode = target, outbox, mode
        self.queue: deque[tuple[int, DataValue]] = deque()
        self.last: DataValue | None = None  # that passed the filter
        self.modify(parameters)

    def modify(self, parameters: Any) -> None:
        self._filter = Filter.of(parameters.Filter, self.target)
        self.client_handle, self._discard_oldest = parameters.ClientHandle, parameters.DiscardOldest
        self.queue_size: int = min(parameters.QueueSize or limits.QUEUE_SIZE, limits.QUEUE_SIZE)
        while len(self.queue) > self.queue_size:
            self._overflow()

    def set_mode(self, mode: Any) -> None:
        self.mode, waiting = mode, self._outbox.waiting
        for number, _ in self.queue:
            if mode == _MODE.Reporting:
                waiting[number] = self
            else:
                waiting.pop(number, None)
        if mode == _MODE.Disabled:
            self._outbox.held -= len(self.queue)
            self.queue.clear()
            self.last = None

    def sample(self, value: DataValue) -> None:
        if self.mode == _MODE.Disabled or not (self.last is None or self._filter.passes(self.last, value)):
            return
        outbox, self.last = self._outbox, value
        self.queue.append((number := next(outbox.numbers), value))
        outbox.held += 1
        if self.mode == _MODE.Reporting:
            outbox.waiting[number] = self
        if len(self.queue) > (self.queue_size if outbox.held <= outbox.capacity else 1):
            self._overflow()

    def notification(self) -> Any:
        self._outbox.held -= 1
        return ua.MonitoredItemNotification(self.client_handle, self.queue.popleft()[1])

    def _overflow(self) -> None:
        """The newest value always stays. The one after the loss says so, unless the queue is of one."""
        lost, heir = (0, 0) if self._discard_oldest else (-2, -1)
        self._outbox.waiting.pop(self.queue[lost][0], None)
        self._outbox.held -= 1
        del self.queue[lost]
        if self.queue_size > 1:
            number, value = self.queue[heir]
            marked = replace(value, StatusCode=ua.StatusCode(value.StatusCode.value | OVERFLOW))
            self.queue[heir] = number, marked


class Watchers:
    """The items of every session, by the variable whose value they watch."""

    def __init__(self, space: Any) -> None:
        self._space = space
        self.eu_ranges: dict[Any, tuple[float, float]] = {}
        self.of: dict[Any, dict[MonitoredItem, None]] = {}
        self._callbacks: dict[Any, int] = {}  # for the standard variables, which asyncua writes
        self.count = 0

    def add(self, request: Any, outbox: Outbox) -> MonitoredItem:
        node, attribute = request.ItemToMonitor.NodeId, request.ItemToMonitor.AttributeId
        if node not in self._space:
            raise ServiceError(_CODES.BadNodeIdUnknown)
        if attribute not in self._space[node].attributes:
            raise ServiceError(_CODES.BadAttributeIdInvalid)
        if request.ItemToMonitor.IndexRange:
            raise ServiceError(_CODES.BadIndexRangeNoData)
        if self.count >= limits.MONITORED_ITEMS:
            raise ServiceError(_CODES.BadTooManyMonitoredItems)
        data_type = self._space.read_attribute_value(node, ua.AttributeIds.DataType).Value.Value
        target = Target(node, attribute, data_type, self.eu_ranges.get(node))
        item = MonitoredItem(target, outbox, request.MonitoringMode, request.RequestedParameters)
        self.resend(item)
        self.count += 1
        if attribute == ua.AttributeIds.Value:  # the others never change
            if node not in self.of:
                self._watch(node)
            self.of[node][item] = None
        return item

    def remove(self, item: MonitoredItem) -> None:
        item.set_mode(_MODE.Disabled)
        self.count -= 1
        if item.target.attribute == ua.AttributeIds.Value:
            del self.of[node := item.target.node][item]
            if not self.of[node]:
                del self.of[node]
                self._space.delete_datachange_callback(self._callbacks.pop(node))

    def resend(self, item: MonitoredItem) -> None:
        """Queue the present value, changed or not, unless it is waiting already."""
        if not item.queue and item.target.attribute != ua.AttributeIds.EventNotifier:
            item.last = None
            item.sample(self._space.read_attribute_value(item.target.node, item.target.attribute))

    def notify(self, node: Any, value: DataValue) -> None:
        for item in self.of.get(node, ()):
            item.sample(value)

    def _watch(self, node: Any) -> None:
        async def written(_: int, value: DataValue) -> None:
            self.notify(node, value)

        self.of[node] = {}
        _, self._callbacks[node] = self._space.add_datachange_callback(node, ua.AttributeIds.Value, written)
