"""The validator: every tag's own checks, then each trained group, then the episodes."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from filters.arrays import Codes, Floats
from filters.jit.struct import Records, dtype_of, new_records
from filters.validation.findings import Finding, Kind, Trust, summarise
from service.core.results import Column, Episode
from service.core.rows import Flag, Rows
from service.core.snapshot import Snapshot
from service.pipeline.columns import tag_columns
from service.pipeline.step import Frame, Layout, handle
from service.pipeline.validation.episodes import EpisodeTracker
from service.pipeline.validation.group import Group
from service.pipeline.validation.tag_checks import TagChecks
from service.pipeline.validation.trained import TrainedGroup, load_trained
from service.pipeline.validation.words import GroupFinding, Wording, absence, listed
from service.plant.plant import Plant

log = logging.getLogger(__name__)

CELLS_AT_ONCE = 20_000  # findings; so few stay in the processor's cache
GROUP_COLUMNS = {
    "index": "evidence of a fault, with 1 as the limit",
    "alarm": "alarm",
    "stale": "its training no longer fits the plant",
}
UNTRAINED = "not trained, so its tags get only the simple checks: run `softgauge train`"
OUTDATED = f"its tags, their units or the period have changed, and it is {UNTRAINED}"
STALE = "its training no longer fits the plant: run `softgauge train` on recent healthy history"
_FINDING = dtype_of(Finding)
PART = "validation:"  # the names of its saved parts begin with this


@dataclass(frozen=True)
class Validated:
    """A block of rows after validation. Arrays are [row, tag], in the tags' units."""

    value: Floats  # the reading, or the rebuilt one; NaN where missing or faulty
    sd: Floats  # of the reconstruction where rebuilt, else 0
    status: Codes
    fault: Floats  # how much too high the sensor reads; 0 where no fault is known
    index: Floats  # the evidence against the sensor, with 1 as the limit
    extra: Floats  # [row, column] for `group_columns`: GROUP.index, GROUP.alarm and more
    episodes: tuple[Episode, ...]


