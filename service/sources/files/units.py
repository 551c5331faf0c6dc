"""Square the unit that a file states with the tag's own."""

import math
import re
from contextlib import suppress

from service.core.errors import UserError
from service.plant.plant import Plant
from service.plant.units import UnitError, scale
from service.sources.files.account import Account
from service.sources.files.names import folded

SAME = (1.0, 0.0)
_NO_UNIT = ("", "-", "--", "none", "null", "n/a", "ph", "su", "s.u.")
_SPELLINGS = {
    "ppm": "mg/l",
    "ppb": "\u03bcg/l",
    "c": "°c",
    "degc": "°c",
    "deg c": "°c",
    "us/cm": "\u03bcs/cm",
}
# "1000 m3/d" and "× 10^3 m3". Without a unit after it, "x1000" may as well mean that it was multiplied.
# A bare 10 or 100 is more often a depth or a range.
_MULTIPLE = re.compile(r"(?:[x×] ?)?(?:(1(?:[ ,']?000)+|(?<=[x× ])100?)|10\^(\d))(?![\d.,^]) ?(.*)")
_USUAL = re.compile(
    r"([mμunk]?(g|l|s|mol|eq|val)|n?m3|gal|cfu|mpn|kwh)/(100 ?ml|m?l|m[23]|cm|h|hr|d|day|s|min|kg)( .{1,9})?"
    r"|%|°[cf]|deg ?[cf]|m?bar[ga]?|psi[ga]?|[kmh]pa|ntu|fnu|pp[mb]|gpm|mgd|mld|s?cfm|cfs"
    r"|lmh|rpm|hz|kwh?|mv|m3|mm|cm"
)


def _plain(unit: str) -> str:
    return re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit.strip())


def _spelling(unit: str) -> str:
    return _SPELLINGS.get(folded(unit), folded(unit))


def looks_like_unit(text: str) -> bool:
    """The usual ones, known without the library of units, which is slow to load."""
    return bool(_USUAL.fullmatch(folded(_plain(text))))


def is_no_unit(text: str) -> bool:
    return folded(_plain(text)) in _NO_UNIT


def same_unit(a: str, b: str) -> bool:
    return _spelling(_plain(a)) == _spelling(_plain(b))


def is_unit(text: str) -> bool:
    unit = _plain(text)
    try:  # two spellings, because a unit converts to its very self without being looked up
        return folded(unit) not in _NO_UNIT and bool(scale(unit, unit + " "))
    except UnitError:
        return False


def conversion(
    stated: str, own: str, substance: str, sure: bool, where: str, account: Account
) -> tuple[float, float]:
    """Gain and shift into the tag's `own` unit. Unless `sure`, what is `stated` may be no unit at all."""
    stated = _plain(stated)
    if folded(stated) in _NO_UNIT or folded(own) in _NO_UNIT or same_unit(stated, own):
        return SAME
    multiple = _MULTIPLE.fullmatch(stated.replace("10³", "1000").replace("10⁶", "10^6"))
    try:
        if multiple and looks_like_unit(multiple[3]):
            gain, shift = scale(multiple[3], own, substance)
            gain *= int(re.sub(r"\D", "", multiple[1])) if multiple[1] else 10 ** int(multiple[2])
        else:
            gain, shift = scale(stated, own, substance)
    except UnitError:
        if stated[0] in "x×" and multiple:
            raise UserError(
                f'{where} is marked "{stated}", which does not say how to reach its unit "{own}"; write the '
                f'unit in the header, such as "1000 {own}", or units = "ignore" under [files]'
            ) from None
        if sure and is_unit(stated) and is_unit(own):
            raise UserError(
                f'{where} is in "{stated}", which cannot be converted to its unit "{own}"; correct the '
                'tag\'s unit or column, or write units = "ignore" under [files] if the file is wrong'
            ) from None
        if sure:
            account.warn(f'{where} is in "{stated}", which cannot be compared with "{own}": taken as it is')
        return SAME
    if abs(gain - 1) + abs(shift) < 1e-12:
        return SAME
    account.warn(
        f'{where} is in "{stated}" and was converted to "{own}"; if the live tag is in "{stated}" too, '
        "make that its unit"
    )
    return gain, shift


class Units:
    """Converts what all files state for the plant's tags."""

    def __init__(self, plant: Plant, account: Account) -> None:
        self._plant, self._account = plant, account
        self._known: dict[tuple[int, str, bool], tuple[float, float]] = {}
        self._first: dict[int, str] = {}

    def conversion(self, tag: int, stated: str, sure: bool, file: str) -> tuple[float, float]:
        if self._plant.settings.files.units == "ignore":
            return SAME
        if (key := (tag, stated, sure)) not in self._known:
            name = self._account.tags[tag]
            own, where = self._plant.unit_of(name), f"{file}: {name}"
            if not own and (sure or looks_like_unit(stated)) and not is_no_unit(stated):
                self._check_one_unit(self._first.setdefault(tag, stated), stated, where)
            self._known[key] = conversion(
                stated, own, self._plant.substance_of(name), sure, where, self._account
            )
        return self._known[key]

    def _check_one_unit(self, first: str, stated: str, where: str) -> None:
        if not same_unit(first, stated) and is_unit(first) and is_unit(stated):
            with suppress(UnitError):
                if math.dist(scale(_plain(stated), _plain(first)), SAME) < 1e-12:
                    return
            raise UserError(
                f'{where} is in "{first}" and also in "{stated}"; write unit = "{first}" under its tag, '
                "and they are converted"
            )
