"""Square the unit that a file states with the tag's own."""

import re

from service.core.errors import UserError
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


def _plain(unit: str) -> str:
    return re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit.strip())


def _spelling(unit: str) -> str:
    return _SPELLINGS.get(folded(unit), folded(unit))


def is_unit(text: str) -> bool:
    unit = _plain(text)
    try:  # two spellings, because a unit converts to its very self without being looked up
        return folded(unit) not in _NO_UNIT and bool(scale(unit, unit + " "))
    except UnitError:
        return False


def conversion(stated: str, own: str, sure: bool, where: str, account: Account) -> tuple[float, float]:
    """Gain and shift into the tag's `own` unit. Unless `sure`, what is `stated` may be no unit at all."""
    stated = _plain(stated)
    if folded(stated) in _NO_UNIT or folded(own) in _NO_UNIT or _spelling(stated) == _spelling(own):
        return SAME
    try:
        gain, shift = scale(stated, own)
    except UnitError:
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
