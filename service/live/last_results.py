"""Each lab tag's newest result, kept in memory so that it is known while the database is down."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from service.core.entries import LabSample
from service.core.results import Results


class LastResult(NamedTuple):
    row: int
    time: int  # when it was drawn, as far as is known
    value: float


class LastResults:
    """The logbook has them all, but for those in rows that are not stored yet."""

    def __init__(self, places: Mapping[str, int]) -> None:
        """`places` are those of the lab tags' raw columns."""
        self._tags, self._places = list(places), np.array(list(places.values()), np.int64)
        self._recorded: dict[str, LastResult] = {}
        self._unstored: dict[str, LastResult] = {}
        self.by_tag: Mapping[str, LastResult] = {}  # any change makes a new object

    def note_rows(self, results: Results) -> None:
        values = results.data[:, self._places]
        rows, tags = np.nonzero(np.isfinite(values))
        if len(rows):
            for row, tag in zip(rows.tolist(), tags.tolist(), strict=True):
                time = int(results.time[row])
                self._unstored[self._tags[tag]] = LastResult(time, time, float(values[row, tag]))
            self._merge()

    def note_logbook(self, newest: Sequence[LabSample], stored_until: int) -> None:
        self._recorded = {one.tag: LastResult(one.row, one.time, one.value) for one in newest}
        self._unstored = {tag: last for tag, last in self._unstored.items() if last.row > stored_until}
        self._merge()

    def _merge(self) -> None:
        merged = dict(self._recorded)
        for tag, last in self._unstored.items():
            if tag not in merged or last.row > merged[tag].row:
                merged[tag] = last
        if merged != self.by_tag:
            self.by_tag = merged
