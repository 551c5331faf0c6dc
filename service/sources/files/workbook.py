"""Workbooks. The library gives their values; their size and their error cells are taken from the XML."""

import posixpath
import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from service.core.errors import UserError
from service.sources.files import limits
from service.sources.files.numbers import TYPED
from service.sources.files.table import CHUNK_CELLS, HEAD_ROWS, Cells, absent, trimmed

_BLOCK = 4_000_000  # bytes of XML
_FILLED_CELL = r"<(?:\w+:)?c\s[^>/]*>\s*<[^/](?:[^>]*>[^<]*</(?:\w+:)?f>\s*<\w[^>]*>#[^<]*|[^>]*>#[^<]*)?"


@dataclass
class _Extent:
    """What a sheet holds. Rows and columns count from 0."""

    filled: int = 0
    left: int = limits.COLUMNS
    lowest: tuple[int, str] = (0, "A1")
    rightmost: tuple[int, str] = (0, "A1")
    errors: dict[int, list[pl.DataFrame]] = field(default_factory=dict)  # by column: the row and its text

    def see(self, xml: str) -> None:
        cell = pl.col("cell")
        cells = (
            pl.DataFrame({"cell": pl.Series([xml]).str.extract_all(_FILLED_CELL)[0]})
            .with_columns(
                cell.str.extract_groups(r"""\sr=["'](?<letters>[A-Z]{1,3})(?<row>\d{1,9})""").alias("at")
            )
            .unnest("at")
            .drop_nulls()
        )
        if cells.is_empty():
            return
        numbers = {
            text: reduce(lambda n, c: 26 * n + ord(c) - 64, text, 0) - 1 for text in cells["letters"].unique()
        }
        cells = cells.with_columns(
            name=pl.col("letters") + pl.col("row"),
            row=pl.col("row").cast(pl.Int64) - 1,
            column=pl.col("letters").replace_strict(numbers),
        )
        self.filled, self.left = self.filled + len(cells), min(self.left, *numbers.values())
        self.lowest = max(self.lowest, cells.select("row", "name").row(cells["row"].arg_max() or 0))
        self.rightmost = max(
            self.rightmost, cells.select("column", "name").row(cells["column"].arg_max() or 0)
        )
        errors = cells.filter(cell.str.contains(r"""^[^>]*\st=["']e["']"""))
        errors = errors.with_columns(text=cell.str.extract(">(#[^<]*)$").fill_null("#N/A"))
        for (column,), rows in errors.partition_by("column", as_dict=True).items():
            self.errors.setdefault(column, []).append(rows.select("row", "text"))

    def check(self, name: str) -> None:
        cells = (self.lowest[0] + 1) * (self.rightmost[0] + 1)
        corner = " and ".join(dict.fromkeys((self.lowest[1], self.rightmost[1])))
        if cells > max(limits.SPARSE_CELLS, limits.CELLS_A_CELL * self.filled):
            raise UserError(
                f"{name} reaches to the cell {corner}, which makes {cells:,} cells for {self.filled:,} that "
                "are filled; delete the stray cell's row or column, or save the sheet as CSV"
            )
        if cells > limits.CELLS:
            raise UserError(
                f"{name} reaches to the cell {corner}, and a sheet may have {limits.CELLS:,} cells; "
                "save it as CSV"
            )


def _extent(path: Path, sheet: str) -> _Extent:
    """Empty for the formats other than xlsx."""
    extent = _Extent()
    if not zipfile.is_zipfile(path):
        return extent
    with zipfile.ZipFile(path) as archive:
        if part := _part_of(archive, sheet):
            with archive.open(part) as file:
                rest = b""
                while block := file.read(_BLOCK):
                    xml = rest + block
                    cut = xml.rfind(b"row>") if b"row>" in xml else len(xml)
                    extent.see(xml[:cut].decode(errors="replace"))
                    rest = xml[cut + 1 :]
                extent.see(rest.decode(errors="replace"))
    return extent


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str | None:
    parts = {name.lower(): name for name in archive.namelist()}
    listings = [parts.get(name) for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")]
    if None in listings:
        return None
    book, relations = (ElementTree.fromstring(archive.read(str(name))) for name in listings)
    own = next((each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet), book)
    ids = [value for key, value in own.items() if re.search(r"\}id$", key)]
    targets = (each.get("Target", "") for each in relations if each.get("Id") in ids)
    return parts.get(posixpath.normpath(posixpath.join("/xl", next(targets, "")))[1:].lower())


class SheetTable:
    """One sheet. It is read whole."""

    separator = ""

    def __init__(self, name: str, path: Path, book: fastexcel.ExcelReader, sheet: str) -> None:
        self.name, self.sheet = name, sheet
        self._book, self._extent, self._skipped = book, _extent(path, sheet), 0
        self._extent.check(name)
        self.head = trimmed(self._load("string", HEAD_ROWS))

    def after(self, rows: int) -> Self:
        rest = copy(self)
        rest._skipped = rows
        rest.head = trimmed(self._load("string", rows + HEAD_ROWS)[rows:])
        return rest

    def _load(self, kind: fastexcel.DType, rows: int | None = None) -> pl.DataFrame:
        sheet = self._book.load_sheet(self.sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=kind)
        frame = sheet.to_polars()
        return frame.rename({name: str(position) for position, name in enumerate(frame.columns)})

    def _exact(self, text: pl.DataFrame, columns: Sequence[int]) -> pl.DataFrame:
        """The library's text has nine decimals, so number cells are written anew, and marked as numbers."""
        numbers, typed, exact_columns = self._load("float"), self._load("datetime"), []
        for name in (str(position) for position in columns if position < text.width):
            exact = numbers[name].cast(pl.String)
            marked = exact.zip_with(exact.str.contains("e").fill_null(False), exact + TYPED)
            stored = typed[name].is_not_null() | (numbers[name].abs() >= 1000)  # text converts to no date
            fraction = (numbers[name] != numbers[name].round()) & stored
            column = marked.zip_with(fraction.fill_null(False), text[name]).alias(name)
            for errors in self._extent.errors.get(int(name) + self._extent.left, ()):
                inside = errors.filter(pl.col("row") < len(column))
                column.scatter(inside["row"], inside["text"])
            exact_columns.append(column)
        return text.with_columns(*exact_columns, *absent(columns, text.width)).select(map(str, columns))

    def chunks(self, first: int, columns: Sequence[int]) -> Iterator[Cells]:
        text = self._load("string")
        whole, size = self._exact(text, columns), CHUNK_CELLS // len(columns) + 1
        for at in range(self._skipped + first, len(whole), size):
            frame = whole.slice(at, size)
            lines, done = at + 1 + np.arange(len(frame)), (at + len(frame)) / len(whole)
            yield Cells(frame, lines, done, lambda line: trimmed(text[line - 1])[0])


def sheets_of(path: Path, only: Collection[str] | None) -> tuple[list[SheetTable], list[str]]:
    """The sheets that are asked for, and the names of all."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            expanded = sum(part.file_size for part in archive.infolist())
        limits.check_expansion(path.name, path.stat().st_size, expanded, "save it as CSV")
    book = fastexcel.read_excel(path.read_bytes())
    names = book.sheet_names
    return [
        SheetTable(path.name if len(names) == 1 else f'{path.name}, sheet "{name}"', path, book, name)
        for name in names
        if only is None or name in only
    ], names
