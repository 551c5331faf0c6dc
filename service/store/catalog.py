"""The names, units and words behind the stored numbers, which outlast any one plant file."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, bindparam, insert, select, update

from filters.arrays import Floats
from service.core.errors import NotFound, suggest
from service.core.results import Column
from service.plant import units
from service.store.schema import head, layouts, series

_DIFFERENCES = ("sd", "fault", "offset")  # 1 K too high is 1 °C too high


@dataclass(frozen=True)
class Source:
    """A stored series, and what turns it into the unit that is asked for."""

    series: int
    gain: float = 1.0
    shift: float = 0.0

    def convert(self, values: Floats) -> Floats:
        return values if (self.gain, self.shift) == (1, 0) else values * self.gain + self.shift


@dataclass(frozen=True)
class Layout:
    """Which series each column of a block is stored as."""

    id: int
    series: tuple[int, ...]
    codes: Mapping[int, Floats]  # by place, for the columns whose words are stored in another order

    def encode(self, data: Floats) -> Floats:
        data = data.copy() if self.codes else data
        for place, codes in self.codes.items():
            given = ~np.isnan(data[:, place])
            data[given, place] = codes[data[given, place].astype(int)]
        return data


class Catalog:
    """The `series` table at one moment. A name has one series for each unit that it has ever had."""

    def __init__(self, connection: Connection) -> None:
        self.version = connection.scalar(select(head.c.series_version))
        self.by_id: dict[int, Column] = {}
        self.columns: dict[str, Column] = {}
        self._ids: dict[str, dict[str, int]] = {}
        lists: dict[str | None, tuple[str, ...]] = {None: ()}
        for id_, name, unit, kind, label, words, sd, quality, in_use in connection.execute(
            select(series).order_by(series.c.id)
        ):
            if words not in lists:
                lists[words] = tuple(json.loads(words))
            self.by_id[id_] = Column(name, kind, unit, label, lists[words], sd, quality)
            self._ids.setdefault(name, {})[unit] = id_
            if in_use:
                self.columns[name] = self.by_id[id_]

    def column(self, name: str) -> Column:
        if name not in self.columns:
            # Among tens of thousands of names, the search for the nearest is slow.
            alike = [known for known in self.columns if known.startswith(name.partition(".")[0] + ".")]
            cure = suggest(name[:100], alike or list(self.columns)[:2000])
            raise NotFound(f'no series "{name[:100]}" is stored; {cure}')
        return self.columns[name]

    def sources(self, column: Column) -> list[Source]:
        """History in a unit that cannot be converted to the column's is left out."""
        sources = []
        for unit, id_ in self._ids.get(column.name, {}).items():
            if unit == column.unit or not unit or not column.unit:
                sources.append(Source(id_))
                continue
            try:
                gain, shift = units.scale(unit, column.unit)
            except units.UnitError:
                continue
            sources.append(Source(id_, gain, 0.0 if column.name.endswith(_DIFFERENCES) else shift))
        return sources

    def register(self, connection: Connection, columns: Sequence[Column]) -> Layout:
        """Add what is new to the tables. This catalog is out of date afterwards."""
        new: list[dict[str, Any]] = []
        ids, codes, changed = [], {}, []
        for place, column in enumerate(columns):
            known = self._ids.get(column.name, {})
            words = self.columns[column.name].words if known else ()
            words += tuple(word for word in dict.fromkeys(column.words) if word not in words)
            if words[: len(column.words)] != column.words:
                codes[place] = np.array([words.index(word) for word in column.words], float)
            stored = replace(column, words=words)
            ids.append(known.get(column.unit, len(self.by_id) + len(new) + 1))
            if column.unit not in known:
                new.append({"id": ids[-1], **_fields(stored, True)})
            if known and stored != self.columns[column.name]:
                for unit, id_ in known.items():
                    fields = _fields(replace(stored, unit=unit), unit == column.unit)
                    changed.append({"which": id_, **fields})
        if new:
            connection.execute(insert(series), new)
        if changed:
            connection.execute(update(series).where(series.c.id == bindparam("which")), changed)
        if new or changed:
            connection.execute(update(head).values(series_version=head.c.series_version + 1))
        return Layout(_add_layout(connection, ids), tuple(ids), codes)


class Catalogs:
    """Keeps the last catalog for as long as it is right: that of a large plant takes a while to load."""

    def __init__(self) -> None:
        self._last: Catalog | None = None

    def of(self, connection: Connection) -> Catalog:
        catalog = self._last
        if catalog is None or catalog.version != connection.scalar(select(head.c.series_version)):
            catalog = self._last = Catalog(connection)
        return catalog


def _fields(column: Column, in_use: bool) -> dict[str, Any]:
    words = json.dumps(column.words, ensure_ascii=False) if column.words else None
    return {**vars(column), "words": words, "in_use": in_use}


def _add_layout(connection: Connection, ids: Sequence[int]) -> int:
    layout = int.from_bytes(hashlib.sha256(repr(ids).encode()).digest()[:8]) >> 1
    if connection.scalar(select(layouts.c.place).where(layouts.c.layout == layout).limit(1)) is None:
        rows = [{"layout": layout, "series": id_, "place": place} for place, id_ in enumerate(ids)]
        connection.execute(insert(layouts), rows)
    return layout


def series_of(connection: Connection, layout: int) -> list[int]:
    query = select(layouts.c.series).where(layouts.c.layout == layout).order_by(layouts.c.place)
    return list(connection.scalars(query))
