"""The store of one plant. Every method blocks and may be called from any thread.

Times are inclusive at both ends, and None is no limit. While the database is down, methods raise
StoreUnavailable.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self

from service.pipeline.results import Column, Episode, Results
from service.plant.plant import Plant
from service.sources.rows import Rows
from service.store.records import Export, Points, Revision

ALIGNER = "aligner"  # the name of the aligner's state among the saved parts


class Store:
    @classmethod
    def open(cls, plant: Plant, url: str | None = None, *, write: bool = True) -> Self:
        """Without a URL: $SOFTGAUGE_DATABASE, then [store] url, then SQLite beside the plant file.

        One process at a time may write; any number may read beside it.
        """
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def append(self, results: Results, saved: Mapping[str, bytes]) -> None:
        """Commit rows later than any stored, their episodes, and the state after the last of them."""
        raise NotImplementedError

    def saved(self) -> dict[str, bytes]:
        """The state after the last stored row."""
        raise NotImplementedError

    def span(self) -> tuple[int, int] | None:
        """The times of the first and last stored rows."""
        raise NotImplementedError

    def columns(self) -> Mapping[str, Column]:
        """Every column ever stored, by name."""
        raise NotImplementedError

    def read(
        self,
        names: Sequence[str],
        start: int | None = None,
        end: int | None = None,
        *,
        limit: int | None = None,
        newest_first: bool = False,
        revision: int | None = None,
    ) -> Results:
        """Columns side by side, as they stand or as they stood at `revision` (0: as first computed)."""
        raise NotImplementedError

    def history(
        self,
        series: str,
        start: int | None = None,
        end: int | None = None,
        *,
        limit: int = 10_000,
        points: int | None = None,
        revision: int | None = None,
    ) -> Points:
        """A page of `limit` rows, or the whole range thinned to at most `points` with its extremes kept."""
        raise NotImplementedError

    def export(self, after: int = 0, limit: int = 1000) -> Export:
        """Rows in the order stored. A wide plant gets fewer than `limit` at a time."""
        raise NotImplementedError

    def episodes(
        self,
        start: int | None = None,
        end: int | None = None,
        *,
        sensor: str | None = None,
        only_open: bool = False,
        limit: int = 1000,
        offset: int = 0,
    ) -> list[Episode]:
        """The fault episodes that overlap a range, newest first."""
        raise NotImplementedError

    def revisions(self, limit: int = 1000) -> list[Revision]:
        """Newest first."""
        raise NotImplementedError

    def rows(self, plant: Plant, start: int | None = None, end: int | None = None) -> Iterator[Rows]:
        """The aligned rows that the results were computed from, in blocks."""
        raise NotImplementedError
