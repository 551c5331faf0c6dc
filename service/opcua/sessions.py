"""What a client may do: be admitted by one rule, and then read."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from service.opcua.history_read import Archive, read_history


@dataclass(frozen=True)
class Login:
    """All empty for an anonymous client."""

    user: str | None = None
    password: str | None = field(default=None, repr=False)
    certificate: bytes | None = None  # the client has shown that it holds the key


# Given the certificate that secures the channel, which is empty on an open one.
Admit = Callable[[bytes, Login], bool]


class _Session(InternalSession):  # type: ignore[misc]
    async def create_session(self, params: Any, sockname: Any = None) -> Any:
        # asyncua times a session only from its login on, so one that is given up for another stays for good.
        created = await super().create_session(params, sockname)
        self._start_timeout_watchdog()
        return created

    def activate_session(self, params: Any, peer_certificate: bytes | None) -> Any:
        # asyncua lets anyone open an unsecured channel, offered or not, and on a login by certificate it
        # hides the channel's certificate from its user manager. So we judge here, with both in view.
        by_certificate = isinstance(params.UserIdentityToken, ua.X509IdentityToken)
        self.iserver.user_manager = _Doorman(self.iserver.admit, peer_certificate or b"", by_certificate)
        return super().activate_session(params, peer_certificate)

    async def history_read(self, params: Any) -> list[Any]:
        return await read_history(self.iserver.archives, params)

    async def write(self, params: Any) -> list[Any]:
        return [ua.StatusCode(ua.StatusCodes.BadNotWritable) for _ in params.NodesToWrite]


@dataclass(frozen=True)
class _Doorman:
    admit: Admit
    channel_certificate: bytes
    by_certificate: bool

    def get_user(self, _: Any, username: str | None, password: str | None, certificate: bytes | None) -> Any:
        login = Login(username, password, certificate if self.by_certificate else None)
        return User(UserRole.User) if self.admit(self.channel_certificate, login) else None


class GuardedServer(InternalServer):  # type: ignore[misc]
    def __init__(self, admit: Admit) -> None:
        super().__init__()
        self.admit = admit
        self.archives: dict[Any, Archive] = {}

    def create_session(self, name: str, user: Any = None, external: bool = False) -> Any:
        return _Session(
            self, self.aspace, self.subscription_service, name, User(UserRole.Anonymous), external
        )

    def register_external_session(self, session: Any) -> None:
        # Whoever knows this token can resume the session, and asyncua merely counts them up.
        session.auth_token = ua.ByteStringNodeId(secrets.token_bytes(32))
        super().register_external_session(session)

    def register_server(self, server: Any, conf: Any = None) -> None:
        """A service of discovery servers, which asyncua grants without a session."""
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)
