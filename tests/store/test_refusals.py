"""A database that works and refuses a statement, which is no outage; and what old databases must take."""

import gzip
import re
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sqlalchemy import event, text

from service.core.results import Column, Results
from service.plant.load import load_plant
from service.store.records import StoreRefused, StoreUnavailable
from service.store.store import Store
from tests.live import rig as live
from tests.store.made_up import at, fill, results
from tests.support import ROOT, write_plant


@pytest.mark.parametrize(
    "statement",
    [
        "SELEC 1",
        "SELECT * FROM nowhere",
        "SELECT nothing_like_it FROM head",
        "INSERT INTO state (id) SELECT id FROM state",
        "UPDATE head SET last_cursor = NULL",
    ],
)
def test_a_syntax_or_integrity_error_is_no_outage_and_is_not_blamed_on_the_disk(store, statement):
    with pytest.raises(StoreRefused) as refusal, store.database.writing() as connection:
        connection.execute(text(statement))
    assert not isinstance(refusal.value, StoreUnavailable)
    assert not re.search("disk|the server|try again", str(refusal.value))
    fill(store, results(3), (3,))
    assert store.span() == (at(0), at(2))


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT pg_terminate_backend(pg_backend_pid())",
        "SET LOCAL statement_timeout = 1; SELECT pg_sleep(5)",
        "SET LOCAL transaction_read_only = on; DELETE FROM recent",
    ],
)
def test_a_postgresql_that_cannot_work_is_an_outage(plant, cluster, statement):
    with (
        Store.open(plant, cluster.url) as store,
        pytest.raises(StoreUnavailable),
        store.database.writing() as connection,
    ):
        for part in statement.split(";"):
            connection.execute(text(part))


def change_tables(folder, statement):
    with closing(sqlite3.connect(folder / "plant.db")) as other:
        other.execute(statement)


def forbid(table):
    return f"CREATE TRIGGER forbid BEFORE INSERT ON {table} BEGIN SELECT RAISE(ABORT, 'not here'); END"


async def test_refused_rows_are_tried_a_few_times_then_kept_and_stored_at_the_stop(tmp_path, monkeypatch):
    monkeypatch.setattr("service.live.spool._RETRIES_IF_REFUSED", (0.0, 0.0))
    plant, attempts = write_plant(tmp_path, live.plant_text()), []
    async with live.running(plant) as rig:
        await rig.feed(0, 10)
        change_tables(tmp_path, forbid("recent"))
        commit = rig.store.writer.commit
        monkeypatch.setattr(rig.store.writer, "commit", lambda batches: (attempts.append(1), commit(batches)))
        await rig.feed(10, 11, stored=False)
        await rig.until(lambda: "not tried again" in "".join(rig.service.health().problems))
        for row in range(11, 20):
            await rig.feed(row, row + 1, stored=False)
        (problem,) = rig.service.health().problems
        assert "not here" in problem and "Rows waiting: 10" in problem and "disk" not in problem
        assert rig.service.latest().stale is None and len(attempts) == 3
        change_tables(tmp_path, "DROP TRIGGER forbid")
    with Store.open(plant) as store:
        live.assert_stored(store, live.unbroken(plant, 20))


async def test_refused_housekeeping_does_not_hold_up_rows(tmp_path):
    plant = write_plant(tmp_path, live.plant_text())
    async with live.running(plant) as rig:
        change_tables(tmp_path, forbid("segments"))
        for start in range(0, 1400, 200):
            await rig.feed(start, start + 200)
        await rig.until(lambda: "not here" in "".join(rig.service.health().warnings))
        assert rig.service.health().ready
        live.assert_stored(rig.store, live.unbroken(plant, 1400))


def test_no_statement_has_returning_which_sqlite_3_34_lacks(tmp_path):
    """`.ci/run` also runs the store's tests on that very version."""
    statements = []
    with Store.open(write_plant(tmp_path, live.plant_text())) as store:
        with store.database.writing() as connection:
            event.listen(connection, "before_cursor_execute", lambda *given: statements.append(given[2]))
        fill(store, results(600), (600,))
        samples = [store.logbook.add_sample("biomass_lab", at(k), at(k), k, "api")[0] for k in (1, 2)]
        actions = [store.logbook.add_action("oxygen", "calibration", at(k), at(k), "") for k in (1, 2)]
    assert [(one.id, one.time) for one in samples + actions] == [(1, at(1)), (2, at(2))] * 2
    assert any("INSERT INTO segments" in statement for statement in statements)
    assert not any("RETURNING" in statement for statement in statements)


@pytest.mark.parametrize("block", [7, 1100])
def test_flags_of_all_sixteen_bits_are_kept(plant, store, block):
    whole = results(1100)
    flags = np.resize([0, 254, 255, 256, 511, 2**15, 2**16 - 1], 1100)
    whole.data[:, 4] = flags
    fill(store, whole, (block,))
    assert_array_equal(np.concatenate([rows.flags[:, 0] for rows in store.rows(plant)]), flags)
    with store.database.reading() as connection:
        query = text("SELECT value FROM points WHERE series = 'flow.flags' ORDER BY time_us")
        assert_array_equal(connection.scalars(query).all(), flags)


def test_a_released_store_takes_new_columns_and_new_words(tmp_path):
    shutil.copytree(ROOT / "tests/released/0.1.0", tmp_path, dirs_exist_ok=True)
    (tmp_path / "plant.db").write_bytes(gzip.decompress((tmp_path / "plant.db.gz").read_bytes()))
    plant = load_plant(tmp_path / "plant.toml")
    with Store.open(plant) as store:
        old, reason = store.read(["acid.k12", "acid.reason"]), store.columns()["acid.reason"]
        columns = (
            Column("flow.later", "sd", "m3/h"),
            replace(reason, words=("a new reason", *reason.words)),
            store.columns()["acid.k12"],
        )
        store.append(Results(columns, old.time[-1:] + plant.period, np.array([[0.5, 0.0, 0.1]])), {})
        new = store.read(["acid.k12", "acid.reason", "flow.later"])
    assert_array_equal(new.data[:-1], np.column_stack([old.data, np.full(len(old), np.nan)]))
    k12, code, later = new.data[-1]
    assert (k12, new.columns[1].words[int(code)], later) == (0.1, "a new reason", 0.5)
