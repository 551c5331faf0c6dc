"""The most that clients of our server may ask for. It states those for which the standard has a variable."""

from collections.abc import Sequence
from typing import TypeVar

from asyncua import ua
from asyncua.common.utils import ServiceError

T = TypeVar("T")

CONNECTIONS = 100
SESSIONS = 200
REQUEST_BYTES = 2**21
OPERATIONS = 10_000  # in one request
SUBSCRIPTIONS = 200
MONITORED_ITEMS = 200_000
QUEUE_SIZE = 10_000  # of one monitored item
QUEUED_VALUES = 500_000  # shared equally among the subscriptions; as many again may await acknowledgement
VALUES_PER_MESSAGE = 10_000
SHORTEST_INTERVAL_MS, LONGEST_INTERVAL_MS = 10.0, 3_600_000.0


def operations(asked: Sequence[T] | None) -> Sequence[T]:
    """Those of one request, unless there are none or too many."""
    if not asked:
        raise ServiceError(ua.StatusCodes.BadNothingToDo)
    if len(asked) > OPERATIONS:
        raise ServiceError(ua.StatusCodes.BadTooManyOperations)
    return asked
