"""History that would put wrong values into a gap."""

import asyncio

import numpy as np
import pytest
from asyncua import ua

from service import times
from service.sources.rows import Flag
from service.times import MINUTE, SECOND, to_datetime
from tests.opcua.rig import linked, plant_text


async def record(double, start, end, step=SECOND):
    """The flow tells the second at which it was measured."""
    for time in range(start, end, step):
        await double.write(time, flow=time // SECOND)


@pytest.mark.parametrize(("step", "frozen"), [(SECOND, True), (25 * SECOND, False)])
async def test_a_silence_of_all_tags_is_a_loss_of_those_that_had_been_lively(double, tmp_path, step, frozen):
    await double.add("flow", "setpoint", history=True)
    end = times.now() // SECOND * SECOND
    silent = end - 2 * MINUTE
    await double.write(end - 10 * MINUTE, setpoint=7)
    await record(double, silent - 100 * SECOND, silent + 1, step)
    await record(double, silent + MINUTE, end, step)
    long_ago = ua.DataValue(to_datetime(end - 10 * MINUTE))  # or a restart would explain the silence
    await double.server.write_attribute_value(ua.NodeId(ua.ObjectIds.Server_ServerStatus_StartTime), long_ago)
    async with linked(
        tmp_path, plant_text(double.port, ["flow", "setpoint"], "1 s"), silent - SECOND
    ) as plant:
        await plant.reaches(end)
    time, flow = plant.rows.time, plant.column("flow")
    within, after = (time > silent) & (time < silent + MINUTE), (time >= silent + MINUTE) & (time < end)
    if frozen:
        assert np.isnan(flow[within]).all() and (plant.rows.flags[within, 0] == Flag.LINK_LOST).all()
    else:
        assert (flow[within] == silent // SECOND).all()
    assert (flow[after] == (time[after] - (time[after] - silent - MINUTE) % step) // SECOND).all()
    assert (plant.column("setpoint") == 7).all()
    assert plant.status.dropped == frozen


async def test_a_clock_set_forward_does_not_bring_old_readings_again(double, tmp_path, monkeypatch, caplog):
    await double.add("flow", history=True)
    real = times.now
    await record(double, real() - 5 * MINUTE, real())

    async def measure():
        while True:
            await double.write(real(), flow=real() // SECOND)
            await asyncio.sleep(0.05)

    measuring = asyncio.create_task(measure())
    try:
        async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
            await plant.reaches(real() + SECOND)
            leapt = real()
            monkeypatch.setattr(times, "now", lambda: real() + MINUTE)
            await plant.reaches(leapt + MINUTE + 2 * SECOND)
    finally:
        measuring.cancel()
    flow, skipped = plant.column("flow"), (plant.rows.time > leapt) & (plant.rows.time < leapt + MINUTE)
    assert np.isnan(flow[skipped]).all() and (np.diff(flow[~np.isnan(flow)]) >= 0).all()
    assert "its history is not used" in caplog.text
