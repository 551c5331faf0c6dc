"""A table up to where its header changes, as it does when exports are appended to one another."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from service.core.errors import UserError
from service.sources.files.header import TIME_NAME
from service.sources.files.layout import Layout
from service.sources.files.names import Names, bare
from service.sources.files.numbers import looks_like_number
from service.sources.files.table import Cells, Table
from service.sources.files.units import is_unit

_ROWS_A_HEAD = 100


class Section:
    """Once `chunks` has come upon another header, `end` is the number of rows before that."""

    def __init__(self, table: Table, layout: Layout, names: Names) -> None:
        self.table, self.layout, self.names = table, layout, names
        self.end: int | None = None
        self._known = {_trimmed(row) for row in table.head[: layout.first]}
        self._titles = {bare(cell) for row in self._known for cell in row} - {""}

    def chunks(self) -> Iterator[Cells]:
        run: list[Sequence[str]] = []  # rows of text that follow each other
        start = last = -1
        for cells in self.table.chunks(self.layout.first, self.layout.columns):
            wordy, blank = self._without_readings(cells)
            readings = np.cumsum(~wordy & ~blank)
            for at in np.flatnonzero(wordy).tolist():
                if readings[at] != last:
                    self._check_units(run, start)
                    run, start, last = [], int(cells.line[at]), int(readings[at])
                if len(run) < _ROWS_A_HEAD:
                    run.append(_trimmed(cells.row(at)))
                    if self._is_another_head(run):
                        self.end = start - 1
                        if len(before := cells.only(cells.line < start)):
                            yield before
                        return
            last = 0 if len(cells) and readings[-1] == last else -1
            yield cells
        self._check_units(run, start)

    def _without_readings(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have words, and neither a time nor a value; and those that have nothing."""
        if any(cells[at].dtype != pl.String for at in self.layout.columns):
            return np.zeros(len(cells), bool), np.zeros(len(cells), bool)
        times = pl.col(str(time.date) for time in self.layout.times)
        timed = pl.any_horizontal(
            times.str.contains(r"^\W*\d+([-/.,:T]\w|$)|\b(19|20)\d\d\b").fill_null(False)
        )
        untimed = np.flatnonzero(~cells.frame.select(timed).to_series().to_numpy())
        wordy, blank = np.zeros((2, len(cells)), bool)
        if len(untimed):
            values = pl.col(str(at) for at in {*(field.position for field in self.layout.fields), 0})
            valued, lettered = cells.frame[untimed].select(
                a=pl.any_horizontal(values.str.contains(r"^\W*\d[\d.,:e]*$").fill_null(False)),
                b=pl.any_horizontal(pl.all().str.contains(r"\pL").fill_null(False)),
            )
            wordy[untimed], blank[untimed] = (lettered & ~valued).to_numpy(), (~lettered & ~valued).to_numpy()
        return wordy, blank

    def _is_header(self, row: Sequence[str]) -> bool:
        cells = [cell for cell in row if cell]
        if len(cells) < 2 or 2 * sum(map(looks_like_number, cells)) >= len(cells):
            return False
        shared = sum(bare(cell) in self._titles or bool(self.names.tags(cell)) for cell in cells)
        return (
            shared > 1
            or any(TIME_NAME.fullmatch(bare(cell)) for cell in cells)
            or (shared > 0 and not row[0] and self.layout.tag is None and not any(map(is_unit, cells)))
        )

    def _other_units(self, row: Sequence[str]) -> bool:
        return row not in self._known and any(
            field.unit
            and field.position < len(row)
            and row[field.position] != field.unit
            and is_unit(row[field.position])
            for field in self.layout.fields
        )

    def _is_another_head(self, run: Sequence[Sequence[str]]) -> bool:
        """A header, with something new in it or about it. Page numbers and remarks are nothing new."""
        return any(
            self._is_header(row) or self._other_units(row) or any(map(self.names.titled, row))
            for row in run
            if row not in self._known
        ) and any(map(self._is_header, run))

    def _check_units(self, run: Sequence[Sequence[str]], line: int) -> None:
        if any(map(self._other_units, run)):
            raise UserError(f"{self.table.name}, line {line}: the units change; repeat the header above them")


def _trimmed(row: Sequence[str]) -> tuple[str, ...]:
    cells = [re.sub("^\ufeff", "", cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)
