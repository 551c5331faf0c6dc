"""The choice of endpoint and login, and what is refused before anything secret is sent."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path

from asyncua import ua
from asyncua.crypto import security_policies
from cryptography import x509

from service.core.errors import UserError
from service.opcua.certificates import (
    Identity,
    Untrusted,
    check_trusted,
    fingerprint,
    load_identity,
    own_identity,
    read_certificates,
)
from service.opcua.client import PlantClient
from service.opcua.der import split_chain
from service.plant.settings.opcua import OpcuaSettings

# Strongest first. Those built on SHA-1 were withdrawn by the standard, and are not used for a channel.
_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_PLAIN = security_policies.SecurityPolicyNone
_MODES = {
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "sign": ua.MessageSecurityMode.Sign,
    "none": ua.MessageSecurityMode.None_,
}


class NotOffered(UserError):
    """The server has no endpoint with the security that was asked for."""


@dataclass(frozen=True)
class Credentials:
    """All that is read from disk and environment, so that a mistake shows before anything connects."""

    settings: OpcuaSettings
    folder: Path
    pins: tuple[str, ...]
    own: Identity | None = field(repr=False)
    user: Identity | None = field(repr=False)
    password: str | None = field(repr=False)

    @staticmethod
    def load(settings: OpcuaSettings, folder: Path, table: str) -> "Credentials":
        password = settings.password.read(f"{table}.password", folder) if settings.password else None
        own, user = None, None
        try:
            pins = tuple(
                pin if pin.startswith("sha256:") else fingerprint(read_certificates(folder / pin)[0])
                for pin in settings.pins
            )
            if settings.user_certificate and settings.user_key:
                user = load_identity(folder / settings.user_certificate, folder / settings.user_key, password)
            if settings.security != "none":
                own = own_identity(folder / settings.certificates, "client")
        except UserError as error:
            raise UserError(f"{table}: {error}") from None
        return Credentials(settings, folder / settings.certificates, pins, own, user, password)

    def secure(self, client: PlantClient, endpoints: list[ua.EndpointDescription]) -> ua.EndpointDescription:
        """Set up a client that has not yet connected, for the endpoint that is returned."""
        endpoint, policy = self._choose(endpoints)
        if (own := self.own) is None:
            client.security_policy = _PLAIN()
            return endpoint
        chain = []
        with contextlib.suppress(ValueError):
            chain = split_chain(endpoint.ServerCertificate or b"")
        self._require_trust(chain)
        client.application_uri = own.uri
        client.security_policy = policy(
            chain[0], own.certificate, own.key, endpoint.SecurityMode, host_cert_chain=own.issuers
        )
        client.uaclient.set_security(client.security_policy)
        return endpoint

    async def log_in(self, client: PlantClient, offers: list[ua.UserTokenPolicy]) -> None:
        kinds = {offer.TokenType for offer in offers}
        if self.user is not None:
            if ua.UserTokenType.Certificate not in kinds:
                raise UserError("the server takes no certificate login; write user and password instead")
            client.user_private_key, client.user_certificate_chain = self.user.key, list(self.user.issuers)
            await client.activate_session(certificate=self.user.certificate)
        elif self.settings.user is not None:
            if ua.UserTokenType.UserName not in kinds:
                raise UserError("the server takes no user name; remove user and password")
            self._guard_password(client)
            await client.activate_session(self.settings.user, self.password)
        elif kinds and ua.UserTokenType.Anonymous not in kinds:
            raise UserError("the server wants a login; write user and password, or user_certificate")
        else:
            await client.activate_session()

    def _choose(
        self, endpoints: list[ua.EndpointDescription]
    ) -> tuple[ua.EndpointDescription, type[security_policies.SecurityPolicy]]:
        usable = {
            (endpoint.SecurityMode, endpoint.SecurityPolicyUri): endpoint
            for endpoint in endpoints
            if (endpoint.EndpointUrl or "").startswith("opc.tcp")
        }
        offered = {
            word: (usable[mode, policy.URI], policy)
            for word, mode in _MODES.items()
            for policy in ((_PLAIN,) if word == "none" else reversed(_POLICIES))
            if (mode, policy.URI) in usable
        }
        if self.settings.security in offered:
            return offered[self.settings.security]
        cure = "enable Basic256Sha256 or newer on it"
        if offered:
            choice = " or ".join(f'"{word}"' for word in offered)
            cure = f"enable that on the server, or write security = {choice}"
        raise NotOffered(f'the server does not offer security = "{self.settings.security}"; {cure}')

    def _guard_password(self, client: PlantClient) -> None:
        if self.settings.security == "encrypt" or self.settings.allow_clear_password:
            return
        if client.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri == _PLAIN.URI:
            raise UserError(
                "the password would cross the network in clear; "
                'write security = "encrypt", or allow_clear_password = true'
            )
        if self.own is None:  # encrypting it for whoever answers would be no better than clear
            self._require_trust(client.server_chain)

    def _require_trust(self, chain: list[x509.Certificate]) -> None:
        if not chain:
            raise UserError("the server sent no readable certificate; give it one")
        try:
            check_trusted(chain, self.folder, self.pins)
        except Untrusted as error:
            raise Untrusted(f"the server was refused: {error}") from None
