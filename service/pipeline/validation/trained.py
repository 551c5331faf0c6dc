"""Trained groups, and the JSON file beside the plant file that holds them."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Floats
from filters.jit.struct import Records, S, new_records, stored_fields
from filters.validation.formulas import Formula
from filters.validation.layout import Model, SensorModel, Windows
from filters.validation.slow import new_tables
from filters.validation.slow_records import MemberState, Progress, Tables
from service.core.output import written_whole
from service.pipeline.trained_file import read_trained
from service.plant.plant import Plant

FORMAT = 2  # 1 lacks `slow`, and has a third row of limits that is no longer used


@dataclass(frozen=True)
class TrainedSet:
    tags: tuple[str, ...]
    model: Model


@dataclass(frozen=True)
class Moments:
    """All that the textbook mode needs."""

    tags: tuple[str, ...]
    mean: Floats
    sd: Floats
    correlation: Floats


@dataclass(frozen=True)
class SlowStart:
    """The slow monitor at the end of the history."""

    tags: tuple[str, ...]
    mean: Floats
    scale: Floats
    tables: Tables


@dataclass(frozen=True)
class TrainedGroup:
    units: dict[str, str]  # of every tag of the group
    period: int
    start: int
    end: int
    flat_limits: dict[str, float | None]  # in rows; None where the tag may sit still for any time
    resting: tuple[str, ...]  # the tags for which a flat zero is normal
    related: tuple[str, ...]  # the tags that the formulas' numbers refer to
    formulas: tuple[Formula, ...]
    sets: tuple[TrainedSet, ...]
    moments: Moments | None
    slow: SlowStart | None = None

    def fits(self, plant: Plant, name: str) -> bool:
        units = {tag: plant.unit_of(tag) for tag in plant.groups[name].tags}
        return units == self.units and plant.period == self.period

    def to_json(self) -> dict[str, Any]:
        fields = asdict(replace(self, sets=(), slow=None)) | {
            "sets": [_stored_set(each) for each in self.sets]
        }
        del fields["slow"]  # a group without one keeps the fingerprint that it had in format 1
        fields |= {"slow": _stored_start(self.slow)} if self.slow else {}
        plain: dict[str, Any] = json.loads(json.dumps(fields, default=np.ndarray.tolist))
        return plain

    @staticmethod
    def from_json(saved: Mapping[str, Any]) -> "TrainedGroup":
        """Raises KeyError, TypeError or ValueError if it is damaged: kernels do not check their indices."""
        group = TrainedGroup(
            dict(saved["units"]),
            int(saved["period"]),
            int(saved["start"]),
            int(saved["end"]),
            {tag: None if rows is None else float(rows) for tag, rows in saved["flat_limits"].items()},
            tuple(saved["resting"]),
            tuple(saved["related"]),
            tuple(_formula(each, len(saved["related"])) for each in saved["formulas"]),
            tuple(_trained_set(each) for each in saved["sets"]),
            _moments(saved["moments"]) if saved["moments"] else None,
            _slow_start(saved["slow"], int(saved["period"])) if "slow" in saved else None,
        )
        named = {*group.related, *group.flat_limits, *(tag for each in group.sets for tag in each.tags)}
        named.update(group.slow.tags if group.slow else ())
        if not named.union(group.moments.tags if group.moments else ()) <= set(group.units):
            raise ValueError("a tag is not of the group")
        return group


def _stored_set(trained: TrainedSet) -> dict[str, Any]:
    model = trained.model
    records = {
        "sensors": stored_fields(SensorModel, model.sensors),
        "pace": stored_fields(Windows, model.windows),
    }
    return {"tags": trained.tags, "model": records | {"precision": model.precision, "limits": model.limits}}


def _stored_tables(tables: Tables) -> dict[str, NDArray[Any]]:
    """A writable view of each."""
    plain = {name: table for name, table in tables._asdict().items() if table.dtype.names is None}
    return (
        plain
        | stored_fields(MemberState, tables.states)
        | {f"progress.{name}": field for name, field in stored_fields(Progress, tables.progress).items()}
    )


def _stored_start(start: SlowStart) -> dict[str, Any]:
    return {
        "tags": start.tags,
        "mean": start.mean,
        "scale": start.scale,
        "tables": _stored_tables(start.tables),
    }


def _numbers(saved: object, *shape: int) -> Floats:
    numbers = np.array(saved, np.float64)
    if numbers.shape != shape or not np.isfinite(numbers).all():
        raise ValueError("a table has the wrong shape")
    return numbers


def _records(saved: Mapping[str, Any], struct: type[S], count: int) -> Records[S]:
    records = new_records(struct, count)
    for name, field in stored_fields(struct, records).items():
        field[:] = _numbers(saved[name], count)
    return records


def _trained_set(saved: Mapping[str, Any]) -> TrainedSet:
    count, model = len(saved["tags"]), saved["model"]
    windows = _records(model["pace"], Windows, 1)
    if not 1 <= windows[0].window <= 10_000:
        raise ValueError("the window is out of bounds")
    rows = 3 if len(model["limits"]) == 3 else 2
    tables = _numbers(model["precision"], 4, count, count), _numbers(model["limits"], rows, count)
    return TrainedSet(
        tuple(saved["tags"]), Model(_records(model["sensors"], SensorModel, count), windows, *tables)
    )


def _slow_start(saved: Mapping[str, Any], period: int) -> SlowStart:
    count = len(saved["tags"])
    if period <= 0 or not count:
        raise ValueError("there is nothing to monitor")
    tables = new_tables(count, period)
    for name, table in _stored_tables(tables).items():
        table[:] = _numbers(saved["tables"][name], *table.shape)
    if not 0 <= tables.progress[0].filled <= min(tables.progress[0].blocks, len(tables.history)):
        raise ValueError("the history is out of bounds")
    return SlowStart(
        tuple(saved["tags"]), _numbers(saved["mean"], count), _numbers(saved["scale"], count), tables
    )


def _formula(saved: Mapping[str, Any], count: int) -> Formula:
    terms = tuple(saved["terms"])
    if not {saved["target"], *terms} <= set(range(count)):
        raise ValueError("a formula names no tag")
    return Formula(**{**saved, "terms": terms, "weights": tuple(_numbers(saved["weights"], len(terms)))})


def _moments(saved: Mapping[str, Any]) -> Moments:
    count = len(saved["tags"])
    mean, sd = _numbers(saved["mean"], count), _numbers(saved["sd"], count)
    return Moments(tuple(saved["tags"]), mean, sd, _numbers(saved["correlation"], count, count))


def trained_path(plant: Plant) -> Path:
    return plant.path.with_suffix(".trained.json")


def load_trained(plant: Plant) -> dict[str, TrainedGroup]:
    return read_trained(trained_path(plant), FORMAT, "groups", TrainedGroup.from_json)


def save_trained(plant: Plant, groups: Mapping[str, TrainedGroup]) -> None:
    saved = {"format": FORMAT, "groups": {name: group.to_json() for name, group in groups.items()}}
    with written_whole(trained_path(plant)) as file:
        file.write(json.dumps(saved, allow_nan=False).encode())
