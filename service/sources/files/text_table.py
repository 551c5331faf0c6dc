"""CSV, TSV and other separated text, plain or gzipped."""

import csv
import gzip
import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from service.core.errors import UserError
from service.plant.settings.files import FileSettings
from service.sources.files import limits
from service.sources.files.encoding import STRAY_BYTES, encoding_of
from service.sources.files.stamps import holds_time
from service.sources.files.table import HEAD_ROWS, LONGEST_CELL, Cells

CHUNK_CHARACTERS = 2_000_000
_SEPARATORS = ("\t", ";", "|", ",", " ")  # the likeliest to occur inside a cell come last
_LINES_IN_A_CELL = 20
_HEAD_CHARACTERS = 4_000_000


class TextTable:
    sheet = ""

    def __init__(self, path: Path, settings: FileSettings, names: Collection[str]) -> None:
        self.name = path.name
        self._path, self._skipped = path, 0
        with self._bytes() as (stream, file):
            self._encoding = encoding_of(stream.read(1 << 18), names, settings.encoding)
            while stream is not file and stream.read(1 << 22):
                limits.check_expansion(self.name, file.tell(), stream.tell(), "if it is one, unpack it first")
        lines = self._first_lines()
        if sum(bool(re.search("[\x01-\x08]", line)) for line in lines) > len(lines) / 10:
            raise UserError(f"{self.name} is not a table; export it as CSV, xlsx or Parquet")
        self.separator = settings.separator or _separator([line[:20_000] for line in lines])
        self.head = self._cells(lines)

    def after(self, rows: int) -> Self:
        rest = copy(self)
        rest._skipped = rows
        rest.head = self._cells(rest._first_lines())
        return rest

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        with self._text() as (text, _):
            size = 0
            for line in islice(iter(partial(text.readline, limits.LINE + 1), ""), HEAD_ROWS):
                lines.append(line.rstrip("\n").lstrip("\ufeff"))
                self._check_lengths(lines[-1:], self._skipped + len(lines))
                if (size := size + len(line)) > _HEAD_CHARACTERS:
                    break
        return lines

    def _check_lengths(self, lines: Sequence[str], first: int) -> None:
        if len(longest := max(lines, key=len)) > limits.LINE:
            raise UserError(
                f"{self.name}, line {first + lines.index(longest)}: it is longer than {limits.LINE:,} "
                "characters, so this is no table with a row on each line; export it again as CSV"
            )

    def _cells(self, lines: Sequence[str]) -> list[list[str]]:
        rows = _split(lines, self.separator)
        if max(map(len, rows), default=0) > limits.COLUMNS:
            raise UserError(
                f"{self.name} has more than {limits.COLUMNS:,} columns; export fewer tags at once"
            )
        return [[cell.strip()[:LONGEST_CELL] for cell in row] for row in rows]

    @contextmanager
    def _bytes(self) -> Iterator[tuple[io.BufferedReader | gzip.GzipFile, io.BufferedReader]]:
        with self._path.open("rb") as file:
            yield (gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file), file

    @contextmanager
    def _text(self) -> Iterator[tuple[io.TextIOWrapper, io.BufferedReader]]:
        with self._bytes() as (stream, file), io.TextIOWrapper(stream, self._encoding, STRAY_BYTES) as text:
            for _ in range(self._skipped):
                text.readline()
            yield text, file

    def chunks(self, first: int, columns: Sequence[int]) -> Iterator[Cells]:
        size, line = self._path.stat().st_size, self._skipped + first + 1
        with self._text() as (text, file):
            for _ in range(first):
                text.readline()
            while block := text.read(CHUNK_CHARACTERS) + text.readline(limits.LINE + 1):
                block = block.removesuffix("\n")
                lines = cache(partial(block.split, "\n"))  # seldom needed
                half = limits.LINE // 2
                if any(block.find("\n", at, at + half) < 0 for at in range(0, len(block) - half, half)):
                    self._check_lengths(lines(), line)
                frame = _frame(block, self.separator, max(columns) + 1).select(map(str, columns))
                row = partial(self._row, lines, line)
                yield Cells(frame, line + np.arange(len(frame)), file.tell() / size, row)
                line += len(frame)

    def _row(self, lines: Callable[[], list[str]], first: int, line: int) -> Sequence[str]:
        own = lines()[line - first].lstrip("\ufeff")
        runs_on = lines()[line - first + 1 : line - first + _LINES_IN_A_CELL] if own.count('"') % 2 else ()
        return self._cells([own, *runs_on])[0]


def _separator(lines: Sequence[str]) -> str:
    """The one that sets a time apart from the rest of the row."""
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\ufeff "))):
        return hint[1]
    sample = lines[-40:] if any(lines[-40:]) else lines
    timed = [
        sum(len(row) > 1 and holds_time(row) for row in _split(sample, separator))
        for separator in _SEPARATORS
    ]
    if not any(timed[:-1]) and any(
        _in_every_line(separator, lines, sample) for separator in _SEPARATORS[:-1]
    ):
        timed[-1] = 0  # the space is within a time that cannot be read
    if not any(timed):
        timed = [sum(separator in line for line in sample) for separator in _SEPARATORS]
    return next(s for s, count in zip(_SEPARATORS, timed, strict=True) if count >= 0.5 * max(timed))


def _in_every_line(separator: str, lines: Sequence[str], sample: Sequence[str]) -> bool:
    """A comma may be a decimal mark, unless the header has it too."""
    headers = [line for line in lines if not re.search(r"\d\W\d", line)] if separator == "," else sample
    filled = [line for line in sample if line]
    return any(separator in line for line in headers) and sum(
        separator in line for line in filled
    ) > 0.8 * len(filled)


def _split(lines: Sequence[str], separator: str) -> list[list[str]]:
    """A row for each line. The lines that a quoted cell runs on to become empty rows."""
    lines = [line.strip() if separator == " " else line.strip(" \0\x1a") for line in lines]
    rows: list[list[str]] = []
    while len(rows) < len(lines):
        ahead = lines[len(rows) : len(rows) + _LINES_IN_A_CELL]
        reader = csv.reader(ahead, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            rows += [next(reader), *([] for _ in range(reader.line_num - 1))]
        except csv.Error:  # a quote that never closes must not swallow the rows after it
            rows.append(ahead[0].replace('"', "").split(separator))
    return rows


def _frame(block: str, separator: str, width: int) -> pl.DataFrame:
    """Polars splits well-formed text; what it refuses, or would read otherwise, goes line by line."""
    schema = {str(position): pl.String for position in range(width)}
    if separator != " " and f'{separator} "' not in block:
        try:
            frame = pl.read_csv(
                f"{separator * width}\n{block}\n".encode(),
                has_header=False,
                separator=separator,
                schema={**schema, "rest": pl.String},
                truncate_ragged_lines=True,
                extra_columns="ignore",
            )[1:]
            if len(frame) == block.count("\n") + 1:
                return frame
        except pl.exceptions.PolarsError:
            pass
    rows = _split(block.split("\n"), separator)
    return pl.DataFrame([(row + [""] * width)[:width] for row in rows], schema, orient="row")
