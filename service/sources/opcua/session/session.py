"""One session with one server: a fresh client, a deadline on every request, and calls within its limits."""

import asyncio
import contextlib
import logging
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from time import monotonic
from typing import Any, TypeVar

from asyncua import ua

from service.core.times import SECOND
from service.opcua.client import PlantClient
from service.sources.opcua.reasons import refusal
from service.sources.opcua.samples import status_of, timestamp
from service.sources.opcua.session.condition import NODES, Condition
from service.sources.opcua.session.quirks import Quirks
from service.sources.opcua.session.security import Credentials

T = TypeVar("T")

SESSION_SECONDS = 30  # how long the server keeps a session that we could not close
TOO_LARGE = {
    ua.StatusCodes.BadTooManyOperations,
    ua.StatusCodes.BadRequestTooLarge,
    ua.StatusCodes.BadResponseTooLarge,
    ua.StatusCodes.BadEncodingLimitsExceeded,
    ua.StatusCodes.BadTcpMessageTooLarge,
    ua.StatusCodes.BadTcpNotEnoughResources,
}
_CLOSING_SECONDS = 2
_FIRST_CALL, _LARGEST_CALL = 100, 1000
_SMALL_CALL = 10  # nodes; a connection that breaks under so few did not break because of their number
_DEVICE_TIMEOUTS = 3  # further timeouts for a request that a gateway may have to pass on to its devices
_FROM_CACHE = 2**31 - 1  # as a maxAge (Part 4, 5.10.2.2)
_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "browse": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
    "monitor": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
    "history": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadData,
    "history pages": ua.ObjectIds.Server_ServerCapabilities_MaxHistoryContinuationPoints,
    "history values": ua.ObjectIds.HistoryServerCapabilities_MaxReturnDataValues,
    "browse pages": ua.ObjectIds.Server_ServerCapabilities_MaxBrowseContinuationPoints,
}
# Every service that is ever asked of a plant's server. None of them changes the plant.
_RESPONSES = {
    getattr(ua, f"{service}Request"): getattr(ua, f"{service}Response")
    for service in (
        "Read",
        "HistoryRead",
        "Browse",
        "BrowseNext",
        "CreateSubscription",
        "CreateMonitoredItems",
        "DeleteMonitoredItems",
        "Publish",
        "Republish",
    )
}

# The library logs a traceback at each attempt of an outage. Each cause is reported once from here instead.
logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)


