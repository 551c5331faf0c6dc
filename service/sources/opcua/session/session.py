"""One session with one server: a fresh client, a deadline on every request, and calls within its limits.

The library's own reconnection and publishing loops are not started. They hide the very losses that
have to be known here.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.ua.ua_binary import struct_from_binary

from service.core.times import SECOND
from service.sources.opcua.reasons import refusal
from service.sources.opcua.session.security import Credentials

T = TypeVar("T")

SESSION_SECONDS = 30  # how long the server keeps a session that we could not close
_CLOSING_SECONDS = 2
_LARGEST_CALL = 1000
_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "browse": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
    "monitor": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
    "history": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadData,
    "history pages": ua.ObjectIds.Server_ServerCapabilities_MaxHistoryContinuationPoints,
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
    )
}

# The library logs a traceback at each attempt of an outage. Each cause is reported once from here instead.
logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)


class Session:
    def __init__(self, client: Client, timeout: float) -> None:
        self._client = client
        self._limits = dict.fromkeys(_LIMITS, _LARGEST_CALL)
        self.timeout = timeout

    async def ask(self, request: Any, wait_s: float = 0) -> Any:
        """The response. `wait_s` is the time in seconds that the server may rightly hold it back."""
        response_type = _RESPONSES[type(request)]
        protocol = self._client.uaclient.protocol
        if protocol is None:
            raise ConnectionError
        response = struct_from_binary(
            response_type, await protocol.send_request(request, self.timeout + wait_s)
        )
        response.ResponseHeader.ServiceResult.check()
        return response

    async def in_batches(
        self, limit: str, items: Sequence[T], call: Callable[[list[T]], Awaitable[list[Any]]]
    ) -> list[Any]:
        """One result per item. A server that refuses a batch, whatever limit it gave, gets smaller ones."""
        results: list[Any] = []
        while batch := list(items[len(results) : len(results) + self._limits[limit]]):
            try:
                answers = await call(batch)
            except (ua.uaerrors.BadTooManyOperations, ua.uaerrors.BadRequestTooLarge):
                if len(batch) == 1:
                    raise
                self._limits[limit] = len(batch) // 2
                continue
            if len(answers or ()) != len(batch):
                raise ua.UaStatusCodeError(ua.StatusCodes.BadUnknownResponse)
            results += answers
        return results

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        async def call(batch: list[ua.NodeId]) -> Any:
            wanted = [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in batch]
            parameters = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both, NodesToRead=wanted)
            return (await self.ask(ua.ReadRequest(Parameters=parameters))).Results

        return await self.in_batches("read", nodes, call)

    async def values(self, nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value) -> list[Any]:
        """Bare values, with None for each that cannot be read."""
        return [each.Value.Value if each.Value else None for each in await self.read(nodes, attribute)]

    async def standard(self, identifier: int) -> Any:
        """The value of one of the variables that describe the server."""
        return (await self.values([ua.NodeId(identifier)]))[0]

    async def namespaces(self) -> list[str]:
        return [uri or "" for uri in await self.standard(ua.ObjectIds.Server_NamespaceArray) or []]

    async def read_limits(self) -> None:
        stated = await self.values([ua.NodeId(identifier) for identifier in _LIMITS.values()])
        for name, limit in zip(_LIMITS, stated, strict=True):
            if isinstance(limit, int) and limit > 0:
                self._limits[name] = min(limit, self._limits[name])
        for name in ("history", "browse"):  # each node of such a call may need a continuation point
            self._limits[name] = min(self._limits[name], self._limits[f"{name} pages"], 100)

    async def keep_up(self) -> None:
        """Keep the session and the channel from expiring. If that fails, so does whatever is being asked."""
        loop, client = asyncio.get_running_loop(), self._client
        renewed = loop.time()
        try:
            while True:
                await asyncio.sleep(
                    max(0.1, min(client.session_timeout / 3, client.secure_channel_timeout / 5) / 1000)
                )
                if loop.time() - renewed > client.secure_channel_timeout / 2000:
                    await client.open_secure_channel(renew=True)
                    client.uaclient.revolve_security_token()
                    renewed = loop.time()
                await self.standard(ua.ObjectIds.Server_ServerStatus_State)
        except Exception:
            _hang_up(client)


@contextlib.asynccontextmanager
async def connect(credentials: Credentials) -> AsyncIterator[Session]:
    timeout = credentials.settings.timeout / SECOND
    client = Client(credentials.settings.url, timeout)
    client.name = client.description = "Softgauge"
    client.application_uri, client.product_uri = "urn:softgauge:client", "urn:softgauge"
    client.session_timeout = 1000 * SESSION_SECONDS
    client.uaclient.pre_request_hook = None
    session, upkeep = Session(client, timeout), None
    try:
        await _log_in(client, credentials)
        upkeep = asyncio.create_task(session.keep_up())
        await session.read_limits()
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
            _hang_up(client)


async def _log_in(client: Client, credentials: Credentials) -> None:
    await _open_channel(client)
    endpoints = await client.get_endpoints()
    await client.close_secure_channel()
    _hang_up(client)
    credentials.secure(client, endpoints)
    try:
        await _open_channel(client)
        created = await client.create_session()
    except AssertionError:  # what the library makes of a channel that is refused with a fault
        raise ua.uaerrors.BadSecurityChecksFailed from None
    except (ua.UaStatusCodeError, ConnectionError) as error:
        raise refusal(error, credentials.settings, [each.EndpointUrl for each in endpoints]) from error
    await credentials.log_in(client, created)


async def _open_channel(client: Client) -> None:
    await client.connect_socket()
    await client.send_hello()
    await client.open_secure_channel()


def _hang_up(client: Client) -> None:
    protocol = client.uaclient.protocol
    if protocol is not None:
        protocol.on_connection_lost = None  # it would be taken for the loss of the next connection
        if protocol.transport is not None:
            protocol.transport.abort()
    client.disconnect_socket()
