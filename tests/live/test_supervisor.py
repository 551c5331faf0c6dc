"""A part that fails is shown, and started again, while the estimates go on."""

import asyncio
import socket
from contextlib import asynccontextmanager

import httpx
import pytest
from asyncua import ua

from service.api import server as api
from service.app.serve import _run_parts
from service.core.errors import UserError
from service.historian.server import Historian
from service.live.service import Service
from service.store.store import Store
from tests.live.rig import HandLink, Rig, assert_stored, plant_text, unbroken
from tests.support import free_port, opcua_client, write_plant


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr("service.live.supervisor.FIRST_PAUSE_S", 0.02)


@asynccontextmanager
async def all_parts(plant, port):
    with Store.open(plant) as store:
        service, stop = Service(plant, store, HandLink), asyncio.Event()
        task = asyncio.create_task(_run_parts(service, "127.0.0.1", port, None, stop))
        try:
            yield Rig(service, service.source, task)
        finally:
            stop.set()
            await task


async def readiness(port):
    async with httpx.AsyncClient(trust_env=False, timeout=60) as client:
        answer = await client.get(f"http://127.0.0.1:{port}/readyz")
    return answer.status_code, answer.json()


async def test_our_opc_ua_server_comes_back_once_its_port_is_free(tmp_path, monkeypatch, caplog):
    async def fail_once(historian):
        monkeypatch.setattr(Historian, "_keep_subscribers_current", keep_current)
        raise ZeroDivisionError

    keep_current, port, own = Historian._keep_subscribers_current, free_port(), free_port()
    monkeypatch.setattr(Historian, "_keep_subscribers_current", fail_once)
    monkeypatch.setattr("service.live.supervisor.FIRST_PAUSE_S", 0.5)
    plant = write_plant(tmp_path, f'{plant_text()}\n[historian]\nport = {own}\nsecurity = "none"')
    async with all_parts(plant, port) as rig:
        await rig.until(lambda: rig.service.supervisor.down)
        with socket.create_server(("127.0.0.1", own)):
            await rig.feed(0, 20)
            await rig.until(lambda: "cannot listen" in caplog.text)
            status, said = await readiness(port)
        assert (status, said["problems"]) == (
            503,
            ["the OPC UA server has failed, and is being started again"],
        )
        assert "ZeroDivisionError" in caplog.text
        await rig.until(lambda: not rig.service.supervisor.down)
        await rig.feed(20, 30)
        status, said = await readiness(port)
        assert status == 200 and said["restarts"]["the OPC UA server"] >= 2
        async with opcua_client(f"opc.tcp://127.0.0.1:{own}") as client:
            assert len(await client.get_endpoints()) == 1
            served = await client.get_node(ua.NodeId("basin.S", 2)).read_data_value(raise_on_bad_status=False)
        assert not served.StatusCode.is_bad()
        assert served.Value.Value == unbroken(plant, 30)["basin.S"][-1]


async def test_the_api_and_the_link_come_back(plant, monkeypatch):
    def fail_once(owner, name):
        async def failing(*_):
            monkeypatch.setattr(owner, name, working)
            raise ZeroDivisionError

        working = getattr(owner, name)
        monkeypatch.setattr(owner, name, failing)

    fail_once(api._Server, "main_loop")
    fail_once(HandLink, "run")
    async with all_parts(plant, port := free_port()) as rig:
        await rig.until(lambda: len(rig.service.health().restarts) == 2 and not rig.service.supervisor.down)
        await rig.feed(0, 20)
        status, said = await readiness(port)
        assert (status, said["restarts"]) == (200, {"the API": 1, "the link to the plant": 1})
        assert_stored(rig.store, unbroken(plant, 20))


async def test_a_port_that_is_in_use_at_the_start_is_still_an_error(plant):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(UserError, match="in use"):
        async with all_parts(plant, taken.getsockname()[1]) as rig:
            await asyncio.wait([rig.task])
