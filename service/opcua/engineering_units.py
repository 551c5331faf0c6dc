"""A unit as OPC UA describes it: by its code in UNECE Recommendation 20 where it has one."""

from typing import Any

from asyncua import ua

_CODES = {
    "m3/h": "MQH",
    "m3/min": "G53",
    "gpm": "G2",
    "bar": "BAR",
    "mbar": "MBR",
    "kPa": "KPA",
    "Pa": "PAL",
    "psi": "PS",
    "°C": "CEL",
    "°F": "FAH",
    "K": "KEL",
    "mg/L": "M1",
    "mmol/L": "M33",
    "uS/cm": "G42",
    "µS/cm": "G42",
    "%": "P1",
    "m": "MTR",
    "m3": "MTQ",
    "m/s": "MTS",
    "1/min": "C94",
    "day": "DAY",
}


def engineering_units(unit: str) -> Any:
    code = _CODES.get(unit)
    return ua.EUInformation(
        NamespaceUri="http://www.opcfoundation.org/UA/units/un/cefact",
        UnitId=int.from_bytes(code.encode(), "big") if code else -1,
        DisplayName=ua.LocalizedText(unit),
        Description=ua.LocalizedText(unit),
    )
