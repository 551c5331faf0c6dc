"""What can go wrong with a database, in words that name the cure."""

import shutil
from contextlib import suppress

from sqlalchemy.exc import TimeoutError as PoolTimeout

from service.core.errors import UserError
from service.store.address import Address
from service.store.records import StoreUnavailable

_CURES = {
    "disk is full": "make room on its disk",
    "No space left": "make room on its disk",
    "malformed": "restore a backup",
    "not a database": "restore a backup, or name another file",
    "is locked": "end the other program's transaction on it",
    "no answer": "check that its server is working",
}


class InUse(StoreUnavailable):
    """Another process holds the writer's lock."""


class TakenOver(UserError):
    """The store is no longer as this process left it. To go on would mix two histories."""


def explained(address: Address, error: Exception) -> StoreUnavailable:
    if isinstance(error, PoolTimeout):
        return StoreUnavailable(f"the database {address} is busy or does not answer; try again later")
    cause = address.without_secret(str(getattr(error, "orig", error))).strip().partition("\n")[0]
    usual = "check its disk and permissions" if address.file else "check the server, the URL and the login"
    with suppress(OSError):  # with no room for its -shm file, SQLite says only "disk I/O error"
        if address.file and shutil.disk_usage(address.file.parent).free < 1_000_000:
            usual = _CURES["disk is full"]
    cure = next((cure for sign, cure in _CURES.items() if sign in cause), usual)
    return StoreUnavailable(f"cannot use the database {address}: {cause}; {cure}")
