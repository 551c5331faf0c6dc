"""A server that runs far faster than real time, years ago, gives the rows that a file would."""

import asyncio

import numpy as np
import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession

from service.core import times
from service.core.rows import Flag, Readings
from service.core.times import MINUTE
from service.sources.align import Aligner
from service.sources.opcua import connection
from service.sources.opcua.history import backfill
from tests.opcua.rig import Proxy, linked, plant_text, until

PAST = 18_000 * times.DAY
TAGS = {"flow": "", "pH": "", "setpoint": "", "analyser": ", sampled = true"}
FOLLOW = 'security = "none"\nclock = "server"'


def reports(row):
    """Every row has a flow that never varies and a pH that sometimes fails; the others are sparse."""
    found = [("flow", 5.0, 0), ("pH", np.nan, Flag.BAD) if row % 17 == 5 else ("pH", 7 + row / 1000, 0)]
    return found + [
        (tag, float(row), 0) for tag, each in (("setpoint", 50), ("analyser", 7)) if row % each == 0
    ]


async def play(double, rows, ticking=True):
    for row in rows:
        for tag, value, flags in reports(row):
            await double.write(
                PAST + row * MINUTE, ua.StatusCodes.BadSensorFailure if flags else 0, **{tag: value}
            )
        await double.tick(PAST + row * MINUTE if ticking else times.now())
        if row % 20 == 0:
            await asyncio.sleep(0.002)


def assert_as_from_a_file(live, count):
    aligner, position = Aligner(live[0].plant), live[0].plant.position
    aligner.add(
        Readings.of(
            [
                (PAST + row * MINUTE, position[tag], *rest)
                for row in range(count)
                for tag, *rest in reports(row)
            ]
        )
    )
    expected = aligner.close(PAST + (count - 1) * MINUTE)
    for part in ("time", "value", "flags"):
        found = np.concatenate([getattr(each.rows, part) for each in live])
        np.testing.assert_array_equal(found, getattr(expected, part))


def follow(folder, port, resume_from=None, more=""):
    return linked(folder, plant_text(port, TAGS, "1 min", FOLLOW + more), resume_from)


@pytest.mark.parametrize("ticking", [True, False])
@pytest.mark.slow
async def test_every_row_arrives_down_to_the_last(double, tmp_path, ticking):
    await double.add(*TAGS)
    await play(double, [0], ticking)
    async with follow(tmp_path, double.port) as plant:
        await until(lambda: plant.status.connected)
        await play(double, range(1, 1500), ticking)
        await plant.reaches(PAST + 1499 * MINUTE)
        assert_as_from_a_file([plant], 1500)
        assert (plant.link.now(), plant.status.dropped) == (PAST + 1499 * MINUTE, 0)


@pytest.mark.parametrize("history", [True, False])
@pytest.mark.slow
async def test_an_overflowed_queue_is_repaired_from_history_or_marked(double, tmp_path, monkeypatch, history):
    monkeypatch.setattr(double.server.iserver, "max_monitored_item_queue_size", 12)
    await double.add(*TAGS, history=history)
    await play(double, [0])
    async with follow(tmp_path, double.port) as plant:
        await until(lambda: plant.status.connected)
        await play(double, range(1, 300))
        await plant.reaches(PAST + 299 * MINUTE)
        if history:
            assert_as_from_a_file([plant], 300)
            assert plant.status.dropped == 0
        else:
            lost = plant.rows.flags[:, 1] == Flag.LINK_LOST
            assert lost.any() and plant.status.dropped > 0
            true = np.array([reports(row)[1][1] for row in range(300)])
            np.testing.assert_array_equal(plant.column("pH"), np.where(lost, np.nan, true))


@pytest.mark.slow
async def test_a_simulator_that_starts_after_we_connect_leaves_none_of_its_placeholders(double, tmp_path):
    await double.add(*TAGS, "lab", value=-1.0)
    await double.tick(times.now())
    async with linked(
        tmp_path, plant_text(double.port, TAGS | {"lab": ", lab = true"}, "1 min", FOLLOW)
    ) as plant:
        await until(lambda: "waiting for a value to change" in plant.status.reason)
        await play(double, range(50), ticking=False)
        await plant.reaches(PAST + 49 * MINUTE)
        assert_as_from_a_file([plant], 50)


async def test_outages_leave_no_trace(double, tmp_path, monkeypatch):
    monkeypatch.setattr(double.server.iserver.history_manager.storage, "max_history_data_response_size", 30)
    await double.add(*TAGS, history=True)
    await play(double, [0])
    async with Proxy(double.port) as cable, follow(tmp_path, cable.port) as plant:
        for start in (1, 201, 401):
            await until(lambda: plant.status.connected)
            await play(double, range(start, start + 60))
            cable.cut()
            await until(lambda: not plant.status.connected)
            await play(double, range(start + 60, start + 150))
            cable.mend()
            await play(double, range(start + 150, start + 200))
        await plant.reaches(PAST + 600 * MINUTE)
        assert_as_from_a_file([plant], 601)


