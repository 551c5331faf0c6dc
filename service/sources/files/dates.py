"""The date part of a timestamp, and what a file's dates show of their order."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import get_args

from service.plant.settings.files import DateOrder

ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)

# How months begin in English, German, Dutch, French, Spanish, Italian, Portuguese and Nordic languages.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrt|mrz|maa", "apr|avr|abr", "may|mai|mei|mag|maj", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic|des"),
)
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+|d-)")
_FIELD = r"(\d{1,4}|[a-z]{3,10})(?:st|nd|rd|th)?"
_BETWEEN = r"(?:[-/.,年月] ?| )"
_DATE = re.compile(rf"{_FIELD}{_BETWEEN}{_FIELD}{_BETWEEN}{_FIELD}[.日]?")
_PACKED = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d\d)([a-z]{3})(\d{4}|\d\d)")
_EPOCH = date(1970, 1, 1).toordinal()


def _fields(text: str) -> tuple[str, ...]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    plain = _WEEKDAY.sub("", " ".join(plain.lower().split()))
    found = _DATE.fullmatch(plain) or _PACKED.fullmatch(plain)
    return tuple(part for part in found.groups() if part) if found else ()


def _day(year: str, month: str, day: str) -> int | None:
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4) and len(day) <= 2):
        return None
    named = (number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, month))
    full_year = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        found = date(full_year, int(month) if month.isdigit() else next(named, 0), int(day))
    except ValueError:
        return None
    return found.toordinal() - _EPOCH if 1950 <= full_year < 2200 else None


@lru_cache(maxsize=20_000)
def readings_of(text: str) -> dict[DateOrder, int]:
    """The day since 1970 that a date means in each order that makes sense of it."""
    if not (fields := _fields(text)):
        return {}
    a, b, c = fields
    days: dict[DateOrder, int | None] = {"day-first": _day(c, b, a), "month-first": _day(c, a, b)}
    if len(a) == 4 and a.isdigit():
        days = dict.fromkeys(ORDERS, _day(a, b, c))
    elif not (a + b).isdigit():
        days = dict.fromkeys(ORDERS, days["day-first"] or days["month-first"])
    else:
        days["year-first"] = _day(a, b, c)
    return {order: day for order, day in days.items() if day is not None}


def shape_of(text: str) -> str:
    """The same for dates that one program would write."""
    return re.sub(r"\d{1,2}", "9", text)


@dataclass
class OrderEvidence:
    """The distinct dates of a file."""

    dates: dict[str, dict[DateOrder, int]] = field(default_factory=dict)
    within_days: bool = False  # some date has several times of day

    def see(self, texts: list[str]) -> None:
        self.dates.update((text, days) for text in texts if (days := readings_of(text)))

    def allows(self, order: DateOrder) -> bool:
        """No other order makes sense of more of the dates."""
        counts = Counter(order for days in self.dates.values() for order in days)
        return counts[order] == max(counts.values(), default=0)

    @property
    def possible(self) -> list[DateOrder]:
        """The orders allowed; of those that mean the same for every date, the first."""
        meanings: dict[tuple[int | None, ...], DateOrder] = {}
        for order in filter(self.allows, ORDERS):
            meanings.setdefault(tuple(days.get(order) for days in self.dates.values()), order)
        return list(meanings.values())

    @property
    def proven(self) -> bool:
        """Further rows are not needed: the dates show their own order, or several rule out the others."""
        plain = all(len(days) == 3 and len(set(days.values())) == 1 for days in self.dates.values())
        ruling_out = sum(len(days) == 1 for days in self.dates.values())
        return len(self.possible) == 1 and (ruling_out >= 3 or (plain and len(self.dates) > 1))

    def unbroken(self, order: DateOrder) -> bool:
        """Read in this order, most of the dates follow each other day by day."""
        days = sorted({days[order] for days in self.dates.values() if order in days})
        return 2 * sum(after - before == 1 for before, after in pairwise(days)) > len(days) - 1 > 0

    def brief(self, order: DateOrder) -> bool:
        """With two-digit years: in this order the dates span under half the years that they do in another."""
        read = {o: [days[o] for days in self.dates.values() if o in days] for o in self.possible}
        if "year-first" not in read or len(self.dates) < 5:
            return False
        spans = {o: max(days) - min(days) for o, days in read.items()}
        return max(spans.values()) > max(2 * spans[order], 2 * 365)

    def example(self) -> str:
        """A date that the possible orders read differently."""
        orders = self.possible
        return next(text for text, days in self.dates.items() if len({days.get(o) for o in orders}) > 1)
