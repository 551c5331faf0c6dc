"""Transactions on one plant's database, for many readers and the one writer."""

import logging
import secrets
import sqlite3
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from sqlalchemy import Connection, Table, func, insert, inspect, select, text, update
from sqlalchemy.exc import DBAPIError, SQLAlchemyError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from sqlalchemy.schema import CreateSchema

from service.core.errors import UserError
from service.core.times import SECOND
from service.store import schema
from service.store.address import Address
from service.store.engines import engine_for
from service.store.failures import InUse, TakenOver, explained
from service.store.records import StoreUnavailable

log = logging.getLogger(__name__)

_LOCK_TIMEOUT_S = 2.0  # a killed writer's lock takes a moment to go
_TURN_TIMEOUT_S = 20.0


def add_row(connection: Connection, table: Table, **fields: object) -> int:
    """Gives the new row's id, in each driver's own way: SQLite has RETURNING only from 3.35 on."""
    key: Any = connection.execute(insert(table), fields).inserted_primary_key
    return int(key.id)


class Database:
    def __init__(self, address: Address) -> None:
        self.address = address
        self._engine = engine_for(address)
        self._file_lock = FileLock(f"{address.file}.lock", thread_local=False) if address.file else None
        self._turn = threading.Lock()
        self._writer: Connection | None = None  # on PostgreSQL its session holds the lock
        self._token: str | None = None
        self._files: list[int] = []

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self._explained(), self._engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        if not self._turn.acquire(timeout=_TURN_TIMEOUT_S):
            raise StoreUnavailable(f"the database {self.address} does not answer; try again later")
        try:
            if self._token is None:
                raise StoreUnavailable(f"{self.address} is not open for writing")
            if self._writer and self._files != self._present_files():
                raise TakenOver(
                    f"{self.address} or its -wal file was removed or replaced while the service ran; "
                    "to go on from a backup, remove any -wal and -shm files before putting it in place"
                )
            with self._explained():
                connection = self._writer or self._reconnect()
                with connection.begin():
                    yield connection
        except StoreUnavailable:
            if self._writer and self._writer.invalidated:
                self._disconnect()
            raise
        finally:
            self._turn.release()

    def open_to_read(self) -> None:
        if self.address.file and not self.address.file.exists():
            raise UserError(f"there is no store at {self.address}; run serve first, or give --database")
        with self.reading() as connection:
            version = self._version(connection)
            if version is None:
                raise UserError(f'{self.address} holds nothing of "{self.address.name}"; run serve first')
            if version != schema.VERSION:
                raise UserError(f"{self.address} has an older schema; run serve once to upgrade it")
            self._check_name(connection)

    def open_to_write(self, wait: int) -> None:
        """Take the lock, bring the schema up to date, and sign as the writer."""
        self._lock_file()
        self._writer = self._first_connection(time.monotonic() + wait / SECOND)
        token = secrets.token_hex(8)
        with self._explained(), self._writer.begin():
            self._migrate(self._writer)
            self._check_name(self._writer)
            name, signed = self._writer.execute(select(schema.head.c.plant, schema.head.c.writer)).one()
            if self.address.file and signed and name == self.address.name:
                token = signed  # a file's lock is never lost, and with no write it opens on a full disk
            else:
                self._writer.execute(update(schema.head).values(plant=self.address.name, writer=token))
        self._token, self._files = token, self._present_files()

    def close(self) -> None:
        if self._turn.acquire(timeout=0.5):  # a writer that hangs is left to the end of the process
            self._token = None
            self._disconnect()
            self._engine.dispose()
            if self._file_lock:
                self._file_lock.release()
            self._turn.release()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (DBAPIError, PoolTimeout, sqlite3.Error) as error:
            raise explained(self.address, error) from None

    def _present_files(self) -> list[int]:
        """By their inodes. SQLite would go on writing to a file that has been deleted."""
        found = []
        for ending in ("", "-wal") if self.address.file else ():
            with suppress(FileNotFoundError):
                found.append(Path(f"{self.address.file}{ending}").stat().st_ino)
        return found

    def _in_use(self) -> InUse:
        return InUse(
            f"another Softgauge is writing to {self.address}; stop it, or give this one a store of its own"
        )

    def _lock_file(self) -> None:
        if not self._file_lock or not self.address.file:
            return
        if not self.address.file.parent.is_dir():
            raise UserError(f"the folder {self.address.file.parent} for the store does not exist; make it")
        try:
            self._file_lock.acquire(timeout=_LOCK_TIMEOUT_S)
        except Timeout:
            raise self._in_use() from None
        except OSError as error:
            raise UserError(
                f"cannot write {self.address}: {error.strerror}; name another place with --database"
            ) from None

    def _connect(self) -> Connection:
        connection = self._engine.connect().execution_options(writing=True)
        try:
            if not self.address.file:
                self._lock_schema(connection)
        except BaseException:
            connection.invalidate()
            connection.close()
            raise
        return connection

    def _lock_schema(self, connection: Connection) -> None:
        key = zlib.crc32(b"softgauge") << 31 | zlib.crc32(self.address.schema.encode()) >> 1
        deadline = time.monotonic() + _LOCK_TIMEOUT_S
        while not connection.scalar(select(func.pg_try_advisory_lock(key))):
            if time.monotonic() > deadline:
                raise self._in_use()
            time.sleep(0.1)
        connection.commit()

    def _first_connection(self, deadline: float) -> Connection:
        """After a power cut the database server may come up later than the service."""
        while True:
            try:
                with self._explained():
                    return self._connect()
            except StoreUnavailable as error:
                refused = "FATAL" in str(error) and "the database system is" not in str(error)
                if self.address.file or isinstance(error, InUse) or refused or time.monotonic() > deadline:
                    raise
                log.warning("waiting for the database %s", self.address)
                time.sleep(0.5)

    def _reconnect(self) -> Connection:
        self._writer = self._connect()
        self._files = self._present_files()
        try:
            with self._writer.begin():
                if self._writer.scalar(select(schema.head.c.writer)) != self._token:
                    raise TakenOver(
                        f"another Softgauge wrote to {self.address} while this one was cut off from it; "
                        "run only one, and start it again"
                    )
        except BaseException:
            self._disconnect()
            raise
        return self._writer

    def _disconnect(self) -> None:
        if self._writer:
            with suppress(SQLAlchemyError):
                self._writer.invalidate()  # back in the pool, it would keep the lock
                self._writer.close()
        self._writer = None

    def _version(self, connection: Connection) -> str | None:
        tables = inspect(connection).get_table_names(None if self.address.file else self.address.schema)
        if not tables:
            return None
        if not {"alembic_version", "head", "segments"} <= set(tables):
            place = "" if self.address.file else f' in the schema "{self.address.schema}"'
            raise UserError(f"{self.address} holds another program's tables{place}; use an empty one")
        version = str(connection.scalar(text("SELECT version_num FROM alembic_version")))
        if version > schema.VERSION:
            raise UserError(
                f"{self.address} has schema {version} and this Softgauge knows up to {schema.VERSION}; "
                "install the newer version, or restore a backup"
            )
        return version

    def _migrate(self, connection: Connection) -> None:
        if self._version(connection) == schema.VERSION:
            return
        from alembic import command, config  # slow to import, and seldom needed

        if not self.address.file and not inspect(connection).has_schema(self.address.schema):
            connection.execute(CreateSchema(self.address.schema))
        settings = config.Config(attributes={"connection": connection})
        folder = Path(__file__).parent / "migrations"
        settings.set_main_option("script_location", str(folder).replace("%", "%%"))
        command.upgrade(settings, "head")

    def _check_name(self, connection: Connection) -> None:
        name = connection.scalar(select(schema.head.c.plant))
        if name not in (None, self.address.name) and not self.address.beside_plant:
            raise UserError(
                f'{self.address} holds the plant "{name}"; give this one a store of its own, '
                f'or if it is the same plant write name = "{name}" under [store]'
            )