@pytest.mark.parametrize("missed", [0, 10, 2000])
@pytest.mark.slow
async def test_a_restart_fetches_what_it_missed_a_slice_at_a_time(double, tmp_path, monkeypatch, missed):
    monkeypatch.setattr(backfill, "SLICE", 100)
    await double.add(*TAGS, history=True)
    await play(double, [0])
    async with follow(tmp_path, double.port) as before:
        await until(lambda: before.status.connected)
        await play(double, range(1, 20))
        await before.reaches(PAST + 19 * MINUTE)
    await play(double, range(20, 20 + missed))
    async with follow(tmp_path, double.port, before.aligner.last_row) as after:
        after.aligner.restore(before.aligner.save())
        after.paused = True
        await until(lambda: after.status.connected)
        await play(double, range(20 + missed, 30 + missed))
        after.paused = False
        await after.reaches(PAST + (29 + missed) * MINUTE)
    assert_as_from_a_file([before, after], 30 + missed)
    assert max(map(len, after.drains)) <= 500 and max(map(len, after.blocks)) <= 250


@pytest.mark.slow
async def test_a_playback_that_starts_over_is_joined_where_the_rows_left_off(double, tmp_path):
    await double.add(*TAGS)
    await play(double, [0])
    async with follow(tmp_path, double.port) as before:
        await until(lambda: before.status.connected)
        await play(double, range(1, 70))
        await before.reaches(PAST + 69 * MINUTE)
    await play(double, [0])
    async with follow(tmp_path, double.port, before.aligner.last_row) as after:
        after.aligner.restore(before.aligner.save())
        await until(lambda: "behind the last row" in after.status.reason)
        await play(double, range(1, 90))
        await after.reaches(PAST + 89 * MINUTE)
    assert_as_from_a_file([before, after], 90)


async def test_the_last_row_closes_when_the_playback_exits_at_once(double, tmp_path):
    await double.add(*TAGS, history=True)
    await play(double, [0])
    async with Proxy(double.port) as cable, follow(tmp_path, cable.port, more='\ngrace = "1 h"') as plant:
        await until(lambda: plant.status.connected)
        await play(double, range(1, 10))
        await until(lambda: plant.link.now() == PAST + 9 * MINUTE)
        cable.cut()
        await plant.reaches(PAST + 9 * MINUTE)
        assert_as_from_a_file([plant], 10)


async def test_no_value_is_held_across_what_the_history_lacks(double, tmp_path):
    """flow's history begins late, pH's has stopped, and setpoint has none."""
    await double.add("flow", "pH", history=True)
    await double.add("setpoint", "analyser")
    await play(double, range(100))
    del double.history[double.node("flow")][:60], double.history[double.node("pH")][10:]
    async with follow(tmp_path, double.port, PAST + 20 * MINUTE) as plant:
        plant.aligner.add(Readings.of([(PAST + 20 * MINUTE, tag, 1.0, 0) for tag in range(3)]))
        await plant.reaches(PAST + 99 * MINUTE)
    missing = plant.rows.flags[:, :3] == Flag.LINK_LOST
    assert missing.sum(axis=0).tolist() == [39, 78, 78]
    assert not np.isnan(plant.rows.value[-1, :3]).any()


@pytest.mark.parametrize("answer", [ua.StatusCodes.BadServiceUnsupported, ua.StatusCodes.BadTimeout])
@pytest.mark.slow
async def test_a_history_that_cannot_be_read_does_not_hold_the_rows_for_ever(
    double, tmp_path, monkeypatch, answer
):
    async def refuse(*_):
        raise ServiceError(answer)

    monkeypatch.setattr(InternalSession, "history_read", refuse)
    monkeypatch.setattr(connection, "_BACKFILL_ATTEMPTS", 2)
    await double.add(*TAGS, history=True)
    await play(double, [0, 30])
    async with follow(tmp_path, double.port, PAST + 20 * MINUTE) as plant:
        await plant.reaches(PAST + 30 * MINUTE)
    assert plant.rows.flags[:, 0].tolist() == [Flag.LINK_LOST] * 9 + [0]


@pytest.mark.slow
async def test_a_history_denser_than_expected_is_read_in_shorter_slices(double, tmp_path, monkeypatch):
    monkeypatch.setattr(backfill, "SLICE", 20)
    await double.add("flow", history=True)
    stamps = [PAST, *range(PAST + 500 * MINUTE, PAST + 501 * MINUTE + 1, times.SECOND // 10)]
    for value, stamp in enumerate(stamps):
        await double.write(stamp, flow=value)
    await double.tick(stamps[-1])
    async with linked(tmp_path, plant_text(double.port, ["flow"], "1 min", FOLLOW), PAST) as plant:
        await plant.reaches(stamps[-1])
    assert plant.values("flow") == list(range(1, len(stamps)))
    assert max(map(len, plant.drains)) <= 101


async def test_no_value_is_held_while_the_server_itself_was_down(double, tmp_path):
    await double.add(*TAGS, history=True)
    await play(double, [*range(30), *range(70, 100)])
    started = ua.DataValue(ua.Variant(times.to_datetime(PAST + 69 * MINUTE)))
    await double.server.write_attribute_value(ua.NodeId(ua.ObjectIds.Server_ServerStatus_StartTime), started)
    async with follow(tmp_path, double.port, PAST + 20 * MINUTE) as plant:
        await plant.reaches(PAST + 99 * MINUTE)
    lost = plant.rows.time[plant.rows.flags[:, 0] == Flag.LINK_LOST]
    assert ((lost - PAST) // MINUTE).tolist() == list(range(30, 70))
