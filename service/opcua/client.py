"""asyncua's client, corrected where it departs from the standard or from what real servers do.

All that reaches into that client is here.
"""

import asyncio
import contextlib
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from asyncua import Client, ua
from asyncua.common.connection import MessageChunk, SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import Primitives, struct_from_binary, struct_to_binary
from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.serialization import Encoding

from service.opcua.der import split_chain

LARGEST_RESPONSE = 64 * 2**20
_CHUNK_OVERHEAD = 100  # bytes of header, padding and signature, which some servers count as message
# For a login, the strongest first. An empty one stands for the channel's own.
_TOKEN_POLICIES = [
    security_policies.SecurityPolicyAes256Sha256RsaPss.URI,
    security_policies.SecurityPolicyBasic256Sha256.URI,
    security_policies.SecurityPolicyAes128Sha256RsaOaep.URI,
    security_policies.SecurityPolicyBasic256.URI,
    security_policies.SecurityPolicyBasic128Rsa15.URI,
    security_policies.SecurityPolicyNone.URI,
]


class _Limits(TransportLimits):  # type: ignore[misc]
    """An Acknowledge limits requests (Part 6, 7.1.2.4). asyncua holds the responses to it instead."""

    request_bytes = request_chunks = 0  # no limit

    def update_client_limits(self, stated: ua.Acknowledge) -> None:
        self.max_send_buffer = min(max(stated.ReceiveBufferSize or 8192, 1024), 65535)
        self.request_bytes, self.request_chunks = stated.MaxMessageSize, stated.MaxChunkCount


