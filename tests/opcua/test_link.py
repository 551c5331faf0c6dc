"""Several servers, old values and differing clocks, over real connections."""

import asyncio
import contextlib

import numpy as np
import pytest
from asyncua import Client

from service.core import times
from service.core.errors import UserError
from service.core.rows import Flag
from service.sources.opcua.link import Link
from tests.opcua.rig import Proxy, linked, plant_text, until
from tests.support import free_port, write_plant


def two_servers(port, other_port, max_wait):
    return plant_text(port, ["flow"], more='level = { node = "nsu=urn:plant;s=level", server = "tank" }') + (
        f'\n[servers.tank]\nurl = "opc.tcp://127.0.0.1:{other_port}"\nsecurity = "none"\n'
        f'grace = "200 ms"\nmax_wait = "{max_wait}"'
    )


@pytest.mark.parametrize("max_wait", ["1 h", "300 ms"])
@pytest.mark.slow
async def test_one_servers_outage_holds_up_the_others_for_max_wait(double, tmp_path, max_wait):
    await double.add("flow", "level", history=True)
    await double.write(times.now(), flow=1, level=1)
    async with (
        Proxy(double.port) as cable,
        linked(tmp_path, two_servers(double.port, cable.port, max_wait)) as plant,
    ):
        await plant.shows("level", 1)
        cable.cut()
        await until(lambda: [status.connected for status in plant.link.status()] == [True, False])
        changed = times.now()
        await double.write(changed, flow=2, level=2)
        if max_wait == "1 h":
            await until(lambda: 2 in plant.values("flow") and times.now() > changed + times.SECOND)
            assert plant.link.watermark() < changed
        else:
            await plant.shows("flow", 2)
            assert plant.rows.flags[-1, 1] == Flag.LINK_LOST
        cable.mend()
        await plant.shows("level", 2)
        since = plant.rows.time >= changed
        assert (plant.column("flow")[since] == 2).all() and 1 not in plant.column("level")[since]
        assert np.isnan(plant.column("level")[since]).any() == (max_wait != "1 h")


async def test_a_server_that_never_answers_does_not_keep_the_other_from_starting(double, tmp_path):
    await double.add("flow", value=1.0)
    async with Proxy(double.port) as cable:
        cable.cut()
        async with linked(tmp_path, two_servers(double.port, cable.port, "300 ms")) as plant:
            await plant.shows("flow", 1)
            assert [status.name for status in plant.link.status()] == ["opcua", "tank"]


async def test_a_stop_that_meets_a_refused_connection_still_stops_the_link(tmp_path, monkeypatch):
    attempts = []

    async def refused_as_it_is_cancelled(client):
        attempts.append(client)
        if len(attempts) == 1:
            running.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.sleep(0)
        raise ConnectionRefusedError

    monkeypatch.setattr(Client, "connect_socket", refused_as_it_is_cancelled)
    link = Link(write_plant(tmp_path, plant_text(free_port(), ["flow"])), None)
    running = asyncio.create_task(link.run())
    await until(lambda: running.done() or len(attempts) > 1)
    assert running.cancelled()


async def test_a_link_that_is_run_again_fetches_what_it_missed(double, tmp_path):
    await double.add("flow", history=True)
    await double.write(times.now(), flow=1)
    link, values = Link(write_plant(tmp_path, plant_text(double.port, ["flow"])), None), []

    def has(value):
        link.watermark()
        values.extend(link.drain().value.tolist())
        return value in values

    for last in (1, 3):
        running = asyncio.create_task(link.run())
        await until(lambda last=last: has(last))
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)
        await asyncio.sleep(0.3)
        for value in (2, 3):
            await double.write(times.now(), flow=value)
    assert values == [1, 2, 3]


async def test_an_old_value_is_current_but_an_old_analysis_is_not_counted(double, tmp_path):
    await double.add("setpoint", "analyser", "lab")
    began = times.now()
    await double.write(began - 30 * times.DAY, setpoint=3, analyser=4, lab=5)
    tags = {"setpoint": ', max_age = "1 h"', "analyser": ", sampled = true", "lab": ", lab = true"}
    async with linked(tmp_path, plant_text(double.port, tags)) as plant:
        await plant.shows("setpoint", 3)
        assert plant.rows.time[0] > began and plant.values("analyser") == plant.values("lab") == []
        await double.write(began - times.HOUR, analyser=6, lab=7)
        await until(lambda: 6 in plant.column("analyser"))
        assert plant.readings("lab").time.tolist() == [began - times.HOUR]


async def test_a_server_whose_clock_differs_is_corrected_and_warned_of_once(
    double, tmp_path, monkeypatch, caplog
):
    real = times.now
    monkeypatch.setattr(times, "now", lambda: real() - times.HOUR)
    await double.add("flow")
    async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
        await plant.shows("flow", 0)
        stamp = real()
        await double.write(stamp, flow=1)
        await plant.shows("flow", 1)
        assert plant.readings("flow").time[-1] == pytest.approx(stamp - times.HOUR, abs=30 * times.SECOND)
        assert plant.status.clock_offset == pytest.approx(times.HOUR, abs=30 * times.SECOND)
    assert caplog.text.count("min ahead of this computer's") == 1


@pytest.mark.slow
async def test_rows_that_the_hosts_clock_leaps_over_hold_no_value(double, tmp_path, monkeypatch):
    await double.add("flow", value=1.0)
    async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
        await plant.shows("flow", 1)
        real, leapt = times.now, times.now()
        monkeypatch.setattr(times, "now", lambda: real() + times.MINUTE)
        await plant.reaches(leapt + times.MINUTE)
        await plant.shows("flow", 1)
        skipped = (plant.rows.time > leapt) & (plant.rows.time < leapt + times.MINUTE)
        assert (plant.rows.flags[skipped] == Flag.LINK_LOST).all()


@pytest.mark.slow
async def test_the_channel_is_renewed_before_it_expires(double, tmp_path, monkeypatch):
    opened = []
    open_channel = Client.open_secure_channel

    async def briefly(self, renew=False):
        self.secure_channel_timeout = 1000
        await open_channel(self, renew)
        opened.append(renew)

    monkeypatch.setattr(Client, "open_secure_channel", briefly)
    await double.add("flow")
    async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
        await until(lambda: sum(opened) >= 2)
        await double.write(times.now(), flow=1)
        await plant.shows("flow", 1)
        assert plant.status.reconnects == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[tags]\nflow = {}", "names no server"),
        ('[opcua]\nurl = "opc.tcp://127.0.0.1"\n[tags]\nflow = {}', "no tag in .* has a node"),
        (
            '[opcua]\nurl = "opc.tcp://127.0.0.1"\n[tags]\nflow = { node = "FT101" }',
            "tags.flow.node: .* node id",
        ),
    ],
)
def test_a_plant_that_cannot_be_read_is_refused(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        Link(write_plant(tmp_path, f'[plant]\nperiod = "1 s"\n{text}'), None)
