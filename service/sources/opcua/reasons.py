"""What went wrong, in words that name the cure."""

import socket
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.ua.status_codes import get_name_and_doc

from service.core.errors import UserError

_TRUST_US = (
    "the server does not trust our certificate; have it trust own/client.der of the certificate folder"
)
_LOGIN = "the server refused the login; check user and password, or user_certificate"
_WORDS = {
    "BadSecurityChecksFailed": _TRUST_US,
    "BadCertificateUntrusted": _TRUST_US,
    "BadCertificateInvalid": _TRUST_US,
    "BadCertificateTimeInvalid": "the server finds our certificate out of date; check both clocks",
    "BadUserAccessDenied": "the server denies this user access; check the login and its rights",
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadUserSignatureInvalid": _LOGIN,
    "BadApplicationSignatureInvalid": "the server and its certificate, or we and ours, do not match",
    "BadNoValidCertificates": "the server sent no readable certificate; give it one",
    "BadCertificateChainIncomplete": "the server lacks our certificate's issuer; append it to own/client.der",
    "BadTimeout": "the server or its device did not answer in time",
    "BadTcpEndpointUrlInvalid": "the server does not know this address; check the path in url",
    "BadTooManySessions": "the server has no session free; close another client, or raise its limit",
    "BadTooManySubscriptions": "the server has no subscription free; close another client",
    "BadTooManyMonitoredItems": "the server cannot watch any more tags; raise its limit, or read fewer",
    "BadNodeIdUnknown": "the server has no such node; `softgauge browse` lists those it has",
    "BadAttributeIdInvalid": "the node is not a variable; `softgauge browse` lists those that are",
    "BadNotReadable": "the server does not let this node be read; check its access rights",
}


class LinkError(Exception):
    """The session cannot go on. The message says why."""


class Refused(LinkError):
    """The server is there, and will not have us."""


def status_name(code: int) -> str:
    name: str = get_name_and_doc(code & 0xFFFF0000)[0]  # the low bits would make every name generic
    return name


def status_words(code: int) -> str:
    name = status_name(code)
    return f"{_WORDS[name]} ({name})" if name in _WORDS else f"the server answered {name}"


def refusal(error: Exception, url: str, security: str, endpoints: list[str]) -> Exception:
    """Why a server that listed its endpoints then gave us no session."""
    ours = urlsplit(url)
    paths = [urlsplit(each).path.rstrip("/") for each in endpoints]
    unsupported = isinstance(error, ua.uaerrors.BadServiceUnsupported)
    if paths and ours.path.rstrip("/") not in paths and (unsupported or ours.path.endswith("/discovery")):
        cure = ours._replace(path=paths[0]).geturl()
        return Refused(f'this address is only for discovery, and takes no sessions; write url = "{cure}"')
    if unsupported:
        return Refused(
            f"this address is only for discovery; the server names {', '.join(sorted(set(endpoints)))}"
        )
    if (
        isinstance(error, ConnectionError)
        and not isinstance(error, ConnectionRefusedError)
        and security != "none"
    ):
        return Refused(f"the server hung up, most likely because {_TRUST_US}")
    return error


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
