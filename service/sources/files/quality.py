"""What a quality column says of the value beside it."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from filters.arrays import Codes
from service.core.rows import Flag
from service.sources.files.names import folded
from service.sources.words import SWITCHES

_WORDS = {
    0: r"good.*|ok|okay|valid|normal|true|g|gut|goed|bon|buen[oa]|approved|accepted",
    Flag.UNCERTAIN: r"uncertain.*|questionable|doubtful|suspect|substituted|estimated|unsicher|u",
    Flag.BAD: r"bad.*|invalid|not valid|false|b|error|fault|fail.*|schlecht|slecht|mauvais"
    r"|comm fail|i/o timeout|intf shut|shutdown|configure|no data|out of serv.*|offline|scan off|rejected",
}
# A column of yes and no may be named after the question that it answers.
GOOD_IF_SET, BAD_IF_SET = "(?:is)?(?:good|valid|ok)", "(?:is)?(?:bad|invalid|questionable)"
_BLANK = ("", "null", "nan", "na", "n/a", "none", "-")
# Rockwell's data logs: uninitialised, communication error, disabled, stale.
_FACTORYTALK = {"u": Flag.BAD, "e": Flag.BAD, "d": Flag.BAD, "s": Flag.UNCERTAIN}
_UA_UNCERTAIN, _UA_BAD = 0x4000_0000, 0x8000_0000
MEANINGS = {
    "classic": "as in OPC Classic, where 192 is good",
    "ua": "as in OPC UA, where 0 is good",
    "switch": "with 1 as good",
    "fault": "with 1 as bad",
    "percent": "with 100 as good",
}


def word_flag(text: str) -> int | None:
    return next((flag for flag, words in _WORDS.items() if re.fullmatch(words, folded(text))), None)


def code_of(text: str) -> int | None:
    """Status codes are unsigned, though some programs print them with a sign."""
    found = re.fullmatch(r"(-?\d{1,10})(?:[.,]0*)?|0x([0-9a-f]{1,8})", folded(text))
    return (int(found[1]) if found[1] else int(found[2], 16)) % 2**32 if found else None


def is_yes_or_no(cells: Collection[str]) -> bool:
    return all(folded(cell) in SWITCHES or code_of(cell) in (0, 1) for cell in cells)


def speaks_of_quality(cells: Collection[str]) -> bool:
    """A "status" column may as well be a pump's, unless it holds what only quality columns do."""
    telling = ("good", "bad", "uncertain", "192", "ok", "valid")
    words = {folded(cell) for cell in cells}
    only_faults = all(word_flag(word) and word != "false" for word in words)  # and empty while all is well
    return only_faults or any(word.startswith(telling) for word in words)


@dataclass(frozen=True)
class Scheme:
    """How to read numeric codes, which every maker numbers differently."""

    kind: str  # "listed" in the plant file, "factorytalk", "unknown", or one of MEANINGS
    good: Collection[str] = ()

    def flag(self, text: str) -> int | None:
        """None where the meaning is not known."""
        code = code_of(text)
        if self.kind == "listed" and (folded(text) if code is None else str(code)) in self.good:
            return 0
        if folded(text) in _BLANK:
            return 0
        if self.kind == "listed":
            return Flag.BAD
        if self.kind == "factorytalk" and folded(text) in _FACTORYTALK:
            return _FACTORYTALK[folded(text)]
        if self.kind in ("switch", "fault") and folded(text) in SWITCHES:
            code = int(SWITCHES[folded(text)])
        return word_flag(text) if code is None else self._code_flag(code)

    def _code_flag(self, code: int) -> int | None:
        match self.kind:
            case "classic":
                return {0xC0: 0, 0x40: Flag.UNCERTAIN}.get(code & 0xC0, Flag.BAD)
            case "ua":
                return Flag.BAD if code >= _UA_BAD else Flag.UNCERTAIN if code >= _UA_UNCERTAIN else 0
            case "switch":
                return 0 if code == 1 else Flag.BAD
            case "fault":
                return Flag.BAD if code else 0
            case "percent":
                return {100: 0, 0: Flag.BAD}.get(code, Flag.UNCERTAIN)
        return None


def is_factorytalk(header: Collection[str], cells: Collection[str]) -> bool:
    """Known by its other columns, or by an E or a D where a good reading has nothing."""
    letters = set(cells)
    return any(folded(name) in ("millitm", "marker") for name in header) or (
        letters <= set("UEDS") and "U" in letters and len(letters) > 1
    )


def scheme_of(header: str, codes: Collection[int]) -> Scheme | None:
    """From the codes that occur. None for zeros and ones, of which either may be the good one."""
    seen = set(codes)
    if re.search(rf"{BAD_IF_SET}\W*$", folded(header)):
        return Scheme("fault")
    if re.search(rf"valid|{GOOD_IF_SET}\W*$", folded(header)):
        return Scheme("switch")
    if any(code & 0xC0 == 0xC0 and code < 0x10000 for code in seen):
        return Scheme("classic")
    if seen <= {0} or max(seen) >= _UA_UNCERTAIN:
        return Scheme("ua")
    if seen <= {0, 100}:
        return Scheme("percent")
    if seen == {1}:
        return Scheme("switch")
    return None if seen == {0, 1} else Scheme("unknown")


def quality_flags(cells: pl.Series, scheme: Scheme) -> tuple[Codes, list[str]]:
    """The flags, and the entries whose meaning is not known, which flag nothing."""
    text = cells.cast(pl.String).fill_null("")
    flags: Mapping[str, int | None] = {entry: scheme.flag(entry) for entry in text.unique()}
    known = {entry: int(flag or 0) for entry, flag in flags.items()}
    unknown = [entry.strip() for entry, flag in flags.items() if flag is None]
    return text.replace_strict(known, return_dtype=pl.UInt8).to_numpy().astype(np.uint8), unknown
