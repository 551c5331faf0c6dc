"""Who may read the historian's server."""

import hmac
import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from asyncua import ua
from cryptography.hazmat.primitives.serialization import Encoding

from service.core.errors import UserError
from service.opcua.certificates import check_trusted, read_certificates
from service.opcua.der import split_chain
from service.opcua.sessions import Login
from service.plant.settings.historian import HistorianSettings

log = logging.getLogger(__name__)

_SUITES = ("Aes256Sha256RsaPss", "Aes128Sha256RsaOaep", "Basic256Sha256")
_ENCRYPTING = [ua.SecurityPolicyType[f"{suite}_SignAndEncrypt"] for suite in _SUITES]
POLICIES = {
    "encrypt": _ENCRYPTING,
    "sign": _ENCRYPTING + [ua.SecurityPolicyType[f"{suite}_Sign"] for suite in _SUITES],
    "none": [ua.SecurityPolicyType.NoSecurity],
}


@dataclass(frozen=True)
class Admission:
    """A client needs a trusted certificate and, where any user is configured, a login."""

    certificates: Path | None  # None where security is "none"
    passwords: dict[str, str] = field(repr=False)
    user_certificates: frozenset[bytes]

    @classmethod
    def of(cls, settings: HistorianSettings, folder: Path) -> Self:
        return cls(
            None if settings.security == "none" else folder / settings.certificates,
            {user: secret.read(f"historian.users.{user}", folder) for user, secret in settings.users.items()},
            frozenset(
                read_certificates(folder / name)[0].public_bytes(Encoding.DER)
                for name in settings.user_certificates
            ),
        )

    @property
    def tokens(self) -> list[Any]:
        offered = [ua.UserNameIdentityToken] if self.passwords else []
        offered += [ua.X509IdentityToken] if self.user_certificates else []
        return offered or [ua.AnonymousIdentityToken]

    def __call__(self, channel_certificate: bytes, login: Login) -> bool:
        try:
            self._check_channel(channel_certificate)
            self._check_login(login)
        except UserError as error:
            log.warning("historian: refused a client: %s", error)
            return False
        return True

    def _check_channel(self, certificate: bytes) -> None:
        if self.certificates is None:
            return
        if not certificate:
            raise UserError("it came without security; set it to sign and encrypt")
        check_trusted(split_chain(certificate), self.certificates)

    def _check_login(self, login: Login) -> None:
        if not (self.passwords or self.user_certificates) or login.certificate in self.user_certificates:
            return
        password = self.passwords.get(login.user or "")
        if password is None or not hmac.compare_digest(password.encode(), (login.password or "").encode()):
            # The name stays out of the log, as people type passwords into it.
            raise UserError("its login is wrong; see users and user_certificates under [historian]")
