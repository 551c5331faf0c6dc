"""Formats whose cells have types: Parquet and workbooks."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import fastexcel
import numpy as np
import polars as pl

from service.core.errors import UserError, suggest
from service.sources.files.numbers import TYPED
from service.sources.files.table import HEAD_ROWS, Cells

CHUNK_CELLS = 300_000


def _trimmed(frame: pl.DataFrame) -> list[list[str]]:
    return [[(cell or "").strip() for cell in row] for row in frame.rows()]


def _absent(columns: Sequence[int], width: int) -> list[pl.Expr]:
    return [pl.lit(None, pl.String).alias(str(position)) for position in columns if position >= width]


class ParquetTable:
    separator = ""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        scan = pl.scan_parquet(path, glob=False)
        schema = scan.collect_schema()
        plain = {name: kind for name, kind in schema.items() if not kind.is_nested() and kind != pl.Binary}
        self._scan = scan.select(
            _readable(pl.nth(schema.names().index(name)), kind).alias(str(position))
            for position, (name, kind) in enumerate(plain.items())
        )
        self._rows: int = scan.select(pl.len()).collect().item()
        self.head = [list(plain), *_trimmed(self._scan.head(HEAD_ROWS).cast(pl.String).collect())]

    def chunks(self, first: int, columns: Sequence[int]) -> Iterator[Cells]:
        scan = self._scan.with_columns(_absent(columns, len(self.head[0]))).select(map(str, columns))
        size = CHUNK_CELLS // len(columns) + 1
        # Each read decodes whole row groups, so it takes several chunks' worth.
        for start in range(first - 1, self._rows, 4 * size):
            for count, frame in enumerate(scan.slice(start, 4 * size).collect().iter_slices(size)):
                at = start + count * size
                yield Cells(frame, at + 1 + np.arange(len(frame)), (at + len(frame)) / self._rows)


def _readable(column: pl.Expr, kind: pl.DataType) -> pl.Expr:
    if kind.is_numeric() or isinstance(kind, pl.Datetime):
        return column
    return column.to_physical() if isinstance(kind, pl.Duration) else column.cast(pl.String)


class SheetTable:
    """One sheet of a workbook. It is read whole, which the format's million rows allow."""

    separator = ""

    def __init__(self, name: str, book: fastexcel.ExcelReader, sheet: str) -> None:
        self.name = name
        self._book, self._sheet = book, sheet
        self.head = _trimmed(self._load("string", HEAD_ROWS))

    def _load(self, kind: fastexcel.DType, rows: int | None = None) -> pl.DataFrame:
        sheet = self._book.load_sheet(self._sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=kind)
        frame = sheet.to_polars()
        return frame.rename({name: str(position) for position, name in enumerate(frame.columns)})

    def _exact_text(self) -> pl.DataFrame:
        """The library's text has nine decimals, so number cells are written anew, and marked as numbers."""
        text, numbers, typed = self._load("string"), self._load("float"), self._load("datetime")
        columns = []
        for name in text.columns:
            exact = numbers[name].cast(pl.String)
            marked = exact.zip_with(exact.str.contains("e").fill_null(False), exact + TYPED)
            stored = typed[name].is_not_null() | (numbers[name].abs() >= 1000)  # text converts to no date
            fraction = (numbers[name] != numbers[name].round()) & stored
            columns.append(marked.zip_with(fraction.fill_null(False), text[name]).alias(name))
        return pl.DataFrame(columns)

    def chunks(self, first: int, columns: Sequence[int]) -> Iterator[Cells]:
        whole = self._exact_text()
        whole = whole.with_columns(_absent(columns, whole.width)).select(map(str, columns))
        size = CHUNK_CELLS // len(columns) + 1
        for at in range(first, len(whole), size):
            frame = whole.slice(at, size)
            yield Cells(frame, at + 1 + np.arange(len(frame)), (at + len(frame)) / len(whole))


def sheets_of(path: Path, only: str | None) -> list[SheetTable]:
    book = fastexcel.read_excel(path.read_bytes())
    names = book.sheet_names
    if only is not None and only not in names:
        raise UserError(f'files.sheet: {path.name} has no sheet "{only}"; {suggest(only, names)}')
    return [
        SheetTable(path.name if len(names) == 1 else f'{path.name}, sheet "{name}"', book, name)
        for name in names
        if only in (None, name)
    ]
