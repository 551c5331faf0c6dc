"""The open episodes: one at most for each tag, and one for each group column."""

from collections.abc import Collection
from dataclasses import asdict, replace

import numpy as np

from filters.arrays import Ints
from filters.jit.struct import Records, new_records, stored_names
from filters.validation.findings import Finding, Kind, LastReported, Trust, changed_findings
from service.core.results import Episode
from service.core.snapshot import Snapshot, fingerprint
from service.pipeline.validation.words import Wording
from service.plant.plant import Plant

STATE_FORMAT = fingerprint(stored_names(LastReported))


class EpisodeTracker:
    """Turns findings, with a column for each tag and then the group columns, into episodes."""

    def __init__(self, plant: Plant, wording: Wording) -> None:
        self._wording = wording
        self._subjects = [f"tag:{tag}" for tag in plant.tags] + [
            group_column.key for group_column in wording.group_findings
        ]
        self._group_of = plant.group_of
        self._reported = new_records(LastReported, len(self._subjects))
        self._open: dict[int, Episode] = {}
        self._alarmed: set[int] = set()
        self._orphans: list[Episode] = []  # restored, but what watched them has started afresh

    def enter(self, time: Ints, findings: Records[Finding]) -> dict[str, Episode]:
        """The episodes that these rows open, change or end, by key."""
        news: dict[str, Episode] = {}
        if self._orphans and len(time):
            news = {episode.key: replace(episode, end=int(time[0])) for episode in self._orphans}
            self._orphans = []
        places = np.empty((findings.shape[0] * findings.shape[1], 2), np.int64)
        for row, column in places[: changed_findings(findings, self._reported, places)].tolist():
            finding, now = findings[row, column], int(time[row])
            is_verdict = finding.kind >= Kind.BIAS
            before = self._open.pop(column, None)
            if before and not (is_verdict and before.start == finding.since):
                news[before.key] = replace(before, end=now, alarm=column in self._alarmed)
                self._alarmed.discard(column)
                before = None
            if is_verdict:
                episode = self._open[column] = self._episode(column, findings[row, :], now, before)
                news[episode.key] = episode
                if episode.alarm:
                    self._alarmed.add(column)
        return news

    def _episode(self, column: int, row: Records[Finding], now: int, before: Episode | None) -> Episode:
        wording, finding, kind = self._wording, row[column], Kind(int(row[column].kind))
        sensors: tuple[str, ...]
        if column < len(wording.tags):
            tag = wording.tags[column]
            sensors, group, message = (tag,), self._group_of.get(tag), f"{tag} {wording.of_tag(column, row)}"
        else:
            sensors, message = wording.implicated(column, row), wording.of_group(column, row)
            group = wording.group_findings[column - len(wording.tags)].group
        if kind == Kind.ACTUATOR:
            kind, sensors = Kind.PROCESS, ()
        return Episode(
            key=before.key if before else f"{self._subjects[column]}:{now}",
            sensors=sensors,
            group=group,
            kind=kind.name.lower(),
            size=float(finding.size) if sensors and np.isfinite(finding.size) else None,
            start=int(finding.since),
            end=None,
            repaired=bool(finding.trust == Trust.REBUILT) or bool(before and before.repaired),
            alarm=bool(finding.alarm),
            message=message,
        )

    def save(self) -> Snapshot:
        entries = [
            [
                self._subjects[column],
                asdict(episode),
                np.asarray(self._reported)[column].tolist(),
                column in self._alarmed,
            ]
            for column, episode in sorted(self._open.items())
        ]
        return Snapshot(
            STATE_FORMAT, {}, {"open": entries, "orphans": [asdict(each) for each in self._orphans]}
        )

    def restore(self, saved: Snapshot, only: Collection[str] | None) -> bool:
        """An episode whose cause is no longer found, as after a change of settings, ends in the next row."""
        if saved.fingerprint != STATE_FORMAT:
            return False

        def is_taken(episode: Episode) -> bool:
            return only is None or episode.concerns(only)

        for column in [column for column, episode in self._open.items() if is_taken(episode)]:
            self._reported[column] = 0
            self._alarmed.discard(column)
            del self._open[column]
        self._orphans = [orphan for orphan in self._orphans if not is_taken(orphan)]
        self._orphans += filter(is_taken, map(Episode.of, saved.facts["orphans"]))
        columns = {subject: column for column, subject in enumerate(self._subjects)}
        for subject, fields, reported, alarmed in saved.facts["open"]:
            if not is_taken(episode := Episode.of(fields)):
                continue
            if subject not in columns:
                self._orphans.append(episode)
                continue
            column = columns[subject]
            self._open[column], self._reported[column] = episode, tuple(reported)
            if alarmed:
                self._alarmed.add(column)
        return True
