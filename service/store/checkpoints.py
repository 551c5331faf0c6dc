"""Earlier states of the pipeline, from which a late lab result is run forward."""

from collections.abc import Mapping

from sqlalchemy import Connection, delete, func, insert, select, update

from service.store.packing import pack_state, unpack_state
from service.store.schema import checkpoints

_IN_WINDOW = 120


def spacing(window: int) -> int:
    return window // _IN_WINDOW


def offer(connection: Connection, time: int, state: bytes, window: int) -> None:
    """Keep the state after the row at `time` if one is due, and drop those now outside the window."""
    newest = connection.scalar(select(func.max(checkpoints.c.time)))
    if newest is None or time - newest >= spacing(window):
        connection.execute(insert(checkpoints).values(time=time, data=state))
        if (oldest_needed := last_before(connection, time - window)) is not None:
            drop_before(connection, oldest_needed)


def drop_before(connection: Connection, time: int) -> None:
    connection.execute(delete(checkpoints).where(checkpoints.c.time < time))


def last_before(connection: Connection, time: int) -> int | None:
    found: int | None = connection.scalar(
        select(func.max(checkpoints.c.time)).where(checkpoints.c.time < time)
    )
    return found


def times_after(connection: Connection, time: int) -> list[int]:
    query = select(checkpoints.c.time).where(checkpoints.c.time > time).order_by(checkpoints.c.time)
    return list(connection.scalars(query))


def load(connection: Connection, time: int) -> dict[str, bytes] | None:
    data = connection.scalar(select(checkpoints.c.data).where(checkpoints.c.time == time))
    return None if data is None else unpack_state(data)


def amend(connection: Connection, time: int, parts: Mapping[str, bytes]) -> None:
    if (before := load(connection, time)) is not None:
        data = pack_state({**before, **parts})
        connection.execute(update(checkpoints).where(checkpoints.c.time == time).values(data=data))
