"""The time zone that a file states for its clock."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from service.plant.settings.files import zone_named

# Hours east of Greenwich. CST, BST and IST mean several things, and are known only as the plant's own.
_ABBREVIATIONS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2,
    "EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8,
    "HST": -10, "SAST": 2, "JST": 9, "KST": 9, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
_OFFSET = r"[+\-\u2212]\s?\d\d?(?::?\d\d)?"
_SHORT = "|".join([*(name for name in _ABBREVIATIONS if name not in ("Z", "WEST", "WET")), "C[SD]T|[ABI]ST"])
_ZONE = re.compile(
    rf"\((?:UTC|GMT)(?:{_OFFSET})?\) [A-Z][a-z].*"  # as Windows names a zone, by its winter offset
    rf"|(?i:(?:(?<![a-z])|(?<=time|date|zeit|tamp))(?:utc|gmt)(?:\s?{_OFFSET})?(?=time|date|[^a-z]|$))"
    r"|\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|Etc|US)/[\w/+-]+"
    rf"|(?<![A-Za-z])(?:{_SHORT})(?:/(?:{_SHORT}))?(?![A-Za-z])"
    rf"|(?<=[(\[]){_OFFSET}(?=[)\]])"
)


def zone_in(text: str) -> str:
    """The part of a column's name or a title that names a zone, if any."""
    return found[0] if (found := _ZONE.search(text)) else ""


def is_offset(stated: str) -> bool:
    """Whether it can mean one thing only. People write CET for a clock that has summer time, too."""
    return bool(re.fullmatch(rf"(?i:utc|gmt)|(?i:utc|gmt)?\s?{_OFFSET}", stated))


def _seasons(zone: tzinfo) -> dict[str, timedelta]:
    moments = (datetime(2020, month, 15, tzinfo=zone) for month in (1, 7))
    return {moment.tzname() or "Z": moment.utcoffset() or timedelta() for moment in moments}


def abbreviations(local: tzinfo) -> dict[str, timedelta]:
    return {name: timedelta(hours=hours) for name, hours in _ABBREVIATIONS.items()} | _seasons(local)


def zone_of(stated: str, local: tzinfo) -> tzinfo | None:
    """None if it is not understood."""
    if found := re.match(r"\((.+?)\) ", stated):
        winter = zone_of(found[1], local)
        return local if winter and winter.utcoffset(None) == min(_seasons(local).values()) else None
    if set(stated.split("/")) == set(_seasons(local)) or re.match("(?i)lo[ck]al|plant|site", stated):
        return local
    if (offset := abbreviations(local).get(stated.upper())) is not None:
        return timezone(offset) if offset else UTC
    plain = re.sub(r"^(?i:utc|gmt)|\s", "", stated).replace("\u2212", "-")
    try:
        return zone_named("+" + plain if plain[:1].isdigit() else plain)
    except ValueError:
        return None
