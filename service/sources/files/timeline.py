"""The records of all files on one time line, with the gaps marked."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from filters.arrays import Ints
from service.core.errors import UserError
from service.core.rows import Flag
from service.core.times import iso, spoken
from service.plant.plant import Plant
from service.sources.files.account import Account, counted
from service.sources.files.gaps import FOREVER, Habit, gaps_in, habit_of, steps_by_file, without_strays
from service.sources.files.limits import check_span
from service.sources.files.merge import Repeats, single
from service.sources.files.spill import RECORD, Records, Spill, by_time

_EDGE = 8  # so many of the earliest and latest times are looked at for strays


@dataclass(frozen=True)
class Source:
    name: str
    tags: Collection[int]
    on_change: bool  # a steady tag need not appear at every time
    sheet: tuple[str, str] | None = None  # its workbook and its name


class SeveralSheets(UserError):
    """`found` has, by tag, the workbook and the sheets that hold its name."""

    def __init__(self, plant: Plant, found: dict[int, tuple[str, list[str]]]) -> None:
        self.found = found
        tag, (book, (a, b, *_)) = next(iter(found.items()))
        name = list(plant.tags)[tag]
        column = plant.tags[name].column or name
        super().__init__(
            f'{Path(book).name}: "{column}" is on the sheets "{a}" and "{b}", with different values '
            f'for the same days; write sheet = "{a}" under tags.{name}, and to read both, add a tag with '
            f'column = "{column}" and sheet = "{b}"'
        )


def _differ(a: Records, b: Records) -> bool:
    """Whether each has readings that the other lacks, in more than the one time at which they may meet."""
    start, end = max(a["time"][0], b["time"][0]), min(a["time"][-1], b["time"][-1])
    if start > end or (start == end and min(len(a), len(b)) > 1):
        return False
    ours, theirs = (
        {*x[["time", "value"]][(x["time"] >= start) & (x["time"] <= end)].tolist()} for x in (a, b)
    )
    return bool(ours - theirs and theirs - ours)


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
        self._read = np.array([tag.formula is None for tag in plant.tags.values()])
        self._beating = ~self._lab | self._lab[self._read].all()
        self.start = self.end = 0
        self.thinned = Repeats()

    def add(self, records: Records, file: int) -> None:
        records["file"] = file
        # All records of one time are later held together, so a row repeated without end must go now.
        most, time = 2 * len(self._numbers), np.sort(records["time"], kind="stable")
        if (time[most:] == time[:-most]).any():
            records = single(by_time(records), self.thinned)
        self._records.add(records)
        tag = records["tag"]
        self._numbers += np.bincount(tag, np.isfinite(records["value"]), len(self._numbers)).astype(np.int64)
        time = records["time"][self._beating[tag] & (records["flags"] != Flag.LINK_LOST)]
        time = np.unique(time[np.diff(time, prepend=-FOREVER) != 0])
        beats = np.zeros(len(time), RECORD)
        beats["time"], beats["file"] = time, file
        self._beats.add(beats)
        edges = np.union1d(self._edges, np.append(time[:_EDGE], time[-_EDGE:]))
        self._edges = np.union1d(edges[:_EDGE], edges[-_EDGE:])

    def close(self, sources: list[Source]) -> None:
        self._check_numbers(sources)
        self.start, self.end = without_strays(self._edges, self._account.rows)
        check_span(self.start, self.end, self._plant.period, self._account.rows)
        self._check_sheets(sources)
        self._drop_outside()
        steps = steps_by_file(self._beats.windows(self.start, self.end), len(sources))
        habits = [habit_of(own, self._plant.period, self._plant.settings.files.max_gap) for own in steps]
        for source, habit in zip(sources, habits, strict=True):
            self._compare_with_period(source, habit)
        families: dict[tuple[int, ...], list[int]] = {}
        for tag in np.flatnonzero(~self._lab & self._read).tolist():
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
        for tag in np.flatnonzero((self._numbers == 0) & ~self._lab & self._read).tolist():
            account.warn(f"{account.tags[tag]} has no usable value at all")

    def _check_sheets(self, sources: list[Source]) -> None:
        """Sheets may follow or repeat each other. Other values for the same days are another thing."""
        sheets = {file: source.sheet for file, source in enumerate(sources) if source.sheet}
        if len(set(sheets.values())) < 2:
            return
        parts = [w[np.isin(w["file"], list(sheets)) & np.isfinite(w["value"])] for w in self.windows()]
        records, clashes = np.concatenate(parts), {}
        for tag in np.unique(records["tag"]).tolist():
            own = records[records["tag"] == tag]
            series = {file: own[own["file"] == file] for file in np.unique(own["file"]).tolist()}
            for a, b in combinations(series, 2):
                if sheets[a][0] == sheets[b][0] and sheets[a] != sheets[b] and _differ(series[a], series[b]):
                    clashes[tag] = (
                        sheets[a][0],
                        list(dict.fromkeys(sheets[file][1] for file in (a, b, *series))),
                    )
        if clashes:
            raise SeveralSheets(self._plant, clashes)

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
            who = "every tag" if len(tags) == (~self._lab & self._read).sum() else some
            self._account.note(
                f"{counted(count, 'gap')} without rows, {spoken(total)} in all: {who} is missing there"
            )
