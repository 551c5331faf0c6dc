"""A database that freezes, goes back in time, vanishes or is damaged under the service."""

import os
import signal
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import text

from service.core.errors import UserError
from service.store.failures import TakenOver
from service.store.records import StoreUnavailable
from service.store.store import Store
from tests.store.made_up import at, fill, part, results


def test_a_frozen_postgresql_gives_errors_and_then_takes_the_rows_once(plant, cluster, monkeypatch):
    whole = results(3)
    with Store.open(plant, cluster.url) as store:
        store.append(part(whole, 0, 1), {})
        with store.database.writing() as writer, store.database.reading() as reader:
            backends = [each.scalar(text("SELECT pg_backend_pid()")) for each in (writer, reader)]
            monkeypatch.setattr("service.store.impatient.TIMEOUT_S", 2.0)
        for backend in backends:
            os.kill(backend, signal.SIGSTOP)
        try:
            with pytest.raises(StoreUnavailable, match="no answer"):
                store.append(part(whole, 1, 2), {})
            assert store.span() == (at(0), at(0))  # on a new connection
        finally:
            for backend in backends:
                os.kill(backend, signal.SIGCONT)
        monkeypatch.undo()
        store.append(part(whole, 1, 3), {})
        assert store.history("tank.level").time.tolist() == whole.time.tolist()


def test_a_database_that_has_gone_back_is_not_written_on(store):
    whole = results(4)
    store.append(part(whole, 0, 3), {})
    with store.database.writing() as connection:  # as an older copy would have it
        connection.execute(text("DELETE FROM recent WHERE cursor > 1"))
        connection.execute(text(f"UPDATE head SET last_cursor = 1, last_time = {at(0)}"))
    for writing in (store.writer.probe, lambda: store.append(part(whole, 3, 4), {})):
        with pytest.raises(TakenOver, match="from cursor 3 to 1"):
            writing()


@pytest.mark.skipif(os.name != "posix", reason="elsewhere an open file cannot be removed")
@pytest.mark.parametrize("name", ["plant.db", "plant.db-wal"])
def test_a_sqlite_file_that_is_removed_is_not_written_on(plant, tmp_path, name):
    with Store.open(plant) as store:
        (tmp_path / name).unlink()
        with pytest.raises(TakenOver, match="removed or replaced"):
            fill(store, results(3), (3,))


def test_sqlite_is_opened_again_without_a_write_so_that_a_full_disk_does_not_stop_it(plant, tmp_path):
    with Store.open(plant) as store:
        fill(store, results(3), (3,))
    with Store.open(plant) as store:
        store.writer.register(results(1).columns)
        assert (tmp_path / "plant.db-wal").stat().st_size == 0


def test_a_damaged_state_is_refused_and_the_cure_keeps_the_results(store):
    store.append(results(3), {"stage:tank": bytes(range(200))})
    with store.database.writing() as connection:
        whole = bytes(connection.scalar(text("SELECT data FROM state")))
    for damaged in (whole[:-8] + bytes(8), whole[:-8], bytes(len(whole))):
        with store.database.writing() as connection:
            connection.execute(text("UPDATE state SET data = :damaged"), {"damaged": damaged})
        with pytest.raises(UserError, match="state is damaged") as refusal:
            store.saved()
    with store.database.writing() as connection:
        connection.execute(text(str(refusal.value).partition("statement ")[2]))
    assert (store.saved(), store.span()) == ({}, (at(0), at(2)))


def test_the_cure_fits_the_cause(plant, tmp_path):
    with Store.open(plant) as store, closing(sqlite3.connect(tmp_path / "plant.db")) as other:
        with store.database.writing() as connection:
            connection.exec_driver_sql("PRAGMA busy_timeout = 0")
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(StoreUnavailable, match="other program's transaction"):
            store.writer.probe()
    os.truncate(tmp_path / "plant.db", 6000)
    with pytest.raises(StoreUnavailable, match="restore a backup"):
        Store.open(plant)
