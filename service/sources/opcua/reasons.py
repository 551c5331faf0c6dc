"""What went wrong, in words that name the cure."""

import socket

from asyncua import ua
from asyncua.ua.status_codes import get_name_and_doc

from service.errors import UserError

_TRUST_US = (
    "the server does not trust our certificate; have it trust own/client.der of the certificate folder"
)
_LOGIN = "the server refused the login; check user and password, or user_certificate"
_NO_SESSIONS = (
    "the server takes no sessions at this address; if it is a discovery address "
    "(Ignition's ends in /discovery), write the endpoint's own"
)
_WORDS = {
    "BadSecurityChecksFailed": _TRUST_US,
    "BadCertificateUntrusted": _TRUST_US,
    "BadCertificateInvalid": _TRUST_US,
    "BadCertificateTimeInvalid": "the server finds our certificate out of date; check both clocks",
    "BadUserAccessDenied": "the server denies this user access; check the login and its rights",
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadUserSignatureInvalid": _LOGIN,
    "BadServiceUnsupported": _NO_SESSIONS,
    "BadTcpEndpointUrlInvalid": "the server does not know this address; check the path in url",
    "BadTooManySessions": "the server has no session free; close another client, or raise its limit",
    "BadTooManySubscriptions": "the server has no subscription free; close another client, or raise its limit",
    "BadTooManyMonitoredItems": "the server cannot watch any more tags; raise its limit, or read fewer",
    "BadNodeIdUnknown": "the server has no such node; `softgauge browse` lists those it has",
    "BadAttributeIdInvalid": "the node is not a variable; `softgauge browse` lists those that are",
    "BadNotReadable": "the server does not let this node be read; check its access rights",
}


class LinkError(Exception):
    """The session cannot go on. The message says why."""


def status_name(code: int) -> str:
    name: str = get_name_and_doc(code & 0xFFFF0000)[0]  # the low bits would make every name generic
    return name


def status_words(code: int) -> str:
    name = status_name(code)
    return f"{_WORDS[name]} ({name})" if name in _WORDS else f"the server answered {name}"


def explain(error: BaseException) -> str:
    """A library's own text is left out where it might quote a request, and so a secret."""
    if isinstance(error, UserError | LinkError):
        return str(error)
    if isinstance(error, ua.UaStatusCodeError):
        return status_words(error.code)
    if isinstance(error, TimeoutError):
        return "the server does not answer; check the address, the network and any firewall"
    if isinstance(error, socket.gaierror):
        return "the host name is unknown; check url"
    if isinstance(error, ConnectionRefusedError) or "Connect call failed" in str(error):
        return "no server can be reached there; start it, or check url"
    if isinstance(error, OSError):
        return "the connection was lost"
    return f"the server's answer could not be used ({type(error).__name__})"
