"""History that would put wrong values into a gap."""

import asyncio

import numpy as np
import pytest
from asyncua import ua

from service.core import times
from service.core.rows import Flag
from service.core.times import DAY, HOUR, MINUTE, SECOND, to_datetime
from service.sources.opcua.clock.host import ClockSteps
from tests.opcua.rig import Proxy, linked, plant_text, until


async def record(double, start, end, step=SECOND):
    """The flow tells the second at which it was measured."""
    for time in range(start, end, step):
        await double.write(time, flow=time // SECOND)


@pytest.mark.parametrize(
    ("step", "earlier", "frozen"), [(SECOND, 0, True), (SECOND, 30 * SECOND, True), (25 * SECOND, 0, False)]
)
@pytest.mark.slow
async def test_a_silence_of_all_tags_is_a_loss_of_the_lively_ones(double, tmp_path, step, earlier, frozen):
    """`earlier` is the length of a freeze just before."""
    await double.add("flow", "setpoint", history=True)
    end = times.now() // SECOND * SECOND
    silent = end - 2 * MINUTE
    await double.write(end - 10 * MINUTE, setpoint=7)
    await record(double, silent - 100 * SECOND, silent - earlier - 10 * step, step)
    await record(double, silent - 10 * step, silent + 1, step)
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


@pytest.mark.slow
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


def test_history_is_distrusted_for_as_long_as_a_clock_set_back_repeats_its_times():
    steps, then = ClockSteps(SECOND), 20_000 * DAY
    steps.note(then, 0)
    assert not steps.spoil(then, then + 7 * DAY, 40 * SECOND)  # drift
    steps.note(then + SECOND, -HOUR)
    assert steps.spoil(then + 59 * MINUTE, then + 2 * HOUR, -HOUR)
    assert not steps.spoil(then + 61 * MINUTE, then + 2 * HOUR, -HOUR)


async def test_lab_results_published_in_an_outage_under_earlier_times_are_found_once(double, tmp_path):
    await double.add("flow", "lab", history=True)
    began = times.now()
    await double.write(began - 31 * DAY, flow=1, lab=100)
    await double.write(began - 29 * DAY, lab=100)  # the same result, logged again
    text = plant_text(0, {"flow": "", "lab": ", lab = true"})
    async with Proxy(double.port) as cable, linked(tmp_path, text.replace(":0", f":{cable.port}")) as plant:
        await plant.shows("flow", 1)
        for outage, value in enumerate((202, 203), 1):
            cable.cut()
            await until(lambda: not plant.status.connected)
            await double.write(began - outage * HOUR, lab=value)
            await double.write(times.now(), flow=value, lab=value + 100)
            cable.mend()
            await plant.shows("flow", value)
    found = plant.readings("lab")
    old = found[np.flatnonzero(found.time < began)]
    assert list(zip(old.time, old.value, strict=True)) == [(began - HOUR, 202), (began - 2 * HOUR, 203)]
    assert (old.flags == Flag.HELD).all()
