"""A server's state and ServiceLevel, and a redundant pair of node-opcua servers."""

import asyncio

import numpy as np
import pytest
from asyncua import ua

from service.core import times
from service.core.errors import UserError
from service.core.rows import Flag
from service.core.times import HOUR, SECOND
from service.sources.opcua.session.condition import Condition
from tests.opcua.meddler import Meddler
from tests.opcua.rig import EVERY_CHANGE, Proxy, check, linked, plant_text, until
from tests.support import free_port, write_plant

STATE, LEVEL = "Server_ServerStatus_State", "Server_ServiceLevel"


def uses(plant, server):
    return until(lambda: plant.status.connected and plant.status.url.endswith(f":{server.port}"))


@pytest.mark.parametrize(
    ("values", "words"),
    [({STATE: ua.ServerState.CommunicationFault.value}, "CommunicationFault"), ({LEVEL: 0}, "maintenance")],
)
async def test_an_unfit_servers_values_are_used_neither_live_nor_from_its_history(
    double, cable, tmp_path, values, words
):
    await double.add("flow", history=True)
    await double.write(times.now(), flow=1)
    async with linked(tmp_path, plant_text(cable.port, ["flow"])) as plant:
        await plant.shows("flow", 1)
        cable.values, failed = values, times.now()
        await double.write(times.now(), flow=-1)
        await until(lambda: words in plant.status.reason)
        await plant.reaches(failed + SECOND // 2)
        await double.write(mended := times.now(), flow=2)
        cable.values = {}
        await plant.shows("flow", 2)
    during = (plant.rows.time > failed) & (plant.rows.time < mended)
    assert plant.values("flow") == [1, 2] and (plant.rows.flags[during] == Flag.LINK_LOST).all()


@pytest.mark.parametrize(("level", "words"), [(120, "degraded (ServiceLevel 120)"), (0, "never sets one")])
async def test_a_lone_server_with_a_low_level_is_read_and_warned_of(double, cable, tmp_path, level, words):
    await double.add("flow", value=1.0)
    cable.values[LEVEL] = level
    async with linked(tmp_path, plant_text(cable.port, ["flow"])) as plant:
        await plant.shows("flow", 1)
        assert plant.status.connected and words in plant.status.reason


def test_what_a_server_does_not_state_is_not_held_against_it():
    assert not Condition.of([None, None, None]).unfit(keeps_level=True)
    assert "no data" in Condition.of([0, 1, None]).unfit()
    assert "maintenance" in Condition.of([0, 0, ua.RedundancySupport.Warm]).unfit()
    assert "state is 99" in Condition.of([99, 255, 0]).unfit()


@pytest.mark.slow
async def test_failover_loses_and_doubles_no_reading(node, tmp_path):
    """By level, by state, by a cut cable, and by a server that stops."""
    first, second = node, node.twin()
    await first.start(tags={"flow": 0}, history=True, level=210)
    await second.start(tags={"flow": 0}, history=True, namespaces=["urn:other"])
    stamps = [await node.setAll(values={"flow": 0})]

    async def count_until(done):
        waiting, after = asyncio.ensure_future(done), 10
        while after := after - waiting.done():
            await asyncio.sleep(0.02)
            stamps.append(await node.setAll(values={"flow": len(stamps)}))
        await waiting

    async with (
        Proxy(first.port) as cable,
        linked(tmp_path, plant_text([cable.port, second.port], ["flow"], opcua=EVERY_CHANGE)) as plant,
    ):
        await uses(plant, second)
        await plant.shows("flow", 0)
        await second.condition(level=150)
        await count_until(uses(plant, cable))
        await first.condition(state="Suspended")
        await count_until(uses(plant, second))
        await first.condition()
        await count_until(uses(plant, cable))
        cable.cut()
        await count_until(uses(plant, second))
        await count_until(until(lambda: f"standby opc.tcp://127.0.0.1:{cable.port}" in plant.status.reason))
        await second.stop()
        await count_until(until(lambda: not plant.status.connected))
        cable.mend()
        await count_until(uses(plant, cable))
        await plant.shows("flow", len(stamps) - 1)
        assert plant.status.dropped == 0
    rows = plant.rows
    assert plant.values("flow") == list(range(len(stamps)))
    assert (np.diff(rows.time) == plant.plant.period).all()
    np.testing.assert_array_equal(
        rows.value[:, 0], np.searchsorted(np.array(stamps) * 1000, rows.time, "right") - 1
    )


async def test_the_gap_is_filled_by_a_partner_whose_clock_differs(double, cable, tmp_path):
    """The first server loses its PLC: its values turn Bad as its level drops."""
    await double.add("flow", history=True)
    await double.write(times.now(), flow=1)
    async with Meddler(double.port) as partner:
        for service in ("Read", "Publish", "HistoryRead"):
            partner.rules[service] = an_hour_ahead
        async with linked(tmp_path, plant_text([cable.port, partner.port], ["flow"])) as plant:
            await plant.shows("flow", 1)
            await uses(plant, cable)
            await until(lambda: len(partner.asked["Read"]) > 2)

            @cable.rule
            async def Publish(request, forward):
                response = await forward()
                for data in response.Parameters.NotificationMessage.NotificationData:
                    data.MonitoredItems[0].Value.StatusCode = ua.StatusCode(ua.StatusCodes.BadNoCommunication)
                    cable.values[LEVEL] = 40
                return response

            asked = len(cable.asked["Publish"])
            await until(lambda: len(cable.asked["Publish"]) > asked)
            for value in (2, 3, 4):
                await double.write(times.now(), flow=value)
                await asyncio.sleep(0.01)
            await plant.shows("flow", 4)
            await uses(plant, partner)
    assert plant.readings("flow").value.tolist() == [1, 2, 3, 4]


async def an_hour_ahead(request, forward):
    hour = times.to_datetime(HOUR) - times.to_datetime(0)
    if details := getattr(request.Parameters, "HistoryReadDetails", None):
        details.StartTime, details.EndTime = details.StartTime - hour, details.EndTime - hour
    response = await forward()
    response.ResponseHeader.Timestamp += hour
    values = (
        [value for result in response.Results for value in result.HistoryData.DataValues] if details else []
    )
    if isinstance(request, ua.PublishRequest):
        news = response.Parameters.NotificationMessage.NotificationData
        values = [item.Value for data in news for item in data.MonitoredItems]
    for value in values:
        value.SourceTimestamp += hour
    return response


@pytest.mark.slow
async def test_a_server_that_calls_itself_healthy_and_delivers_nothing_is_passed_over(
    double, cable, tmp_path
):
    await double.add("flow", value=1.0)

    @cable.rule
    async def CreateSubscription(request, forward):
        raise ua.uaerrors.BadTooManySubscriptions

    async with linked(tmp_path, plant_text([cable.port, double.port], ["flow"])) as plant:
        await plant.shows("flow", 1)
        await uses(plant, double)
    assert len(cable.asked["CreateSubscription"]) <= 1


async def test_with_both_out_the_reason_names_each(double, cable, tmp_path):
    cable.values[STATE] = ua.ServerState.Failed.value
    text = plant_text([cable.port, free_port()], ["flow"])
    async with linked(tmp_path, text) as plant:
        await until(lambda: "is Failed" in plant.status.reason and "start it" in plant.status.reason)
    assert "is Failed" in (await check(tmp_path, text))[1]
    await double.add("flow")
    cable.values = {}
    output, error = await check(tmp_path, text)
    assert error == "" and "warning opcua: no link to" in output


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("[]", "or a list of them"),
        ("4840", "or a list of them"),
        ('["opc.tcp://a", "opc.tcp://a:4840"]', "listed twice"),
        ('["opc.tcp://a", "b"]', '"b" is not an OPC UA address'),
        ('"opc.tcp://a:1/x, opc.tcp://b:1"', "several addresses"),
    ],
)
def test_a_miswritten_pair_is_refused(tmp_path, url, words):
    with pytest.raises(UserError, match=f"opcua.url: .*{words}"):
        write_plant(tmp_path, f'[plant]\nperiod = "1 s"\n[opcua]\nurl = {url}\n[tags]\nflow = {{}}')
