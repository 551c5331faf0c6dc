"""The open episodes: one at most for each tag, and one for each group as a whole."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from filters.arrays import Ints
from filters.validation.findings import TOLD, Kind, Records, Trust, find_news
from service.pipeline.results import Episode
from service.pipeline.validation.words import Wording, size_of
from service.plant.plant import Plant


class Ledger:
    """Turns findings, with a column for each tag and then for each group, into episodes."""

    def __init__(self, plant: Plant, wording: Wording) -> None:
        self._wording = wording
        self._tags = list(plant.tags)
        self._subjects = [f"tag:{tag}" for tag in plant.tags] + [f"group:{name}" for name in plant.groups]
        self._group_of = {tag: name for name, group in reversed(plant.groups.items()) for tag in group.tags}
        self._told: Records = np.zeros(len(self._subjects), TOLD)
        self._open: dict[int, Episode] = {}
        self._alarmed: set[int] = set()
        self._orphans: list[Episode] = []  # restored, but what watched them has started afresh

    def enter(self, time: Ints, findings: Records) -> dict[str, Episode]:
        """The episodes that these rows open, change or end, by key."""
        news = {episode.key: replace(episode, end=int(time[0])) for episode in self._orphans}
        self._orphans = []
        places = np.empty((findings.size, 2), np.int64)
        for row, column in places[: find_news(findings, self._told, places)].tolist():
            finding, now = findings[row, column], int(time[row])
            is_verdict = finding["kind"] >= Kind.BIAS and not 0 <= finding["partner"] < column
            before = self._open.pop(column, None)
            if before and not (is_verdict and before.start == finding["since"]):
                news[before.key] = replace(before, end=now, alarm=column in self._alarmed)
                self._alarmed.discard(column)
                before = None
            if is_verdict:
                episode = self._open[column] = self._episode(column, finding, now, before)
                news[episode.key] = episode
                if episode.alarm:
                    self._alarmed.add(column)
        return news

    def _episode(self, column: int, finding: Records, now: int, before: Episode | None) -> Episode:
        sensors: tuple[str, ...] = ()
        group: str | None
        if column < len(self._tags):
            tag = self._tags[column]
            partner = self._tags[int(finding["partner"])] if finding["partner"] >= 0 else None
            sensors, group = (tag, partner) if partner else (tag,), self._group_of.get(tag)
            message = f"{tag} {self._wording.verdict(tag, finding, partner)}"
        else:
            group, message = self._subjects[column].removeprefix("group:"), self._wording.process(finding)
        return Episode(
            key=before.key if before else f"{self._subjects[column]}:{now}",
            sensors=sensors,
            group=group,
            kind=Kind(int(finding["kind"])).name.lower(),
            size=size_of(finding),
            start=int(finding["since"]),
            end=None,
            repaired=bool(finding["trust"] == Trust.REBUILT) or bool(before and before.repaired),
            alarm=bool(finding["alarm"]),
            message=message,
        )

    def save(self) -> dict[str, Any]:
        entries = [
            [self._subjects[column], asdict(episode), self._told[column].tolist(), column in self._alarmed]
            for column, episode in sorted(self._open.items())
        ]
        return {"open": entries, "orphans": [asdict(episode) for episode in self._orphans]}

    def restore(self, facts: dict[str, Any]) -> None:
        """An episode whose cause is no longer found, as after a change of settings, ends in the next row."""
        columns = {subject: column for column, subject in enumerate(self._subjects)}
        self._told[:], self._open, self._alarmed = 0, {}, set()
        self._orphans = [_episode_from(fields) for fields in facts["orphans"]]
        for subject, fields, told, alarmed in facts["open"]:
            if (column := columns.get(subject)) is None:
                self._orphans.append(_episode_from(fields))
                continue
            self._open[column], self._told[column] = _episode_from(fields), tuple(told)
            if alarmed:
                self._alarmed.add(column)


def _episode_from(fields: dict[str, Any]) -> Episode:
    return Episode(**{**fields, "sensors": tuple(fields["sensors"])})
