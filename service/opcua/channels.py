"""Our server's connections. Requests are paced, failed logins slowed, and no buffer grows without bound."""

import asyncio
import math
import time
from functools import partial
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import ADMIN_TYPES, PermissionRuleset, UserRole
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from service.opcua import limits
from service.opcua.limits import operations

_ACTIVATE, _PUBLISH, _BROWSE_NEXT = (
    ua.NodeId(getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary"))
    for name in ("ActivateSession", "Publish", "BrowseNext")
)
_CHANGES = frozenset(map(ua.NodeId, ADMIN_TYPES))
_READ_AHEAD = 16  # chunks
_SMALLEST_CHUNK = 8192


class _Processor(UaProcessor):  # type: ignore[misc]
    session: Any

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.writable = asyncio.Event()
        self.writable.set()

    async def process(self, header: Any, body: Any) -> Any:
        await self.writable.wait()
        await self.iserver.pace()
        try:
            return await super().process(header, body)
        except Exception as error:  # asyncua would log a traceback, and leave the client waiting
            self.iserver.logger.warning("closed a connection that sent a malformed message: %r", error)
            return False

    async def _process_message(self, kind: Any, header: Any, sequence: Any, body: Any) -> Any:
        if kind == _ACTIVATE:
            return await self._activate(kind, header, sequence, body)
        if not (kind in (_PUBLISH, _BROWSE_NEXT) and self.session and self.session.is_activated()):
            return await super()._process_message(kind, header, sequence, body)
        self.session.touch()
        answer = partial(self.send_response, header.RequestHandle, sequence)
        if kind == _PUBLISH:
            acknowledgements = struct_from_binary(ua.PublishParameters, body).SubscriptionAcknowledgements
            deadline = time.monotonic() + (header.TimeoutHint / 1000 or math.inf)
            self.session.subscriber.publish(acknowledgements, answer, deadline)
        else:
            asked = struct_from_binary(ua.BrowseNextParameters, body)
            points, release = operations(asked.ContinuationPoints), asked.ReleaseContinuationPoints
            pages = self.iserver.browser.browse_next(points, release)
            answer(ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(pages)))
        return True

    async def _activate(self, *request: Any) -> Any:
        address, before, backoff = self.name[0], self.session, self.iserver.backoff
        if backoff.blocked(address):
            raise ServiceError(ua.StatusCodes.BadServerTooBusy)
        try:
            await super()._process_message(*request)
        except Exception:
            self.session = before  # asyncua hands over a session that is resumed before it checks the login
            await asyncio.sleep(backoff.fail(address))
            raise
        if self.session.channel is not self:
            self.session.channel = self
            self.session.subscriber.set_connected(True)
        return True

    async def close(self) -> None:
        """A session with subscriptions waits for its client to come back, until it times out."""
        if self.session and self.session.channel in (self, None):
            self.session.subscriber.set_connected(False)
            if not self.session.subscriber.subscriptions:
                await self.session.close_session()

    async def _session_watchdog_loop(self) -> None:
        """Each session has a watchdog of its own."""


class _Protocol(OPCUAProtocol):  # type: ignore[misc]
    """A client that does not read its answers, or asks faster than it is served, is held up by TCP."""

    processor: Any

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        if self.processor:
            self.processor = _Processor(self.iserver, transport, self.limits)
            self.processor.set_policies(self.policies)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if len(self._buffer) > 2 * self.limits.max_recv_buffer:  # no chunk is so long
            self.transport.abort()
        elif self.messages.qsize() > _READ_AHEAD:
            self.transport.pause_reading()

    async def _process_one_msg(self, header: Any, body: Any) -> Any:
        if self.messages.empty():
            self.transport.resume_reading()
        return await super()._process_one_msg(header, body)

    def pause_writing(self) -> None:
        self.processor.writable.clear()

    def resume_writing(self) -> None:
        self.processor.writable.set()


class _Listener(BinaryServer):  # type: ignore[misc]
    def _make_protocol(self) -> _Protocol:
        return _Protocol(self.iserver, self._policies, self.clients, self.closing_tasks, self.limits)

    async def stop(self) -> None:
        for client in list(self.clients):
            if client.transport.get_write_buffer_size():  # to close would be to wait until it has read that
                client.transport.abort()
        await super().stop()


class _Readers(PermissionRuleset):  # type: ignore[misc]
    """With asyncua's own rules, a service that is not supported would be reported as forbidden."""

    def check_validity(self, user: Any, kind: Any, body: Any) -> bool:
        return user.role == UserRole.User and kind not in _CHANGES


class PacedServer(Server):  # type: ignore[misc]
    """It can be stopped and started again."""

    def __init__(self, inner: Any) -> None:
        super().__init__(inner)
        self._permission_ruleset = _Readers()
        self.limits.max_message_size = limits.REQUEST_BYTES
        self.limits.max_chunk_count = limits.REQUEST_BYTES // _SMALLEST_CHUNK

    async def start(self) -> None:
        self.iserver.endpoints.clear()
        self._policies.clear()
        await self._setup_server_nodes()
        self.bserver = _Listener(self.iserver, *self._get_bind_socket_info(), self.limits)
        self.bserver.set_policies(self._policies)
        await self.bserver.start()
        self.iserver._time_task_stop = False
        await self.iserver.start()
