"""The [files] table: what settles an ambiguous history file."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from service.core.errors import suggest
from service.plant.settings.fields import Duration, Section

DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal[".", ","]


def zone_named(name: str) -> tzinfo:
    """A zone of the tz database, or a fixed offset such as "+01:00" or "UTC-7"."""
    if found := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'"{name}" is neither a time zone nor an offset such as "+01:00"; '
            f"{suggest(name, sorted(available_timezones()))}"
        ) from None


class FileSettings(Section):
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    timezone: str | None = None  # of the files' clock, where it is not the plant's
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    columns: tuple[str, ...] | None = None  # the header of a file that has none
    time_column: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    good_quality: tuple[int | str, ...] | None = Field(default=None, min_length=1)
    missing: tuple[float, ...] = (
        -999,
        -999.25,
        -999.9,
        -7999,
        -9999,
        -9999.9,
        -9999.99,
        -32768,
        -99999,
        -999999,
    )
    words: dict[str, float] = Field(default_factory=dict)  # states written as words: { Running = 1 }
    empty: Literal["missing", "unchanged"] = "missing"
    units: Literal["convert", "ignore"] = "convert"
    max_gap: Duration | None = Field(default=None, gt=0)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            "a".encode(name)
        except (LookupError, UnicodeError):
            raise ValueError(f'unknown encoding "{name}"; write one such as "cp1250" or "utf-16"') from None
        return name

    @field_validator("separator", mode="plain")
    @classmethod
    def _one_character(cls, given: object) -> str:
        if not isinstance(given, str) or len(given) != 1 or not given.isascii() or given in '"\r\n':
            raise ValueError(f'{given!r} is not a separator; write one character, such as ";" or "\\t"')
        return given
