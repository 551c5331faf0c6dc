"""Cells to times: a date with or without time and offset, an epoch count, or a spreadsheet serial."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta, tzinfo

import numpy as np
import polars as pl

from filters.arrays import Bools, Ints
from service.core.times import DAY, HOUR, MINUTE, SECOND
from service.plant.settings.files import DateOrder
from service.sources.files.dates import readings_of
from service.sources.files.numbers import TYPED
from service.sources.files.zones import abbreviations

_CLOCK = (
    r"(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?P<fraction>[.,:]\d+| \d{2,3})?)?"
    r"\s*(?:(?P<half>[AaPp])\.?\s?[Mm]\.?)?"
    r"\s*(?P<zone>[A-Z]{1,5}|z)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_ENDS_IN_CLOCK = r"[T\s_]" + re.sub(r"\?P<\w+>", "?:", _CLOCK) + "$"
_DATE_APART = re.compile(r"(?<![^\t])((19|20)\d\d(\t\d\d?){2}|(\d\d?\t){2}(19|20)\d\d)(?![^\t])")
_PACKED = r"^((?:19|20)\d\d)(\d\d)(\d\d)[T_ ]?(\d\d)(\d\d)(\d\d)?(Z|[+-]\d+)?$"
_SPREADSHEET_ZERO = re.compile(
    r"^(?:1899-12-3[01]|190[04]-01-0[12]) "
)  # the date of a cell that has only a time
_SPREADSHEET_DAY = r"^(?:1900-01-01|1904-01-02) 00:00:00$"  # a cell that shows 24:00
_NUMBER = r"^\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?$"
_SERIALS = (25_569, 73_051)  # 1970 to 2100
_EPOCH_SECONDS = (4.7e8, 4.1e9)  # 1985 to 2099: narrow enough for the size to give the unit


@dataclass(frozen=True)
class Stamps:
    time: Ints  # in UTC where `absolute`, else as the wall clock showed it
    absolute: Bools
    valid: Bools

    def only(self, rows: Ints | Bools) -> "Stamps":
        return Stamps(self.time[rows], self.absolute[rows], self.valid[rows])


def looks_like_clock(text: str) -> bool:
    return ":" in text and bool(re.fullmatch(_CLOCK, _SPREADSHEET_ZERO.sub("", text)))


def looks_like_date(text: str) -> bool:
    """A written date, with or without a time. Bare numbers do not count."""
    text = re.sub(_PACKED, r"\1-\2-\3", text) if not text.isdigit() else ""
    return bool(readings_of(re.sub(_ENDS_IN_CLOCK, "", text).rstrip(", -")))


def looks_like_count(text: str) -> bool:
    """A number that could be a time."""
    if not re.match(_NUMBER, text):
        return False
    number = float(text.replace(",", "."))
    epoch = any(_EPOCH_SECONDS[0] <= number / 1000**power < _EPOCH_SECONDS[1] for power in range(4))
    packed = len(text) in (8, 12, 14) and bool(readings_of(text[:8]))
    return epoch or packed or _SERIALS[0] <= number < _SERIALS[1]


def looks_like_time(text: str) -> bool:
    text = text.strip()
    return looks_like_count(text) or looks_like_date(text)


def holds_time(row: Sequence[str]) -> bool:
    """In one cell, or as a year with its month and day in the cells beside it."""
    return any(map(looks_like_time, row)) or bool(_DATE_APART.search("\t".join(row)))


def joined(date: pl.Series, *more: pl.Series) -> pl.Series:
    """One column from a date column and those that follow it: the time of day, and AM or PM."""
    day = split(date.cast(pl.String))[0]
    rest = [
        part.str.replace(_SPREADSHEET_DAY, "24:00").str.replace(_SPREADSHEET_ZERO.pattern, "")
        for part in more
    ]
    return pl.select(pl.concat_str([day, *rest], separator=" ")).to_series()


def split(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The dates, and the times of day, which are empty where there are none."""
    text = text.fill_null("").str.strip_chars()
    if not text.head(50).str.contains(":", literal=True).all():
        text = text.str.replace(_PACKED, "$1-$2-$3 $4:$5:$6$7").str.replace(r":(Z|[+-]\d+)?$", "$1")
    clock = text.str.extract(_ENDS_IN_CLOCK, 0).fill_null("")
    return text.str.strip_suffix(clock).str.strip_chars_end(", -"), clock.str.slice(1)


