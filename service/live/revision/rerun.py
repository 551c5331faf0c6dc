"""One revision in the making: stored rows go through a spare pipeline again, from a checkpoint."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from service.core import times
from service.core.entries import Action, Entries, LabSample, amend
from service.core.results import Column, Episode, Results
from service.core.rows import Rows
from service.live.revision.affected import Affected
from service.pipeline.pipeline import Pipeline
from service.pipeline.step import STAGE
from service.plant.plant import Plant
from service.store.packing import segment_length
from service.store.records import Revision
from service.store.store import Store
from service.store.writing import Publication

_BLOCK_VALUES = 2_000_000


class Rerun:
    """`entries` are written into the rows up to `known_until`; later ones had them from the start."""

    def __init__(
        self,
        plant: Plant,
        store: Store,
        spare: Pipeline,
        columns: tuple[Column, ...],
        entries: Entries,
        due: Entries,
        known_until: int,
    ) -> None:
        self._plant, self._store, self._spare, self._columns = plant, store, spare, columns
        self._entries, self._due, self._known_until = entries, due, known_until
        self.affected = Affected.of(plant, spare.reads, {entry.tag for entry in due.pending()})
        self.places = self.affected.places(columns)
        self._first = min(entry.row for entry in due.pending())
        self._staged: list[int] = []
        self._tail: list[Results] = []
        self._sampled: list[Results] = []
        self._checkpoints: dict[int, dict[str, bytes]] = {}
        self._episodes: list[tuple[int, Episode]] = []
        self._start = self.last_row = self._revision = 0
        self.newest: Results | None = None

    def rewind(self, as_new: dict[str, bytes]) -> bool:
        """False if there is nothing to revise, or no checkpoint reaches back far enough."""
        found = self._store.checkpoint_before(self._first)
        if found is None or not self.places:
            return False
        start, parts = found
        self._revision = self._store.writer.begin_revision()
        self._start = self.last_row = start
        self._spare.restore(as_new)
        afresh = self._spare.restore(parts) if parts else []
        if not all(name.startswith(STAGE) for name in afresh):
            # Validation has changed since the checkpoint, so any stored result may differ.
            whole = Affected.of(self._plant, self._spare.reads, self._plant.tags)
            if not whole.lacks(self._plant, self._store.present_at(self._first)):
                self.affected, self.places = whole, whole.places(self._columns)
        return True

    def advance(self, stage: bool) -> Iterator[int]:
        """Run to the last stored row, yielding each block's length. Unstaged results stay in memory."""
        span = self._store.span()
        stops = self._store.checkpoint_times(self.last_row)
        for rows in self._store.rows(self._plant, self.last_row + 1, span[1] if span else None):
            for block in self._blocks(rows, stops):
                self._run(block, stage)
                if self.last_row in stops and self.last_row >= self._first:
                    _, stored = self._store.checkpoint_before(self.last_row + 1) or (0, {})
                    self._checkpoints[self.last_row] = self._spare.save_over(stored, self.affected.owners)
                yield len(block)

    def parts(self) -> dict[str, bytes]:
        """The state, of which only that of the affected owners is revised."""
        return self._spare.save()

    def open_episodes(self) -> dict[str, Episode]:
        """Those that will be open once this is published."""
        found = {one.key: one for one in self._store.episodes(only_open=True, limit=10**6)}
        for key, before in self._store.episodes_as_at(self._start, self.affected.tags, self.affected.owners):
            found.pop(key, None)
            found.update({key: before} if before else {})
        found.update((episode.key, episode) for _, episode in self._episodes)
        return {key: episode for key, episode in found.items() if episode.end is None}

    def publication(self, saved: dict[str, bytes]) -> Publication:
        reason = "; ".join(_describe(entry) for entry in self._due.pending())
        return Publication(
            revision=Revision(self._revision, times.now(), self._first, self.last_row, reason[:1000]),
            columns=self._columns,
            places=self.places,
            staged=tuple(self._staged),
            tail=tuple(self._tail),
            sampled=tuple(self._sampled),
            saved=saved,
            checkpoints=self._checkpoints,
            rewound_to=self._start,
            sensors=self.affected.tags,
            groups=self.affected.groups | self.affected.stages,
            episodes=tuple(self._episodes),
            settled=self._due,
        )

    def _blocks(self, rows: Rows, stops: list[int]) -> Iterator[Rows]:
        """Cut at each checkpoint, and where the revised rows and the amended ones begin and end."""
        size = max(16, min(segment_length(len(self.places)), _BLOCK_VALUES // len(self._columns)))
        cuts = {0, len(rows), *rows.time.searchsorted([*stops, self._first - 1, self._known_until], "right")}
        for start, stop in pairwise(sorted(cuts)):
            for first in range(start, stop, size):
                yield rows[first : min(first + size, stop)]

    def _run(self, rows: Rows, stage: bool) -> None:
        if self._first <= rows.time[0] <= self._known_until:
            amend(self._plant.position, rows, self._entries, self.last_row)
        ran = self._spare.run(rows, self._plant.upstream(self.affected.stages))
        self.last_row, owners = int(rows.time[-1]), self.affected.owners
        self._episodes += [(self.last_row, episode) for episode in ran.episodes if episode.concerns(owners)]
        if self.last_row < self._first:
            return
        self.newest = results = Results(self._columns, ran.time, ran.data)
        labs = [tag for tag, settings in self._plant.tags.items() if settings.lab]
        with_lab = np.isfinite(rows.value[:, [self._plant.position[tag] for tag in labs]]).any(axis=1)
        if with_lab.any():
            data = ran.data[with_lab]
            data[:, [self._spare.layout[f"{tag}.raw"] for tag in labs if tag not in owners]] = np.nan
            self._sampled.append(Results(self._columns, ran.time[with_lab], data))
        if stage:
            self._staged += self._store.writer.stage(self._revision, results, self.places)
        else:
            self._tail.append(results)


def _describe(entry: LabSample | Action) -> str:
    if isinstance(entry, Action):
        return f"{entry.tag}: {entry.kind.replace('_', ' ')} at {times.iso(entry.time)}"
    what = "lab sample" if entry.withdrawn is None else "withdrawal of lab sample"
    return f"{entry.tag}: {what} {entry.id}, drawn at {times.iso(entry.time)}"
