"""Restarts, outages of the database, and what is shown meanwhile."""

import asyncio
import logging
import threading
from asyncio import to_thread

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from service.commissioning.replay import Destinations, replay
from service.core.errors import NotFound
from service.core.rows import Flag, Readings
from service.core.times import iso
from service.live.aligner import LONGEST_GAP
from service.live.engine import Engine
from service.pipeline.pipeline import Pipeline
from service.pipeline.what_if import WhatIf
from service.sources.align import Aligner
from service.sources.files.history import History
from service.store.records import StoreUnavailable
from service.store.store import Store
from tests.live.rig import TAGS, assert_stored, at, readings, record, running, unbroken
from tests.support import write_plant


def fill_disk(store, full):
    """SQLite answers a write beyond this size just as it does on a full disk."""
    with store.database.writing() as connection:
        connection.exec_driver_sql(f"PRAGMA max_page_count = {1 if full else 10**9}")


async def test_a_restart_goes_on_where_it_stopped_and_shows_nothing_old_as_current(plant, url):
    expected = unbroken(plant, 60)
    async with running(plant, url) as rig:
        assert rig.service.latest() is None
        assert "compiling" in rig.service.health().problems[0]
        blocks = []
        rig.service.listen(blocks.append)
        await rig.feed(0, 30)
        await rig.until(lambda: rig.service.health().ready)
        assert_array_equal(blocks[0].data, expected.data[:30])
    async with running(plant, url) as rig:
        recalled = rig.service.latest()
        assert (recalled.time, rig.link.resume_from) == (at(29), at(29)) and recalled.stale
        assert_array_equal(recalled.data, expected.data[29])
        await rig.feed(30, 60)
        assert_stored(rig.store, expected)

        rig.connect(False, "connection refused")
        await rig.until(lambda: "connection refused" in (rig.service.latest().stale or ""))
        assert not rig.service.health().ready and rig.service.health().alive
        rig.connect(True)
        await rig.until(lambda: rig.service.latest().stale is None)


async def test_a_changed_plant_file_keeps_the_stages_that_it_did_not_change(make_plant):
    async with running(make_plant()) as rig:
        await rig.feed(0, 300)
    before = unbroken(make_plant(), 310)
    async with running(make_plant(filter="ukf")) as rig:
        await rig.until(lambda: rig.service.health().phase == "waiting")
        await rig.until(lambda: "plant file was changed" in rig.service.latest().stale)
        await rig.feed(300, 310)
        after = rig.store.read(["apart.X", "basin.X.sd"])
    assert_array_equal(after["apart.X"], before["apart.X"])
    assert after["basin.X.sd"][300] > 1.5 * before["basin.X.sd"][300]


async def test_a_tag_that_has_lost_its_node_does_not_keep_its_last_value(plant, tmp_path):
    async with running(plant) as rig:
        await rig.feed(0, 20)
    changed = write_plant(tmp_path, plant.path.read_text().replace('node = "nsu=urn:test;s=air_flow", ', ""))
    async with running(changed) as rig:
        later = readings(20, 30)
        rig.link.waiting.append(later[np.flatnonzero(later.tag != changed.position["air_flow"])])
        await rig.feed(30, 30)
        stored = rig.store.read(["air_flow.raw", "inflow.raw"], at(20))
    assert np.isnan(stored["air_flow.raw"]).all() and np.isfinite(stored["inflow.raw"]).sum() == 10


async def test_the_service_starts_from_replayed_history_however_old(plant):
    aligner, pipeline = Aligner(plant), Pipeline(plant)
    aligner.add(readings(0, 300))
    with Store.open(plant) as store:
        store.append(pipeline.run(aligner.close(at(299))), pipeline.save())
    async with running(plant) as rig:
        await rig.feed(300, 310)
        assert_stored(rig.store, unbroken(plant, 310))

        later = 100 * LONGEST_GAP
        rig.link.waiting.append(
            Readings.of([(at(later), tag, value, 0) for tag, value in enumerate(record()[0])])
        )
        rig.link.time = at(later)
        await rig.until(lambda: rig.store.span()[1] == at(later))
        assert len(rig.store.history("basin.X").time) < 320
        assert np.isfinite(rig.store.history("basin.X", at(later)).value).all()


