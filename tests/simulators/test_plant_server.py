"""The stand-in plant server, seen by a plain asyncua client."""

import asyncio
import math
import socket

import pytest
from asyncua import ua

from service.core.errors import UserError
from service.core.rows import Flag
from service.core.times import MINUTE, from_datetime, to_datetime
from service.simulators.plant_server import Instant, PlantServer
from service.simulators.player import play
from tests.support import opcua_client, write_plant

PLANT = """
[plant]
period = "1 min"
[opcua]
url = "opc.tcp://127.0.0.1:4840"
security = "none"
[tags]
flow = { node = "nsu=urn:works;s=FT101", unit = "m3/h" }
level = { node = "ns=5;i=17" }
lab = { node = "ns=2;s=Lab.Calcium", lab = true }
"""
START = 1_500_000_000 // 60 * MINUTE
FIRST = Instant(START, [(0, 0.0, 0), (1, 2.5, 0)])


@pytest.fixture
def plant(tmp_path):
    return write_plant(tmp_path, PLANT)


async def nodes_of(client):
    flow = ua.NodeId("FT101", await client.get_namespace_index("urn:works"))
    return [client.get_node(node) for node in (flow, "ns=5;i=17", "ns=2;s=Lab.Calcium", "i=2258")]


async def test_nodes_units_statuses_clock_and_bounded_history(plant):
    server = PlantServer(plant, plant.tags, kept=30)
    async with server.listening("127.0.0.1", 0, FIRST, "") as url, opcua_client(url) as client:
        flow, level, lab, clock = await nodes_of(client)
        assert await level.read_value() == 2.5
        assert (await lab.read_data_value(False)).StatusCode.name == "BadWaitingForInitialData"
        units = await (await flow.get_child("0:EngineeringUnits")).read_value()
        assert (units.UnitId, units.DisplayName.Text) == (5067080, "m3/h")

        sent = [(math.nan, Flag.BAD), (math.nan, Flag.LINK_LOST), (3.0, Flag.UNCERTAIN), (3.0, 0)]
        for row in range(1, 101):
            await server.advance(
                Instant(START + row * MINUTE, [(0, float(row), 0), (1, *sent[(row - 1) % 4])])
            )
        assert from_datetime(await clock.read_value()) == START + 100 * MINUTE
        assert (
            from_datetime((await client.get_node("i=2256").read_value()).CurrentTime) == START + 100 * MINUTE
        )
        values = await level.read_raw_history(to_datetime(START + 97 * MINUTE), return_bounds=False)
        assert [(value.StatusCode.name, value.Value.Value) for value in values] == [
            ("BadSensorFailure", None),
            ("BadNoCommunication", None),
            ("Uncertain", 3.0),
            ("Good", 3.0),
        ]
        kept = [value.Value.Value for value in await flow.read_raw_history(return_bounds=False)]
        assert 10 <= len(kept) <= 20
        assert kept == list(range(101 - len(kept), 101))

        with pytest.raises(ua.uaerrors.BadNotWritable):
            await flow.write_value(1.0)


async def test_at_full_speed_a_late_and_slow_subscriber_misses_nothing(plant):
    server, rows, received, done = PlantServer(plant, plant.tags), 600, [], asyncio.Event()

    class Recorder:
        def datachange_notification(self, node, value, data):
            if node == flow:
                received.append(value)
            elif node == clock and from_datetime(value) == START + rows * MINUTE:
                done.set()

    async def run():
        await server.wait_for_subscriber()
        instants = (Instant(START + row * MINUTE, [(0, float(row), 0)]) for row in range(1, rows + 1))
        await play([server], START, instants, math.inf)

    async with server.listening("127.0.0.1", 0, FIRST, "") as url, opcua_client(url) as client:
        playing = asyncio.create_task(run())
        flow, level, lab, clock = await nodes_of(client)
        subscription = await client.create_subscription(200, Recorder())
        await subscription.subscribe_data_change([flow, level, lab, clock], queuesize=100)
        await asyncio.wait_for(asyncio.gather(done.wait(), playing), 120)
        await subscription.delete()
    assert received == list(range(rows + 1))


async def test_a_port_in_use_is_named_with_the_cure(plant):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(UserError, match=rf"cannot listen at opc.tcp://127.0.0.1:{port} .*; try another"):
            async with PlantServer(plant, plant.tags).listening("127.0.0.1", port, FIRST, "try another"):
                pass
