"""Units as engineers write them, converted once when the plant file is loaded."""

import math
import re
from functools import cache
from typing import Any

_SPELLINGS = {
    spelling: name
    for name, spellings in {
        "degC": ("c", "°c", "ºc", "℃", "degc", "deg c", "deg. c", "celsius"),
        "degF": ("f", "°f", "ºf", "degf", "deg f", "deg. f", "fahrenheit"),
        "acidity": ("ph", "su", "s.u."),
        "": ("-", "1"),
        "gallon/minute": ("gpm", "usgpm"),
        "megagallon/day": ("mgd",),
        "megaliter/day": ("mld",),
        "liter/minute": ("lpm",),
        "liter/(meter**2 hour)": ("lmh",),
        "gallon/(foot**2 day)": ("gfd",),
        "foot**3/second": ("cfs",),
        "foot**3/minute": ("cfm", "scfm"),
        "meter**3/hour": ("m3/h", "m3/hr", "nm3/h", "nm³/h", "cmh"),
        "psi": ("psi", "psig"),
        "bar": ("bar", "barg"),
        "mg/L": ("mg/l", "ppm"),
        "mmol/L": ("mmol/l",),
        "uS/cm": ("us/cm", "umho/cm"),
        "1/minute": ("rpm",),
        "1/second": ("rev/s",),
    }.items()
    for spelling in spellings
}


class UnitError(ValueError):
    pass


@cache
def _registry() -> Any:
    import pint  # takes half a second, which a plant in the models' own units never spends

    registry: Any = pint.UnitRegistry()
    registry.define("acidity = [acidity]")
    return registry


def _parse(unit: str) -> Any:
    if unit.lower().startswith("meq"):
        raise UnitError(
            f'"{unit}" depends on the ion (in mmol/L, alkalinity is the same number and calcium half)'
        )
    text = _SPELLINGS.get(unit.strip().lower(), unit)
    text = re.sub(r"(?<=[a-zA-Z])([23])\b", r"**\1", text)
    try:
        return _registry().parse_units(text)
    except Exception:  # pint's parser raises half a dozen unrelated kinds
        raise UnitError(f'"{unit}" is not a known unit') from None


@cache
def scale(from_unit: str, to_unit: str) -> tuple[float, float]:
    """(gain, shift), so that a value in `to_unit` is gain × value + shift. An sd takes the gain alone."""
    if from_unit == to_unit:
        return 1.0, 0.0
    source, target = _parse(from_unit), _parse(to_unit)
    try:
        zero, one = (float(_registry().Quantity(value, source).to(target).magnitude) for value in (0.0, 1.0))
    except TypeError:
        raise UnitError(f'"{from_unit}" cannot be converted to "{to_unit or "a plain number"}"') from None
    return one - zero, zero


def amount_in(unit: str, amount: float | str, *, difference: bool = False) -> float:
    """A number, which is taken to be in `unit`, or a text such as "500 m3". A difference takes no shift."""
    if not isinstance(amount, str):
        return amount
    found = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:1/|[^\d\s.,]).*)?", amount)
    if not found or not math.isfinite(float(found[1])):
        raise UnitError(f'"{amount}" is not a number with a decimal point and a unit')
    written = found[2] or unit
    gain, shift = scale("1" + written if written.startswith("/") else written, unit)
    return gain * float(found[1]) + (0 if difference else shift)
