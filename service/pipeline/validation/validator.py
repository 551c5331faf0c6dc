"""The validator: every tag's own checks, each group's fast monitors, grab samples, the slow monitors."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.jit.struct import Records, dtype_of, new_records
from filters.validation.findings import FIELDS, Finding, Kind, Trust, summarise
from filters.validation.slow import ready_after
from service.core.results import Column, Episode
from service.core.rows import Flag, Rows
from service.core.snapshot import Snapshot
from service.core.times import spoken
from service.pipeline.columns import tag_columns
from service.pipeline.step import Frame, Handle, Layout, handle
from service.pipeline.validation.episodes import EpisodeTracker
from service.pipeline.validation.grab_samples import GrabSamples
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
LEARNING = (
    "it was trained before there were tests for drift: run `softgauge train` again, "
    "or they begin once it has run for {}"
)

_BELOW_LIMIT = np.uint16(Flag.BELOW_LIMIT)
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


@dataclass(frozen=True)
class _Places:
    """Where results go, among the columns of a frame."""

    tags: Ints  # these two as `summarise` takes them
    members: Ints
    groups: Handle
    parts: dict[str, Handle]  # the further columns of each group, and of each lab tag that checks a sensor
    textbook: list[tuple[int, int]]  # the index and the filtered SPE of each group in that mode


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

        self._samples = {
            lab: GrabSamples(plant, lab, tag.checks) for lab, tag in plant.tags.items() if tag.checks
        }

        self.group_columns = [
            Column(f"{name}.{field}", "indicator", label=label)
            for name in plant.groups
            for field, label in GROUP_COLUMNS.items()
        ]
        self.group_columns += [column for group in self._groups.values() for column in group.columns]
        self.columns = [column for tag in plant.tags for column in tag_columns(plant, tag)]
        self.columns += [*self.group_columns, *(c for each in self._samples.values() for c in each.columns)]
        self.reads = {name: set(group.tags) for name, group in plant.groups.items()}
        for tag, switches in self._checks.idle.depends_on.items():
            self.reads[tag] = {*switches, *([plant.group_of[tag]] if tag in plant.group_of else [])}
        for lab, samples in self._samples.items():
            self.reads[lab].add(samples.sensor)
            self.reads[samples.sensor].add(lab)
        self._latest = new_records(Finding, len(plant.tags) + len(group_findings))
        self._latest_flags = np.zeros(len(plant.tags), np.uint16)
        self._is_continuous = np.array(
            [not tag.lab for tag in plant.tags.values()] + [0.0] * len(group_findings)
        )
        self._is_group = 1.0 * (np.arange(len(self._latest)) >= len(plant.tags))
        self._learners = [name for name, group in self._groups.items() if group.is_learning]
        self._learning = LEARNING.format(spoken(ready_after(plant.period)))
        if self._learners:
            log.warning("group %s: %s", listed(self._learners), self._learning)
        self._own = self._at = self._places({column.name: i for i, column in enumerate(self.columns)})

    def _places(self, layout: Layout) -> _Places:
        plant = self._plant
        tags = [
            [
                layout[f"{tag}.{field}"] if field != "value.sd" or tag in plant.group_of else -1
                for field in FIELDS
            ]
            for tag in plant.tags
        ]
        raised = [(plant.position[tag], group, "index") for tag, group in plant.group_of.items()]
        raised += [(i, each.group, "stale") for i, each in enumerate(self._wording.group_findings, len(tags))]
        members = [(i, layout[f"{group}.{field}"], layout[f"{group}.alarm"]) for i, group, field in raised]
        parts: dict[str, Group | GrabSamples] = {**self._groups, **self._samples}
        return _Places(
            np.array(tags, np.int64),
            np.array(members, np.int64).reshape(-1, 3),
            handle(layout, (column.name for column in self.group_columns)),
            {name: handle(layout, (column.name for column in part.columns)) for name, part in parts.items()},
            [
                (layout[f"{name}.index"], layout[f"{name}.filtered_spe"])
                for name, group in self._groups.items()
                if group.columns
            ],
        )

    def bind(self, layout: Layout) -> None:
        self._at = self._places(layout)

    def run(self, frame: Frame) -> Sequence[Episode]:
        return self._run(frame, self._at)

    def validate(self, rows: Rows) -> Validated:
        """Outside a pipeline."""
        frame, at = Frame.of(rows, len(self.columns)), self._own
        episodes = self._run(frame, at)
        fault, index = (frame.data[:, at.tags[:, FIELDS.index(field)]] for field in ("fault", "index"))
        return Validated(
            frame.value, frame.sd, frame.status, fault, index, frame.data[:, at.groups], episodes
        )

    def _run(self, frame: Frame, at: _Places) -> tuple[Episode, ...]:
        rows, data = frame.rows, frame.data
        time, value, flags = map(np.ascontiguousarray, (rows.time, rows.value, rows.flags))
        episodes: dict[str, Episode] = {}
        data[:, at.groups] = 0.0
        size = max(CELLS_AT_ONCE // len(self._latest), 16)
        for start in range(0, len(time) or 1, size):
            part = slice(start, start + size)
            rows, out = Rows(time[part], value[part], flags[part]), data[part]
            findings = self._examine(rows, out, at, episodes)
            taken = frame.value[part], frame.sd[part], frame.status[part]
            summarise(findings, rows.value, rows.flags, at.tags, at.members, out, *taken)
            episodes |= self._episodes.enter(rows.time, findings)
            if len(time):
                self._latest, self._latest_flags = findings[-1, :], rows.flags[-1].copy()
        for index, filtered_spe in at.textbook:  # that mode detects by its filtered SPE alone
            data[:, index] = data[:, filtered_spe]
        if np.count_nonzero(below := flags & _BELOW_LIMIT):  # it lies anywhere from 0 to twice the value
            frame.sd[:] = np.fmax(frame.sd, np.where(below, np.abs(frame.value) / np.sqrt(3), 0.0))
        return tuple(episodes.values())

    def _examine(
        self, rows: Rows, data: Floats, at: _Places, episodes: dict[str, Episode]
    ) -> Records[Finding]:
        findings = cast(Records[Finding], np.empty((len(rows.time), len(self._latest)), _FINDING))
        source = self._checks.run(rows, findings)
        for name, group in self._groups.items():
            if (indices := group.run(rows, source, findings)) is not None:
                data[:, at.parts[name]] = indices
        for lab, samples in self._samples.items():
            data[:, at.parts[lab]], lines = samples.run(rows, source, findings)
            episodes |= {line.key: line for line in lines}
        for group in self._groups.values():
            group.follow(rows, source, findings)
        return findings

    def notes(self) -> dict[str, str]:
        notes, latest, tags = dict(self._untrained), self._latest, self._wording.tags
        notes |= {name: self._learning for name in self._learners if self._groups[name].is_learning}
        trust, kind = latest["trust"], latest["kind"]
        # A tag's index is no news, nor is a lab's silence.
        for i in (
            (trust * self._is_continuous + kind + latest["index"] * self._is_group).nonzero()[0].tolist()
        ):
            if i >= len(tags):
                group = self._wording.group_findings[i - len(tags)].group
                notes[group] = STALE if latest[i].index else self._wording.of_group(i, latest)
            elif trust[i] == Trust.MISSING:
                notes |= {tags[i]: words} if (words := absence(int(self._latest_flags[i]))) else {}
            elif trust[i] != Trust.OK or kind[i] == Kind.ACTUATOR:
                notes[tags[i]] = self._wording.of_tag(i, latest)
        return notes

    def _parts(self) -> dict[str, TagChecks | EpisodeTracker | Group | GrabSamples]:
        groups = {f"{PART}group:{name}": group for name, group in self._groups.items()}
        samples = {f"{PART}samples:{lab}": each for lab, each in self._samples.items()}
        return {f"{PART}tags": self._checks, f"{PART}episodes": self._episodes, **groups, **samples}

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
