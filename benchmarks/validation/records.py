"""Other people's plant data, from the folder that SOFTGAUGE_DATA names."""

import numpy as np
import polars as pl

from tests.support import REAL_DATA

FLOWS = ("Flow_line1", "Flow_line2", "Flow_line3", "Flow_total")
ANALYSERS = tuple(f"{kind}_line{line}" for line in (2, 3) for kind in ("TSS", "NO3", "CODtot", "CODsol"))
SONDE = ("temp", "cond", "ph", "do")
SITES = ("MainStreet", "Mendon", "WaterLab")
EASTMAN_ACTUATORS = tuple(f"xmv{i}" for i in range(1, 12))
EASTMAN = tuple(f"xmeas{i}" for i in range(1, 23)) + EASTMAN_ACTUATORS


def _numbers(name, columns, separator=","):
    table = pl.read_csv(REAL_DATA / name, separator=separator, infer_schema=False)
    return table.select(pl.col(each).cast(pl.Float64, strict=False) for each in columns).to_numpy().copy()


def basin():
    """The names and readings of all fifteen columns."""
    columns = pl.read_csv(REAL_DATA / "aeration-basin.csv", n_rows=1).columns[1:]
    return [column.replace(".", "_") for column in columns], _numbers("aeration-basin.csv", columns)


def influent(columns):
    return _numbers("influent-lines.txt", columns, "\t")


def river(site):
    """The raw readings, with NaN for the logger's -9999; and where the technicians labelled a fault."""
    raw = _numbers(f"river/{site}2019.csv", SONDE)
    labels = _numbers(f"river/{site}2019.csv", [f"{name}_qual" for name in SONDE])
    return np.where(raw == -9999, np.nan, raw), ~np.isnan(labels)


def corrected(site):
    """The series as the technicians corrected them, without the rows that they labelled."""
    x = _numbers(f"river/{site}2019.csv", [f"{name}_cor" for name in SONDE])
    return np.where((x == -9999) | river(site)[1], np.nan, x)


def membrane():
    """The names and daily readings of the reverse-osmosis train while it ran, without its calculated flow."""
    columns = pl.read_csv(REAL_DATA / "reuse-ro.csv", n_rows=1).columns[1:]
    columns.remove("stage 1 concentrate flowrate (gpm)")
    x = _numbers("reuse-ro.csv", columns)
    x[(x[:, columns.index("stage 1 permeate flowrate (gpm)")] < 1000) | (x == 0).any(axis=1)] = np.nan
    return [column.partition(" (")[0].replace(" ", "_") for column in columns], x


def eastman(name):
    table = np.loadtxt(REAL_DATA / "tennessee-eastman" / f"{name}.dat")
    return (table.T if name == "d00" else table)[:, [*range(22), *range(41, 52)]]


def folds(x, rows_a_day, training=21, test=7, apart=7):
    """(history, test) pairs, with lengths in days."""
    history, whole = training * rows_a_day, (training + test) * rows_a_day
    starts = range(0, len(x) - whole + 1, apart * rows_a_day)
    return [(x[start : start + history], x[start + history : start + whole]) for start in starts]
