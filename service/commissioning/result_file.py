"""Results as CSV or Parquet, encoded by a thread of its own while the next block is computed."""

import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from service.core.errors import UserError
from service.core.output import inert, written_whole
from service.core.results import Column, Results

_WHOLE_NUMBERS = ("alarm", "flags", "in_training", "stale")
_CELLS_A_ROW_GROUP = 2_000_000


def frame_of(results: Results) -> pl.DataFrame:
    """`time`, then the columns: null where there is no value, and coded ones as their words."""
    series = [pl.Series("time", results.time).cast(pl.Datetime("us", "UTC"))]
    for position, column in enumerate(results.columns):
        numbers = pl.Series(column.name, np.ascontiguousarray(results.data[:, position]), nan_to_null=True)
        if column.words:
            words = pl.Series(column.name, [word or None for word in column.words], pl.String)
            numbers = words.gather(numbers.cast(pl.UInt32))
        elif column.kind == "indicator" and (
            column.field in _WHOLE_NUMBERS or column.field.endswith(".informed")
        ):
            numbers = numbers.cast(pl.Int32)
        series.append(numbers)
    return pl.DataFrame(series)


def _write_csv(frames: Iterator[pl.DataFrame], empty: pl.DataFrame, file: BinaryIO) -> None:
    empty.write_csv(file)
    for frame in frames:
        frame.write_csv(file, include_header=False, datetime_format="%Y-%m-%dT%H:%M:%S%.fZ")


def _write_parquet(frames: Iterator[pl.DataFrame], empty: pl.DataFrame, file: BinaryIO) -> None:
    source = register_io_source(lambda *_: frames, schema=empty.schema)
    source.sink_parquet(file, compression="snappy", row_group_size=_CELLS_A_ROW_GROUP // empty.width + 1)


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet}


def check_format(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise UserError(f"--out: the ending of {path.name} names the format; write .csv or .parquet")


@contextmanager
def result_file(path: Path, columns: Sequence[Column]) -> Iterator[Callable[[Results], None]]:
    """Gives a function that takes each block."""
    blocks: queue.Queue[Results | None] = queue.Queue(maxsize=1)
    if path.suffix.lower() == ".csv":
        columns = [replace(c, name=inert(c.name), words=tuple(map(inert, c.words))) for c in columns]
    shown = tuple(columns)
    empty = frame_of(Results(shown, np.empty(0, np.int64), np.empty((0, len(columns)))))

    def hand_over(block: Results | None, writing: Future[None]) -> None:
        while not writing.done():
            try:
                return blocks.put(block, timeout=0.2)
            except queue.Full:
                pass
        return writing.result()

    with written_whole(path) as file, ThreadPoolExecutor(1) as thread:
        frames = map(frame_of, iter(blocks.get, None))
        writing = thread.submit(_WRITERS[path.suffix.lower()], frames, empty, file)
        try:
            yield lambda results: hand_over(replace(results, columns=shown), writing)
        finally:
            hand_over(None, writing)
        writing.result()
