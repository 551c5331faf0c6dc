"""One time column's cells to times, chunk after chunk, with what takes more than one row to see."""

import re
from datetime import UTC, date, timedelta, tzinfo
from itertools import permutations

import numpy as np
import polars as pl

from service.core.errors import UserError
from service.core.times import DAY, HOUR, to_datetime
from service.plant.settings.files import DateOrder, FileSettings, zone_named
from service.sources.files.account import Account
from service.sources.files.dates import shape_of
from service.sources.files.stamps import Stamps, parse_stamps, split
from service.sources.files.table import Cells
from service.sources.files.time_columns import Time
from service.sources.files.zones import is_offset, zone_of

_JUMP = 20 * DAY  # taking a day for a month moves a date by 27 days at least
_JUMPS_A_CHUNK = 500


class TimeReader:
    """`zone` is that of the times which it does not give as `absolute`."""

    def __init__(
        self, time: Time, order: DateOrder, local: tzinfo, settings: FileSettings, file: str, account: Account
    ) -> None:
        self._time, self._order, self._file = time, order, file
        self._told = settings.timezone is not None
        self._local = self.zone = zone_named(settings.timezone) if settings.timezone else local
        stated = time.zone or time.titled_zone
        if stated and (is_offset(time.zone) or not self._told):
            self.zone = self._understood(stated)
            if self.zone is not UTC:
                account.note(f'{file}: times were read as it states, in "{stated}"')
        self._date_above: str | None = None
        self._last: tuple[int, str] | None = None  # the time and text of the last row that had one
        self._days_on = 0  # midnights passed since the last date

    def _understood(self, stated: str) -> tzinfo:
        if zone := zone_of(stated, self._local) or (self._local if self._told else None):
            return zone
        raise UserError(
            f'{self._file} gives its time zone as "{stated[:60]}", which is not understood; write it under '
            '[files], such as timezone = "America/Chicago", or "-06:00" for a clock without summer time'
        )

    def read(self, cells: Cells) -> Stamps:
        text = self._time.text(cells, self._date_above)
        stamps = parse_stamps(text, self._order, self._local)
        if text.dtype == pl.String and stamps.valid.any():
            timed = np.flatnonzero(stamps.valid)
            last = int(stamps.time[timed[-1]]), text[int(timed[-1])]
            self._check_jumps(stamps, text, cells)
            stamps = self._past_midnight(stamps, cells) if self._time.clock else stamps
            self._last = last
        if self._time.clock and len(dates := self._time.own_dates(cells).drop_nulls()):
            self._date_above = dates[-1]
        return (
            stamps
            if self._time.zone_column is None
            else self._in_zones(stamps, cells[self._time.zone_column])
        )

    def _past_midnight(self, stamps: Stamps, cells: Cells) -> Stamps:
        """A shift's sheet has its date once, and runs on into the next day."""
        dated = self._time.own_dates(cells).is_not_null().to_numpy()
        time = stamps.time[stamps.valid]
        dates_passed = np.cumsum(dated)[stamps.valid]
        fresh = np.diff(dates_passed, prepend=0) > 0
        back = np.diff(time, prepend=self._last[0] if self._last else time[0]) <= -12 * HOUR
        passed = self._days_on + np.cumsum(back & ~fresh)
        days = passed - np.maximum.accumulate(np.where(fresh, passed, 0))
        self._days_on = int(days[-1])
        later = stamps.time.copy()
        later[stamps.valid] += days * DAY
        return Stamps(later, stamps.absolute, stamps.valid)

    def _in_zones(self, stamps: Stamps, zones: pl.Series) -> Stamps:
        text = zones.cast(pl.String).fill_null("").str.strip_chars()
        time, absolute = stamps.time.copy(), stamps.absolute.copy()
        for stated in filter(None, text.filter(stamps.valid & ~stamps.absolute).unique(maintain_order=True)):
            zone = self._understood(stated)
            if (offset := zone.utcoffset(None)) is not None:
                rows = (text == stated).to_numpy() & ~stamps.absolute
                time[rows] -= offset // timedelta(microseconds=1)
                absolute[rows] = True
            elif self.zone in (zone, self._local):
                self.zone = zone
            else:
                raise UserError(
                    f'{self._file} has times in "{self.zone}" and in "{stated}"; export it in UTC'
                )
        return Stamps(time, absolute, stamps.valid)

    def _check_jumps(self, stamps: Stamps, text: pl.Series, cells: Cells) -> None:
        """A spreadsheet converts the dates that fit its own order of day and month, and leaves the rest."""
        rows = np.flatnonzero(stamps.valid)
        time = stamps.time[rows]
        before = np.append(self._last[0] if self._last else time[0], time[:-1])
        for at in np.flatnonzero(np.abs(time - before) > _JUMP)[:_JUMPS_A_CHUNK].tolist():
            above = self._last[1] if self._last and not at else text[int(rows[at - 1])]
            here = text[int(rows[at])]
            if _swapped(int(before[at]), int(time[at])) and _written_differently(above, here):
                raise UserError(
                    f"{self._file}, line {cells.line[rows[at]]}: the dates are written in two forms, and "
                    f'jump from "{above}" to "{here}"; a spreadsheet has probably changed some of them, so '
                    "export the file again, and do not save it from a spreadsheet"
                )


def _written_differently(a: str, b: str) -> bool:
    dates, clocks = (
        [re.sub("[A-Za-z]+", "a", shape_of(text)) for text in part] for part in split(pl.Series([a, b]))
    )
    return dates[0] != dates[1] or (all(clocks) and clocks[0] != clocks[1])


def _swapped(a: int, b: int) -> bool:
    """Whether another order of one date's day, month and year brings it ten times nearer to the other."""
    days = to_datetime(a).date(), to_datetime(b).date()
    for one, other in (days, days[::-1]):
        for year, month, day in permutations((one.year % 100, one.month, one.day)):
            try:
                if 10 * abs(date(1970 + (year - 70) % 100, month, day) - other) < abs(one - other):
                    return True
            except ValueError:
                continue
    return False
