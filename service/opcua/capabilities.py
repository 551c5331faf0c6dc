"""What our server says of itself in the standard nodes, which asyncua leaves empty."""

from typing import Any

from asyncua import ua

from service.opcua import limits
from service.opcua.history_read import VALUES_PER_REQUEST
from service.opcua.sessions import METHODS

_LACKING = (
    *("AccessHistoryEvents", "InsertData", "ReplaceData", "UpdateData", "DeleteRaw", "DeleteAtTime"),
    *("InsertEvent", "ReplaceEvent", "UpdateEvent", "DeleteEvent", "InsertAnnotation"),
)
_COUNTS = {
    "MaxSessions": limits.SESSIONS,
    "MaxSubscriptions": limits.SUBSCRIPTIONS,
    "MaxSubscriptionsPerSession": limits.SUBSCRIPTIONS,
    "MaxMonitoredItems": limits.MONITORED_ITEMS,
    "MaxMonitoredItemsPerSubscription": limits.MONITORED_ITEMS,
    "MaxMonitoredItemsQueueSize": limits.QUEUE_SIZE,
}
_VALUES = {
    "HistoryServerCapabilities_AccessHistoryDataCapability": ua.Variant(True),
    "HistoryServerCapabilities_ServerTimestampSupported": ua.Variant(True),
    "HistoryServerCapabilities_MaxReturnDataValues": ua.Variant(VALUES_PER_REQUEST, ua.VariantType.UInt32),
    **{f"HistoryServerCapabilities_{name}Capability": ua.Variant(False) for name in _LACKING},
    **{
        f"Server_ServerCapabilities_{name}": ua.Variant(most, ua.VariantType.UInt32)
        for name, most in _COUNTS.items()
    },
    # For these three, zero is no limit.
    "Server_ServerCapabilities_MinSupportedSampleRate": ua.Variant(0.0),
    "Server_ServerCapabilities_MaxBrowseContinuationPoints": ua.Variant(0, ua.VariantType.UInt16),
    "Server_ServerCapabilities_MaxHistoryContinuationPoints": ua.Variant(0, ua.VariantType.UInt16),
}


async def state_capabilities(space: Any) -> None:
    for name, value in _VALUES.items():
        node = ua.NodeId(getattr(ua.ObjectIds, name))
        (await space.write_attribute_value(node, ua.AttributeIds.Value, ua.DataValue(value))).check()
    for node in space.keys():  # noqa: SIM118 - it is no mapping
        for attribute in (ua.AttributeIds.Executable, ua.AttributeIds.UserExecutable):
            if attribute in space[node].attributes:
                space[node].attributes[attribute].value = ua.DataValue(node in METHODS)
