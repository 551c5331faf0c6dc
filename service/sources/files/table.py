"""A file as a grid of cells, whatever its format."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl

from filters.arrays import Bools, Ints

HEAD_ROWS = 400
CHUNK_CELLS = 300_000
LONGEST_CELL = 500  # characters that are looked at in the head


@dataclass(frozen=True)
class Cells:
    """Consecutive rows. A column is text, unless the file itself says that it holds numbers or times."""

    frame: pl.DataFrame  # columns are named by position: "0", "1", …
    line: Ints  # of each row, from 1
    done: float  # the share of the file that has been read
    whole_row: Callable[[int], Sequence[str]] = lambda line: ()  # with the columns that were not asked for

    def __getitem__(self, position: int) -> pl.Series:
        return self.frame[str(position)]

    def __len__(self) -> int:
        return len(self.line)

    def only(self, rows: Ints | Bools) -> "Cells":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Cells(self.frame[rows], self.line[rows], self.done, self.whole_row)

    def row(self, at: int) -> Sequence[str]:
        return self.whole_row(int(self.line[at]))


class Table(Protocol):
    @property
    def name(self) -> str:
        """What messages call it."""

    @property
    def separator(self) -> str:
        """Empty where the format has none."""

    @property
    def sheet(self) -> str:
        """Empty where the format has none."""

    @property
    def head(self) -> Sequence[Sequence[str]]:
        """The first rows, header and all, as trimmed text."""

    def chunks(self, first: int, columns: Sequence[int]) -> Iterator[Cells]:
        """These columns, from row `first` of the head to the end. Cells that a row lacks are null."""

    def after(self, rows: int) -> "Table":
        """The table that begins after so many rows of the file."""


def trimmed(frame: pl.DataFrame) -> list[list[str]]:
    return [[(cell or "").strip()[:LONGEST_CELL] for cell in row] for row in frame.rows()]


def absent(columns: Sequence[int], width: int) -> list[pl.Expr]:
    return [pl.lit(None, pl.String).alias(str(position)) for position in columns if position >= width]
