"""A unit as OPC UA describes it: by its code in UNECE Recommendation 20 where it has one."""

from typing import Any

from asyncua import ua

_CODES = {"m3/h": "MQH", "°C": "CEL", "bar": "BAR", "m": "MTR", "m/s": "MTS", "mg/L": "M1", "psi": "PS"}


def engineering_units(unit: str) -> Any:
    code = _CODES.get(unit)
    return ua.EUInformation(
        NamespaceUri="http://www.opcfoundation.org/UA/units/un/cefact",
        UnitId=int.from_bytes(code.encode(), "big") if code else -1,
        DisplayName=ua.LocalizedText(unit),
        Description=ua.LocalizedText(unit),
    )
