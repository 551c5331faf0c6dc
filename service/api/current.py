"""The newest row as `/current` shows it, worked out once per row however many clients ask."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha1
from typing import cast, get_args

import numpy as np
from pydantic_core import to_json

from service.api.schemas.base import QualityWord, StatusWord, moment
from service.api.schemas.current import Current, Estimate, EstimateKind, GroupNow, StageNow, TagNow
from service.api.series import quality_of
from service.core.results import Column
from service.core.times import iso
from service.live.last_results import LastResult
from service.live.service import Service
from service.live.status import Latest
from service.plant.plant import Plant

_NO_ROW = "no data have arrived from the plant yet"
_OWN_FIELDS = {"raw", "value", "status", "fault", "index", "predicted", "offset", "alarm", "nis"}
_MORE = ("informed", "outside", "low", "high")  # what an estimate may have beside its sd
_ABSENT = -1  # the place of a column that an owner does not have


@dataclass(frozen=True, slots=True)
class _Row:
    time: str | None
    stale: str  # why, or ""
    numbers: list[float | None]  # by place; None where a column is empty, and at _ABSENT
    notes: Mapping[str, str]

    @staticmethod
    def of(latest: Latest | None, columns: int) -> "_Row":
        if latest is None:
            return _Row(None, _NO_ROW, [None] * (columns + 1), {})
        data = np.append(latest.data, math.nan)
        numbers = data.astype(object)
        numbers[~np.isfinite(data)] = None
        return _Row(moment(latest.time), latest.stale or "", numbers.tolist(), latest.notes)


def _is_estimate(column: Column) -> bool:
    return column.kind in get_args(EstimateKind) and "." not in column.field


class _Owner:
    """Where the columns of one stage, tag or group are. Looking them up for each row would cost the most."""

    def __init__(self, name: str, own: Mapping[str, tuple[int, Column]]) -> None:
        self.name = name
        self.columns = {field: column for field, (_, column) in own.items()}
        self.at = defaultdict(lambda: _ABSENT, {field: place for field, (place, _) in own.items()})
        estimated = {field for field, column in self.columns.items() if _is_estimate(column)}
        self.indicators = [
            (field, place)
            for field, (place, column) in own.items()
            if field not in _OWN_FIELDS and column.kind != "sd" and not column.words
            if field.partition(".")[0] not in estimated
        ]
        self.estimates = [
            self._estimate(field, column) for field, column in self.columns.items() if field in estimated
        ]

    def _estimate(
        self, field: str, column: Column
    ) -> tuple[str, int, int, str, EstimateKind, dict[str, int]]:
        more = {key: self.at[f"{field}.{key}"] for key in _MORE if f"{field}.{key}" in self.columns}
        return (
            field,
            self.at[field],
            self.at[f"{field}.sd"],
            column.unit,
            cast(EstimateKind, column.kind),
            more,
        )

    def word(self, row: _Row, field: str) -> str:
        number = row.numbers[self.at[field]]
        words = () if number is None else self.columns[field].words
        return words[int(number)] if number is not None and 0 <= number < len(words) else ""


def _stage(row: _Row, stage: _Owner) -> StageNow:
    numbers, values = row.numbers, dict[str, Estimate]()
    for field, value, sd, unit, kind, more in stage.estimates:
        values[field] = {"value": numbers[value], "sd": numbers[sd], "unit": unit, "kind": kind}
        if more:
            _add_more(values[field], row, more)
    return {
        "time": row.time,
        "stale": bool(row.stale),
        "quality": cast(QualityWord, "bad" if row.stale else stage.word(row, "quality") or "bad"),
        "reason": row.stale or stage.word(row, "reason"),
        "values": values,
        "nis": numbers[stage.at["nis"]],
        "indicators": {field: numbers[place] for field, place in stage.indicators},
    }


def _add_more(estimate: Estimate, row: _Row, at: Mapping[str, int]) -> None:
    if "informed" in at:
        estimate["informed"] = not row.stale and row.numbers[at["informed"]] == 1
    if "outside" in at:
        estimate["outside"] = row.numbers[at["outside"]]
    if "low" in at:
        estimate["low"], estimate["high"] = row.numbers[at["low"]], row.numbers[at["high"]]


def _tag(row: _Row, own: _Owner, in_service: bool) -> TagNow:
    numbers, at = row.numbers, own.at
    status = "missing" if row.stale else own.word(row, "status") or "missing"
    tag: TagNow = {
        "time": row.time,
        "stale": bool(row.stale),
        "raw": numbers[at["raw"]],
        "value": numbers[at["value"]],
        "status": cast(StatusWord, status),
        "fault": numbers[at["fault"]],
        "index": numbers[at["index"]],
        "unit": own.columns["value"].unit,
        "quality": quality_of(status),
        "reason": row.stale or row.notes.get(own.name, ""),
        "in_service": in_service,
        "indicators": {field: numbers[place] for field, place in own.indicators},
    }
    if "value.sd" in own.columns:
        tag["sd"] = numbers[at["value.sd"]]
    if "predicted" in own.columns:
        tag["predicted"] = {"value": numbers[at["predicted"]], "sd": numbers[at["predicted.sd"]]}
    if "offset" in own.columns:
        tag["offset"] = {"value": numbers[at["offset"]], "sd": numbers[at["offset.sd"]]}
    return tag


def _group(row: _Row, group: _Owner) -> GroupNow:
    alarm = row.numbers[group.at["alarm"]]
    return {
        "time": row.time,
        "stale": bool(row.stale),
        "index": row.numbers[group.at["index"]],
        "alarm": None if alarm is None or row.stale else bool(alarm),
        "reason": row.stale or row.notes.get(group.name, ""),
        "indicators": {field: row.numbers[place] for field, place in group.indicators},
    }


class _Describer:
    def __init__(self, plant: Plant, columns: Sequence[Column]) -> None:
        owned: dict[str, dict[str, tuple[int, Column]]] = defaultdict(dict)
        for place, column in enumerate(columns):
            owned[column.owner][column.field] = place, column
        self._columns = len(columns)
        self._labs = [name for name, tag in plant.tags.items() if tag.lab]
        self._stages, self._tags, self._groups = (
            [_Owner(name, owned[name]) for name in names]
            for names in (plant.stages, plant.tags, plant.groups)
        )

    def __call__(
        self, latest: Latest | None, out_of_service: frozenset[str], last_results: Mapping[str, LastResult]
    ) -> Current:
        row = _Row.of(latest, self._columns)
        tags = {tag.name: _tag(row, tag, tag.name not in out_of_service) for tag in self._tags}
        for name in self._labs:
            last = last_results.get(name)
            tags[name]["last_result"] = {"time": iso(last.time), "value": last.value} if last else None
        return {
            "time": row.time,
            "stale": bool(row.stale),
            "reason": row.stale,
            "revision": latest.revision if latest else 0,
            "stages": {stage.name: _stage(row, stage) for stage in self._stages},
            "tags": tags,
            "groups": {group.name: _group(row, group) for group in self._groups},
        }


@dataclass(frozen=True)
class Snapshot:
    latest: Latest | None
    out_of_service: frozenset[str]
    last_results: Mapping[str, LastResult]
    current: Current

    @cached_property
    def body(self) -> bytes:
        return to_json(self.current)

    @cached_property
    def etag(self) -> str:
        return f'"{sha1(self.body, usedforsecurity=False).hexdigest()[:24]}"'


class Snapshots:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._describe = _Describer(service.plant, service.columns)
        self._held: Snapshot | None = None

    def newest(self) -> Snapshot:
        service, held = self._service, self._held
        latest, out, labs = service.latest(), service.out_of_service(), service.last_results()
        if not (held and held.latest is latest and held.out_of_service == out and held.last_results is labs):
            held = self._held = Snapshot(latest, out, labs, self._describe(latest, out, labs))
        return held
