"""The API on a real socket."""

import asyncio
import contextlib
import ipaddress
import socket
import ssl
import threading
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from service.api import limits
from service.api.server import run_api
from service.core.errors import UserError
from tests.live.rig import until
from tests.support import free_port

TLS = '[api]\ncertificate = "cert.pem"\nprivate_key = "key.pem"\n'


def write_certificate(folder, password):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=softgauge")
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    pem = serialization.Encoding.PEM
    (folder / "cert.pem").write_bytes(
        builder.add_extension(address, False).sign(key, hashes.SHA256()).public_bytes(pem)
    )
    locked = serialization.BestAvailableEncryption(password.encode())
    (folder / "key.pem").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, locked))


@contextlib.asynccontextmanager
async def serving(service, capsys):
    """Gives the address that it prints."""
    stop = asyncio.Event()
    running = asyncio.create_task(run_api(service, "127.0.0.1", 0, None, stop))
    while not (printed := capsys.readouterr().out):
        assert not running.done(), running.exception()
        await asyncio.sleep(0.01)
    try:
        yield httpx.URL(next(word for word in printed.split() if word.startswith("http")))
    finally:
        stop.set()
        await running


async def test_with_a_certificate_it_speaks_only_tls(idle_service, tmp_path, monkeypatch, capsys):
    write_certificate(tmp_path, "open sesame")
    monkeypatch.setenv("KEY_PASSWORD", "open sesame")
    service = idle_service(TLS + 'private_key_password = { env = "KEY_PASSWORD" }')
    trusting = ssl.create_default_context(cafile=tmp_path / "cert.pem")
    async with (
        serving(service, capsys) as url,
        httpx.AsyncClient(verify=trusting, timeout=60, trust_env=False) as http,
    ):
        assert url.scheme == "https"
        assert (await http.get(url.join("healthz"))).json() == {"alive": True}
        with pytest.raises(httpx.TransportError):
            await http.get(url.copy_with(scheme="http"))


async def test_a_key_that_cannot_be_used_is_explained(idle_service, tmp_path):
    service = idle_service(TLS)
    with pytest.raises(UserError, match=r"api\.certificate: cannot read"):
        await run_api(service, "127.0.0.1", free_port(), None, asyncio.Event())
    write_certificate(tmp_path, "open sesame")
    with pytest.raises(UserError, match="private_key_password"):
        await run_api(service, "127.0.0.1", free_port(), None, asyncio.Event())


async def test_a_port_in_use_is_explained(idle_service):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(UserError, match=r"in use.*--port"):
        await run_api(idle_service(), "127.0.0.1", taken.getsockname()[1], None, asyncio.Event())


async def test_a_body_that_never_comes_is_given_up(idle_service, capsys, monkeypatch):
    monkeypatch.setattr(limits, "BODY_SECONDS", 0.1)
    async with serving(idle_service(), capsys) as url:
        reader, writer = await asyncio.open_connection(url.host, url.port)
        head = "POST /api/v1/samples HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        writer.write(f"{head}Content-Length: 50\r\n\r\n{{".encode())
        assert b" 408 " in await reader.readline()
        writer.close()


async def test_a_request_that_outlasts_the_stop_gets_a_503(idle_service, capsys, monkeypatch, caplog):
    service, asked, released = idle_service(), threading.Event(), threading.Event()
    monkeypatch.setattr("service.api.server._SECONDS_TO_FINISH", 0.1)
    monkeypatch.setattr(service, "samples", lambda *_, **__: (asked.set(), released.wait()))
    try:
        async with httpx.AsyncClient(timeout=60, trust_env=False) as http:
            async with serving(service, capsys) as url:
                asking = asyncio.create_task(http.get(url.join("api/v1/samples")))
                await until(asked.is_set)
            answer = await asking
    finally:
        released.set()
    assert answer.status_code == 503 and "stopping" in answer.json()["detail"]
    assert not any(entry.exc_info for entry in caplog.records)


async def test_silent_connections_make_room_for_those_that_ask(idle_service, capsys, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 3)
    async with serving(idle_service(), capsys) as url, httpx.AsyncClient(timeout=60, trust_env=False) as http:
        silent = [await asyncio.open_connection(url.host, url.port) for _ in range(5)]
        assert (await http.get(url.join("healthz"))).status_code == 200
        await until(lambda: sum(reader.at_eof() or bool(reader.exception()) for reader, _ in silent) == 3)
        for _, writer in silent:
            writer.close()