def parse_stamps(cells: pl.Series, order: DateOrder, zone: tzinfo) -> Stamps:
    if isinstance(cells.dtype, pl.Datetime):
        time = cells.dt.epoch("us")
        absolute = np.full(len(cells), cells.dtype.time_zone is not None)
        return Stamps(time.fill_null(0).to_numpy(), absolute, time.is_not_null().to_numpy())
    runs = cells.cast(pl.String).rle().struct.unnest()  # a long file repeats each time for every tag
    dates, clocks = split(runs["value"])
    frame = _clock_times(clocks, zone).with_columns(day=_days(dates, order))
    frame = frame.select(time=pl.col("day") * DAY + pl.col("time"), absolute="absolute")
    if frame["time"].has_nulls():
        counted = _counted(dates.set(clocks != "", None))
        frame = frame.select(
            pl.col("time").fill_null(counted["time"]),
            pl.when(pl.col("time").is_null())
            .then(counted["absolute"])
            .otherwise("absolute")
            .alias("absolute"),
        )
    parts = frame["time"].fill_null(0), frame["absolute"].fill_null(False), frame["time"].is_not_null()
    return Stamps(*(np.repeat(part.to_numpy(), runs["len"].to_numpy()) for part in parts))


def written_dates(dates: pl.Series) -> list[str]:
    """The distinct dates, without the epoch counts and serials, of which each row has another."""
    distinct = dates.unique(maintain_order=True)
    return distinct.filter(~distinct.str.contains(_NUMBER) | distinct.str.contains(r"^\d{8}$")).to_list()


def _days(dates: pl.Series, order: DateOrder) -> pl.Series:
    days = {text: readings_of(text).get(order) for text in written_dates(dates)}
    return dates.replace_strict(days, default=None, return_dtype=pl.Int64)


def _clock_times(clocks: pl.Series, zone: tzinfo) -> pl.DataFrame:
    """The time since the date's midnight, less any offset; null where it is no time of day."""

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)

    distinct = clocks.unique()
    half, hour = pl.col("half").str.to_lowercase(), number("hour")
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p"))
    fraction = (
        pl.col("fraction")
        .str.slice(1)
        .str.pad_end(6, "0")
        .str.head(6)
        .cast(pl.Int64, strict=False)
        .fill_null(0)
    )
    time = hour * HOUR + number("minute") * MINUTE + number("second") * SECOND + fraction
    offsets = {name: offset // timedelta(microseconds=1) for name, offset in abbreviations(zone).items()}
    named = pl.col("zone").fill_null("Z").str.to_uppercase()
    named = named.replace_strict(offsets, default=None, return_dtype=pl.Int64)
    offset = (number("hours") * HOUR + number("minutes") * MINUTE) * pl.when(sign="-").then(-1).otherwise(1)
    sound = (time <= DAY) & (number("minute") < 60) & (number("second") <= 60) & (number("hours") <= 14)
    parsed = distinct.str.extract_groups(f"^{_CLOCK}$").struct.unnest()
    parsed = parsed.select(
        clock=distinct,
        time=pl.when(sound).then(time - named - offset),
        absolute=pl.col("zone").is_not_null() | pl.col("sign").is_not_null(),
    )
    return clocks.to_frame("clock").join(parsed, on="clock", how="left", maintain_order="left")


def _counted(text: pl.Series) -> pl.DataFrame:
    """Epoch counts, which are UTC, and spreadsheet serials, which are wall-clock time."""
    text = text.str.strip_suffix(TYPED).str.replace(",", ".", literal=True)
    number, whole = pl.col("text").cast(pl.Float64, strict=False), pl.col("text").cast(pl.Int64, strict=False)

    # A serial is rounded to the few decimals written, so it stands for the roundest time that they allow.
    exact = (number - _SERIALS[0]) * DAY
    decimals = pl.col("text").str.extract(r"\.(\d+)$").str.len_bytes().fill_null(0).clip(upper_bound=9)
    slack = 0.51 * DAY * 10.0 ** -decimals.cast(pl.Float64)
    rounded = [(exact / step).round() * step for step in (MINUTE, SECOND, SECOND // 1000)]
    serial = pl.coalesce(
        *(pl.when((time - exact).abs() <= slack).then(time) for time in rounded), rounded[-1]
    )

    times = [pl.when(number.is_between(*_SERIALS)).then(serial.cast(pl.Int64, strict=False))]
    for power in range(4):
        nearest = (number * (SECOND / 1000**power)).round().cast(pl.Int64, strict=False)
        count = (whole // 1000).fill_null(nearest) if power == 3 else nearest
        times.append(pl.when((number / 1000**power).is_between(*_EPOCH_SECONDS)).then(count))
    return text.to_frame("text").select(time=pl.coalesce(times), absolute=number > _SERIALS[1])
