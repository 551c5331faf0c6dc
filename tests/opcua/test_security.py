"""Encryption, trust and logins against node-opcua; and where a password may go."""

import logging
import re
import shutil
from pathlib import Path

import pytest

from service.core.errors import UserError
from service.opcua.certificates import fingerprint, own_identity, read_certificates
from service.sources.opcua.link import Link
from tests.opcua.rig import Proxy, linked, plant_text, until
from tests.support import write_plant

PASSWORD = "correct horse battery"
LOGIN = 'user = "softgauge"\npassword = { env = "PLANT_PASSWORD" }\n'


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("PLANT_PASSWORD", PASSWORD)


async def pinned(node, **options):
    started = await node.start(tags={"secret_flow": 1}, **{"secure": True, **options})
    return f"server_certificate = '{started['certificate']}'\ngrace = '200 ms'\n"


@pytest.mark.slow
async def test_an_untrusted_server_is_refused_until_its_certificate_is_moved(node, tmp_path):
    started = await node.start(tags={"flow": 1}, secure=True)
    async with linked(tmp_path, plant_text(node.port, ["flow"], opcua="grace = '200 ms'")) as plant:
        await until(lambda: "is not trusted" in plant.status.reason)
        assert fingerprint(read_certificates(Path(started["certificate"]))[0]) in plant.status.reason
        assert await node.sessions() == [] and plant.values("flow") == []
        (copy,) = (tmp_path / "certificates" / "rejected").iterdir()
        shutil.move(copy, tmp_path / "certificates" / "trusted")
        await plant.shows("flow", 1)
        (session,) = await node.sessions()
        assert (session["mode"], session["policy"]) == ("SignAndEncrypt", "Aes256_Sha256_RsaPss")


@pytest.mark.slow
async def test_another_certificate_than_the_pinned_one_is_refused(node, tmp_path):
    await node.start(tags={"flow": 1}, secure=True)
    pin = f'server_certificate = "sha256:{"0" * 64}"'
    async with linked(tmp_path, plant_text(node.port, ["flow"], opcua=pin)) as plant:
        await until(lambda: "not the pinned one" in plant.status.reason)
        assert await node.sessions() == []


@pytest.mark.parametrize("security", ["encrypt", "sign"])
async def test_a_password_is_hidden_on_the_wire_and_in_logs(node, tmp_path, caplog, security):
    caplog.set_level(logging.DEBUG)
    settings = await pinned(node, users={"softgauge": PASSWORD}) + LOGIN + f'security = "{security}"'
    async with (
        Proxy(node.port) as cable,
        linked(tmp_path, plant_text(cable.port, ["secret_flow"], opcua=settings)) as plant,
    ):
        await plant.shows("secret_flow", 1)
        assert [session["login"] for session in await node.sessions()] == ["UserNameIdentityToken"]
    assert PASSWORD.encode() not in cable.sent and PASSWORD not in caplog.text
    assert (b"secret_flow" in cable.sent) == (security == "sign")


@pytest.mark.slow
async def test_a_certificate_logs_in(node, tmp_path):
    own_identity(tmp_path / "login", "operator")
    login = 'user_certificate = "login/own/operator.der"\nuser_key = "login/own/operator.key"'
    settings = await pinned(node, users={}) + login
    async with linked(tmp_path, plant_text(node.port, ["secret_flow"], opcua=settings)) as plant:
        await plant.shows("secret_flow", 1)
        assert [session["login"] for session in await node.sessions()] == ["X509IdentityToken"]


@pytest.mark.parametrize(
    ("options", "settings", "reason"),
    [
        ({"users": {"softgauge": "another"}}, LOGIN, "check .*login"),
        ({"users": {}}, "", "wants a login"),
        ({}, 'security = "none"', 'write security = "encrypt" or "sign"'),
        ({"secure": False}, "", 'write security = "none"'),
        ({"secure": "strict"}, "", "does not trust our certificate"),
    ],
)
@pytest.mark.slow
async def test_a_refusal_names_its_cure(node, tmp_path, options, settings, reason):
    settings = await pinned(node, **options) + settings
    async with linked(tmp_path, plant_text(node.port, ["secret_flow"], opcua=settings)) as plant:
        await until(lambda: plant.status.reason != "not connected yet")
        assert re.search(reason, plant.status.reason) and PASSWORD not in plant.status.reason
        assert not plant.status.connected


@pytest.mark.parametrize("allowed", [False, True])
async def test_a_password_goes_in_clear_only_if_the_file_says_so(double, tmp_path, allowed):
    await double.add("flow", value=1.0)
    settings = f'security = "none"\n{LOGIN}allow_clear_password = {str(allowed).lower()}'
    async with (
        Proxy(double.port) as cable,
        linked(tmp_path, plant_text(cable.port, ["flow"], opcua=settings)) as plant,
    ):
        await until(lambda: plant.status.connected if allowed else "in clear" in plant.status.reason)
    assert (PASSWORD.encode() in cable.sent) == allowed


@pytest.mark.slow
async def test_on_an_open_channel_a_password_is_encrypted_only_for_a_trusted_server(node, tmp_path):
    await node.start(tags={"flow": 1}, secure="optional", users={"softgauge": PASSWORD})
    settings = 'security = "none"\ngrace = "200 ms"\n' + LOGIN
    async with (
        Proxy(node.port) as cable,
        linked(tmp_path, plant_text(cable.port, ["flow"], opcua=settings)) as plant,
    ):
        await until(lambda: "is not trusted" in plant.status.reason)
        assert b"rsa-oaep" not in cable.sent
        (tmp_path / "certificates" / "rejected").rename(tmp_path / "certificates" / "trusted")
        await plant.shows("flow", 1)
    assert b"rsa-oaep" in cable.sent and PASSWORD.encode() not in cable.sent


def test_no_security_needs_no_certificate(tmp_path):
    Link(write_plant(tmp_path, plant_text(4840, ["flow"])), None)
    assert [path.name for path in tmp_path.iterdir()] == ["plant.toml"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (f'url = "opc.tcp://me:{PASSWORD}@plc"', "opcua.url: a login stays out"),
        ('url = "plc:4840"', "opcua.url: .* not an OPC UA address"),
        ('url = "opc.tcp://plc:99999"', "opcua.url: .* not an OPC UA address"),
        (f'user = "me"\npassword = "{PASSWORD}"', "opcua.password: a secret stays out"),
        ('user = "me"', "needs a password"),
        ('user = "me"\npassword = { env = "NOT_SET_ANYWHERE" }', "opcua.password: .* not set"),
        ('user_certificate = "me.der"', "write both"),
        ('server_certificate = "sha256:12"', "64 hexadecimal"),
        ('server_certificate = "absent.der"', "opcua: cannot read .*absent.der"),
        ('server_certificate = "plant.toml"', "not a certificate"),
        ('certificates = "plant.toml"', "cannot keep a certificate"),
    ],
)
def test_a_mistake_is_named_before_anything_connects(tmp_path, settings, message):
    url = "" if settings.startswith("url") else 'url = "opc.tcp://127.0.0.1"'
    text = f'[plant]\nperiod = "1 s"\n[opcua]\n{url}\n{settings}\n[tags]\nflow = {{ node = "i=1" }}'
    with pytest.raises(UserError, match=message) as raised:
        Link(write_plant(tmp_path, text), None)
    assert PASSWORD not in str(raised.value)
