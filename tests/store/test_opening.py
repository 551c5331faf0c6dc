"""Finding, locking and upgrading the database."""

import sqlite3
import threading
import traceback
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import text

from service.core.errors import UserError
from service.store import migrations, schema
from service.store.failures import TakenOver
from service.store.records import StoreUnavailable
from service.store.store import Store
from tests.store.made_up import at, fill, part, results
from tests.store.postgres import PASSWORD
from tests.support import free_port


def test_the_migrations_give_todays_schema(store):
    assert ScriptDirectory(Path(migrations.__file__).parent).get_current_head() == schema.VERSION
    with store.database.reading() as connection:
        differences = compare_metadata(MigrationContext.configure(connection), schema.metadata)
    assert sorted((kind, table.name) for kind, table in differences) == [
        ("remove_table", "sql_places"),  # only the views use these two
        ("remove_table", "sql_scales"),
    ]


def test_the_default_is_sqlite_in_wal_mode_beside_the_plant_file(plant, make_plant, tmp_path):
    with Store.open(plant) as store:
        fill(store, results(3), (3,))
    with closing(sqlite3.connect(tmp_path / "plant.db")) as connection:
        assert connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)
    with Store.open(make_plant(name="renamed")) as store:
        assert store.span() == (at(0), at(2))


def test_a_second_writer_is_refused_and_a_reader_is_not(store, plant, url, monkeypatch):
    monkeypatch.setattr("service.store.database._LOCK_TIMEOUT_S", 0.1)
    with pytest.raises(UserError, match="another Softgauge is writing"):
        Store.open(plant, url)
    with Store.open(plant, url, write=False) as reader:
        fill(store, results(3), (3,))
        assert len(reader.history("tank.level").time) == 3
    store.close()
    monkeypatch.undo()
    Store.open(plant, url).close()


def test_plants_share_a_postgresql_without_meeting(make_plant, cluster):
    names = ("North works", "南", "北", "1; select")
    stores = [Store.open(make_plant(name=name), cluster.url) for name in names]
    for rows, store in enumerate(stores, 1):
        fill(store, results(rows), (9,))
    assert [len(store.history("tank.level").time) for store in stores] == [1, 2, 3, 4]
    for store in stores:
        store.close()
    with pytest.raises(UserError, match='holds the plant "North works"'):
        Store.open(make_plant(name="north-works"), cluster.url)
    with Store.open(make_plant(name="north-works", store='name = "North works"'), cluster.url) as store:
        assert store.span() == (at(0), at(0))


def test_a_writer_that_was_replaced_during_an_outage_stops(plant, cluster):
    whole = results(3)
    with Store.open(plant, cluster.url) as first:
        first.append(part(whole, 0, 1), {})
        cluster.stop()
        cluster.start()
        Store.open(plant, cluster.url).close()
        with pytest.raises(StoreUnavailable):
            first.append(part(whole, 1, 2), {})
        with pytest.raises(TakenOver):
            first.append(part(whole, 1, 2), {})


def test_the_start_waits_for_a_server_that_comes_up_later(make_plant, cluster):
    cluster.stop()
    starter = threading.Timer(0.3, cluster.start)
    starter.start()
    Store.open(make_plant(store='wait = "2 min"'), cluster.url).close()
    starter.join()


def test_a_newer_schema_is_left_alone(store, plant, url):
    with store.database.writing() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    store.close()
    with pytest.raises(UserError, match="install the newer version"):
        Store.open(plant, url)


def test_other_files_are_left_alone(plant, tmp_path):
    with pytest.raises(UserError, match="there is no store"):
        Store.open(plant, write=False)
    (tmp_path / "plant.db").write_text("time,flow\n" * 100)
    with pytest.raises(UserError, match="not a database"):
        Store.open(plant)
    assert (tmp_path / "plant.db").read_text() == "time,flow\n" * 100
    with closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE invoices (id)")
    with pytest.raises(UserError, match="another program's tables"):
        Store.open(plant, f"sqlite:///{tmp_path / 'other.db'}")
    with pytest.raises(UserError, match="does not exist"):
        Store.open(plant, f"sqlite:///{tmp_path / 'absent' / 'plant.db'}")


def test_the_password_may_come_from_a_file_or_the_environment(make_plant, cluster, tmp_path, monkeypatch):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    settings = f'url = "{cluster.url.replace(":" + PASSWORD, "")}"\npassword = {{ file = "password" }}'
    with Store.open(make_plant(store=settings)) as store:
        fill(store, results(3), (3,))
    monkeypatch.setenv("SOFTGAUGE_DATABASE", cluster.url)
    with Store.open(make_plant()) as store:
        assert store.span() == (at(0), at(2))
    with pytest.raises(UserError, match="stays out of the plant file") as refusal:
        make_plant(store=f'url = "{cluster.url}"')
    assert PASSWORD not in str(refusal.value)


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ("postgresql://gauge:{secret}@127.0.0.1:{port}/postgres", "password authentication failed"),
        ("postgresql://gauge@127.0.0.1:{port}/postgres?password={secret}", "password authentication failed"),
        ("postgresql://gauge:{secret}@127.0.0.1:{closed}/postgres", "refused"),
        ("postgresql://gauge:{secret}@127.0.0.1:{port}/postgres?colour=red", "invalid connection option"),
        ("postgresql://gauge:a@{secret}@127.0.0.1:{port}/postgres", "%40"),
        ("postgresql://gauge:{secret}/postgres", "not a database URL"),
        ("mysql://gauge:{secret}@127.0.0.1:{closed}/db", "SQLite or PostgreSQL"),
        ("{secret}", "not a database URL"),
        ("sqlite://", "needs a file"),
    ],
)
def test_a_bad_url_is_explained_without_its_secret(make_plant, cluster, caplog, form, cause):
    secret = "wrong" + "-word"
    url = form.format(secret=secret, port=cluster.port, closed=free_port())
    with pytest.raises(UserError, match=cause) as refusal:
        Store.open(make_plant(store='wait = "0 s"'), url)
    assert "\n" not in str(refusal.value)
    assert secret not in "".join(traceback.format_exception(refusal.value)) + caplog.text
