"""Cells to numbers, to the last digit."""

import re
from dataclasses import dataclass

import polars as pl

from service.plant.settings.files import DecimalMark

# Ends a number that a workbook stored as one: its point is a decimal point whatever the text around it uses.
TYPED = "e0"

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_LOOKS_LIKE = re.compile(r"[-+(\u2212]?[\d.,'\s]*\d[.,]?(?:[eE][+-]?\d+)?[-)]?")


# A number with a sign of "less than" before it, or a unit after it.
DRESSED = (
    r"^\s*(?<below>(?:<=?|≤)?)\s*(?<number>[-+\u2212]?[\d.,]*\d(?:[eE][+-]?\d+)?)"
    r"\s*(?<unit>(?:[\pL%°].{0,20})?)$"
)


def _grouped(mark: str, point: str) -> str:
    return rf"^[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{point}]\d*)?$"


def _decimal(point: str) -> str:
    return rf"^[+-]?(?:\d+[{point}]\d*|[{point}]\d+){_EXPONENT}$"


def _either(mark: str) -> str:
    """Such as 1,234, where the mark may be decimal or may group thousands."""
    return rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"


def looks_like_number(text: str) -> bool:
    return bool(_LOOKS_LIKE.fullmatch(text))


def _tidy(text: pl.Series) -> pl.Series:
    """One spelling for signs and digits, and no spaces or apostrophes between thousands."""
    return (
        text.str.normalize("NFKC")
        .str.strip_chars()
        .str.replace("^[\u2212\u2013]", "-")
        .str.replace(r"^\((.*)\)$", "-$1")
        .str.replace(r"^([\d.,\s]+)-$", "-$1")
        .str.replace_all("[ '\u2019](\\d{3})\\b", "$1")
    )


def parse_numbers(cells: pl.Series, point: DecimalMark) -> pl.Series:
    """Null where a cell is no number. `point` decides only cells that could be read both ways."""
    if cells.dtype != pl.String:
        return (
            cells.cast(pl.Float64) if cells.dtype.is_numeric() else cells.clear(len(cells)).cast(pl.Float64)
        )
    if point == ".":
        numbers = cells.cast(pl.Float64, strict=False)
    else:
        dotted = cells.str.contains(".", literal=True).fill_null(False)
        numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).set(dotted, None)
    odd = (numbers.is_null() & cells.is_not_null()).arg_true()
    return numbers.scatter(odd, _parse_odd(cells.gather(odd), point)) if len(odd) else numbers


def _parse_odd(cells: pl.Series, point: DecimalMark) -> pl.Series:
    other = "," if point == "." else "."
    distinct, text = cells.unique(), pl.col("text")
    numbers = pl.DataFrame({"text": _tidy(distinct)}).select(
        pl.when(text.str.contains(_grouped(other, point)))
        .then(text.str.replace_all(other, "", literal=True))
        .when(text.str.contains(_grouped(point, other)) & ~text.str.contains(_either(point)))
        .then(text.str.replace_all(point, "", literal=True))
        .otherwise(text)
        .str.replace(",", ".", literal=True)
        .cast(pl.Float64, strict=False)
    )
    return cells.replace_strict(distinct, numbers.to_series(), return_dtype=pl.Float64)


@dataclass
class MarkEvidence:
    """What a file's cells have shown of its decimal mark."""

    points: int = 0
    commas: int = 0
    doubtful: str = ""  # a cell that could be read both ways

    def see(self, cells: pl.Series) -> None:
        if cells.dtype != pl.String:
            return
        text = _tidy(cells.drop_nulls().unique(maintain_order=True).str.replace(DRESSED, "${number}"))
        either = text.str.contains(_either(".,"))
        if either.any():
            self.doubtful = self.doubtful or text.filter(either)[0]
        text = text.filter(~either & ~text.str.contains("e", literal=True))
        self.points += int(text.str.contains(f"{_decimal('.')}|{_grouped(',', '.')}").sum())
        self.commas += int(text.str.contains(f"{_decimal(',')}|{_grouped('.', ',')}").sum())

    @property
    def mark(self) -> DecimalMark | None:
        """The mark that the file clearly uses; a few cells typed the other way do not unsettle it."""
        if self.points > 20 * self.commas:
            return "."
        return "," if self.commas > 20 * self.points else None