async def test_estimates_go_on_while_postgresql_is_down(plant, cluster, caplog):
    async with running(plant, cluster.url) as rig:
        await rig.feed(0, 20)
        await to_thread(cluster.stop, "immediate")
        try:
            await rig.until(lambda: not rig.service.health().ready)  # even with no row to write
            for start in range(20, 50, 5):
                await rig.feed(start, start + 5, stored=False)
            await rig.until(lambda: "Rows waiting: 30" in " ".join(rig.service.health().problems))
            assert rig.service.latest().stale is None and not rig.service.metrics().store_up
            with pytest.raises(StoreUnavailable):
                await to_thread(rig.service.add_sample, "biomass_lab", at(5), 200.0)
        finally:
            await to_thread(cluster.start)
        await rig.feed(50, 60)
        await rig.until(lambda: rig.service.health().ready)
        assert_stored(rig.store, unbroken(plant, 60))
    assert sum(entry.levelno == logging.ERROR and "spool" in entry.name for entry in caplog.records) == 1


async def test_on_a_full_disk_the_spool_keeps_the_newest_rows_and_counts_the_rest(make_plant):
    plant = make_plant(store="spool_mb = 0.2")
    expected = unbroken(plant, 1010)
    async with running(plant) as rig:
        await rig.feed(0, 100)
        fill_disk(rig.store, True)
        for start in range(100, 1000, 50):
            await rig.feed(start, start + 50, stored=False)
        metrics = rig.service.metrics()
        assert metrics.spooled_rows * 8 * len(expected.columns) <= 200_000
        assert metrics.lost_rows > 0 and "disk is full" in " ".join(rig.service.health().problems)
        fill_disk(rig.store, False)
        await rig.feed(1000, 1010)
        stored = rig.store.history("basin.X")
        lost = rig.service.metrics().lost_rows
        assert f"{lost} rows were lost" in rig.service.health().warnings[0]
    kept = np.r_[:100, 100 + lost : 1010]
    assert_array_equal(stored.time, expected.time[kept])
    assert_array_equal(stored.value, expected["basin.X"][kept])


async def test_a_small_spool_loses_nothing_while_the_database_works(make_plant):
    plant = make_plant(store="spool_mb = 0.001")
    async with running(plant) as rig:
        await rig.feed(0, 3000)
        assert_stored(rig.store, unbroken(plant, 3000))


async def test_rows_go_on_during_a_forecast_and_do_not_alter_it(plant, monkeypatch):
    begun, go_on, run = threading.Event(), threading.Event(), WhatIf.run

    def held_up(self, steps):
        begun.set()
        go_on.wait()
        return run(self, steps)

    async with running(plant) as rig:
        await rig.feed(0, 50)
        undisturbed = rig.service.what_if("basin", {"air_flow": 60.0}, 30)
        monkeypatch.setattr(WhatIf, "run", held_up)
        asking = asyncio.create_task(to_thread(rig.service.what_if, "basin", {"air_flow": 60.0}, 30))
        try:
            await rig.until(begun.is_set)
            await rig.feed(50, 100)
        finally:
            go_on.set()
        forecast = await asking
    assert_array_equal(forecast.time, undisturbed.time)
    assert_array_equal(forecast.data, undisturbed.data)


async def test_a_sensor_stays_out_of_service_across_a_restart_until_it_is_put_back(plant, url):
    async with running(plant, url) as rig:
        await rig.feed(0, 20)
        taken = await to_thread(rig.service.set_in_service, "oxygen", False, "new membrane")
        assert (await to_thread(rig.service.set_in_service, "oxygen", False)).id == taken.id
        with pytest.raises(NotFound, match='did you mean "oxygen"'):
            rig.service.set_in_service("oxygn", False)
        await rig.feed(20, 30)
    async with running(plant, url) as rig:
        assert rig.service.out_of_service() == {"oxygen"}
        await rig.feed(30, 40)
        await to_thread(rig.service.set_in_service, "oxygen", True)
        await to_thread(rig.service.calibrate, "oxygen")
        await rig.feed(40, 50)
        flags = [(slice(20, 40), "oxygen", Flag.OUT_OF_SERVICE), (40, "oxygen", Flag.CALIBRATED)]
        assert_stored(rig.store, unbroken(plant, 50, flags=flags))
        assert not rig.service.out_of_service() and not rig.store.revisions()
        assert [(one.kind, one.row, one.note, one.pending) for one in rig.service.actions("oxygen")] == [
            ("calibration", at(40), "", False),
            ("in_service", at(40), "", False),
            ("out_of_service", at(20), "new membrane", False),
        ]


