"""Means, deadbands and calculated tags give the same live as from an export of the same readings."""

import asyncio

import numpy as np
import pytest

from service.core import times
from service.core.rows import Flag, Readings
from service.core.times import DAY, HOUR, MINUTE, SECOND, to_datetime
from service.pipeline.pipeline import Pipeline
from service.sources.align import Aligner
from service.sources.files.history import History
from tests.opcua.rig import Proxy, linked, plant_text, until

TAGS = {"air": ", average = true", "level": ", deadband = 0.5"}
CALCULATED = 'ratio = { formula = "air / level" }'


def exported(plant, readings):
    """The rows of a long file of these (time, tag, value)."""
    lines = [f"{to_datetime(time).isoformat()},{tag},{value}" for time, tag, value in readings]
    (path := plant.folder / "export.csv").write_text("\n".join(["time,tag,value", *lines]))
    return list(History(plant, [path]).rows(Aligner(plant)))


def by_time(plant, blocks):
    pipeline = Pipeline(plant)
    names = [column.name for column in pipeline.columns]
    chosen = [names.index(f"{tag}.{field}") for tag in plant.tags for field in ("value", "status")]
    results = [pipeline.run(rows) for rows in blocks]
    return {
        int(time): row[chosen].tolist()
        for each in results
        for time, row in zip(each.time, each.data, strict=True)
    }


@pytest.mark.slow
async def test_on_the_hosts_clock_with_default_sampling_and_across_a_cut(node, tmp_path):
    """A blower pulses 12 times faster than the rows. Sampled at half a period, its mean would be far off."""
    await node.start(tags={"air": 0, "level": 2}, history=True)
    sent = []

    async def pulse(rows):
        for _ in range(12 * rows):
            values = {"air": 100.0 * (len(sent) % 4 == 0) + len(sent)}
            values |= {"level": 2.0 + len(sent) // 50} if len(sent) % 50 == 0 else {}
            time = 1000 * await node.setAll(values=values)
            sent.extend((time, tag, value) for tag, value in values.items())
            await asyncio.sleep(1 / 12)

    await pulse(1)
    text = plant_text(0, TAGS, "1 s", 'security = "none"', CALCULATED)
    async with Proxy(node.port) as cable, linked(tmp_path, text.replace(":0", f":{cable.port}")) as plant:
        await until(lambda: plant.status.connected)
        await pulse(4)
        cable.cut()
        await pulse(2)
        cable.mend()
        await pulse(3)
        await plant.reaches(sent[-1][0] - SECOND)
    live, filed = by_time(plant.plant, plant.blocks), by_time(plant.plant, exported(plant.plant, sent))
    shared = sorted(live.keys() & filed.keys())[2:-1]  # the first rows saw only part of their period
    assert len(shared) >= 5 and plant.status.dropped == 0
    np.testing.assert_allclose([live[time] for time in shared], [filed[time] for time in shared], rtol=1e-12)
    assert all(row[4] == pytest.approx(row[0] / row[2]) for row in map(live.get, shared))


async def test_a_mean_is_sampled_faster_and_is_that_of_all_its_readings(double, cable, tmp_path):
    start = 18_000 * DAY
    sent = [(start + k * SECOND, "air", float(k % 7 * k)) for k in range(301)] + [(start, "level", 4.0)]
    await double.add("air", "level")
    await double.write(start, air=0, level=4)
    await double.tick(start)
    follow = 'security = "none"\nclock = "server"\ngrace = "100 ms"'
    async with linked(tmp_path, plant_text(cable.port, TAGS, "1 min", follow, CALCULATED)) as plant:
        await until(lambda: plant.status.connected)
        for time, _, value in sent[1:-1]:
            await double.write(time, air=value)
            await double.tick(time)
        await plant.reaches(start + 5 * MINUTE)
    means = np.reshape([value for _, _, value in sent[1:-1]], (5, 60)).mean(axis=1)
    np.testing.assert_allclose(plant.column("air")[1:], means)
    live = by_time(plant.plant, plant.blocks)
    assert live == by_time(plant.plant, exported(plant.plant, sorted(sent)))
    np.testing.assert_allclose([row[4] for row in live.values()][1:], means / 4)

    async with linked(tmp_path, plant_text(cable.port, TAGS, "10 s", 'security = "none"')) as plant:
        await until(lambda: plant.status.connected)
    asked = [
        each.RequestedParameters for each in cable.asked["CreateMonitoredItems"][-1].Parameters.ItemsToCreate
    ]
    assert [(each.SamplingInterval, each.QueueSize) for each in asked] == [(200, 300), (1000, 100)]


@pytest.mark.parametrize(("live", "held"), [(4.3, True), (4.7, False)])
@pytest.mark.parametrize("stored_in_the_gap", [False, True])
@pytest.mark.slow
async def test_a_history_with_a_deadband_has_not_stopped_while_the_value_is_within_it(
    double, cable, tmp_path, live, held, stored_in_the_gap
):
    await double.add("level", history=True)
    now = times.now() // MINUTE * MINUTE
    start = now - 3 * HOUR
    cable.values["Server_ServerStatus_StartTime"] = to_datetime(start - DAY)
    for k in range(20, -1, -1):  # lively, and then at rest
        await double.write(start + (2 * stored_in_the_gap - 1) * MINUTE - k * 30 * SECOND, level=4 + k % 2)
    await double.write(now - MINUTE, level=live)
    double.history[double.node("level")].pop()
    async with linked(tmp_path, plant_text(cable.port, {"level": TAGS["level"]}, "1 min"), start) as plant:
        plant.aligner.add(Readings.of([(start, 0, 4.0, 0)]))
        await plant.reaches(now - MINUTE)
    quiet = plant.rows[3:170]
    assert (quiet.value == 4).all() if held else (quiet.flags == Flag.LINK_LOST).all()
