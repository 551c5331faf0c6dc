"""The newest row as `/current` shows it, worked out once per row however many clients ask."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import blake2b
from typing import cast, get_args

import numpy as np
from pydantic_core import to_json

from service.api.schemas.base import QualityWord, StatusWord, moment, number
from service.api.schemas.current import Current, Estimate, EstimateKind, GroupNow, StageNow, TagNow, Uncertain
from service.api.series import cells, quality_of
from service.core.results import Column
from service.core.times import iso
from service.live.last_results import LastResult
from service.live.service import Service
from service.live.status import Latest
from service.plant.plant import Plant

_NO_ROW = "no data have arrived from the plant yet"
_OWN_FIELDS = {"raw", "value", "status", "fault", "index", "predicted", "offset", "alarm"}


@dataclass(frozen=True)
class _Row:
    """One row by column name. A column that is absent or empty reads as None or ""."""

    time: str | None
    stale: str  # why, or ""
    numbers: dict[str, float | None]
    words: dict[str, str]
    notes: dict[str, str]

    @staticmethod
    def of(latest: Latest | None, columns: tuple[Column, ...]) -> "_Row":
        if latest is None:
            return _Row(None, _NO_ROW, {}, {}, {})
        pairs = list(zip(columns, latest.data.tolist(), strict=True))
        return _Row(
            moment(latest.time),
            latest.stale or "",
            {column.name: number(value) for column, value in pairs},
            {c.name: str(cells(np.array([value]), c.words)[0] or "") for c, value in pairs if c.words},
            dict(latest.notes),
        )

    def uncertain(self, name: str) -> Uncertain:
        return {"value": self.numbers.get(name), "sd": self.numbers.get(f"{name}.sd")}


def is_estimate(column: Column) -> bool:
    return column.kind in get_args(EstimateKind) and "." not in column.field


def _estimate(row: _Row, column: Column, own: dict[str, Column]) -> Estimate:
    name, field = column.name, column.field
    estimate: Estimate = {
        "value": row.numbers.get(name),
        "sd": row.numbers.get(f"{name}.sd"),
        "unit": column.unit,
        "kind": cast(EstimateKind, column.kind),
    }
    if f"{field}.informed" in own:
        estimate["informed"] = not row.stale and row.numbers.get(f"{name}.informed") == 1
    if f"{field}.outside" in own:
        estimate["outside"] = row.numbers.get(f"{name}.outside")
    if f"{field}.low" in own:
        estimate["low"], estimate["high"] = row.numbers.get(f"{name}.low"), row.numbers.get(f"{name}.high")
    return estimate


def _stage(row: _Row, name: str, own: dict[str, Column]) -> StageNow:
    quality = "bad" if row.stale else row.words.get(f"{name}.quality") or "bad"
    return {
        "time": row.time,
        "stale": bool(row.stale),
        "quality": cast(QualityWord, quality),
        "reason": row.stale or row.words.get(f"{name}.reason", ""),
        "values": {
            field: _estimate(row, column, own) for field, column in own.items() if is_estimate(column)
        },
        "nis": row.numbers.get(f"{name}.nis"),
    }


def _indicators(row: _Row, own: dict[str, Column]) -> dict[str, float | None]:
    return {
        field: row.numbers.get(column.name)
        for field, column in own.items()
        if field not in _OWN_FIELDS and column.kind != "sd" and not column.words
    }


def _tag(row: _Row, name: str, own: dict[str, Column], in_service: bool) -> TagNow:
    status = "missing" if row.stale else row.words.get(f"{name}.status") or "missing"
    tag: TagNow = {
        "time": row.time,
        "stale": bool(row.stale),
        "raw": row.numbers.get(f"{name}.raw"),
        "value": row.numbers.get(f"{name}.value"),
        "status": cast(StatusWord, status),
        "fault": row.numbers.get(f"{name}.fault"),
        "index": row.numbers.get(f"{name}.index"),
        "unit": own["value"].unit,
        "quality": quality_of(status),
        "reason": row.stale or row.notes.get(name, ""),
        "in_service": in_service,
        "indicators": _indicators(row, own),
    }
    if "value.sd" in own:
        tag["sd"] = row.numbers.get(f"{name}.value.sd")
    if "predicted" in own:
        tag["predicted"] = row.uncertain(f"{name}.predicted")
    if "offset" in own:
        tag["offset"] = row.uncertain(f"{name}.offset")
    return tag


def _group(row: _Row, name: str, own: dict[str, Column]) -> GroupNow:
    alarm = row.numbers.get(f"{name}.alarm")
    return {
        "time": row.time,
        "stale": bool(row.stale),
        "index": row.numbers.get(f"{name}.index"),
        "alarm": None if alarm is None or row.stale else bool(alarm),
        "reason": row.stale or row.notes.get(name, ""),
        "indicators": _indicators(row, own),
    }


def describe(
    plant: Plant,
    columns: tuple[Column, ...],
    latest: Latest | None,
    out: frozenset[str],
    last_results: Mapping[str, LastResult],
) -> Current:
    """`out` names the tags that are out of service."""
    row = _Row.of(latest, columns)
    owned: dict[str, dict[str, Column]] = defaultdict(dict)
    for column in columns:
        owned[column.owner][column.field] = column
    tags = {name: _tag(row, name, owned[name], name not in out) for name in plant.tags}
    for name in (name for name, tag in plant.tags.items() if tag.lab):
        last = last_results.get(name)
        tags[name]["last_result"] = {"time": iso(last.time), "value": last.value} if last else None
    return {
        "time": row.time,
        "stale": bool(row.stale),
        "reason": row.stale,
        "revision": latest.revision if latest else 0,
        "stages": {name: _stage(row, name, owned[name]) for name in plant.stages},
        "tags": tags,
        "groups": {name: _group(row, name, owned[name]) for name in plant.groups},
    }


@dataclass(frozen=True)
class Snapshot:
    latest: Latest | None
    out_of_service: frozenset[str]
    last_results: Mapping[str, LastResult]
    current: Current
    body: bytes
    etag: str


class Snapshots:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._held: Snapshot | None = None

    def newest(self) -> Snapshot:
        service, held = self._service, self._held
        latest, out, labs = service.latest(), service.out_of_service(), service.last_results()
        if not (held and held.latest is latest and held.out_of_service == out and held.last_results is labs):
            current = describe(service.plant, service.columns, latest, out, labs)
            body = to_json(current)
            etag = f'"{blake2b(body, digest_size=12).hexdigest()}"'
            held = self._held = Snapshot(latest, out, labs, current, body, etag)
        return held