async def test_an_episode_that_spans_a_restart_is_stored_once(plant):
    values = record().copy()
    values[100:600, 2] = values[100, 2]
    expected = unbroken(plant, 800, values=values)
    async with running(plant) as rig:
        await rig.feed(0, 550, values=values)
    async with running(plant) as rig:
        assert any(one.sensors == ("substrate",) for one in rig.service.open_episodes())
        await rig.feed(550, 800, values=values)
        assert set(rig.store.episodes()) == set(expected.episodes)


async def test_an_acceptance_flags_one_row_and_leaves_a_sensor_out_of_service(plant, url):
    async with running(plant, url) as rig:
        await rig.feed(0, 20)
        await to_thread(rig.service.set_in_service, "oxygen", False)
        await rig.feed(20, 30)
        await to_thread(rig.service.accept, "oxygen")
        await to_thread(rig.service.accept, "substrate", None, "a new supplier")
        await rig.feed(30, 40)
    async with running(plant, url) as rig:
        assert rig.service.out_of_service() == {"oxygen"}
        late = await to_thread(rig.service.accept, "substrate", at(10))
        assert (await to_thread(rig.service.accept, "substrate", at(10))).id == late.id
        await rig.settled()
        await rig.feed(40, 50)
        flags = [(slice(20, 50), "oxygen", Flag.OUT_OF_SERVICE), (30, "oxygen", Flag.ACCEPTED)]
        assert_stored(rig.store, unbroken(plant, 50, flags=[*flags, ([10, 30], "substrate", Flag.ACCEPTED)]))
        assert [one.reason[:21] for one in rig.store.revisions()] == ["substrate: acceptance"]


@pytest.fixture
def crashing(monkeypatch):
    """The service ends without its last save, and has made none but the first."""
    monkeypatch.setattr(Engine, "last_state", lambda _: None)
    monkeypatch.setattr("service.live.engine._SAVE_EVERY_S", 1e6)


async def test_rows_stored_since_the_last_saved_state_are_run_again_after_a_crash(plant, url, crashing):
    values, labs = record().copy(), [(at(25), 230.0)]
    values[20:, 0] = np.nan
    for start, stop, unsaved in ((0, 20, 0), (30, 50, 10)):
        async with running(plant, url) as rig:
            assert sum(map(len, rig.store.unsaved_rows(plant))) == unsaved
            await rig.feed(start, stop, values=values)
            await rig.feed(stop, stop + 10, labs if not start else (), values)
            if start:
                assert_stored(rig.store, unbroken(plant, 60, labs, values=values))


async def test_a_clean_stop_saves_the_state(plant, url):
    async with running(plant, url) as rig:
        await rig.feed(0, 20)
        await rig.feed(20, 30)
    with Store.open(plant, url) as store:
        assert store.unsaved_rows(plant) == []


async def test_an_alarm_of_unsaved_rows_ends_if_the_new_plant_file_does_not_raise_it(
    plant, tmp_path, crashing
):
    values, text = record().copy(), plant.path.read_text()
    values[25:, 1] += 100
    async with running(
        write_plant(tmp_path, text.replace('air_flow",', 'air_flow", range = [0, 150],', 1))
    ) as rig:
        await rig.feed(0, 20, values=values)
        await rig.feed(20, 40, values=values)
        (alarm,) = rig.store.episodes(sensor="air_flow", only_open=True)
    async with running(write_plant(tmp_path, text)) as rig:
        await rig.feed(40, 50, values=values)
        assert alarm.key not in {
            one.key for one in (*rig.service.open_episodes(), *rig.store.episodes(only_open=True))
        }


def test_a_stored_replay_applies_an_acceptance(plant, tmp_path):
    lines = [",".join([iso(at(row)), *map(str, record()[row])]) for row in range(20)]
    (tmp_path / "history.csv").write_text("\n".join([",".join(["time", *TAGS[:5]]), *lines]))
    with Store.open(plant) as store:
        store.logbook.add_action("oxygen", "acceptance", at(7), at(7), "")
    replay(plant, History(plant, [tmp_path / "history.csv"]), Destinations(store=True))
    with Store.open(plant) as store:
        flags = store.history("oxygen.flags").value.astype(int)
        assert np.flatnonzero(flags & Flag.ACCEPTED).tolist() == [7]
        assert not store.logbook.entries().pending()
