"""The records in SOFTGAUGE_DATA, and what a method is shown of each. docs/learned.md credits them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from service.core.times import DAY, HOUR, MINUTE
from tests.support import REAL_DATA as DATA


@dataclass(frozen=True)
class Task:
    name: str
    period: int
    inputs: np.ndarray  # [row, input]
    truth: np.ndarray
    shown: np.ndarray  # the rows in which the target is seen
    scored: np.ndarray
    split: int  # the rows before this one train
    delay: int = 0  # of a lab result, in rows
    ahead: int = 0
    is_lab: bool = True


def lab_task(name, period, inputs, truth, every, delay, first=0):
    """The first half trains. One row in `every` is sampled, and its result comes `delay` rows late."""
    rows, known = np.arange(len(truth)), np.isfinite(truth)
    split = len(truth) // 2
    return Task(
        name, period, inputs, truth, known & (rows % every == first), known & (rows >= split), split, delay
    )


def on_grid(frame, period):
    """The first column is the time. Row 0 is the first midnight, and a row without a reading is empty."""
    time = frame.to_series().cast(pl.Datetime("us")).to_physical().to_numpy()
    rows = -(-(time - time.min() // DAY * DAY) // period)
    grid = np.full((rows.max() + 1, frame.width - 1), np.nan)
    grid[rows] = frame[:, 1:].cast(pl.Float64, strict=False).to_numpy()
    return dict(zip(frame.columns[1:], grid.T, strict=True))


def dated(name, period):
    return on_grid(
        pl.read_csv(DATA / name, try_parse_dates=True, infer_schema_length=None, null_values="NA"), period
    )


def those(columns, *words):
    return np.column_stack(
        [column for name, column in columns.items() if any(word in name for word in words)]
    )


def sewage_works():
    """By attribute number."""
    works = pl.read_csv(DATA / "soft-sensors/water-treatment.data", has_header=False, infer_schema=False)
    works = works.drop_nulls(works.columns[1]).with_columns(pl.first().str.to_date("D-%d/%m/%y"))
    return dict(enumerate(on_grid(works, DAY).values(), 1))


def lab_tasks(first=0) -> Iterator[Task]:
    """Records without times get a period of a day, which leaves the stage without a clock."""
    column = np.loadtxt(DATA / "soft-sensors/debutanizer.txt", skiprows=1)
    yield lab_task("debutanizer", DAY, column[:, :7], column[:, 7], 10, 5, first % 10)
    sulfur = np.loadtxt(DATA / "soft-sensors/sulfur-recovery.txt", skiprows=1)
    yield lab_task("sulfur H2S", DAY, sulfur[:, :5], sulfur[:, 5], 20, 10, first % 20)
    yield lab_task("sulfur SO2", DAY, sulfur[:, :5], sulfur[:, 6], 20, 10, first % 20)
    digester = np.genfromtxt(DATA / "soft-sensors/kamyr-digester.csv", delimiter=",", skip_header=1)
    yield lab_task("digester kappa", DAY, digester[:, 2:], digester[:, 1], 2, 2, first % 2)
    basin = {name: column[1:] for name, column in dated("aeration-basin.csv", 5 * MINUTE).items()}
    for name, target in (("ammonia", "AB3.Z7.Ammonia.mg.N.L"), ("nitrate", "AB3.Z9.Nitrate.mg.N.L")):
        inputs = those(basin, ".DO.", "Flow", "Valve")
        yield lab_task(f"basin {name}", 5 * MINUTE, inputs, basin[target], 84, 48, first % 84)
    works = sewage_works()
    online = (1, 3, 6, 8, 9, 10, 12, 14, 15, 16, 19, 21, 22, 23, 26, 28, 29)
    yield lab_task("effluent COD", DAY, np.column_stack([works[each] for each in online]), works[25], 1, 2)


def _analysers():
    basin = dated("aeration-basin.csv", 5 * MINUTE) | dated(
        "wastewater/aeration-basin-inflow.csv", 5 * MINUTE
    )
    anoxic = basin["AB3.Z3.Nitrate.mg.N.L"]
    anoxic[anoxic > 15] = np.nan  # a faulty probe
    yield "Boulder", 5 * MINUTE, those(basin, "Flow", ".DO.", "Nitrate"), basin["AB3.Z7.Ammonia.mg.N.L"]
    tilburg = dated("wastewater/tilburg.csv", 15 * MINUTE)
    yield "Tilburg", 15 * MINUTE, those(tilburg, "Q_", "DO_", "NO3"), tilburg["NH4"]


def outage_task(name, period, inputs, truth, days=7, first=2):
    """The analyser is out one day in three, and those days are scored."""
    day, known = np.arange(len(truth)) * period // DAY, np.isfinite(truth)
    out, split = day % 3 == first, days * DAY // period
    return Task(name, period, inputs, truth, known & ~out, known & out & (day >= days), split, is_lab=False)


def forecast_task(name, period, inputs, truth, days=7, ahead=HOUR):
    """A scored row is one in which a forecast is made."""
    rows, known, split = ahead // period, np.isfinite(truth), days * DAY // period
    scored = known & np.roll(known, -rows)
    scored[:split] = scored[-rows:] = False
    return Task(name, period, inputs, truth, known, scored, split, ahead=rows, is_lab=False)


def outage_tasks(days=7, first=2) -> Iterator[Task]:
    return (outage_task(*record, days, first) for record in _analysers())


def forecast_tasks(days=7) -> Iterator[Task]:
    return (forecast_task(*record, days) for record in _analysers())
