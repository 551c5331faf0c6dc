"""Which columns make a time, on which clock, and which of several times is that of a reading."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from typing import Literal

import numpy as np
import polars as pl

from service.core.errors import UserError
from service.core.times import DAY, HOUR, MINUTE
from service.plant.settings.files import FileSettings
from service.sources.files.dates import ORDERS
from service.sources.files.header import TIME_NAME, Head, NoData
from service.sources.files.names import bare, folded, squeezed
from service.sources.files.numbers import TYPED
from service.sources.files.stamps import (
    joined,
    looks_like_clock,
    looks_like_count,
    looks_like_date,
    parse_stamps,
)
from service.sources.files.table import Cells
from service.sources.files.zones import zone_in, zone_of

_SAMPLING = re.compile(
    r"sampl|collect|taken|drawn|source|observ|measur|probe?n|entnahme|monster|pr[ée]l[èe]v|muestr"
)
_LATER = re.compile(
    r"anal[yiá]|receiv|report|enter|entry|logged|approv|releas|test|prep|creat|modif|updat|export|print|insert"
    r"|server|calib|install|due|expir|result|complet|eingang|ontvang|r[ée]cep"
)
_CLOCK_NAME = re.compile(
    r"(sampled?|sampling|collection|local|clock)?"
    r"(time|hour|hr|hhmm|(uhr)?zeit|stunde|tijd|uur|heure|hora|ora)(ofday|ending|sampled|collected)?"
)
_DATE_PARTS = (
    "year|yr|yyyy|jahr|jaar|année|año",
    "month|mo|mon|monat|maand|mois|mes",
    "day|dd?|dy|tag|dag|jour|día",
)
_DURATION = re.compile(r"run|duration|elapsed|dauer|duur|dur[ée]e|contact|retention|uptime|downtime")
_ZONE_NAME = re.compile(r".*(timezone|zeitzone|tijdzone|fuseau).*|tz(cd|code|name)?|(utc|gmt|tz|time)offset")
_ZONE_TITLE = re.compile(r"(?i)(?:time ?zone|zeitzone|tijdzone|\btz|utc offset)\s*[:=\t]\s*([^\t]+)")
_TIMES_TITLE = re.compile(r"(?i)\b(?:times|timestamps?|dates|zeiten|tijden)\b.*|\btime (?:is |in |\().*")


@dataclass(frozen=True)
class Time:
    """The columns that together make a time."""

    date: int
    clock: tuple[int, ...] = ()  # the time of day, then its minutes and seconds, or its AM or PM
    counts: Literal["", "hours", "hhmm", "days"] = ""  # what a bare number is in the time of day
    zone_column: int | None = None
    zone: str = ""  # as the column's name states it
    titled_zone: str = ""  # as a title does
    year_and_month: tuple[int, ...] = ()  # where `date` holds only the day

    @property
    def columns(self) -> tuple[int, ...]:
        zone = () if self.zone_column is None else (self.zone_column,)
        return self.date, *self.year_and_month, *self.clock, *zone

    def own_dates(self, cells: Cells) -> pl.Series:
        """Null in the rows that leave it to the date above."""
        if self.year_and_month:
            year, month, day = (_two_digits(cells[at]) for at in (*self.year_and_month, self.date))
            return year + "-" + month + "-" + day
        return cells[self.date].cast(pl.String).str.strip_chars().replace(["", '"'], None)

    def text(self, cells: Cells, date_above: str | None = None) -> pl.Series:
        if not self.clock:
            return self.own_dates(cells) if self.year_and_month else cells[self.date]
        dates = self.own_dates(cells).forward_fill().fill_null(date_above or "")
        if (serial := dates.str.contains(r"^\d{5}$")).any():
            days = dates.cast(pl.Int32, strict=False) - 25_569  # a spreadsheet counts from 1900
            dates = days.cast(pl.Date).cast(pl.String).zip_with(serial, dates)
        clock, *more = (cells[at].cast(pl.String).str.strip_chars() for at in self.clock)
        if self.counts == "hours" and more:
            for part in more:
                clock = clock + ":" + _two_digits(part)
            more = []
        elif self.counts == "hours":
            clock = clock.str.replace(r"^(\d\d?)(\s*[AaPp][Mm])?$", "${1}:00${2}")
        elif self.counts == "hhmm":
            clock = clock.str.zfill(4).str.replace(r"^(\d\d)(\d\d)$", "${1}:${2}")
        elif self.counts == "days":
            seconds = (clock.cast(pl.Float64, strict=False) * 86_400).round().cast(pl.Int64, strict=False)
            parts = [
                (part).cast(pl.String).str.zfill(2)
                for part in (seconds // 3600, seconds // 60 % 60, seconds % 60)
            ]
            clock = parts[0] + ":" + parts[1] + ":" + parts[2]
        return joined(dates, clock, *more)


def _two_digits(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars().replace("", None).str.zfill(2)


def find_times(head: Head, taken: Collection[int], settings: FileSettings, file: str) -> list[Time]:
    """Every time that the table has, or those that the settings name."""
    free = [at for at in range(len(head.names)) if at not in taken and head.column(at)]
    clocks = [at for at in free if head.mostly(at, looks_like_clock) or _counts(head, at) is not None]
    dates = [at for at in free if at not in clocks and head.mostly(at, looks_like_date)]
    if not dates and (parts := _date_parts(head, free)):
        time = _with_clock(head, parts[2], [parts[2]], clocks, file)
        return [_with_zone(head, replace(time, year_and_month=parts[:2]), free)]
    if not dates:
        counts = [at for at in free if head.mostly(at, looks_like_count)]
        dates = [at for at in counts if TIME_NAME.search(bare(head.names[at]))] or [0] * (0 in counts)
    # The setting is there for one of the files, and another may have only one time.
    if settings.time_column and (len(dates) != 1 or head.find(settings.time_column) is not None):
        named = head.named(settings.time_column, "time_column", file)
        if named in clocks and dates:
            dates, clocks = [min(dates, key=lambda at: abs(at + 0.5 - named))], [named]
        else:
            return [_with_zone(head, _with_clock(head, named, dates, clocks, file), free)]
    if not dates:
        raise NoData(file, head.body, head.names)
    return [_with_zone(head, _with_clock(head, date, dates, clocks, file), free) for date in dates]


def _date_parts(head: Head, free: Sequence[int]) -> tuple[int, ...]:
    """The columns of a year with four digits, a month and a day, if there are all three."""
    found = [[at for at in free if re.fullmatch(name, bare(head.names[at]))] for name in _DATE_PARTS]
    is_whole = all(len(each) == 1 for each in found) and head.mostly(found[0][0], lambda cell: len(cell) == 4)
    return tuple(each[0] for each in found) if is_whole else ()


def _counts(head: Head, at: int) -> Literal["", "hours", "hhmm", "days"] | None:
    """How a column that is named as a time of day writes it without a colon."""
    if not _CLOCK_NAME.fullmatch(bare(head.names[at])):
        return None
    if head.mostly(at, lambda cell: bool(re.fullmatch(r"\d\d?\s*[AaPp][Mm]", cell))):
        return "hours"
    cells = [cell.removesuffix(TYPED) for cell in head.column(at) if cell[0].isdigit()]
    forms: tuple[tuple[Literal["", "hours", "hhmm", "days"], str], ...] = (
        ("hours", r"[01]?\d|2[0-4]"),
        ("hhmm", r"([01]?\d|2[0-4])?[0-5]?\d"),
        ("", r"([01]?\d|2[0-4])[.h][0-5]\d"),
        ("days", r"[01]|0\.\d+"),
    )
    return next((form for form, cell in forms if cells and all(re.fullmatch(cell, c) for c in cells)), None)


def _with_clock(head: Head, date: int, dates: Sequence[int], clocks: Sequence[int], file: str) -> Time:
    """A date without a time of day takes the one beside it, or else the one that no other date has."""
    has_own = any(re.search(r"[1-9]", cell.partition(":")[0][-2:] + cell.partition(":")[2])
                  for cell in head.column(date) if ":" in cell)  # fmt: skip
    block = head.block(date)
    own = [at for at in clocks if at != date and not _DURATION.search(folded(head.names[at]))]
    own = [at for at in own if at in block and (at - 1 == date or at - 1 not in dates)]
    if has_own or not own:
        return Time(date)
    own = [own[at] for at in _by_name([head.names[at] for at in own])] if date + 1 not in own else [date + 1]
    if len(own) > 1 and date - 1 not in own:
        raise _which(head, own, file)
    clock = date - 1 if date - 1 in own else own[0]
    counts = "" if head.mostly(clock, looks_like_clock) else _counts(head, clock) or ""
    after = [bare(name) for name in (*head.names[clock + 1 : clock + 3], "", "")]
    if counts == "hours":
        more = (after[0] in ("min", "minute", "minutes")) * (1 + (after[1] in ("sec", "second", "seconds")))
    else:
        more = clock + 1 < len(head.names) and head.mostly(clock + 1, lambda c: folded(c) in ("am", "pm"))
    return Time(date, tuple(range(clock, clock + 1 + more)), counts)


def _with_zone(head: Head, time: Time, free: Sequence[int]) -> Time:
    def states_zones(at: int) -> bool:
        if _ZONE_NAME.fullmatch(bare(head.names[at])):
            return True
        # By its cells alone, PST could be the primary settling tank.
        unnamed = bare(head.names[at]) in ("", "zone")
        return unnamed and at == max(time.columns) + 1 and head.mostly(at, lambda cell: zone_in(cell) == cell)

    if columns := [at for at in free if at not in time.columns and states_zones(at)]:
        return replace(time, zone_column=min(columns, key=lambda at: abs(at - max(time.columns) - 0.5)))
    labels = [row[at] for row in (head.names, *head.below) for at in time.columns]
    titles = ["\t".join(filter(None, row)) for row in head.above]
    stated = [zone_in(found[1]) or found[1] for title in titles if (found := _ZONE_TITLE.search(title))]
    stated += [zone_in(found[0]) for title in titles if (found := _TIMES_TITLE.search(title))]
    # A zone after a time, as in "Exported 08:00 UTC", is that time's alone.
    plain = (zone_in(title) for title in titles if not re.search(r"\d:\d\d.*[A-Z]{3}", title))
    stated += [zone for zone in plain if re.match("(?i)\\(?(utc|gmt)", zone) or "/" in zone]
    named, titled = (next(filter(None, texts), "") for texts in (map(zone_in, labels), stated))
    return replace(time, zone=named, titled_zone=titled)


def time_for(head: Head, position: int, times: Sequence[Time], file: str) -> Time:
    """Tables side by side have their own times, and so has each value of a trend export."""
    block = head.block(position)
    own = [time for time in times if time.date in block] or times
    first = min(at for at in block if head.column(at) or at == position)
    names = {re.sub(r"\W*\d+$", "", bare(head.names[time.date])) for time in own}
    starts = [min(time.columns) for time in own]
    stride = starts[1] - starts[0] if len(own) > 1 else 0
    in_pairs = stride > len(own[0].columns) and starts == list(range(first, block.stop - 1, stride))
    apart = all(max(time.columns) + 1 < start for time, start in zip(own, starts[1:], strict=False))
    by_name = len(_by_name([head.names[time.date] for time in own])) < len(own)
    varied = all(2 * len(set(cells := head.column(time.date))) > len(cells) or time.clock for time in own)
    if apart and varied and not by_name and (in_pairs or (len(names) == 1 and starts[0] == first)):
        return own[max(int(np.searchsorted(starts, position)) - 1, 0)]
    return sampling_time(head, own, file)


def _by_name(names: Sequence[str]) -> list[int]:
    """The positions of those that are likeliest to say when a sample was taken."""
    ranks = [-1 if _LATER.search(name) else bool(_SAMPLING.search(name)) for name in map(squeezed, names)]
    return [at for at, rank in enumerate(ranks) if rank == max(ranks) or max(ranks) < 0]


def sampling_time(head: Head, times: Sequence[Time], file: str) -> Time:
    """Of several times in a row, the one that its name singles out; or the most exact, if they agree."""
    if len(times) > 1:
        times = [times[at] for at in _by_name([head.names[time.date] for time in times])]
    if len(times) == 1:
        return times[0]
    cells = head.cells(sorted({at for time in times for at in time.columns}))
    distinct = {
        time: time.text(cells).drop_nulls().replace("", None).drop_nulls().n_unique() for time in times
    }
    varying = [time for time in times if distinct[time] > 1] or times  # not the bounds of a query
    best = max(varying, key=lambda time: (distinct[time], zone_of(time.zone, UTC) is not None))
    if re.fullmatch("(date)?time(stamp)?|date", bare(head.names[best.date])):  # beside, say, a batch's start
        varying = [time for time in varying if 5 * distinct[time] > distinct[best]]
    if all(_agree(best, other, cells) for other in varying):
        return best
    raise _which(head, [time.date for time in varying], file)


def _agree(a: Time, b: Time, cells: Cells) -> bool:
    """Whether they are one time: to the minute, as a day and a time in it, or on two clocks."""
    for order in ORDERS:
        for other_order in ORDERS:
            ours, theirs = (
                parse_stamps(a.text(cells), order, UTC),
                parse_stamps(b.text(cells), other_order, UTC),
            )
            both = ours.valid & theirs.valid
            apart = (ours.time - theirs.time)[both]
            zoned = bool(a.zone or b.zone) or (ours.absolute != theirs.absolute)[both].any()
            if both.any() and (
                (np.abs(apart) <= MINUTE).all()
                or ((theirs.time[both] % DAY == 0).all() and (apart // DAY == 0).all())
                or (zoned and np.ptp(apart) <= HOUR and (np.abs(apart) <= 14 * HOUR).all())
            ):
                return True
    return False


def _which(head: Head, positions: Sequence[int], file: str) -> UserError:
    names = [f'"{head.names[at]}"' if head.names[at] else f"column {at + 1}" for at in positions]
    return UserError(
        f"{file}: {' and '.join(names[:4])} hold different times, and their names do not say which is that "
        'of the reading; write time_column = "NAME" under [files]'
    )