class Session:
    def __init__(self, client: PlantClient, timeout: float, quirks: Quirks) -> None:
        self.client, self.timeout, self.quirks = client, timeout, quirks
        self.limits = dict.fromkeys(_LIMITS, _LARGEST_CALL)
        self.condition = Condition()  # as last read
        self.stamped: tuple[float, int] | None = None  # when a request left, and its answer's timestamp
        self.waits_for_device = False
        # Many servers answer in turn, so no request is overdue while one before it may wait for a device.
        self.excused_until = 0.0
        self._sizes: dict[str, int] = {}

    async def ask(self, request: Any, wait_s: float = 0) -> Any:
        """The response. `wait_s` is the time in seconds that the server may rightly hold it back."""
        sent = monotonic()
        response = await self._exchange(request, self.timeout + wait_s, lambda: self.excused_until)
        stamp = timestamp(response.ResponseHeader.Timestamp)
        if stamp is not None and not wait_s:
            self.stamped = sent, stamp
        return response

    async def ask_device(self, request: Any) -> Any:
        """For a request that a gateway may pass on to its devices. One at a time."""
        seconds = (1 + _DEVICE_TIMEOUTS) * self.timeout
        self.waits_for_device, self.excused_until = True, monotonic() + seconds + self.timeout
        try:
            return await self._exchange(request, seconds, lambda: 0)
        finally:
            self.waits_for_device, self.excused_until = False, monotonic() + self.timeout

    async def _exchange(self, request: Any, seconds: float, excused_until: Callable[[], float]) -> Any:
        response_type, deadline = _RESPONSES[type(request)], monotonic() + seconds
        answer = self.client.send(request, seconds)
        try:
            while not answer.done():
                left = max(deadline, excused_until()) - monotonic()
                if left <= 0:
                    raise TimeoutError
                await asyncio.wait([answer], timeout=min(left, self.timeout))
        finally:
            answer.cancel()
        return self.client.decode(response_type, answer.result())

    async def in_batches(
        self,
        kind: str,
        items: Sequence[T],
        call: Callable[[list[T]], Awaitable[list[Any]]],
        unanswered: Any = None,
    ) -> list[Any]:
        """One result per item, from calls that each take about a quarter of the timeout.

        A server that refuses a call, whatever limit it gave, gets smaller ones. With `unanswered`, that
        is the result of each item of a call that timed out on a server which still answers.
        """
        results: list[Any] = []
        learnt = self.quirks.largest_call
        while len(results) < len(items):
            limit = self.limits.get(kind) or self.limits["read"]
            size = min(self._sizes.get(kind, _FIRST_CALL), limit, learnt.get(kind, limit))
            batch, began = list(items[len(results) : len(results) + size]), monotonic()
            try:
                answers = await call(batch)
            except (TimeoutError, ua.uaerrors.BadTimeout):
                if unanswered is None:
                    learnt[kind] = max(1, len(batch) // 4) if len(batch) > _SMALL_CALL else size
                    raise
                learnt[kind], answers = max(1, len(batch) // 4), [unanswered] * len(batch)
                await self.read_condition()
            except ua.UaStatusCodeError as error:
                if error.code not in TOO_LARGE or len(batch) == 1:
                    raise
                learnt[kind] = len(batch) // 2
                continue
            except ConnectionError:  # how some servers refuse a large request
                learnt[kind] = len(batch) // 2 if len(batch) > _SMALL_CALL else learnt.get(kind, limit)
                raise
            if len(answers or ()) != len(batch):
                raise ua.UaStatusCodeError(ua.StatusCodes.BadUnknownResponse)
            results += answers
            fitting = len(batch) * self.timeout / 4 / max(monotonic() - began, 1e-6)
            if fitting < len(batch) or len(batch) == size:
                self._sizes[kind] = math.ceil(min(fitting, 4 * size))
        return results

    async def read(self, nodes: Sequence[ua.NodeId], cached: bool = False) -> list[ua.DataValue]:
        """The plant's values. One that its device is too slow to give has the status BadTimeout."""

        async def call(batch: list[ua.NodeId]) -> Any:
            max_age = _FROM_CACHE if cached or self.quirks.slow_devices else 1000 * self.timeout
            began = monotonic()
            try:
                return (await self.ask_device(_read_request(batch, ua.AttributeIds.Value, max_age))).Results
            finally:
                self.quirks.slow_devices |= monotonic() - began > self.timeout / 2

        late = ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadTimeout))
        return await self.in_batches("device", nodes, call, late)

    async def attributes(self, nodes: Sequence[ua.NodeId], attribute: int) -> list[ua.DataValue]:
        """What the server knows without asking a device."""

        async def call(batch: list[ua.NodeId]) -> Any:
            return (await self.ask(_read_request(batch, attribute, 0))).Results

        return await self.in_batches("read", nodes, call)

    async def values(self, nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value) -> list[Any]:
        """Bare attributes, with None for each that cannot be read."""
        return [
            each.Value.Value if each.Value and not status_of(each) >> 31 else None
            for each in await self.attributes(nodes, attribute)
        ]

    async def standard(self, identifier: int) -> Any:
        """The value of one of the variables that describe the server."""
        return (await self.values([ua.NodeId(identifier)]))[0]

    async def namespaces(self) -> list[str]:
        return [uri or "" for uri in await self.standard(ua.ObjectIds.Server_NamespaceArray) or []]

    async def read_condition(self) -> Condition:
        self.condition = Condition.of(await self.values(NODES))
        return self.condition

    async def read_limits(self) -> None:
        stated = await self.values([ua.NodeId(identifier) for identifier in _LIMITS.values()])
        for name, limit in zip(_LIMITS, stated, strict=True):
            if isinstance(limit, int) and limit > 0:
                self.limits[name] = min(limit, self.limits[name])
        for name in ("history", "browse"):  # each node of such a call may need a continuation point
            self.limits[name] = min(self.limits[name], self.limits[f"{name} pages"], 100)

    async def keep_up(self) -> None:
        """Keep the session and the channel from expiring. If that fails, so does whatever is being asked."""
        client, renewed = self.client, monotonic()
        try:
            while True:
                milliseconds = min(client.session_timeout / 3, client.secure_channel_timeout / 5)
                await asyncio.sleep(min(max(0.1, milliseconds / 1000), SESSION_SECONDS / 3))
                spent = 1000 * (monotonic() - renewed) / client.secure_channel_timeout
                if spent > (0.7 if self.waits_for_device else 0.5):
                    await client.renew_channel()
                    renewed = monotonic()
                with contextlib.suppress(ua.UaStatusCodeError):  # a session that is gone fails elsewhere too
                    await self.read_condition()
        except Exception:
            client.hang_up()


@contextlib.asynccontextmanager
async def connect(
    credentials: Credentials, url: str | None = None, quirks: Quirks | None = None
) -> AsyncIterator[Session]:
    """By default, to the first address."""
    timeout = credentials.settings.timeout / SECOND
    client = PlantClient(url or credentials.settings.urls[0], timeout)
    client.session_timeout = 1000 * SESSION_SECONDS
    session, upkeep = Session(client, timeout, quirks or Quirks()), None
    try:
        await _log_in(client, credentials)
        upkeep = asyncio.create_task(session.keep_up())
        await session.read_limits()
        await session.read_condition()
        yield session
    finally:
        if upkeep is not None:
            upkeep.cancel()
        try:
            with contextlib.suppress(Exception):
                async with asyncio.timeout(_CLOSING_SECONDS):
                    await client.uaclient.close_session(True)
                    await client.close_secure_channel()
        finally:
            client.hang_up()


def raise_if_cancelled() -> None:
    """The library connects through Python 3.11's wait_for, where an error can hide a cancellation."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


async def _log_in(client: PlantClient, credentials: Credentials) -> None:
    await client.open_channel()
    endpoints = await client.get_endpoints() or []
    await client.close_secure_channel()
    client.hang_up()
    endpoint = credentials.secure(client, endpoints)
    try:
        await client.open_channel()
        offers = await client.open_session(endpoint)
    except AssertionError:  # what the library makes of a channel that is refused with a fault
        raise ua.uaerrors.BadSecurityChecksFailed from None
    except (ua.UaStatusCodeError, ConnectionError) as error:
        url, listed = client.server_url.geturl(), [each.EndpointUrl or "" for each in endpoints]
        raise refusal(error, url, credentials.settings.security, listed) from error
    await credentials.log_in(client, offers)
    raise_if_cancelled()


def _read_request(nodes: list[ua.NodeId], attribute: int, max_age: float) -> ua.ReadRequest:
    wanted = [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in nodes]
    return ua.ReadRequest(Parameters=ua.ReadParameters(max_age, ua.TimestampsToReturn.Both, wanted))
