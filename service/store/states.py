"""The state from which the service goes on.

Saving a pipeline costs as much as computing a row, so rows may be stored without. It is then brought up to
date by running those rows again. The aligner cannot be, so its state goes with every commit.
"""

from collections.abc import Mapping

from sqlalchemy import Connection, delete, insert, select, update

from service.core.snapshot import Snapshot
from service.store.packing import unpack_state
from service.store.schema import state

ALIGNER = "aligner"  # the name of the aligner's state among the saved parts
_WHOLE, _NEWER_ALIGNER = 1, 2  # ids; the second is there only while the first is behind


def put(connection: Connection, packed: bytes) -> None:
    """As of the last row."""
    connection.execute(update(state).where(state.c.id == _WHOLE).values(data=packed))
    connection.execute(delete(state).where(state.c.id == _NEWER_ALIGNER))


def put_aligner(connection: Connection, aligner: bytes) -> None:
    if not connection.execute(update(state).where(state.c.id == _NEWER_ALIGNER), {"data": aligner}).rowcount:
        connection.execute(insert(state), {"id": _NEWER_ALIGNER, "data": aligner})


def load(connection: Connection) -> tuple[dict[str, bytes], int | None]:
    """The parts, and if the pipeline's are behind the stored rows, the time of the last row that they saw."""
    found: Mapping[int, bytes | None] = {row.id: row.data for row in connection.execute(select(state))}
    parts, behind = unpack_state(found[_WHOLE]), None
    if aligner := found.get(_NEWER_ALIGNER):
        behind = Snapshot.from_bytes(parts[ALIGNER]).facts["last_row"] if ALIGNER in parts else None
        parts[ALIGNER] = aligner
    return parts, behind
