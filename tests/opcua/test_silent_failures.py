"""How the library, left to itself, loses or mixes up data without a word. Against node-opcua."""

import asyncio

import numpy as np
import pytest

from service.core import times
from service.core.rows import Flag
from service.sources.opcua import connection
from tests.opcua.rig import EVERY_CHANGE, Proxy, linked, plant_text, until


async def count_up(node, numbers):
    for number in numbers:
        await node.set(values={"flow": number})
        await asyncio.sleep(0.01)


@pytest.mark.slow
async def test_a_restart_that_shifts_the_namespaces_delivers_no_other_nodes_value(node, tmp_path):
    await node.start(tags={"flow": 1})
    by_index = 'by_index = { node = "ns=2;s=flow" }'
    async with linked(tmp_path, plant_text(node.port, ["flow"], more=by_index)) as plant:
        await plant.shows("by_index", 1)
        await node.stop()
        await node.start(tags={"flow": 2}, namespaces=["urn:other"])
        await plant.shows("flow", 2)
        await plant.shows("by_index", 2)
        assert set(plant.values("flow")) == set(plant.values("by_index")) == {1, 2}
        assert plant.status.reconnects == 1


@pytest.mark.slow
async def test_tags_that_appear_after_a_restart_are_picked_up(node, tmp_path):
    await node.start(tags={"flow": 1, "level": 1})
    async with linked(tmp_path, plant_text(node.port, ["flow", "level"])) as plant:
        await plant.shows("level", 1)
        await node.stop()
        await node.start(tags={})
        await until(lambda: "none of the tags" in plant.status.reason)
        await node.add(tags={"flow": 2})
        await plant.shows("flow", 2)
        assert list(plant.status.failed_tags) == ["level"]
        assert np.isnan(plant.column("level")[-1])
        await node.add(tags={"level": 3})
        await plant.shows("level", 3)
        assert plant.status.failed_tags == {}


@pytest.mark.slow
async def test_a_cut_loses_nothing_where_the_server_has_history(node, tmp_path):
    await node.start(tags={"flow": 0}, history=True)
    await node.set(values={"flow": 0})
    async with (
        Proxy(node.port) as cable,
        linked(tmp_path, plant_text(cable.port, ["flow"], opcua=EVERY_CHANGE)) as plant,
    ):
        await plant.shows("flow", 0)
        await count_up(node, range(1, 20))
        cable.cut()
        await until(lambda: not plant.status.connected)
        held = plant.link.watermark()
        await count_up(node, range(20, 80))
        assert plant.link.watermark() == held
        cable.mend()
        await count_up(node, range(80, 100))
        await plant.shows("flow", 99)
        assert plant.values("flow") == list(range(100))
        assert not np.isnan(plant.column("flow")).any()
        assert plant.status.dropped == 0


@pytest.mark.slow
async def test_a_cut_is_recorded_as_a_gap_where_it_has_none(node, tmp_path):
    await node.start(tags={"flow": 1})
    async with Proxy(node.port) as cable, linked(tmp_path, plant_text(cable.port, ["flow"])) as plant:
        await plant.shows("flow", 1)
        cable.cut()
        await until(lambda: not plant.status.connected)
        cut = times.now()
        await node.set(values={"flow": 2})
        await plant.reaches(cut + times.SECOND // 2)
        mended = times.now()
        cable.mend()
        await plant.shows("flow", 2)
        rows = plant.rows
        during = (rows.time > cut) & (rows.time < mended)
        assert during.sum() >= 5
        assert np.isnan(rows.value[during]).all() and (rows.flags[during] == Flag.LINK_LOST).all()
        assert (np.diff(rows.time) == plant.plant.period).all()
        assert plant.status.dropped == 1


@pytest.mark.slow
async def test_a_stalled_network_keeps_what_the_server_queued(node, tmp_path):
    await node.start(tags={"flow": 0})
    settings = EVERY_CHANGE + '\ntimeout = "1 min"'
    async with (
        Proxy(node.port) as cable,
        linked(tmp_path, plant_text(cable.port, ["flow"], opcua=settings)) as plant,
    ):
        await plant.shows("flow", 0)
        cable.flowing.clear()
        stalled = times.now()
        await count_up(node, range(1, 100))
        assert plant.link.watermark() < stalled
        cable.flowing.set()
        await plant.shows("flow", 99)
        assert plant.values("flow") == list(range(100))
        assert plant.status.reconnects == 0


@pytest.mark.parametrize("room", [1_000_000, 500])
@pytest.mark.slow
async def test_a_consumer_that_pauses_loses_nothing(node, tmp_path, monkeypatch, room):
    monkeypatch.setattr(connection, "MOST_WAITING", room)
    names = [f"tag{number}" for number in range(60)]
    await node.start(tags=dict.fromkeys(names, 0))
    async with linked(tmp_path, plant_text(node.port, names, opcua=EVERY_CHANGE)) as plant:
        await plant.shows("tag59", 0)
        plant.paused = True
        for number in range(1, 101):
            await node.set(values=dict.fromkeys(names, number))
        plant.paused = False
        await plant.shows("tag59", 100)
        assert all(plant.values(name) == list(range(101)) for name in names)
        assert plant.status.dropped == 0
