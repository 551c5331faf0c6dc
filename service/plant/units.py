"""Units as engineers write them, converted once when the plant file is loaded."""

import math
import re
from functools import cache
from typing import Any, NamedTuple

_SPELLINGS = {
    spelling: name
    for name, spellings in {
        "degC": ("c", "°c", "ºc", "℃", "degc", "deg c", "deg. c", "celsius"),
        "degF": ("f", "°f", "ºf", "degf", "deg f", "deg. f", "fahrenheit"),
        "acidity": ("ph", "su", "s.u."),
        "": ("-", "1"),
        "gallon/minute": ("gpm", "usgpm"),
        "gallon/hour": ("gph", "usgph"),
        "gallon/day": ("gpd", "usgpd"),
        "liter/hour": ("lph",),
        "liter/second": ("lps",),
        "megagallon/day": ("mgd",),
        "megaliter/day": ("mld",),
        "liter/minute": ("lpm",),
        "liter/(meter**2 hour)": ("lmh",),
        "gallon/(foot**2 day)": ("gfd",),
        "foot**3/second": ("cfs",),
        "foot**3/minute": ("cfm",),
        "meter**3/hour": ("m3/h", "m3/hr", "cmh"),
        "percent": ("%", "wt%", "wt %", "% w/w", "%w/w"),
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


# For each substance, the grams that stand for a mole of it: plain, as another substance, and in degrees of
# hardness. Then its equivalents in a mole, where lab sheets give those.
_ONE_CHARGE = {"CaCO3": 50.043, "dH": 28.039, "fH": 50.043, "eq": 1.0}
_TWO_CHARGES = {basis: 2 * grams for basis, grams in _ONE_CHARGE.items()}
SUBSTANCES: dict[str, dict[str, float]] = {
    "alkalinity": {"HCO3": 61.017, **_ONE_CHARGE},
    "Ca": {"Ca": 40.078, **_TWO_CHARGES},
    "Mg": {"Mg": 24.305, **_TWO_CHARGES},
    "Na": {"Na": 22.990, "eq": 1.0},
    "Cl": {"Cl": 35.453, "eq": 1.0},
    "SO4": {"SO4": 96.06, "eq": 2.0},
    "NH4": {"NH4": 18.039, "NH3": 17.031, "N": 14.007},
    "NO3": {"NO3": 62.004, "N": 14.007},
    "O2": {"O2": 31.999},
    "HCl": {"HCl": 36.461, **_ONE_CHARGE},
    "NaOH": {"NaOH": 39.997, **_ONE_CHARGE},
    "CO2": {"CO2": 44.009},
}
_DEGREES = ("dH", "fH")  # German and French: 10 mg/L of CaO, and of CaCO3
_BASES = {
    basis.lower(): basis for ways in SUBSTANCES.values() for basis in ways if basis not in (*_DEGREES, "eq")
}
_BASIS = rf"(?:(?:nh4|nh3|no3|nox)-?(?=n))?({'|'.join(sorted(_BASES, key=len, reverse=True))})"
_SUBSCRIPTS = str.maketrans("₂₃₄", "234")

# Gas by its volume at one atmosphere and a stated temperature, which is an amount and not a volume: how it is
# written, the plain volume in it, and that temperature in degC. Blowers' standard cubic feet are at 68 degF.
_STANDARD_VOLUMES = (
    ("(?i:nm[3³])", "m3", 0.0),
    ("N[lL]", "L", 0.0),
    ("(?i:sm[3³])", "m3", 15.0),
    ("(?i:scfm)", "ft3/min", 20.0),
    ("(?i:scfh)", "ft3/h", 20.0),
)
_MOLES_AT_ONE_KELVIN = 101325 / 8.314462  # in a cubic metre


class UnitError(ValueError):
    pass


class _Unit(NamedTuple):
    plain: Any  # pint's
    basis: str = ""  # what a concentration is expressed as
    celsius: float | None = None  # of a standard volume


@cache
def _registry() -> Any:
    import pint  # takes half a second, which a plant in the models' own units never spends

    registry: Any = pint.UnitRegistry()
    registry.define("acidity = [acidity]")
    return registry


def _standard_volume(unit: str) -> tuple[str, float] | None:
    for written, volume, celsius in _STANDARD_VOLUMES:
        if found := re.fullmatch(rf"{written}\s*(/.+)?", unit.strip()):
            return volume + (found[1] or "").lower(), celsius
    return None


def _split(unit: str) -> tuple[str, str, float | None]:
    """The fields of a `_Unit`, with the plain unit still a text."""
    text = unit.strip().translate(_SUBSCRIPTS)
    if standard := _standard_volume(text):
        return standard[0], "", standard[1]
    if found := re.fullmatch(r"(?:°|º|deg)?\s*([df])h", text, re.IGNORECASE):
        return "cg/L", found[1].lower() + "H", None
    if re.fullmatch(r"m(?:eq|val)/l", text, re.IGNORECASE):
        return "mg/L", "eq", None  # a milliequivalent takes the place of a milligram
    if found := re.fullmatch(rf"(\S*g/\S+|pp[mb]),?\s+\(?(?:as\s+)?{_BASIS}\)?", text, re.IGNORECASE):
        return found[1], _BASES[found[2].lower()], None
    if found := re.fullmatch(rf"([muµμk]?g)[\s-]*{_BASIS}\s*(/.+)", text, re.IGNORECASE):
        return found[1] + found[3], _BASES[found[2].lower()], None
    return unit, "", None


def _spelt(unit: str) -> str:
    return _SPELLINGS.get(unit.strip().lower(), unit)


def _parse(unit: str) -> _Unit:
    text, basis, celsius = _split(unit)
    text = re.sub(r"(?<=[a-zA-Z])([23])\b", r"**\1", _spelt(text))
    registry = _registry()
    try:
        return _Unit(registry.parse_units(text), basis, celsius)
    except Exception:  # pint's parser raises half a dozen unrelated kinds
        raise UnitError(f'"{unit}" is not a known unit') from None


@cache
def scale(from_unit: str, to_unit: str, substance: str = "") -> tuple[float, float]:
    """(gain, shift), so that a value in `to_unit` is gain × value + shift. An sd takes the gain alone.

    With one of SUBSTANCES, masses and moles convert too. Between a standard and an actual volume only the
    plain volumes are converted, which `mixed_volumes` puts into words.
    """
    if _spelt(from_unit) == _spelt(to_unit):
        return 1.0, 0.0
    source, target = _parse(from_unit), _parse(to_unit)
    quantity = _registry().Quantity
    try:
        if source.plain.dimensionality != target.plain.dimensionality:
            amounts = [_as_moles(*each, substance) for each in ((from_unit, source), (to_unit, target))]
            return float((amounts[0] / amounts[1]).to("").magnitude), 0.0
        zero, one = (float(quantity(value, source.plain).to(target.plain).magnitude) for value in (0.0, 1.0))
        if source.celsius is not None and target.celsius is not None:
            return one * (target.celsius + 273.15) / (source.celsius + 273.15), 0.0
        return (one - zero) * _change_of_basis(source.basis, target.basis, substance), zero
    except TypeError:
        raise UnitError(f'"{from_unit}" cannot be converted to "{to_unit or "a plain number"}"') from None


def _as_moles(written: str, unit: _Unit, substance: str) -> Any:
    """One of this unit, with moles in the place of its mass or its standard volume."""
    quantity = _registry().Quantity
    one, ways = quantity(1.0, unit.plain), SUBSTANCES.get(substance, {})
    if unit.celsius is not None:
        return one * quantity(_MOLES_AT_ONE_KELVIN / (unit.celsius + 273.15), "mol/m**3")
    if unit.basis == "eq" and "eq" not in ways:
        raise UnitError(
            f'"{written}" depends on the ion (in mmol/L, alkalinity is the same number and calcium half)'
        )
    if not ways or one.dimensionality.get("[mass]") != 1:
        return one
    if (unit.basis or substance) not in ways:
        known = " or ".join(f'"mg/L {basis}"' for basis in ways if basis in _BASES.values())
        raise UnitError(f'"{written}" does not say how much {substance} there is, as {known} would')
    return one / quantity(ways[unit.basis or substance], "g/mol")


def _change_of_basis(source: str, target: str, substance: str) -> float:
    """A plain mass is taken to be expressed as the other side's is, unless it must be the substance's own."""
    ways = SUBSTANCES.get(substance, {})
    is_mass = all(basis in _BASES.values() for basis in (source, target) if basis)
    if source == target or (is_mass and not (source and (target or substance in ways))):
        return 1.0
    source, target = source or substance, target or substance
    candidates = [ways] if ways else SUBSTANCES.values()
    ratios = {
        round(each[target] / each[source], 12) for each in candidates if source in each and target in each
    }
    if len(ratios) != 1:
        raise TypeError
    return ratios.pop()


def is_standard_volume(unit: str) -> bool:
    return _standard_volume(unit) is not None


def mixed_volumes(from_unit: str, to_unit: str) -> str | None:
    """What is wrong with `scale` between these two, if one volume is standard and the other actual."""
    standard = [unit for unit in (from_unit, to_unit) if is_standard_volume(unit)]
    if len(standard) != 1:
        return None
    (actual,) = {from_unit, to_unit} - {*standard}
    try:
        if _parse(actual).plain.dimensionality != _parse(standard[0]).plain.dimensionality:
            return None
    except UnitError:
        return None
    return f'"{standard[0]}" is gas at standard conditions and "{actual}" an actual volume'


def amount_in(unit: str, amount: float | str, *, difference: bool = False, substance: str = "") -> float:
    """A number, which is taken to be in `unit`, or a text such as "500 m3". A difference takes no shift."""
    if not isinstance(amount, str):
        return amount
    found = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:1/|[^\d\s.,]).*)?", amount)
    if not found or not math.isfinite(float(found[1])):
        raise UnitError(f'"{amount}" is not a number with a decimal point and a unit')
    written = found[2] or unit
    gain, shift = scale("1" + written if written.startswith("/") else written, unit, substance)
    return gain * float(found[1]) + (0 if difference else shift)
