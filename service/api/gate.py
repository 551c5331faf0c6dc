"""The one way in. Every request passes here before it is routed, so a new route is closed by default."""

import asyncio
from collections.abc import Mapping, Sequence

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api import limits
from service.api.access import Access, Refusal, bearer_token
from service.api.workload import Workload, is_costly
from service.core.throttling import Backoff

PROBES = ("/healthz", "/readyz")
PAGES = ("/", "/docs", "/openapi.json", "/favicon.ico")  # they say nothing about the plant
STATIC = "/static/"
SAFE_METHODS = ("GET", "HEAD", "OPTIONS")

_TOO_LARGE = Refusal(413, f"the body is too large; send at most {limits.BODY_BYTES} bytes")
_STOPPING = Refusal(503, "the service is stopping; ask again when it is back")
_BUSY = Refusal(
    429,
    f"too many requests are under way; send at most {limits.COSTLY_REQUESTS_PER_CLIENT} at once, "
    "or wait for each answer before the next request",
)
_GUESSING = Refusal(429, "too many wrong tokens have come from this address; wait, and check the token")
_REFUSAL_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
_MOST_KNOWN = 10_000
_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"referrer-policy", b"same-origin")]


def _completed(headers: Sequence[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    """Unless a route says otherwise, no cache may keep its answer and pass it off as new."""
    cached = any(name == b"cache-control" for name, _ in headers)
    return [*headers, *_HEADERS] if cached else [*headers, *_HEADERS, (b"cache-control", b"no-store")]


def _only_reads(method: str, path: str) -> bool:
    """A forecast is posted because it has a body, but it alters nothing."""
    return method in SAFE_METHODS or (path.startswith("/api/v1/stages/") and path.endswith("/forecast"))


def _address(scope: Scope) -> str:
    return str((scope.get("client") or [""])[0])


def _check_body_headers(headers: Mapping[str, str]) -> Refusal | None:
    """No HTML form can send JSON, so this also stops forms in browsers too old to send an Origin."""
    length = headers.get("content-length", "0")
    if length.isdecimal() and int(length[:20]) > limits.BODY_BYTES:
        return _TOO_LARGE
    kind = headers.get("content-type", "").partition(";")[0].strip().lower()
    if kind != "application/json" and (kind or length != "0" or "transfer-encoding" in headers):
        return Refusal(415, "the body must be JSON; send the header Content-Type: application/json")
    return None


async def _whole_body(receive: Receive) -> bytes | Refusal:
    body = bytearray()
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            while (message := await receive())["type"] == "http.request":
                body += message.get("body", b"")
                if len(body) > limits.BODY_BYTES:
                    return _TOO_LARGE
                if not message.get("more_body"):
                    return bytes(body)
    except TimeoutError:
        pass
    return Refusal(408, f"the body did not arrive whole within {limits.BODY_SECONDS} s; send it again")


def _replaying(body: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay


def _without_blanks(scope: Scope) -> Scope:
    """A parameter left empty, as in `?start=&end=`, is one that was not given."""
    if not scope["query_string"]:
        return scope
    filled = (pair for pair in scope["query_string"].split(b"&") if pair.partition(b"=")[2])
    return {**scope, "query_string": b"&".join(filled)}


class Gate:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access
        self._workload, self._backoff = Workload(), Backoff()
        self._known: set[tuple[str, int]] = set()  # addresses, each with a right token that it has sent

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        begun = False

        async def send_with_headers(message: Message) -> None:
            nonlocal begun
            if message["type"] == "http.response.start":
                begun = True
                message = {**message, "headers": _completed(message.get("headers", ()))}
            await send(message)

        try:
            refusal = await self._check(scope) or await self._pass_on(scope, receive, send_with_headers)
        except asyncio.CancelledError:  # by the server as it stops, which would log a traceback
            refusal = None if begun else _STOPPING
        if refusal:
            headers = _REFUSAL_HEADERS.get(refusal.status)
            await JSONResponse({"detail": refusal.detail}, refusal.status, headers)(
                scope, receive, send_with_headers
            )
        return None

    async def _pass_on(self, scope: Scope, receive: Receive, send: Send) -> Refusal | None:
        if scope["method"] not in SAFE_METHODS:
            body = await _whole_body(receive)
            if isinstance(body, Refusal):
                return body
            receive = _replaying(body, receive)
        scope, reads = _without_blanks(scope), _only_reads(scope["method"], scope["path"])
        if reads and not is_costly(scope):
            await self._app(scope, receive, send)
        elif self._workload.admits(_address(scope)):
            await self._workload.serve(_address(scope), self._app, scope, receive, send, in_turns=reads)
        else:
            return _BUSY
        return None

    async def _check(self, scope: Scope) -> Refusal | None:
        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in scope["headers"]}
        method, path, access = scope["method"], scope["path"], self._access
        if method in SAFE_METHODS and (path in PAGES or path.startswith(STATIC)):
            return access.check_host(headers)
        refusal = access.check_host(headers) or access.check_origin(headers)
        if refusal or (method in SAFE_METHODS and path in PROBES):
            return refusal
        refusal = await self._check_token(_address(scope), headers, writes=not _only_reads(method, path))
        return refusal or (None if method in SAFE_METHODS else _check_body_headers(headers))

    async def _check_token(self, address: str, headers: Mapping[str, str], writes: bool) -> Refusal | None:
        """Clients may share an address, so one that guesses never shuts out a token that has come before."""
        refusal, token = self._access.check_token(headers, writes), bearer_token(headers)
        if not (self._access.needs_token and token):
            return refusal
        sender = address, hash(token)
        if sender not in self._known and self._backoff.blocked(address):
            return _GUESSING
        if refusal and refusal.status == 401:
            await asyncio.sleep(self._backoff.fail(address))
        elif len(self._known) < _MOST_KNOWN:
            self._known.add(sender)
        return refusal
