"""What a client may do: be admitted by one rule, and then read."""

import math
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from service.core.throttling import Backoff, Pacer
from service.opcua import limits
from service.opcua.browsing import Browser
from service.opcua.history_read import Archive, read_history
from service.opcua.limits import operations
from service.opcua.monitored_items import Watchers
from service.opcua.subscriptions import Subscriber, Subscriptions

_CODES = ua.StatusCodes
_SERVER = ua.NodeId(ua.ObjectIds.Server)
_RESEND_DATA = ua.NodeId(ua.ObjectIds.Server_ResendData)
METHODS = (_RESEND_DATA, ua.NodeId(ua.ObjectIds.Server_GetMonitoredItems))  # of the standard's, those we have


@dataclass(frozen=True)
class Login:
    """All empty for an anonymous client."""

    user: str | None = None
    password: str | None = field(default=None, repr=False)
    certificate: bytes | None = None  # the client has shown that it holds the key


# Given the certificate that secures the channel, which is empty on an open one.
Admit = Callable[[bytes, Login], bool]


class _Session(InternalSession):  # type: ignore[misc]
    def __init__(self, server: "GuardedServer", name: str, external: bool) -> None:
        self.subscriber = Subscriber(server.subscriptions)
        self.channel: object = None  # the one on which it was last activated
        super().__init__(server, server.aspace, self.subscriber, name, User(UserRole.Anonymous), external)
        self.subscriber.session_id = self.session_id

    async def create_session(self, params: Any, sockname: Any = None) -> Any:
        await self._make_room()
        # asyncua times a session only from its login on, so one that is given up for another stays for good.
        if math.isnan(params.RequestedSessionTimeout):
            params.RequestedSessionTimeout = 0
        created = await super().create_session(params, sockname)
        created.MaxRequestMessageSize = limits.REQUEST_BYTES
        self._start_timeout_watchdog()
        return created

    async def _make_room(self) -> None:
        """The oldest session that nobody is using goes, and first of all one that never logged in."""
        others = [session for session in self.iserver.sessions if session is not self]
        if len(others) >= limits.SESSIONS:
            idle = [session for session in others if not session.subscriber.connected]
            await min(idle, key=lambda session: session.is_activated(), default=self).close_session()
            if not idle:
                raise ServiceError(_CODES.BadTooManySessions)

    async def close_session(self, delete_subs: bool = True) -> None:
        while self.subscriber.requests:
            self.subscriber.requests.popleft().refuse(_CODES.BadSessionClosed)
        self.subscriber.set_connected(False)
        await super().close_session(delete_subs)

    def activate_session(self, params: Any, peer_certificate: bytes | None) -> Any:
        # asyncua lets anyone open an unsecured channel, offered or not, and on a login by certificate it
        # hides the channel's certificate from its user manager. So we judge here, with both in view.
        by_certificate = isinstance(params.UserIdentityToken, ua.X509IdentityToken)
        judge = _UserManager(self.iserver.admit, peer_certificate or b"", by_certificate)
        self.iserver.user_manager = judge
        activated = super().activate_session(params, peer_certificate)
        self.subscriber.client = peer_certificate, self.user.name
        return activated

    async def read(self, params: Any) -> Any:
        return [self._read(wanted) for wanted in operations(params.NodesToRead)]

    def _read(self, wanted: Any) -> Any:
        found = self.aspace.read_attribute_value(wanted.NodeId, wanted.AttributeId)
        if not wanted.IndexRange or found.StatusCode.is_bad():
            return found
        if not (limited := re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", wanted.IndexRange)):
            return ua.DataValue(StatusCode=ua.StatusCode(_CODES.BadIndexRangeInvalid))
        whole, first, last = found.Value.Value, int(limited[1]), int(limited[2] or limited[1])
        if not (isinstance(whole, list | str | bytes) and (part := whole[first : last + 1])):
            return ua.DataValue(StatusCode=ua.StatusCode(_CODES.BadIndexRangeNoData))
        return replace(found, Value=ua.Variant(part, found.Value.VariantType))

    async def browse(self, params: Any) -> Any:
        if not params.View.ViewId.is_null():
            raise ServiceError(_CODES.BadViewIdUnknown)
        return self.iserver.browser.browse(
            operations(params.NodesToBrowse), params.RequestedMaxReferencesPerNode
        )

    async def translate_browsepaths_to_nodeids(self, paths: Any) -> list[Any]:
        return [await self.iserver.browser.translate(path) for path in operations(paths)]

    async def history_read(self, params: Any) -> list[Any]:
        operations(params.NodesToRead)
        return await read_history(self.iserver.archives, params)

    async def write(self, params: Any) -> list[Any]:
        return [ua.StatusCode(_CODES.BadNotWritable) for _ in operations(params.NodesToWrite)]

    async def call(self, calls: Any) -> list[Any]:
        results, listed = [], 0
        for one in operations(calls):
            await self.iserver.pace()
            try:
                if listed >= limits.MONITORED_ITEMS:
                    raise ServiceError(_CODES.BadTooManyOperations)
                results.append(ua.CallMethodResult(OutputArguments=(lists := self._call(one))))
                listed += len(lists[0].Value) if lists else 0
            except ServiceError as error:
                results.append(ua.CallMethodResult(ua.StatusCode(error.code)))
        return results

    def _call(self, call: Any) -> list[Any]:
        if call.ObjectId != _SERVER or call.MethodId not in METHODS:
            known = call.MethodId in self.aspace
            raise ServiceError(_CODES.BadNotExecutable if known else _CODES.BadMethodInvalid)
        if [argument.VariantType for argument in call.InputArguments or ()] != [ua.VariantType.UInt32]:
            raise ServiceError(_CODES.BadInvalidArgument)
        subscription = self.subscriber.own(call.InputArguments[0].Value)
        if call.MethodId == _RESEND_DATA:
            subscription.resend()
            return []
        handles = list(subscription.items), [item.client_handle for item in subscription.items.values()]
        return [ua.Variant(numbers, ua.VariantType.UInt32) for numbers in handles]


@dataclass(frozen=True)
class _UserManager:
    admit: Admit
    channel_certificate: bytes
    by_certificate: bool

    def get_user(self, _: Any, username: str | None, password: str | None, certificate: bytes | None) -> Any:
        login = Login(username, password, certificate if self.by_certificate else None)
        name = login.user or (login.certificate or b"").hex()
        return User(UserRole.User, name) if self.admit(self.channel_certificate, login) else None


class GuardedServer(InternalServer):  # type: ignore[misc]
    def __init__(self, admit: Admit, pace: Pacer) -> None:
        super().__init__()
        self.admit, self.pace, self.backoff = admit, pace, Backoff()
        self.max_connections = limits.CONNECTIONS
        self.watchers, self.browser = Watchers(self.aspace), Browser(self.aspace, pace)
        self.subscriptions = Subscriptions(self.watchers, pace)
        self.archives: dict[Any, Archive] = {}

    def create_session(self, name: str, user: Any = None, external: bool = False) -> Any:
        return _Session(self, name, external)

    @property
    def sessions(self) -> list[Any]:
        """The oldest first."""
        return list(self._external_sessions.values())

    async def close_sessions(self) -> None:
        for session in self.sessions:
            await session.close_session()
        for abandoned in list(self.subscriptions.by_id.values()):
            self.subscriptions.delete(abandoned)

    def register_external_session(self, session: Any) -> None:
        # Whoever knows this token can resume the session, and asyncua merely counts them up.
        session.auth_token = ua.ByteStringNodeId(secrets.token_bytes(32))
        super().register_external_session(session)

    def register_server(self, server: Any, conf: Any = None) -> None:
        """A service of discovery servers, which asyncua grants without a session."""
        raise ServiceError(_CODES.BadServiceUnsupported)