class Validator:
    """The first `Step`."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        trained, self._untrained = _usable_training(plant)
        self._checks = TagChecks(plant, list(trained.values()))
        self._groups: dict[str, Group] = {}
        group_findings: list[GroupFinding] = []
        for name, training in trained.items():
            self._groups[name] = Group(plant, name, training, len(plant.tags) + len(group_findings))
            group_findings += self._groups[name].group_findings
        donors = {tag: each for group in self._groups.values() for tag, each in group.donors.items()}
        self._wording = Wording(plant, donors, tuple(group_findings))
        self._episodes = EpisodeTracker(plant, self._wording)

        places = {name: place for place, name in enumerate(plant.groups)}
        members = [(places[name], plant.position[tag]) for name in places for tag in plant.groups[name].tags]
        members += [
            (places[group_column.group], len(plant.tags) + i) for i, group_column in enumerate(group_findings)
        ]
        self._members = np.array(members, np.int64).reshape(-1, 2)
        self.group_columns, self._places = _lay_out(plant, self._groups)
        self.columns = [*(c for tag in plant.tags for c in tag_columns(plant, tag)), *self.group_columns]
        self.reads = {name: set(group.tags) for name, group in plant.groups.items()}
        for tag, switches in self._checks.idle.depends_on.items():
            self.reads[tag] = {*switches, *([plant.group_of[tag]] if tag in plant.group_of else [])}
        self._latest = new_records(Finding, len(plant.tags) + len(group_findings))
        self._latest_flags = np.zeros(len(plant.tags), np.uint16)

    def bind(self, layout: Layout) -> None:
        fields = ("raw", "flags", "value", "status", "fault", "index")
        self._at = {field: handle(layout, (f"{tag}.{field}" for tag in self._plant.tags)) for field in fields}
        self._grouped = np.array([self._plant.position[tag] for tag in self._plant.group_of], np.int64)
        self._at_sd = handle(layout, (f"{tag}.value.sd" for tag in self._plant.group_of))
        self._at_groups = handle(layout, (column.name for column in self.group_columns))

    def run(self, frame: Frame) -> Sequence[Episode]:
        found, data, at = self.validate(frame.rows), frame.data, self._at
        frame.value[:], frame.sd[:], frame.status[:] = found.value, found.sd, found.status
        data[:, at["raw"]], data[:, at["flags"]] = frame.rows.value, frame.rows.flags
        data[:, at["value"]], data[:, at["status"]] = found.value, found.status
        data[:, at["fault"]], data[:, at["index"]] = found.fault, found.index
        sd = found.sd[:, self._grouped]
        data[:, self._at_sd] = np.where(sd > 0, sd, np.nan)
        if (below := frame.rows.flags & int(Flag.BELOW_LIMIT) != 0).any():  # anywhere from 0 to twice it
            frame.sd[below] = np.fmax(found.sd[below], np.abs(found.value[below]) / np.sqrt(3))
        data[:, self._at_groups] = found.extra
        return found.episodes

    def validate(self, rows: Rows) -> Validated:
        shape = (len(rows), len(self._plant.tags))
        value, sd, fault, index = np.empty((4, *shape))
        status, extra = np.empty(shape, np.uint8), np.zeros((len(rows), len(self.group_columns)))
        episodes: dict[str, Episode] = {}
        size = max(CELLS_AT_ONCE // len(self._latest), 16)
        for start in range(0, len(rows) or 1, size):
            part = slice(start, start + size)
            findings = self._examine(rows[part], extra[part])
            outputs = value[part], sd[part], status[part], fault[part], index[part], extra[part]
            summarise(findings, self._members, *outputs)
            episodes |= self._episodes.enter(rows.time[part], findings)
            if len(rows):
                self._latest, self._latest_flags = findings[-1, :], rows.flags[part][-1].copy()
        for name, group in self._groups.items():
            if group.columns:  # the textbook mode detects by its filtered SPE alone
                extra[:, self._places[name][0]] = extra[:, self._places[name][1][1]]
        return Validated(value, sd, status, fault, index, extra, tuple(episodes.values()))

    def _examine(self, rows: Rows, extra: Floats) -> Records[Finding]:
        rows = replace(rows, time=np.ascontiguousarray(rows.time), value=np.ascontiguousarray(rows.value))
        findings = cast(Records[Finding], np.empty((len(rows), len(self._latest)), _FINDING))
        source = self._checks.run(rows, findings)
        for name, group in self._groups.items():
            if (indices := group.run(rows, source, findings)) is not None:
                extra[:, self._places[name][1]] = indices
        return findings

    def notes(self) -> dict[str, str]:
        notes, latest, tags = dict(self._untrained), self._latest, list(self._plant.tags)
        is_noted = (latest["trust"] != Trust.OK) | (latest["kind"] == Kind.ACTUATOR)
        for i in np.flatnonzero(is_noted[: len(tags)]):
            if latest["trust"][i] != Trust.MISSING:
                notes[tags[i]] = self._wording.of_tag(int(i), latest)
            elif not self._plant.tags[tags[i]].lab and (words := absence(int(self._latest_flags[i]))):
                notes[tags[i]] = words
        for i in np.flatnonzero(latest["kind"][len(tags) :] + latest["index"][len(tags) :]):
            column, group = len(tags) + int(i), self._wording.group_findings[i].group
            notes[group] = STALE if latest["index"][column] else self._wording.of_group(column, latest)
        return notes

    def _parts(self) -> dict[str, TagChecks | EpisodeTracker | Group]:
        groups = {f"{PART}group:{name}": group for name, group in self._groups.items()}
        return {f"{PART}tags": self._checks, f"{PART}episodes": self._episodes, **groups}

    def save(self) -> dict[str, Snapshot]:
        return {name: part.save() for name, part in self._parts().items()}

    def restore(self, parts: Mapping[str, Snapshot], only: Collection[str] | None = None) -> list[str]:
        own = self._parts()
        return [name for name, part in own.items() if not (name in parts and part.restore(parts[name], only))]


def _usable_training(plant: Plant) -> tuple[dict[str, TrainedGroup], dict[str, str]]:
    """The groups whose training fits their settings, and for the others the reason."""
    saved = load_trained(plant) if plant.groups else {}
    trained = {name: saved[name] for name in plant.groups if name in saved and saved[name].fits(plant, name)}
    untrained = {
        name: OUTDATED if name in saved else UNTRAINED for name in plant.groups if name not in trained
    }
    for reason in (UNTRAINED, OUTDATED):
        if names := [name for name, each in untrained.items() if each == reason]:
            log.warning("group %s: %s", listed(names), reason)
    return trained, untrained


def _lay_out(
    plant: Plant, groups: dict[str, Group]
) -> tuple[tuple[Column, ...], dict[str, tuple[int, list[int]]]]:
    """The columns; and for each trained group the place of its index, and of its further columns."""
    columns = [
        Column(f"{name}.{field}", "indicator", label=label)
        for name in plant.groups
        for field, label in GROUP_COLUMNS.items()
    ]
    columns += [column for group in groups.values() for column in group.columns]
    at = {column.name: place for place, column in enumerate(columns)}
    places = {
        name: (at[f"{name}.index"], [at[c.name] for c in group.columns]) for name, group in groups.items()
    }
    return tuple(columns), places
