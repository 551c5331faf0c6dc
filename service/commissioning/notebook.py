"""`train` and `replay` for Python callers, who import them from `softgauge`."""

import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from service.core.errors import UserError
from service.core.times import instant
from service.plant import load
from service.plant.plant import Plant

if TYPE_CHECKING:
    from service.sources.files.history import History

log = logging.getLogger(__name__)

Location = str | os.PathLike[str]
Data = Any  # a path, a polars or pandas frame, or a list of those


class Account(str):
    """Text that a notebook shows as it is."""

    def __repr__(self) -> str:
        return str(self)


def load_plant(path: Location) -> Plant:
    """Read and check a plant file."""
    return load.load_plant(Path(path))


def train(
    plant: Plant | Location, data: Data, *, start: date | str | None = None, end: date | str | None = None
) -> str:
    """Fit the groups and the learned stages on the rows from `start` up to `end`, and save them beside the
    plant file. Returns what `softgauge train` prints."""
    from service.commissioning.train import within
    from service.commissioning.training import train_plant

    plant = _loaded(plant)
    first, last = _moment("start", start, plant), _moment("end", end, plant)
    with _history(plant, data) as history:
        accounts = train_plant(plant, lambda: within(history.rows(), first, last))
        return Account("\n\n".join([history.account(), *accounts]))


def replay(plant: Plant | Location, data: Data, *, lab_delay: str | timedelta | None = None) -> pl.DataFrame:
    """Run the pipeline over history. Returns `time`, in UTC, and the result columns.

    With `lab_delay`, they are as they would first have been served, had each lab value come so late.
    """
    from service.commissioning.lab_delay import parse_delay, runner
    from service.commissioning.result_file import frame_of
    from service.pipeline.pipeline import Pipeline

    plant = _loaded(plant)
    text = f"{lab_delay.total_seconds():f} s" if isinstance(lab_delay, timedelta) else lab_delay
    run = runner(plant, Pipeline(plant), parse_delay("lab_delay", text))
    with _history(plant, data) as history:
        results = pl.concat([frame_of(run(rows)) for rows in history.rows()])
        for line in history.account().splitlines():
            log.log(logging.WARNING if line.startswith("warning") else logging.INFO, "%s", line)
    return results


def _loaded(plant: Plant | Location) -> Plant:
    if isinstance(plant, Plant):
        return plant
    if isinstance(plant, str | os.PathLike):
        return load_plant(plant)
    raise UserError(
        f"plant: a {type(plant).__name__} is no plant; give a plant file's path, and then the data"
    )


def _moment(name: str, given: date | str | None, plant: Plant) -> int | None:
    if given is None:
        return None
    try:
        return instant(datetime.fromisoformat(str(given)), plant.zone)
    except ValueError:
        raise UserError(f'{name}: "{given}" is not a time; write it as "2025-03-01T08:00"') from None


@contextmanager
def _history(plant: Plant, data: Data) -> Iterator["History"]:
    """A frame goes through a Parquet file, so that it meets the same reader and the same checks as any."""
    from service.sources.files.history import History

    with tempfile.TemporaryDirectory(prefix="softgauge-") as folder:
        paths = []
        parts = data if isinstance(data, Sequence) and not isinstance(data, str) else [data]
        if isinstance(data, Iterator):  # such as `Path.glob` gives
            parts = list(data)
        for number, part in enumerate(parts, 1):
            if isinstance(part, str | os.PathLike):
                paths.append(Path(part))
            else:
                paths.append(Path(folder) / (f"frame {number}" if len(parts) > 1 else "the frame"))
                _as_polars(part).write_parquet(paths[-1], compression="uncompressed")
        yield History(plant, paths)


def _as_polars(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    if not type(frame).__module__.startswith("pandas") and not hasattr(frame, "iloc"):
        raise UserError(
            f"data: a {type(frame).__name__} cannot be read; give paths, or a polars or pandas frame"
        )
    # Column by column, since `polars.from_pandas` needs pyarrow for text and for time zones.
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.rename_axis([name or "time" for name in frame.index.names])
        frame = frame.reset_index(drop=set(frame.index.names) <= set(frame.columns))
    if len(set(map(str, frame.columns))) < len(frame.columns):
        raise UserError("data: two columns of the frame have the same name; rename or drop one")
    return pl.DataFrame([_series(str(name), column) for name, column in frame.items()])


def _series(name: str, column: Any) -> pl.Series:
    if column.dtype.kind == "M":
        if column.dt.tz is None:
            return pl.Series(name, column.to_numpy("datetime64[us]"))
        return pl.Series(name, column.dt.tz_convert(None).to_numpy("datetime64[us]")).dt.replace_time_zone(
            "UTC"
        )
    if column.dtype.kind in "biuf":
        return pl.Series(name, column.to_numpy(float, na_value=float("nan")), nan_to_null=True)
    cells = zip(column, column.isna(), strict=True)
    return pl.Series(name, [None if is_empty else str(cell) for cell, is_empty in cells], pl.String)
