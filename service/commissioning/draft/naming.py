"""Tag names and units from the names of columns, in any language."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from service.sources.files.names import folded, split_unit
from service.sources.files.units import is_unit, looks_like_unit

_LETTERS = str.maketrans(
    {"ß": "ss", "æ": "ae", "ø": "o", "œ": "oe", "ł": "l", "đ": "d", "þ": "th", "\u0131": "i"}
)
_LONG = 28  # characters, beyond which the parts that all names share are left out


def name_and_unit(column: str) -> tuple[str, str]:
    """A unit stands in brackets, or ends the name: "Flow m3/h", and "DO.mg.L" as R writes it."""
    name, unit = split_unit(column)
    if unit and (
        looks_like_unit(unit) or unit == "m" or (len(unit) > 1 and not unit.isdigit() and is_unit(unit))
    ):
        return name, unit
    if found := re.fullmatch(r"(.+?)[\s._,]+(mg)[._](N|P)[._](L)", column, re.IGNORECASE):
        return found[1], f"mg/L {found[3].upper()}"
    for cut in re.finditer(r"[\s._,]+", column):
        unit = re.sub(r"[._]", "/", column[cut.end() :])
        if cut.start() and looks_like_unit(unit) and folded(unit) not in ("mv", "mm", "cm", "m3"):
            return column[: cut.start()], unit
    return column, ""


def words_of(name: str) -> list[str]:
    """Latin letters lose their accents. Other scripts stay as they are."""
    plain = unicodedata.normalize("NFKD", name.lower().translate(_LETTERS))
    plain = unicodedata.normalize("NFC", re.sub(r"(?<=[a-z])[\u0300-\u036f]+", "", plain))
    return "".join(c if unicodedata.category(c)[0] in "LNM" else " " for c in plain).split()


def unique(name: str, taken: Collection[str]) -> str:
    return next(each for k in range(1, len(taken) + 2) if (each := name + f"_{k}" * (k > 1)) not in taken)


def tag_names(titles: Sequence[str]) -> list[str]:
    parts = [words_of(title) for title in titles]
    while len(parts) > 1 and max(len("_".join(each)) for each in parts) > _LONG and min(map(len, parts)) > 1:
        if len({each[0] for each in parts}) == 1 and not any(each[1][0].isdigit() for each in parts):
            parts = [each[1:] for each in parts]
        elif len({each[-1] for each in parts}) == 1:
            parts = [each[:-1] for each in parts]
        else:
            break
    names: dict[str, None] = {}
    for each in parts:
        name = "_".join(each)[:60].rstrip("_") or "tag"
        names[unique(f"tag_{name}" if name[0].isdigit() else name, names)] = None
    return list(names)
