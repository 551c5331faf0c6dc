"""Serve the API on a socket, inside the service's own event loop."""

import asyncio
import contextlib
import errno
import os
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from typing import Any

import uvicorn
from fastapi import APIRouter
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.api import limits
from service.api.app import create_app
from service.core.errors import UserError
from service.live.service import Service
from service.plant.plant import Plant

_SECONDS_TO_FINISH = 3  # for requests under way when the service stops
_BACKLOG = 256  # connections that are accepted in one go, before any is counted
_EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to the service, which has more to stop than the API."""
        yield

    def abandon(self) -> None:
        """After a failure uvicorn leaves its sockets in the event loop, in the way of the next start."""
        for listening in getattr(self, "servers", ()):
            listening.close()
        for connection in list(self.server_state.connections):
            connection.transport.close()


class _Connection(HttpToolsProtocol):
    """Beyond the limit, the oldest idle connection makes room. uvicorn would keep a silent one for ever."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self.since = time.monotonic()
        if len(self.connections) > limits.CONNECTIONS:
            idle = (
                one
                for one in self.connections
                if isinstance(one, _Connection) and (one.cycle is None or one.cycle.response_complete)
            )
            oldest = min(idle, key=lambda one: one.since)
            self.connections.discard(oldest)
            oldest.transport.abort()


def _tls(plant: Plant) -> ssl.SSLContext | None:
    settings = plant.settings.api
    if settings.certificate is None:
        return None
    certificate = plant.folder / settings.certificate
    key = plant.folder / (settings.private_key or settings.certificate)
    for setting, path in (("certificate", certificate), ("private_key", key)):
        if not (path.is_file() and os.access(path, os.R_OK)):
            raise UserError(f"api.{setting}: cannot read {path}; name a PEM file that the service may read")
    secret = settings.private_key_password
    # Never None: OpenSSL would then ask for the password on a terminal that nobody watches.
    password = secret.read("api.private_key_password", plant.folder) if secret else ""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password)
    except (OSError, ValueError):
        raise UserError(
            f"api.certificate: {certificate} and {key} are not a certificate and its key; "
            "give both as PEM, with private_key_password if the key is encrypted"
        ) from None
    return context


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except (OSError, OverflowError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise UserError(f"port {port} on {host} is in use; choose another with --port") from None
        why = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise UserError(
            f"cannot listen on {host}, port {port} ({why}); give an address of this machine with --host, "
            "and a port from 1024 to 65535 with --port"
        ) from None
    # asyncio turns off Nagle's delay, 40 ms on each answer, only for sockets that name their protocol.
    return socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP, listener.detach())


def _address(host: str, port: int, secure: bool) -> str:
    name = _EVERY_ADDRESS.get(host, host)
    return f"{'https' if secure else 'http'}://{f'[{name}]' if ':' in name else name}:{port}"


async def run_api(
    service: Service,
    host: str,
    port: int,
    demo: APIRouter | None,
    stop: asyncio.Event,
    started: Callable[[], None] = lambda: None,
) -> None:
    """Bind, print the address, and serve until `stop` is set."""
    config = uvicorn.Config(
        create_app(service, host, demo),
        lifespan="off",
        http=_Connection,
        ws="none",
        backlog=_BACKLOG,
        log_config=None,
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_SECONDS_TO_FINISH,
    )
    config.load()
    config.ssl = _tls(service.plant)
    server = _Server(config)

    async def exit_on_stop() -> None:
        await stop.wait()
        server.should_exit = True

    with _listen(host, port) as listener:
        address = _address(host, listener.getsockname()[1], secure=config.ssl is not None)
        print(f"Softgauge is at {address}/ (the API's manual is at /docs)", flush=True)
        started()
        watcher = asyncio.create_task(exit_on_stop())
        try:
            await server.serve([listener])
        except Exception:
            server.abandon()
            raise
        finally:
            watcher.cancel()
