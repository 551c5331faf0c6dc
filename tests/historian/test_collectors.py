"""Two other stacks subscribe to the running service with a deadband: open62541 and node-opcua."""

import asyncio
import ipaddress
import json
import math
import shutil
from types import SimpleNamespace

import o6
import pytest
from cryptography import x509
from o6.ns.ns0.datatypes import DataChangeFilter, DataChangeTrigger, DeadbandType, MessageSecurityMode

from service.core.net import addresses_of
from service.historian.server import NAMESPACE, server_identity
from service.opcua.certificates import own_identity
from tests.live.rig import record
from tests.support import ROOT, require

NODE = ROOT / "tests" / "node"
STALE = 0x408F0000  # UncertainNoCommunicationLastUsableValue
NO_DATA = 0x809B0000
EXPECTED = [(800, 0), (802, 0), (804, 0), (None, NO_DATA), (804.5, 0), (804.5, STALE)]


async def play(rig, received):
    """The inflow creeps by less than the deadband of 1.5, fails, and comes back. Then the link is lost."""
    values = record().copy()
    values[:8, 0] = [800, 801, 802, 803, 804, math.nan, 804.5, 804.5]
    await rig.until(lambda: received)
    for row in range(8):
        await rig.feed(row, row + 1, values=values)
    await rig.until(lambda: (804.5, 0) in received)
    rig.connect(False)
    await rig.until(lambda: received[-1][1] == STALE)
    return received[1:]


async def test_open62541_with_an_absolute_deadband_over_an_encrypted_channel(serving, tmp_path):
    def take(value):
        received.append((value.value, int(value.status or 0)))

    folder, received = tmp_path / "certificates/historian", []
    own = own_identity(tmp_path / "collector", "client")
    async with serving("") as (rig, url):
        shutil.copy(own.certificate_file, folder / "trusted")
        client = o6.Client(
            url,
            certificate=own.certificate_file,
            privateKey=own.key_file,
            trustList=[folder / "own/server.der"],
            securityMode=MessageSecurityMode.SIGN_AND_ENCRYPT,
            securityPolicy="http://opcfoundation.org/UA/SecurityPolicy#Basic256Sha256",
            applicationUri=own.uri,
        )
        client.config.timeout = 60_000
        async with client:
            deadband = DataChangeFilter()
            deadband.trigger, deadband.deadbandType = DataChangeTrigger.STATUS_VALUE, DeadbandType.ABSOLUTE
            deadband.deadbandValue = 1.5
            node = f"nsu={NAMESPACE};s=inflow.value"
            await client.monitor(node, take, valueOnly=False, filter=deadband, queueSize=100)
            assert await play(rig, received) == EXPECTED


@pytest.mark.slow
async def test_node_opcua_with_a_percent_deadband(serving, tmp_path):
    async def collect():
        async for line in process.stdout:
            if line.startswith(b"["):
                received.append(tuple(json.loads(line)))

    require(
        (NODE / "node_modules/node-opcua").exists() and shutil.which("node"),
        "Node 20, then npm install --no-package-lock in tests/node",
    )
    received = []
    async with serving('security = "none"', inflow="range = [500, 2000]") as (rig, url):
        asked = {"url": url, "folder": str(tmp_path / "node"), "namespace": NAMESPACE}
        asked["watch"] = {"name": "inflow.value", "percent": 0.1}
        process = await asyncio.create_subprocess_exec(
            "node", NODE / "historian_client.js", json.dumps(asked), stdout=asyncio.subprocess.PIPE
        )
        collecting = asyncio.create_task(collect())
        try:
            assert await play(rig, received) == EXPECTED
        finally:
            process.kill()
            await asyncio.gather(process.wait(), collecting)


def give_addresses(monkeypatch, *addresses):
    adapter = SimpleNamespace(ips=[SimpleNamespace(ip=ip) for ip in addresses])
    monkeypatch.setattr("ifaddr.get_adapters", lambda: [adapter])


def test_a_wildcard_stands_for_the_computers_addresses_of_its_family(monkeypatch):
    assert "127.0.0.1" in addresses_of("0.0.0.0")
    give_addresses(monkeypatch, "192.0.2.7", "169.254.1.1", ("2001:db8::7", 0, 0), ("fe80::1", 0, 2))
    found = [addresses_of(host) for host in ("0.0.0.0", "::", "192.0.2.8", "plant-pc")]
    assert found == [["192.0.2.7"], ["2001:db8::7"], ["192.0.2.8"], ["plant-pc"]]


def test_the_certificate_names_them_and_a_later_one_is_pointed_out(tmp_path, monkeypatch, caplog):
    give_addresses(monkeypatch, "127.0.0.1", "192.0.2.7")
    certificate = server_identity(tmp_path, "0.0.0.0").certificate
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert names.get_values_for_type(x509.IPAddress) == [
        *map(ipaddress.ip_address, ("127.0.0.1", "192.0.2.7"))
    ]
    assert not caplog.text
    give_addresses(monkeypatch, "192.0.2.7", "192.0.2.9")
    assert server_identity(tmp_path, "0.0.0.0").certificate == certificate
    assert "does not name 192.0.2.9," in caplog.text