class _Channel(SecureConnection):  # type: ignore[misc]
    def __init__(self, policy: Any) -> None:
        self.limits = _Limits(LARGEST_RESPONSE, 8192, 0, LARGEST_RESPONSE)
        super().__init__(policy, self.limits)

    def set_channel(self, params: Any, request_type: Any, client_nonce: bytes) -> None:
        """asyncua judges a token's age by our clock, so it is dated by ours."""
        params.SecurityToken.CreatedAt = datetime.now(UTC)
        params.SecurityToken.RevisedLifetime = params.SecurityToken.RevisedLifetime or 3_600_000
        super().set_channel(params, request_type, client_nonce)

    def message_to_binary(
        self, message: bytes, message_type: Any = ua.MessageType.SecureMessage, request_id: int = 0
    ) -> Any:
        """A server hangs up on a request that is too large, so it is refused here."""
        limits = self.limits
        if message_type == ua.MessageType.SecureMessage:
            room = MessageChunk.max_body_size(
                self.security_policy.symmetric_cryptography, limits.max_send_buffer
            )
            chunks = -(-len(message) // room)
            size = len(message) + chunks * _CHUNK_OVERHEAD
            if 0 < limits.request_bytes < size or 0 < limits.request_chunks < chunks:
                raise ua.uaerrors.BadRequestTooLarge
        return super().message_to_binary(message, message_type, request_id)

    def _receive(self, chunk: Any) -> Any:
        """A response that the server aborts fails its request, which asyncua leaves to time out."""
        message = super()._receive(chunk)
        if chunk.MessageHeader.ChunkType != ua.ChunkType.Abort:
            return message
        fault = ua.ServiceFault()
        fault.ResponseHeader.ServiceResult = struct_from_binary(ua.ErrorMessage, Buffer(chunk.Body)).Error
        chunk.Body = struct_to_binary(fault)
        return ua.Message([chunk])


class PlantClient(Client):  # type: ignore[misc]
    """Its own reconnection and publishing loops are never started: they hide losses that must be known."""

    def __init__(self, url: str, timeout_s: float) -> None:
        super().__init__(url, timeout_s)
        self.name = self.description = "Softgauge"
        self.application_uri, self.product_uri = "urn:softgauge:client", "urn:softgauge"
        self.max_messagesize = LARGEST_RESPONSE
        self.uaclient.pre_request_hook = None
        self.server_chain: list[x509.Certificate] = []  # empty if the server shows none that can be read
        self.session_lists_endpoints = True

    async def open_channel(self) -> None:
        await self.connect_socket()
        protocol = self._protocol
        protocol._connection = self._channel = _Channel(self.uaclient.security_policy)
        await self.send_hello()
        await self.open_secure_channel()

    async def renew_channel(self) -> None:
        await self.open_secure_channel(renew=True)
        self.uaclient.revolve_security_token()

    def hang_up(self) -> None:
        protocol = self.uaclient.protocol
        if protocol is not None:
            protocol.on_connection_lost = None  # it would be taken for the loss of the next connection
            if protocol.transport is not None:
                protocol.transport.abort()
        self.disconnect_socket()

    @property
    def largest_request(self) -> int:
        """In bytes; 0 if the server states no limit."""
        return self._channel.limits.request_bytes

    def send(self, request: Any, hint_s: float) -> "asyncio.Future[Any]":
        """The encoded response, for `decode`. The caller keeps the time; the server is only told of it."""
        answer: asyncio.Future[Any] = self._protocol._send_request(request, hint_s)
        return answer

    @staticmethod
    def decode(response_type: Any, data: Any) -> Any:
        # Every response begins as a fault does.
        struct_from_binary(ua.ServiceFault, data.copy()).ResponseHeader.ServiceResult.check()
        return struct_from_binary(response_type, data)

    async def open_session(self, endpoint: ua.EndpointDescription) -> list[ua.UserTokenPolicy]:
        """The logins on offer. What the session leaves out is taken from the endpoint that was chosen."""
        channel, nonce = self.security_policy, secrets.token_bytes(32)
        own = (channel.host_certificate or b"") + b"".join(channel.host_certificate_chain)
        made = await self.uaclient.create_session(self._session_parameters(own, nonce))
        with contextlib.suppress(ValueError):
            self.server_chain = split_chain(made.ServerCertificate or endpoint.ServerCertificate or b"")
        shown = self.server_chain[0].public_bytes(Encoding.DER) if self.server_chain else None
        if own:
            if shown != channel.peer_certificate:
                raise ua.uaerrors.BadApplicationSignatureInvalid
            self._verify(made.ServerSignature.Signature, [channel.host_certificate + nonce, own + nonce])
        channel.peer_certificate, self._server_nonce = shown, made.ServerNonce
        if made.RevisedSessionTimeout > 0:
            self.session_timeout = made.RevisedSessionTimeout
        limits = self._channel.limits
        limits.request_bytes = min(
            filter(None, (limits.request_bytes, made.MaxRequestMessageSize)), default=0
        )
        # Only the session's list has come over the secured channel, so it goes first.
        listed = [
            each
            for each in made.ServerEndpoints or ()
            if (each.SecurityMode, each.SecurityPolicyUri) == (channel.Mode, channel.URI)
            and (each.EndpointUrl or "").startswith("opc.tcp")
        ]
        self.session_lists_endpoints = bool(listed)
        offers = (listed[0].UserIdentityTokens if listed else None) or endpoint.UserIdentityTokens or []
        self._policy_ids = sorted(offers, key=self._weakness)
        return self._policy_ids

    @property
    def _protocol(self) -> Any:
        if self.uaclient.protocol is None:
            raise ConnectionError
        return self.uaclient.protocol

    def _session_parameters(self, certificates: bytes, nonce: bytes) -> ua.CreateSessionParameters:
        description = ua.ApplicationDescription(
            self.application_uri, self.product_uri, ua.LocalizedText(self.name), ua.ApplicationType.Client
        )
        return ua.CreateSessionParameters(
            ClientDescription=description,
            EndpointUrl=self.server_url.geturl(),
            SessionName=self.name,
            ClientNonce=nonce,
            ClientCertificate=certificates or None,
            RequestedSessionTimeout=self.session_timeout,
            MaxResponseMessageSize=LARGEST_RESPONSE,
        )

    def _verify(self, signature: bytes | None, texts: Sequence[bytes]) -> None:
        """A server signs our certificate, or if it is an older one, our whole chain (Part 4, 5.6.2.2)."""
        for text in texts:
            with contextlib.suppress(InvalidSignature):
                self.security_policy.asymmetric_cryptography.verify(text, signature or b"")
                return
        raise ua.uaerrors.BadApplicationSignatureInvalid

    def _weakness(self, offer: ua.UserTokenPolicy) -> int:
        uri = offer.SecurityPolicyUri or self.security_policy.URI
        return _TOKEN_POLICIES.index(uri) if uri in _TOKEN_POLICIES else len(_TOKEN_POLICIES)

    def _encrypt_password(self, password: str, policy_uri: str) -> Any:
        """asyncua would read the server's certificate again, and more strictly."""
        if not self.server_chain:
            raise ua.uaerrors.BadNoValidCertificates
        secret = Primitives.Bytes.pack(password.encode() + (self._server_nonce or b""))
        return security_policies.encrypt_asymmetric(self.server_chain[0].public_key(), secret, policy_uri)
