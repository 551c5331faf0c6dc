"""The records of all files on one time line, with the gaps marked."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from filters.arrays import Ints
from service.core.errors import UserError
from service.core.rows import Flag
from service.core.times import iso, spoken
from service.plant.plant import Plant
from service.sources.files.account import Account, counted
from service.sources.files.gaps import FOREVER, Habit, gaps_in, habit_of, steps_by_file, without_strays
from service.sources.files.spill import RECORD, Records, Spill

_EDGE = 8  # so many of the earliest and latest times are looked at for strays


@dataclass(frozen=True)
class Source:
    name: str
    tags: Collection[int]
    on_change: bool  # a steady tag need not appear at every time


class Timeline:
    """Add every file's records, `close`, then take `windows`."""

    def __init__(self, plant: Plant, account: Account) -> None:
        self._plant, self._account = plant, account
        self._records = Spill()
        self._beats = Spill()  # one record for each time at which a file has a row
        self._edges = np.empty(0, np.int64)
        self._numbers = np.zeros(len(plant.tags), np.int64)
        # Lab results are no sign that the logger ran, unless they are all there is.
        self._lab = np.array([tag.lab for tag in plant.tags.values()])
        self._beating = ~self._lab | self._lab.all()
        self.start = self.end = 0

    def add(self, records: Records, file: int) -> None:
        records["file"] = file
        self._records.add(records)
        tag = records["tag"]
        self._numbers += np.bincount(tag, np.isfinite(records["value"]), len(self._numbers)).astype(np.int64)
        time = records["time"][self._beating[tag] & (records["flags"] != Flag.LINK_LOST)]
        time = np.unique(time[np.diff(time, prepend=-FOREVER) != 0], sorted=True)
        beats = np.zeros(len(time), RECORD)
        beats["time"], beats["file"] = time, file
        self._beats.add(beats)
        edges = np.union1d(self._edges, np.append(time[:_EDGE], time[-_EDGE:]))
        self._edges = np.union1d(edges[:_EDGE], edges[-_EDGE:])

    def close(self, sources: list[Source]) -> None:
        self._check_numbers(sources)
        self.start, self.end = without_strays(self._edges, self._account.rows)
        self._drop_outside()
        steps = steps_by_file(self._beats.windows(self.start, self.end), len(sources))
        habits = [habit_of(own, self._plant.period, self._plant.settings.files.max_gap) for own in steps]
        for source, habit in zip(sources, habits, strict=True):
            self._compare_with_period(source, habit)
        families: dict[tuple[int, ...], list[int]] = {}
        for tag in np.flatnonzero(~self._lab).tolist():
            files = tuple(file for file, source in enumerate(sources) if tag in source.tags)
            families.setdefault(files, []).append(tag)
        for files, tags in families.items():
            on_change = any(sources[file].on_change for file in files)
            gaps = gaps_in(self._beats.windows(self.start, self.end), files, habits, self.end)
            self._mark(gaps, tags, [tag for tag in tags if on_change and self._holds_for_ever(tag)])

    def windows(self) -> Iterator[Records]:
        return self._records.windows(self.start, self.end)

    def _check_numbers(self, sources: list[Source]) -> None:
        account = self._account
        if not self._numbers[self._beating].any():
            found = next((why for reasons in account.dropped.values() for why in reasons), None)
            raise UserError(
                f"{sources[0].name} has no numbers for the plant's tags"
                + (f" (cells are {found})" if found else "")
                + "; check the period that was exported, and each tag's column"
            )
        for tag in np.flatnonzero((self._numbers == 0) & ~self._lab).tolist():
            account.warn(f"{account.tags[tag]} has no usable value at all")

    def _drop_outside(self) -> None:
        for start, end in ((-FOREVER, self.start - 1), (self.end + 1, FOREVER)):
            for window in self._records.windows(start, end):
                tags = window["tag"][np.isfinite(window["value"])]
                for tag, cells in zip(*np.unique(tags, return_counts=True), strict=True):
                    self._account.drop(int(tag), "outside the period", int(cells))
        for stray in self._edges[(self._edges < self.start) | (self._edges > self.end)]:
            self._account.warn(f"the time {iso(stray)} lies years from all others: left out")

    def _compare_with_period(self, source: Source, habit: Habit) -> None:
        period, settings = self._plant.period, list(self._plant.tags.values())
        held = [self._account.tags[t] for t in source.tags if not (settings[t].lab or settings[t].sampled)]
        steps = f"a row every {spoken(habit.step)} and the plant's period is {spoken(period)}"
        if habit.step > 2 * period and held and (habit.regular or self._plant.sensors.intersection(held)):
            self._account.warn(
                f"{source.name} has {steps}, so a value is held for about {habit.step / period:,.0f} rows; "
                "lengthen period under [plant], or export more often"
            )
        elif 0 < habit.step <= period / 2:
            self._account.note(f"the history has {steps}: a row takes each tag's latest reading")

    def _holds_for_ever(self, tag: int) -> bool:
        plant, name = self._plant, self._account.tags[tag]
        watched = name in plant.sensors or any(name in group.tags for group in plant.groups.values())
        return not (watched or plant.tags[name].sampled or plant.tags[name].max_age)

    def _mark(self, gaps: Iterator[tuple[Ints, Ints]], tags: list[int], resuming: list[int]) -> None:
        """A set point that is not logged again after a gap has not changed, so it is `resuming`."""
        count = total = 0
        for begin, end in gaps:
            count, total = count + len(begin), total + int((end - begin).sum())
            for times, owners, flag in ((begin, tags, Flag.LINK_LOST), (end, resuming, Flag.HELD)):
                marks = np.zeros((len(times), len(owners)), RECORD)
                marks["time"], marks["tag"], marks["value"], marks["flags"] = (
                    times[:, None],
                    owners,
                    np.nan,
                    flag,
                )
                self._records.add(marks.ravel())
        if count:
            names = [self._account.tags[tag] for tag in tags]
            some = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
            who = "every tag" if len(tags) == (~self._lab).sum() else some
            self._account.note(
                f"{counted(count, 'gap')} without rows, {spoken(total)} in all: {who} is missing there"
            )
