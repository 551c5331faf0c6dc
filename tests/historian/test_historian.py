"""Our OPC UA server as historians use it: node-opcua's client, and asyncua's."""

import asyncio
import json
import math
import shutil
from time import sleep

import pytest
from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from service.core.errors import UserError
from service.core.results import QUALITY_WORDS, STATUS_WORDS, Column
from service.core.times import from_datetime
from service.historian.admission import Admission
from service.historian.series import Series
from service.historian.server import NAMESPACE
from service.live.engine import Engine
from service.opcua.certificates import own_identity
from service.opcua.read_only import ReadOnlyServer
from service.opcua.sessions import Login
from tests.live.rig import at, plant_text, readings, record, until
from tests.support import ROOT, opcua_client, require, write_plant

NODE = ROOT / "tests" / "node"
PASSWORD = "long ënough"
USERS = 'users = { archive = { env = "ARCHIVE_PASSWORD" } }'


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("ARCHIVE_PASSWORD", PASSWORD)


async def visit_with_node(url, folder, visits, series=()):
    asked = {"url": url, "folder": str(folder), "namespace": NAMESPACE, "series": series, "visits": visits}
    asked |= {"start": at(0) // 1000, "end": at(1000) // 1000}
    process = await asyncio.create_subprocess_exec(
        "node", NODE / "historian_client.js", json.dumps(asked), stdout=asyncio.subprocess.PIPE
    )
    output, _ = await process.communicate()
    return json.loads(output.splitlines()[-1])


def trust_the_rejected(folder):
    (rejected,) = (folder / "certificates/historian/rejected").iterdir()
    rejected.rename(folder / "certificates/historian/trusted" / rejected.name)


@pytest.mark.slow
async def test_node_opcua_is_refused_until_trusted_and_then_reads_values_and_history(
    serving, tmp_path, caplog
):
    require(
        (NODE / "node_modules/node-opcua").exists() and shutil.which("node"),
        "Node 20, then npm install --no-package-lock in tests/node",
    )
    values = record().copy()
    values[10, 3] = math.nan
    login = {"userName": "archive", "password": PASSWORD}
    visits = [{"policy": policy, "login": login} for policy in ("Basic256Sha256", "Aes256_Sha256_RsaPss")]
    async with serving(USERS) as (rig, url):
        await rig.feed(0, 60, [(at(0), 218.0)], values)
        (refused,) = await visit_with_node(url, tmp_path / "node", visits[:1])
        assert "BadUserAccessDenied" in refused["error"]
        assert "is not trusted" in caplog.text
        trust_the_rejected(tmp_path)
        names = ["basin.X", "basin.X.sd", "basin.quality", "basin.reason", "oxygen.value"]
        seen, by_newer_policy = await visit_with_node(url, tmp_path / "node", visits, names)
        stored = rig.store.read(names)

    assert sorted(seen["browsed"]) == sorted(column.name for column in rig.service.columns)
    assert by_newer_policy["series"]["basin.X"]["pages"] == seen["series"]["basin.X"]["pages"]
    for name in ("basin.X", "basin.X.sd"):
        series = seen["series"][name]
        assert [len(page) for page in series["pages"]] == [25, 25, 10]
        history = [(point["time"] * 1000, point["value"]) for page in series["pages"] for point in page]
        assert history == list(zip(stored.time.tolist(), stored[name].tolist(), strict=True))
        assert (series["current"]["time"] * 1000, series["current"]["value"]) == history[-1]
        assert series["pages"][-1][-1]["status"] == "Good"
        assert (series["unit"], series["write"]) == (["mg/L", 19761], "BadNotWritable")
    quality, oxygen = seen["series"]["basin.quality"], seen["series"]["oxygen.value"]["pages"][0]
    assert quality["states"][quality["current"]["value"]] == "good"
    assert seen["series"]["basin.reason"]["current"]["value"] == ""
    assert [(point["status"], point["value"]) for point in oxygen[9:11]] == [
        ("Good", values[9, 3]),
        ("BadNoData", None),
    ]


@pytest.mark.parametrize("pause", [0.0, 0.4])
async def test_subscribers_get_every_row_and_see_it_go_stale_and_recover(serving, monkeypatch, pause):
    received, step = [], Engine.step
    # On a busy machine the historian may look between a step's end and the announcement of its rows.
    monkeypatch.setattr(Engine, "step", lambda *given: (step(*given), sleep(pause))[0])

    class Recorder:
        def datachange_notification(self, node, value, data):
            sent = data.monitored_item.Value
            received.append(
                (sent.SourceTimestamp and from_datetime(sent.SourceTimestamp), sent.StatusCode.name)
            )

    async with serving('security = "none"') as (rig, url), opcua_client(url) as client:
        node = client.get_node(ua.NodeId("basin.S", await client.get_namespace_index(NAMESPACE)))
        subscription = await client.create_subscription(50, Recorder())
        await subscription.subscribe_data_change(node, queuesize=100)
        assert await node.read_raw_history() == []
        await rig.feed(0, 20, [(at(0), 218.0)])
        await rig.until(lambda: received[-1:] == [(at(19), "Good")])
        assert received[0] == (None, "BadWaitingForInitialData")
        assert [time for time, _ in received[1:]] == [at(row) for row in range(20)]

        rig.connect(False, "the cable is out")
        await rig.until(lambda: received[-1] == (at(19), "UncertainNoCommunicationLastUsableValue"))
        assert not (await node.read_data_value(False)).StatusCode.is_good()
        assert (await node.read_raw_history(numvalues=20, return_bounds=False))[-1].StatusCode.is_good()
        received.clear()
        rig.link.waiting.append(readings(20, 40))
        rig.link.time = at(39)
        rig.connect(True)
        await rig.until(lambda: received[-1:] == [(at(39), "Good")])
        assert [time for time, status in received if status == "Good" and time > at(19)] == [at(39)]
        await subscription.delete()


async def test_only_a_secured_client_with_a_right_login_is_let_in(serving, tmp_path, caplog):
    application, person, stranger = (
        own_identity(tmp_path / name, "client") for name in ("app", "known", "other")
    )

    async def connects(user=None, password=None, identity=None, mode=ua.MessageSecurityMode.SignAndEncrypt):
        client = opcua_client(url)
        client.application_uri = application.uri
        if user:
            client.set_user(user)
            client.set_password(password)
        if identity:
            client.user_certificate, client.user_private_key = identity.certificate, identity.key
        try:
            if mode:
                client.security_policy = SecurityPolicyBasic256Sha256(
                    ours, application.certificate, application.key, mode
                )
                client.uaclient.set_security(client.security_policy)
            async with client:
                return NAMESPACE in await client.get_namespace_array()
        except ua.UaError:
            return False

    async with serving(f'{USERS}\nuser_certificates = ["known/own/client.der"]') as (_, url):
        ours = own_identity(tmp_path / "certificates/historian", "server").certificate
        endpoints = await opcua_client(url).connect_and_get_server_endpoints()
        assert {endpoint.SecurityMode.name for endpoint in endpoints} == {"SignAndEncrypt"}
        assert not await connects("archive", PASSWORD)
        assert not await connects(identity=person)
        trust_the_rejected(tmp_path)
        assert await connects("archive", PASSWORD)
        assert await connects(identity=person)
        assert not await connects()
        assert not await connects("archive", "mistyped")
        assert not await connects("admin", PASSWORD)
        assert not await connects(identity=stranger)
        assert not await connects("archive", PASSWORD, mode=None)
    assert PASSWORD not in caplog.text
    assert "mistyped" not in caplog.text


async def test_session_tokens_are_long_and_random_and_nobody_registers_as_a_server(serving):
    async with serving('security = "none"') as (_, url), opcua_client(url) as one, opcua_client(url) as other:
        first, second = (client.uaclient.protocol.authentication_token.Identifier for client in (one, other))
        assert len(first) == len(second) == 32
        assert sum(a != b for a, b in zip(first, second, strict=True)) > 16
        with pytest.raises(ua.uaerrors.BadServiceUnsupported):
            await one.uaclient.register_server(ua.RegisteredServer(ServerUri="urn:test:stranger"))


async def test_sessions_that_never_log_in_cannot_read_and_expire():
    server = ReadOnlyServer("test", lambda channel_certificate, login: False)
    await server.prepare("urn:test")
    inner = server.server.iserver
    inner.min_session_timeout_ms = 0
    async with server.listening("127.0.0.1", 0, "") as url:
        client = opcua_client(url)
        await client.connect_sessionless()

        def create(lifetime):
            asked = ua.CreateSessionParameters(EndpointUrl=url, RequestedSessionTimeout=lifetime)
            return client.uaclient.create_session(asked)

        try:
            await create(600_000)
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await client.uaclient.activate_session(ua.ActivateSessionParameters())
            with pytest.raises((ua.uaerrors.BadSessionNotActivated, ua.uaerrors.BadUserAccessDenied)):
                await client.get_namespace_array()
            await create(50)  # a client that tries again on the same channel
            await create(50)
            await until(lambda: len(inner._external_sessions) == 1)
        finally:
            client.disconnect_socket()


def test_an_open_channel_is_refused_whatever_the_login(tmp_path):
    plant = write_plant(tmp_path, f"{plant_text()}\n[historian]")
    assert not Admission.of(plant.settings.historian, tmp_path)(b"", Login())


def test_it_is_off_until_configured_and_then_local_and_encrypted(tmp_path):
    assert write_plant(tmp_path, plant_text()).settings.historian is None
    settings = write_plant(tmp_path, f"{plant_text()}\n[historian]").settings.historian
    assert (settings.host, settings.security) == ("127.0.0.1", "encrypt")
    with pytest.raises(UserError, match="a login is not safe"):
        write_plant(tmp_path, f'{plant_text()}\n[historian]\nsecurity = "none"\n{USERS}')


@pytest.mark.parametrize(
    ("name", "word", "number", "stale", "status"),
    [
        ("s.X", "good", 1.0, False, "Good"),
        ("s.X", "good", math.nan, False, "BadNoData"),
        ("s.X.sd", "uncertain", 1.0, False, "Uncertain"),
        ("s.X", "idle", 1.0, False, "UncertainLastUsableValue"),
        ("s.X", "bad", 1.0, True, "Bad"),
        ("t.value", "suspect", 1.0, False, "UncertainSensorNotAccurate"),
        ("t.value", "rebuilt", 1.0, False, "UncertainSubstituteValue"),
        ("t.value", "faulty", math.nan, False, "BadSensorFailure"),
        ("t.raw", "faulty", 1.0, False, "UncertainSensorNotAccurate"),
    ],
)
def test_the_status_says_how_far_to_trust_a_value(name, word, number, stale, status):
    columns = [
        Column("s.X", "state", sd="s.X.sd", quality="s.quality"),
        Column("s.X.sd", "sd"),
        Column("s.quality", "indicator", words=QUALITY_WORDS),
        Column("t.value", "reading", quality="t.status"),
        Column("t.raw", "reading", quality="t.status"),
        Column("t.status", "indicator", words=STATUS_WORDS),
    ]
    series = Series.of(name, {column.name: column for column in columns})
    value = series.value(at(0), [number, series.voucher.words.index(word)], stale)
    assert (value.StatusCode.name, value.Value.Value) == (status, None if "Bad" in status else number)
