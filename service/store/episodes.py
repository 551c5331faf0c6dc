"""Fault episodes, each as it was last reported."""

import json
import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, func, or_, select, update
from sqlalchemy.dialects import postgresql, sqlite

from service.core.results import Episode
from service.store.schema import episodes


def put(connection: Connection, reports: Iterable[tuple[int, Episode]]) -> None:
    """Each episode comes with the time of the last row of the block that reported it."""
    rows: dict[str, dict[str, Any]] = {}
    for time, episode in reports:
        rows[episode.key] = {
            "key": episode.key,
            "sensors": json.dumps(episode.sensors, ensure_ascii=False),
            "group_name": episode.group,
            "kind": episode.kind,
            "size": float(episode.size) if episode.size is not None and math.isfinite(episode.size) else None,
            "start_time": int(episode.start),
            "end_time": None if episode.end is None else int(episode.end),
            "repaired": bool(episode.repaired),
            "alarm": bool(episode.alarm),
            "message": episode.message,
            "first_report": rows.get(episode.key, {}).get("first_report", time),
            "last_report": time,
        }
    if rows:
        new = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(episodes)
        changes = {name: value for name, value in new.excluded.items() if name not in ("key", "first_report")}
        connection.execute(new.on_conflict_do_update(index_elements=["key"], set_=changes), [*rows.values()])


def as_at(
    connection: Connection, time: int, sensors: Collection[str], groups: Collection[str]
) -> list[tuple[str, Episode | None]]:
    """The episodes of these sensors and groups that changed after `time`: then open, or not yet there."""
    rows = connection.execute(select(episodes).where(episodes.c.last_report > time)).all()
    return [
        (row.key, None if row.first_report > time else replace(_episode(row), end=None))
        for row in rows
        if concerns(_episode(row), sensors, groups)
    ]


def rewind(connection: Connection, time: int, sensors: Collection[str], groups: Collection[str]) -> None:
    """Take back what was reported of them after `time`; it is about to be said anew."""
    for key, before in as_at(connection, time, sensors, groups):
        change = update(episodes).values(end_time=None) if before else delete(episodes)
        connection.execute(change.where(episodes.c.key == key))


def concerns(episode: Episode, sensors: Collection[str], groups: Collection[str]) -> bool:
    return any(tag in sensors for tag in episode.sensors) if episode.sensors else episode.group in groups


def find(
    connection: Connection,
    limits: tuple[int, int],
    sensor: str | None,
    only_open: bool,
    limit: int | None,
    offset: int,
    group: str | None,
    without_kind: str | None,
) -> list[Episode]:
    is_open = episodes.c.end_time.is_(None)
    conditions: list[ColumnElement[bool]] = [
        episodes.c.start_time <= limits[1],
        is_open if only_open else or_(is_open, episodes.c.end_time >= limits[0]),
    ]
    if group is not None:
        conditions.append(episodes.c.group_name == group)
    if without_kind is not None:
        conditions.append(episodes.c.kind != without_kind)
    if sensor is not None:  # LIKE would ignore letter case on SQLite
        position = func.instr if connection.dialect.name == "sqlite" else func.strpos
        conditions.append(position(episodes.c.sensors, json.dumps(sensor, ensure_ascii=False)) > 0)
    query = select(episodes).where(*conditions).order_by(episodes.c.start_time.desc(), episodes.c.key)
    return [_episode(row) for row in connection.execute(query.limit(limit).offset(offset))]


def _episode(row: Any) -> Episode:
    return Episode(
        key=row.key,
        sensors=tuple(json.loads(row.sensors)),
        group=row.group_name,
        kind=row.kind,
        size=row.size,
        start=row.start_time,
        end=row.end_time,
        repaired=row.repaired,
        alarm=row.alarm,
        message=row.message,
    )
