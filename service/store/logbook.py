"""What people add to the plant's own data: lab samples, and what operators do to sensors.

An entry is pending from the moment that it is recorded until a commit of results that reflect it, so a crash
in between loses nothing.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from sqlalchemy import ColumnElement, Connection, func, or_, select, tuple_, update

from service.core import times
from service.core.entries import MARKS, Action, ActionKind, Entries, LabSample
from service.core.errors import NotFound
from service.core.results import Results
from service.plant import units
from service.plant.plant import Plant
from service.store.database import Database, add_row
from service.store.records import Conflict
from service.store.schema import actions, samples


class Logbook:
    def __init__(self, database: Database, plant: Plant) -> None:
        self._database = database
        self._units = {name: plant.unit_of(name) for name, tag in plant.tags.items() if tag.lab}

    def add_sample(
        self, tag: str, time: int, row: int, value: float, source: Literal["api", "plant"]
    ) -> tuple[LabSample, bool]:
        """The sample, and whether it is new.

        The plant's server repeats its last value at each connection, so from there a withdrawn sample stays
        withdrawn; and having no way to withdraw, it corrects a value by sending another for the same time.
        """
        with self._database.writing() as connection:
            for known in self._samples(connection, samples.c.tag == tag, samples.c.row_time == row):
                same_draw = known.time == time or (known.source == "plant" and known.time == row)
                if same_draw and known.value == value and (known.withdrawn is None or source == "plant"):
                    return known, False
                if known.time == time and known.withdrawn is None:
                    if source == "api":
                        raise Conflict(
                            f"{tag} already has the value {known.value:g} for {times.iso(time)}; "
                            f"if that is wrong, withdraw sample {known.id} first"
                        )
                    _withdraw(connection, known.id)
            fields = self._fields(tag, time, row, value, source)
            id_ = add_row(connection, samples, **fields, pending=True)
            return self._samples(connection, samples.c.id == id_)[0], True

    def withdraw_sample(self, id_: int) -> LabSample:
        with self._database.writing() as connection:
            _withdraw(connection, id_)
        return self.sample(id_)

    def sample(self, id_: int) -> LabSample:
        with self._database.reading() as connection:
            found = self._samples(connection, samples.c.id == id_) if 0 < id_ < 2**63 else []
        if not found:
            raise NotFound(f"there is no sample {id_}; the list of samples gives their numbers")
        return found[0]

    def samples(self, tag: str | None, start: int, end: int, limit: int) -> list[LabSample]:
        conditions = [samples.c.time.between(start, end), *([samples.c.tag == tag] if tag else [])]
        with self._database.reading() as connection:
            return self._samples(connection, *conditions, limit=limit)

    def newest_samples(self) -> list[LabSample]:
        """For each lab tag, the one drawn last that is not withdrawn."""
        others = samples.alias()
        newest = (
            select(others.c.tag, func.max(others.c.time))
            .where(others.c.withdrawn.is_(None))
            .group_by(others.c.tag)
        )
        conditions = tuple_(samples.c.tag, samples.c.time).in_(newest), samples.c.withdrawn.is_(None)
        with self._database.reading() as connection:
            found = self._samples(connection, *conditions)
        return list({one.tag: one for one in reversed(found) if one.tag in self._units}.values())

    def add_action(self, tag: str, kind: ActionKind, time: int, row: int, note: str) -> Action:
        fields = {"tag": tag, "kind": kind, "time": time, "row_time": row, "note": note}
        with self._database.writing() as connection:
            id_ = add_row(connection, actions, **fields, recorded=times.now(), pending=True)
            return Action(*connection.execute(select(actions).where(actions.c.id == id_)).one())

    def actions(self, tag: str | None, limit: int) -> list[Action]:
        query = select(actions).where(*([actions.c.tag == tag] if tag else []))
        with self._database.reading() as connection:
            return [
                Action(*row) for row in connection.execute(query.order_by(actions.c.id.desc()).limit(limit))
            ]

    def entries(self) -> Entries:
        waiting, cell = samples.alias(), tuple_(samples.c.tag, samples.c.row_time)
        cells = select(waiting.c.tag, waiting.c.row_time).where(waiting.c.pending)
        earlier = actions.alias()
        standing = (
            select(func.max(earlier.c.id))
            .where(earlier.c.kind.not_in(list(MARKS)), ~earlier.c.pending)
            .group_by(earlier.c.tag)
        )
        first_pending = select(func.min(earlier.c.id)).where(earlier.c.pending).scalar_subquery()
        query = select(actions).where(or_(actions.c.id.in_(standing), actions.c.id >= first_pending))
        with self._database.reading() as connection:
            return Entries(
                tuple(reversed(self._samples(connection, cell.in_(cells)))),
                tuple(Action(*row) for row in connection.execute(query.order_by(actions.c.id))),
            )

    def settle(self, connection: Connection, entries: Entries) -> None:
        """These are reflected in the results now. One that was withdrawn meanwhile stays pending."""
        for sample in entries.samples:
            unchanged = samples.c.withdrawn.is_not_distinct_from(sample.withdrawn)
            connection.execute(
                update(samples).where(samples.c.id == sample.id, unchanged).values(pending=False)
            )
        for action in entries.actions:
            connection.execute(update(actions).where(actions.c.id == action.id).values(pending=False))

    def note_estimates(self, connection: Connection, results: Results, places: Mapping[str, int]) -> None:
        """Put beside each lab value in these results what was expected; one from the plant gets its entry."""
        for tag in self._units:
            if f"{tag}.raw" not in places:
                continue
            raw = results.data[:, places[f"{tag}.raw"]]
            for at in np.flatnonzero(np.isfinite(raw)):
                row, value = int(results.time[at]), float(raw[at])
                expected = {
                    key: _finite(results.data[at, places[name]]) if name in places else None
                    for key, name in (("estimate", f"{tag}.predicted"), ("sd", f"{tag}.predicted.sd"))
                }
                cell = (samples.c.tag == tag, samples.c.row_time == row, samples.c.unit == self._units[tag])
                if not any(known.value == value for known in self._samples(connection, *cell[:2])):
                    fields = self._fields(tag, row, row, value, "plant")
                    add_row(connection, samples, **fields, pending=False)
                connection.execute(update(samples).where(*cell).values(expected))

    def _fields(self, tag: str, time: int, row: int, value: float, source: str) -> dict[str, Any]:
        sample = {"tag": tag, "time": time, "row_time": row, "value": value, "unit": self._units[tag]}
        return {**sample, "source": source, "recorded": times.now()}

    def _samples(
        self, connection: Connection, *conditions: ColumnElement[bool], limit: int | None = None
    ) -> list[LabSample]:
        """Newest first, in the units that their tags have today."""
        query = select(samples).where(*conditions).order_by(samples.c.time.desc(), samples.c.id.desc())
        found = []
        for row in connection.execute(query.limit(limit)):
            unit = self._units.get(row.tag, "")
            try:
                gain, shift = units.scale(row.unit, unit) if "" != row.unit != unit != "" else (1.0, 0.0)
            except units.UnitError:
                continue
            found.append(
                LabSample(
                    id=row.id,
                    tag=row.tag,
                    time=row.time,
                    row=row.row_time,
                    value=row.value * gain + shift,
                    source=row.source,
                    recorded=row.recorded,
                    withdrawn=row.withdrawn,
                    pending=row.pending,
                    estimate=None if row.estimate is None else row.estimate * gain + shift,
                    sd=None if row.sd is None else row.sd * gain,
                )
            )
        return found


def _withdraw(connection: Connection, id_: int) -> None:
    query = update(samples).where(samples.c.id == id_, samples.c.withdrawn.is_(None))
    connection.execute(query.values(withdrawn=times.now(), pending=True))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
