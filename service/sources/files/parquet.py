"""Parquet files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from service.sources.files.table import CHUNK_CELLS, HEAD_ROWS, Cells, absent, trimmed


class ParquetTable:
    separator = sheet = ""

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
        self.head = [list(plain), *trimmed(self._scan.head(HEAD_ROWS).cast(pl.String).collect())]

    def after(self, rows: int) -> Self:
        raise AssertionError("its columns have one name each, so it has no second header")

    def chunks(self, first: int, columns: Sequence[int]) -> Iterator[Cells]:
        scan = self._scan.with_columns(absent(columns, len(self.head[0]))).select(map(str, columns))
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
