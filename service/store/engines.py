"""How each kind of database is connected to."""

import sqlite3
from typing import Any

from sqlalchemy import Connection, Engine, create_engine, event

from service.store.address import Address

# A dead network must become an error, and a dead writer must lose its lock, within about half a minute.
_CLIENT = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
    "application_name": "softgauge",
    "client_encoding": "utf8",
}
_SERVER = "-c tcp_keepalives_idle=10 -c tcp_keepalives_interval=5 -c tcp_keepalives_count=3 -c jit=off"
_POOL: dict[str, Any] = {"pool_size": 3, "max_overflow": 5, "pool_timeout": 10, "hide_parameters": True}


def engine_for(address: Address) -> Engine:
    """Every transaction sees one snapshot: a row being moved between tables is never missed."""
    return _sqlite(address) if address.file else _postgres(address)


def _postgres(address: Address) -> Engine:
    from service.store.impatient import ImpatientConnection  # the driver is slow to import

    given = address.url.normalized_query
    options = " ".join([_SERVER, *given.get("options", ()), f'-c search_path="{address.schema}"'])
    arguments = {key: value for key, value in _CLIENT.items() if key not in given}
    engine = create_engine(
        address.url,
        connect_args={**arguments, "options": options},
        isolation_level="REPEATABLE READ",
        pool_pre_ping=True,
        **_POOL,
    )

    @event.listens_for(engine, "do_connect")
    def connect(dialect: object, record: object, arguments: Any, options: Any) -> Any:
        return ImpatientConnection.connect(*arguments, **options)

    return engine


def _sqlite(address: Address) -> Engine:
    engine = create_engine(address.url, connect_args={"timeout": 5}, **_POOL)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        connection.isolation_level = None  # the driver's own BEGIN covers neither reads nor migrations
        connection.execute("PRAGMA journal_mode = WAL")
        # With NORMAL a power cut could take back rows that a historian has fetched, and reuse their cursors.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 67108864")
        connection.execute("PRAGMA secure_delete = OFF")
        connection.execute("PRAGMA cache_size = -256")  # kB for each connection; the system caches the file

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        writing = connection.get_execution_options().get("writing")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")

    return engine
