"""What the report keeps of a replay: each series at a fixed number of points, and the signals on disk."""

import tempfile
from collections.abc import Sequence
from typing import Self

import numpy as np

from filters.arrays import Bools, Floats, Ints
from service.commissioning.scores import prediction_errors
from service.core.band import Z95
from service.core.results import Column, Quality, Results
from service.core.rows import Rows
from service.plant.plant import Plant

MOST_POINTS = 1600
EVERY_TAG, STOPPED = "", ".stopped"  # keys that no tag or column can have
_SIGNALS = ("raw", "value", "fault")


class Bins:
    """One series' mean and extremes over equal stretches of rows. NaN counts for nothing."""

    def __init__(self, size: int) -> None:
        self._sum, self._count = np.zeros((2, size))
        self.low, self.high = np.full((2, size), np.nan)

    def add(self, bins: Ints, value: Floats, half_band: Floats | float = 0.0) -> None:
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        known, at = np.isfinite(value), bins[starts]
        self._sum[at] += np.add.reduceat(np.where(known, value, 0.0), starts)
        self._count[at] += np.add.reduceat(known, starts, dtype=np.int64)
        self.low[at] = np.fmin(self.low[at], np.fmin.reduceat(value - half_band, starts))
        self.high[at] = np.fmax(self.high[at], np.fmax.reduceat(value + half_band, starts))

    @property
    def mean(self) -> Floats:
        mean: Floats = self._sum / np.where(self._count > 0, self._count, np.nan)
        return mean

    @property
    def total(self) -> float:
        return float(self._sum.sum())


class Absences:
    """The stretches of rows in which one tag has no reading."""

    def __init__(self, period: int) -> None:
        self._period, self._count, self._rows = period, 0, 0
        self._longest = self._latest = (0, 0)

    def add(self, time: Ints, absent: Bools) -> None:
        if not absent.any():
            return
        edges = np.flatnonzero(np.diff(absent, prepend=False, append=False))
        starts, ends = time[edges[::2]], time[edges[1::2] - 1] + self._period
        goes_on = bool(self._count and starts[0] == self._latest[1])
        starts[0] = self._latest[0] if goes_on else starts[0]
        self._count, self._rows = self._count + len(starts) - goes_on, self._rows + int(absent.sum())
        at, self._latest = (ends - starts).argmax(), (int(starts[-1]), int(ends[-1]))
        self._longest = max(
            self._longest, (int(starts[at]), int(ends[at])), key=lambda span: span[1] - span[0]
        )

    def summary(self) -> tuple[int, int, tuple[int, int]]:
        """Their number, their duration in all, and the start and end of the longest."""
        return self._count, self._rows * self._period, self._longest


class Digest:
    """`series` has each estimate with its 95% band, each `TAG.raw` and `TAG.value`, and a few of its own."""

    def __init__(self, plant: Plant, columns: Sequence[Column], first: int, last: int) -> None:
        self.columns = {column.name: column for column in columns}
        self._plant, self._first = plant, first
        self._at = {name: position for position, name in enumerate(self.columns)}
        self.rows = (last - first) // plant.period + 1
        self.rows_a_point = -(-self.rows // MOST_POINTS)
        self.time = np.arange(first, last + 1, self.rows_a_point * plant.period)
        self.series: dict[str, Bins] = {}
        self.absences = {tag: Absences(plant.period) for tag in (*plant.tags, EVERY_TAG)}
        self._running = plant.running()
        self._continuous = [at for at, tag in enumerate(plant.tags.values()) if not (tag.lab or tag.sampled)]
        self._signals = tempfile.TemporaryFile()  # noqa: SIM115
        self._signal_columns = [self._at[f"{tag}.{field}"] for tag in plant.tags for field in _SIGNALS]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._signals.close()

    def add(self, results: Results) -> None:
        data, at = np.asfortranarray(results.data), self._at
        bins = (results.time - self._first) // (self.rows_a_point * self._plant.period)

        def keep(name: str, value: Floats, half_band: Floats | float = 0.0) -> None:
            self.series.setdefault(name, Bins(len(self.time))).add(bins, value, half_band)

        for name, column in self.columns.items():
            value = data[:, at[name]]
            # An estimate is drawn only while its stage stands behind it.
            if column.sd and column.quality and column.field != "value":
                vouched = data[:, at[column.quality]] <= Quality.UNCERTAIN
                keep(name, np.where(vouched, value, np.nan), Z95 * data[:, at[column.sd]])
            elif column.field in ("raw", "value", "index", "alarm") or column.kind == "derived":
                keep(name, value)
            elif column.field == "quality":
                keep(f"{column.owner}.idle", 1.0 * (value == Quality.IDLE))
                keep(f"{column.owner}.bad", 1.0 * (value == Quality.BAD))
            if column.field == "predicted":
                error, sd = prediction_errors(data, at, column.owner)
                keep(f"{column.owner}.error", error / sd)
                keep(f"{column.owner}.measured", error + value)
        raw = data[:, self._signal_columns[:: len(_SIGNALS)]]
        keep(STOPPED, np.where(self._running.idle(Rows.of(results.time, raw)), 1.0, 0.0))
        absent = np.isnan(raw)
        # When nearly all tags are missing, it is the record that is, and not each sensor.
        shared = absent[:, self._continuous].sum(axis=1) >= max(2, 0.8 * len(self._continuous))
        self.absences[EVERY_TAG].add(results.time, shared)
        for tag, own in zip(self._plant.tags, absent.T, strict=True):
            keep(f"{tag}.present", np.where(own, 0.0, 1.0))
            self.absences[tag].add(results.time, own & ~shared)
        self._signals.write(np.ascontiguousarray(data[:, self._signal_columns]).data)

    def excerpt(self, tags: Sequence[str], start: int, end: int, points: int) -> tuple[Ints, dict[str, Bins]]:
        """These tags' `raw`, `value` and `fault` between two times, as finely as `points` allows."""
        period, width = self._plant.period, len(self._signal_columns)
        first, last = (min(max((time - self._first) // period, 0), self.rows - 1) for time in (start, end))
        size, block = -(-(last - first + 1) // points), max(500_000 // width, 1)
        time = self._first + period * np.arange(first, last + 1, size)
        series = {f"{tag}.{field}": Bins(len(time)) for tag in tags for field in _SIGNALS}
        self._signals.seek(first * width * 8)
        for row in range(first, last + 1, block):
            count = min(block, last + 1 - row)
            data = np.frombuffer(self._signals.read(count * width * 8)).reshape(count, width)
            for name, bins in series.items():
                position = self._signal_columns.index(self._at[name])
                bins.add((row - first + np.arange(count)) // size, data[:, position])
        return time, series
