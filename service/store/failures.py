"""What can go wrong with a database, in words that name the cure."""

import shutil
import sqlite3
from contextlib import suppress

from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from service.core.errors import UserError
from service.store.address import Address
from service.store.records import StoreRefused, StoreUnavailable

_CURES = {
    "disk is full": "make room on its disk",
    "No space left": "make room on its disk",
    "malformed": "restore a backup",
    "not a database": "restore a backup, or name another file",
    "is locked": "end the other program's transaction on it",
    "no answer": "check that its server is working",
}
# The drivers' exception classes do not tell an outage: sqlite3 calls a syntax error "operational".
_SQLITE_OUTAGES = {
    getattr(sqlite3, f"SQLITE_{name}")
    for names in (
        ("BUSY", "LOCKED", "PROTOCOL", "INTERRUPT"),  # another program holds it
        ("FULL", "NOMEM", "NOLFS"),
        ("IOERR", "CANTOPEN", "READONLY", "PERM", "CORRUPT", "NOTADB"),  # its file or disk
    )
    for name in names
}
_POSTGRES_OUTAGES = (  # how their SQLSTATE begins
    "08",  # the connection
    "25006",  # read-only, as after a failover
    "25P03",  # idle for too long in a transaction
    "25P04",  # the transaction timed out
    "28",  # the login
    "40",  # in conflict with another transaction
    "53",  # out of disk, memory or connections
    "55P03",  # a lock timed out
    "57",  # cancelled, or the server is stopping or starting
    "58",  # the server's own files
)


class InUse(StoreUnavailable):
    """Another process holds the writer's lock."""


class TakenOver(UserError):
    """The store is no longer as this process left it. To go on would mix two histories."""


def explained(address: Address, error: Exception) -> StoreUnavailable | StoreRefused:
    if isinstance(error, PoolTimeout):
        return StoreUnavailable(f"the database {address} is busy or does not answer; try again later")
    cause = address.without_secret(str(getattr(error, "orig", error))).strip().partition("\n")[0]
    if not _is_outage(error):
        cure = (
            "give the login its rights on the plant's schema"
            if "permission denied" in cause
            else "undo any change that was made to its tables, or else report this as a fault in Softgauge"
        )
        return StoreRefused(f"the database {address} refused a statement: {cause}; {cure}")
    usual = "check its disk and permissions" if address.file else "check the server, the URL and the login"
    with suppress(OSError):  # with no room for its -shm file, SQLite says only "disk I/O error"
        if address.file and shutil.disk_usage(address.file.parent).free < 1_000_000:
            usual = _CURES["disk is full"]
    cure = next((cure for sign, cure in _CURES.items() if sign in cause), usual)
    return StoreUnavailable(f"cannot use the database {address}: {cause}; {cure}")


def _is_outage(error: Exception) -> bool:
    """Whether the database could not work, as against its working and refusing this statement."""
    if isinstance(error, DBAPIError) and error.connection_invalidated:
        return True
    cause = getattr(error, "orig", error)
    if isinstance(cause, sqlite3.Error):
        return getattr(cause, "sqlite_errorcode", 0) & 0xFF in _SQLITE_OUTAGES
    state: str | None = getattr(cause, "sqlstate", None)
    if state:
        return state.startswith(_POSTGRES_OUTAGES)
    return isinstance(error, OperationalError | InterfaceError)  # the server never answered
