"""What real servers have done to other clients. node-opcua shows what it can, and a double the rest."""

import asyncio

import numpy as np
import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession
from asyncua.server.monitored_item_service import MonitoredItemService
from asyncua.server.subscription_service import SubscriptionService

from service.core import times
from service.core.rows import Flag
from service.opcua.certificates import own_identity
from tests.opcua.rig import IMPATIENT, Proxy, linked, plant_text, until


async def test_it_starts_while_the_server_is_down(double, tmp_path):
    await double.add("flow", value=4.0)
    await double.server.stop()
    async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
        await until(lambda: "start it, or check url" in plant.status.reason)
        assert plant.link.watermark() is None
        await double.start()
        await plant.shows("flow", 4)
        assert (plant.status.connected, plant.status.reason, plant.status.reconnects) == (True, "", 0)


@pytest.mark.slow
async def test_nodes_that_turn_unknown_within_a_session_are_resolved_again(double, tmp_path):
    await double.add("flow", "level", value=1.0)
    async with linked(tmp_path, plant_text(double.port, ["flow", "level"])) as plant:
        await plant.shows("flow", 1)
        await double.write(times.now(), ua.StatusCodes.BadNodeIdUnknown, flow=0)
        await until(lambda: "no such node" in plant.status.failed_tags.get("flow", ""))
        await plant.shows("flow", np.nan)
        await double.write(times.now(), flow=2)
        await plant.shows("flow", 2)
        assert (plant.status.failed_tags, plant.status.reconnects) == ({}, 0)


@pytest.mark.slow
async def test_a_node_that_is_deleted_without_notice_is_missed_and_found_again(double, tmp_path):
    await double.add("flow", "level", value=1.0)
    async with linked(tmp_path, plant_text(double.port, ["flow", "level"], opcua=IMPATIENT)) as plant:
        await plant.shows("flow", 1)
        await double.delete("flow")
        await plant.shows("flow", np.nan)
        await double.add("flow", value=2.0)
        await plant.shows("flow", 2)


async def test_a_tag_fails_by_itself(node, tmp_path):
    await node.start(tags={"flow": 1, "words": {"type": "String", "value": "open"}})
    more = 'lost = { node = "nsu=urn:plants;s=flow" }\nfolder = { node = "i=85" }'
    async with linked(tmp_path, plant_text(node.port, ["typo", "flow", "words"], more=more)) as plant:
        await plant.shows("flow", 1)
        failed = plant.status.failed_tags
        assert set(failed) == {"typo", "words", "lost", "folder"}
        assert "no such node" in failed["typo"] and 'holds the text "open"' in failed["words"]
        assert 'did you mean "urn:plant"' in failed["lost"]
        assert plant.rows.flags[-1].tolist()[::2] == [Flag.BAD] * 3
        assert plant.status.connected


@pytest.mark.slow
async def test_no_transfer_is_needed_and_no_service_that_writes_is_called(double, tmp_path, monkeypatch):
    called = []
    await double.add("flow", history=True)
    await double.write(times.now(), flow=1)
    with monkeypatch.context() as patch:
        for service in ("transfer_subscriptions", "write", "call", "add_nodes", "delete_nodes"):
            patch.setattr(InternalSession, service, lambda *_, name=service, **__: called.append(name))
        async with Proxy(double.port) as cable, linked(tmp_path, plant_text(cable.port, ["flow"])) as plant:
            await plant.shows("flow", 1)
            cable.cut()
            for value in (2, 3):
                await asyncio.sleep(0.01)
                await double.write(times.now(), flow=value)
            cable.mend()
            await plant.shows("flow", 3)
    assert (plant.values("flow"), called) == ([1, 2, 3], [])


