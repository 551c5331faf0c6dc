"""Turn readings that come at any time into one row for each period. Files and live links share it."""

from collections.abc import Iterable

import numpy as np

from filters.arrays import Bits, Bools, Floats, Ints
from filters.jit.compiled import inner, kernel
from service.core.rows import Flag, Readings, Rows
from service.core.snapshot import Snapshot
from service.core.times import HOUR
from service.plant.plant import Plant

NEVER, FOREVER = -(2**62), 2**62
HELD, BAD, STALE = int(Flag.HELD), int(Flag.BAD), int(Flag.STALE)

EVEN = 0.1  # readings are evenly spaced while their gaps differ by less than this share

# What is remembered of each tag's newest report. `due` says that no row has shown it yet. For a tag that is
# averaged, `gap` is the time since the report before.
LAST = np.dtype(
    [("time", "i8"), ("value", "f8"), ("flags", "u2"), ("due", "?"), ("counted", "f8"), ("gap", "f8")],
    align=True,
)
_UNREPORTED = (NEVER, np.nan, 0, False, np.nan, np.nan)


class Aligner:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._pending = [Readings.of()]
        self._sorted = True
        self.last_row: int | None = None
        self._last = np.array([_UNREPORTED] * len(plant.tags), LAST)
        watched = plant.sensors.union(*(group.tags for group in plant.groups.values()))
        # A setpoint may rightly stay silent for months; a live sensor does not.
        ages = [
            plant.max_age_of(name) if name in watched or tag.max_age is not None else FOREVER
            for name, tag in plant.tags.items()
        ]
        self._max_age = np.array(ages, np.int64)
        # An analyser, or a lab column filled forward, repeats its result until it has a new one. The same
        # lab result after a silence is a new sample. Zero marks a continuous tag.
        repeats = [HOUR + plant.period if tag.lab else FOREVER * tag.sampled for tag in plant.tags.values()]
        self._repeats_within = np.array(repeats, np.int64)
        # A cleaning of four hours must show in a daily row, although its flag is down again by midnight.
        flags = {
            stage.input_tags.get(item.name)
            for stage in plant.model_stages.values()
            for item in stage.model.inputs
            if item.event == "rise"
        }
        self._latches = np.array([name in flags for name in plant.tags])
        self._identities = [f"{name}|{tag.unit or ''}" for name, tag in plant.tags.items()]
        self._averaged = np.array([tag.average for tag in plant.tags.values()])

    def add(self, readings: Readings) -> None:
        """In any order. One that is late for its row counts from the next row on, if it is the newest."""
        if len(readings):
            self._pending.append(readings)
            self._sorted = False

    def close(self, until: int, most: int = 20_000) -> Rows:
        """The next rows up to and including the time `until`, and at most `most` of them."""
        if not self._sorted:
            joined = Readings.join(self._pending)
            self._pending, self._sorted = [joined[np.argsort(joined.time, kind="stable")]], True
        pending, period = self._pending[0], self._plant.period
        if self.last_row is not None:
            first = self._plant.row_at(self.last_row + 1)
        else:
            first = self._plant.row_at(int(pending.time[0])) if len(pending) else until + 1
        time = first + period * np.arange(min(most, max(0, (until - first) // period + 1)), dtype=np.int64)
        shape = (len(time), len(self._last))
        rows = Rows(time, np.empty(shape), np.empty(shape, np.uint16))
        if len(rows):
            reports = (pending.time, pending.tag, pending.value, pending.flags)
            taken = _align(
                *reports,
                self._last,
                self._max_age,
                self._repeats_within,
                self._latches,
                self._averaged,
                period,
                time,
                rows.value,
                rows.flags,
            )
            self._pending, self.last_row = [pending[taken:]], int(time[-1])
        return rows

    def skip_to(self, time: int) -> None:
        """Count the rows up to `time` as closed without making them. Their readings still set held values."""
        last = self._plant.row_at(time + 1) - self._plant.period
        if self.last_row is None or last > self.last_row:
            self.last_row = last - self._plant.period
            self.close(last)

    def save(self) -> Snapshot:
        """As of the last row. Later readings are not in it: the source delivers them again."""
        arrays = {name: self._last[name].copy() for name in LAST.names or ()}
        return Snapshot("", arrays, {"last_row": self.last_row, "tags": self._identities})

    def restore(self, saved: Snapshot) -> None:
        """Tags that are new, or have another unit, start without a value."""
        self.last_row = saved.facts["last_row"]
        before = {identity: position for position, identity in enumerate(saved.facts["tags"])}
        for position, identity in enumerate(self._identities):
            if identity in before:
                self._last[position] = tuple(
                    saved.arrays[name][before[identity]] if name in saved.arrays else np.nan
                    for name in LAST.names or ()
                )

    def forget(self, tags: Iterable[str]) -> None:
        """These start without a value again."""
        self._last[[self._plant.position[tag] for tag in tags]] = _UNREPORTED


@kernel
def _align(
    time: Ints,
    tag: Ints,
    value: Floats,
    flags: Bits,
    last: np.ndarray,
    max_age: Ints,
    repeats_within: Ints,
    latches: Bools,
    averaged: Bools,
    period: int,
    row_time: Ints,
    row_value: Floats,
    row_flags: Bits,
) -> int:
    """Fill the rows, and return how many reports that took."""
    at, means = 0, np.zeros((len(last), 2))
    for row in range(len(row_time)):
        row_value[row], start = np.nan, row_time[row] - period
        while at < len(time) and time[at] <= row_time[row]:
            k, finite = tag[at], np.isfinite(value[at])
            known = last[k]
            if time[at] >= known["time"]:
                if averaged[k]:
                    _integrate(known, time[at], value[at], start, period, means[k])
                repeated = value[at] == known["counted"] and time[at] - known["time"] <= repeats_within[k]
                if finite and ((repeats_within[k] and not repeated) or (latches[k] and value[at] != 0)):
                    row_value[row, k], row_flags[row, k] = value[at], flags[at]
                if finite or flags[at] & BAD:  # a lost link does not make the same result a new one
                    known["counted"] = value[at]
                known["time"], known["due"] = time[at], True
                known["value"] = value[at] if finite else np.nan
                known["flags"] = flags[at] if finite or flags[at] else BAD
            at += 1
        for k in range(len(last)):
            known = last[k]
            if not np.isnan(row_value[row, k]):
                pass  # a new sample, or a flag that was up
            elif repeats_within[k]:
                row_flags[row, k] = 0
            elif np.isnan(known["value"]):
                row_flags[row, k] = known["flags"]
            elif row_time[row] - known["time"] > max_age[k] and not known["due"]:
                row_flags[row, k] = STALE
            else:
                row_value[row, k] = known["value"]
                row_flags[row, k] = known["flags"] if known["due"] else known["flags"] | HELD
            if averaged[k]:
                _close_mean(known, row_time[row], start, means[k], row_value[row], k)
            known["due"] = False
    return at


@inner
def _add(mean: Floats, value: float, duration: float) -> None:
    """`mean` is an integral, and the time that it covers."""
    if duration > 0 and np.isfinite(value):
        mean[0] += value * duration
        mean[1] += duration


@inner
def _integrate(known: np.void, time: int, value: float, start: int, period: int, mean: Floats) -> None:
    """Evenly spaced readings are samples, or means, of the gap before them, and so count equally. Others are
    reports of a change, before which the old value stood."""
    gap = float(time - known["time"])
    if gap > 0:
        # A first gap has none before it to be compared with, and is even if it goes into the period.
        usual = period / max(round(period / gap), 1) if np.isnan(known["gap"]) else known["gap"]
        is_even = gap <= (1 + EVEN) * period and abs(gap - usual) <= EVEN * gap
        alone_at_the_end = time == start + period and known["time"] <= start  # as historians give a mean
        since = time - max(known["time"], start)
        _add(mean, value if is_even or alone_at_the_end else known["value"], since)
        known["gap"] = np.nan if known["time"] == NEVER else gap


@inner
def _close_mean(known: np.void, time: int, start: int, mean: Floats, values: Floats, k: int) -> None:
    """A tag that is missing at the row's time stays so."""
    _add(mean, known["value"], time - max(known["time"], start))
    if mean[1] > 0 and known["time"] > start and not np.isnan(values[k]):
        average = mean[0] / mean[1]
        if abs(average - values[k]) > 1e-14 * abs(average):  # or rounding would move a value that stood still
            values[k] = average
    mean[0] = mean[1] = 0.0
