"""Who may use the API: tokens, and the rules that keep other web sites from using a visitor's browser."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from service.core.errors import UserError
from service.core.net import is_loopback
from service.plant.settings.api import ApiSettings
from service.plant.settings.fields import Secret

SHORTEST_TOKEN = 16
_MAKE_ONE = 'make one with: python -c "import secrets; print(secrets.token_urlsafe())"'


@dataclass(frozen=True)
class Refusal:
    status: int
    detail: str


def _digest(token: str) -> bytes:
    """Tokens are compared by digest, so the time that a comparison takes says nothing about them."""
    return hashlib.sha256(token.encode()).digest()


def _tokens(secret: Secret | None, setting: str, folder: Path) -> frozenset[bytes]:
    if secret is None:
        return frozenset()
    tokens = [line.strip() for line in secret.read(setting, folder).splitlines() if line.strip()]
    for token in tokens:
        if len(token) < SHORTEST_TOKEN or not all("!" <= letter <= "~" for letter in token):
            raise UserError(
                f"{setting}: a token needs {SHORTEST_TOKEN} or more ASCII characters, no spaces; {_MAKE_ONE}"
            )
    return frozenset(map(_digest, tokens))


def bearer_token(headers: Mapping[str, str]) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def _without_port(host: str) -> str:
    return host.partition("]")[0] + "]" if host.startswith("[") else host.partition(":")[0]


@dataclass(frozen=True)
class Access:
    """Each check takes a request's headers, with names in lower case, and gives a refusal or None."""

    readers: frozenset[bytes]
    writers: frozenset[bytes]
    origins: frozenset[str]

    @staticmethod
    def of(settings: ApiSettings, folder: Path, host: str) -> "Access":
        readers = _tokens(settings.read_token, "api.read_token", folder)
        writers = _tokens(settings.write_token, "api.write_token", folder)
        if readers & writers:
            raise UserError(f"api.write_token: it is also a read token, so readers could write; {_MAKE_ONE}")
        if not (readers or writers or is_loopback(host)):
            raise UserError(
                f'other machines can reach "{host}", so the API needs tokens: under [api] write '
                'read_token = { env = "NAME" } and write_token = { env = "NAME" }, or use --host 127.0.0.1'
            )
        return Access(readers, writers, frozenset(settings.origins))

    @property
    def needs_token(self) -> bool:
        return bool(self.readers or self.writers)

    def check_host(self, headers: Mapping[str, str]) -> Refusal | None:
        """A site can point its own name at 127.0.0.1 (DNS rebinding); only the Host header gives it away.

        With tokens the trick gains nothing, since the site has none, and any name will do.
        """
        name = _without_port(headers.get("host", "localhost")).lower()
        if self.needs_token or is_loopback(name):
            return None
        if any(name == _without_port(urlsplit(origin).netloc) for origin in self.origins):
            return None
        return Refusal(403, "without tokens the API answers only as localhost; set tokens under [api]")

    def check_origin(self, headers: Mapping[str, str]) -> Refusal | None:
        origin, site = headers.get("origin"), headers.get("sec-fetch-site")
        if origin in self.origins or site == "same-origin":
            return None
        if origin is None:
            # A link may be followed from anywhere. Scripts, images and frames send no Origin either.
            if site in (None, "none") or headers.get("sec-fetch-dest") == "document":
                return None
        elif site is None and origin.partition("://")[2] == headers.get("host"):
            return None
        return Refusal(403, "pages of other sites may not use this API; list the site in origins under [api]")

    def check_token(self, headers: Mapping[str, str], writes: bool) -> Refusal | None:
        if not self.needs_token:
            return None
        if not (token := bearer_token(headers)):
            return Refusal(401, "a token is needed; send the header Authorization: Bearer TOKEN")
        digest = _digest(token)
        if digest in self.writers or (digest in self.readers and not writes):
            return None
        if digest not in self.readers:
            return Refusal(401, "this token is not known; use one that is set under [api]")
        if self.writers:
            return Refusal(403, "this token only reads; use the write token")
        return Refusal(403, "this service takes no changes; set write_token under [api] to allow them")