@pytest.mark.slow
async def test_calls_keep_within_the_servers_limits_and_share_one_subscription(node, tmp_path):
    names = [f"tag{number}" for number in range(25)]
    limits = {"maxNodesPerRead": 4, "maxMonitoredItemsPerCall": 7, "maxNodesPerHistoryReadData": 3}
    await node.start(tags=dict.fromkeys(names, 0), limits={"operationLimits": limits}, history=True)
    await node.set(values=dict.fromkeys(names, 1))
    resume_from = (times.now() // 100_000 + 1) * 100_000
    await asyncio.sleep(0.2)
    for value in (2, 3):
        await node.set(values=dict.fromkeys(names, value))
        await asyncio.sleep(0.01)
    async with linked(tmp_path, plant_text(node.port, names), resume_from) as plant:
        await plant.shows("tag24", 3)
        assert all(plant.values(name) == [2, 3] for name in names)
        assert [session["subscriptions"] for session in await node.sessions()] == [1]


@pytest.mark.slow
async def test_a_full_subscription_gets_a_second(node, tmp_path):
    names = [f"tag{number}" for number in range(25)]
    await node.start(tags=dict.fromkeys(names, 1), limits={"maxMonitoredItemsPerSubscription": 10})
    async with linked(tmp_path, plant_text(node.port, names)) as plant:
        await plant.shows("tag24", 1)
        await node.set(values=dict.fromkeys(names, 2))
        await until(lambda: (plant.rows.value[-1] == 2).all())
        assert [session["subscriptions"] for session in await node.sessions()] == [3]


async def test_the_session_is_short_and_is_closed_on_stopping(node, tmp_path):
    await node.start(tags={"flow": 1})
    async with linked(tmp_path, plant_text(node.port, ["flow"])) as plant:
        await plant.shows("flow", 1)
        assert [session["timeout"] for session in await node.sessions()] == [30_000]
    assert await node.sessions() == []


@pytest.mark.slow
async def test_a_subscription_that_falls_silent_is_replaced(double, tmp_path):
    await double.add("flow", value=1.0)
    async with linked(tmp_path, plant_text(double.port, ["flow"], opcua=IMPATIENT)) as plant:
        await plant.shows("flow", 1)
        heard = plant.status.last_data
        for subscription in double.subscriptions:
            await subscription.stop()
            subscription.has_published_results = lambda: False
        stopped = times.now()
        await double.write(times.now(), flow=2)
        await plant.shows("flow", 2)
        assert plant.status.reconnects >= 1 and plant.status.last_data > heard
        assert 1 not in plant.column("flow")[plant.rows.time > stopped]


@pytest.mark.slow
async def test_a_subscription_that_only_says_nothing_changed_is_replaced(double, tmp_path):
    await double.add("flow", value=1.0)
    async with linked(tmp_path, plant_text(double.port, ["flow"], opcua=IMPATIENT)) as plant:
        await plant.shows("flow", 1)
        for subscription in double.subscriptions:
            subscription.enqueue_datachange_event = lambda *_: asyncio.sleep(0)
        await double.write(times.now(), flow=2)
        await plant.shows("flow", 2)
        assert plant.status.reconnects >= 1


async def test_a_skipped_message_is_noticed_and_fetched(double, tmp_path):
    await double.add("flow", history=True)
    await double.write(times.now(), flow=1)
    async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
        await plant.shows("flow", 1)
        await double.write(times.now(), flow=2)
        for subscription in double.subscriptions:
            subscription._pop_publish_result()
        await double.write(times.now() + 1, flow=3)
        for subscription in double.subscriptions:
            subscription._pop_publish_result()
        await plant.shows("flow", 3)
        assert plant.values("flow") == [1, 2, 3]


def test_the_certificate_outlives_a_new_host_name(tmp_path, monkeypatch):
    first = own_identity(tmp_path, "client")
    monkeypatch.setattr("socket.gethostname", lambda: "container-2")
    second = own_identity(tmp_path, "client")
    assert (second.certificate, second.uri) == (first.certificate, first.uri)
    assert (first.certificate.not_valid_after_utc - times.to_datetime(times.now())).days > 20 * 365


@pytest.mark.slow
async def test_changes_between_slow_publications_all_arrive_and_the_revision_is_logged(
    double, tmp_path, monkeypatch, caplog
):
    create = SubscriptionService.create_subscription

    def slower(self, parameters, *others, **named):
        parameters.RequestedPublishingInterval = 500
        return create(self, parameters, *others, **named)

    monkeypatch.setattr(SubscriptionService, "create_subscription", slower)
    await double.add("flow")
    async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
        await plant.shows("flow", 0)
        for value in range(1, 30):
            await double.write(times.now(), flow=value)
        await plant.shows("flow", 29)
    assert plant.values("flow") == list(range(30))
    assert caplog.text.count("revised sampling to every 0.5 s (asked: 0.05 s)") == 1


async def test_a_server_that_refuses_the_timestamp_trigger_is_still_read(double, tmp_path, monkeypatch):
    create, refused = MonitoredItemService._create_data_change_monitored_item, []

    async def unfiltered(self, item):
        if hasattr(item.RequestedParameters.Filter, "Trigger"):
            refused.append(item)
            return ua.MonitoredItemCreateResult(
                ua.StatusCode(ua.StatusCodes.BadMonitoredItemFilterUnsupported)
            )
        item.RequestedParameters.Filter = None
        return await create(self, item)

    monkeypatch.setattr(MonitoredItemService, "_create_data_change_monitored_item", unfiltered)
    await double.add("flow", value=5.0)
    async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
        await plant.shows("flow", 5)
        assert refused and plant.status.failed_tags == {}


async def test_a_discovery_address_is_explained(double, tmp_path, monkeypatch):
    async def refuse(*_, **__):
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)

    monkeypatch.setattr(InternalSession, "create_session", refuse)
    url = f"opc.tcp://127.0.0.1:{double.port}"
    async with linked(tmp_path, plant_text(double.port, ["flow"]).replace(url, url + "/discovery")) as plant:
        await until(lambda: "discovery" in plant.status.reason)
        assert plant.status.reason.endswith(f'takes no sessions; write url = "{url}"')


@pytest.mark.parametrize(
    ("status", "value", "flags"),
    [(0xC0, 7, 0), (0x00960000, 7, 0), (0x40900300, 7, Flag.UNCERTAIN), (0x808C00C0, np.nan, Flag.BAD)],
)
async def test_a_status_is_judged_by_its_severity(double, tmp_path, status, value, flags):
    await double.add("flow")
    await double.write(times.now(), status, flow=7)
    async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
        await plant.shows("flow", value)
        assert plant.readings("flow").flags.tolist() == [flags]


@pytest.mark.slow
async def test_booleans_integers_and_floats_are_numbers(node, tmp_path):
    kinds = {"Boolean": True, "Int16": -3, "UInt32": 4_000_000_000, "Float": 0.5}
    await node.start(tags={kind: {"type": kind, "value": value} for kind, value in kinds.items()})
    async with linked(tmp_path, plant_text(node.port, list(kinds))) as plant:
        await plant.shows("Float", 0.5)
        assert plant.rows.value[-1].tolist() == [1, -3, 4e9, 0.5]


async def test_time_is_the_sources_then_the_servers_then_that_of_receipt(double, tmp_path):
    await double.add("flow")
    async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
        await plant.shows("flow", 0)
        now = times.now()
        await double.write(now, server_time=now + 5, flow=1)
        await double.write(None, server_time=now + 7, flow=2)
        await double.write(None, flow=3)
        await plant.shows("flow", 3)
        source, server, receipt = plant.readings("flow").time[1:]
        assert (source, server) == (now, now + 7) and now + 7 < receipt < times.now()
