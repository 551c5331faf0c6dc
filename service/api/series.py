"""Columns of numbers as JSON points and as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from filters.arrays import Floats, Ints
from service.api.schemas.base import QualityWord
from service.api.schemas.series import Point
from service.core.output import inert
from service.core.results import QUALITY_OF_STATUS, QUALITY_WORDS, STATUS_WORDS, Results
from service.core.times import iso
from service.store.records import Points

Cell = int | float | str | None

_QUALITY = {word: word for word in QUALITY_WORDS} | {
    word: QUALITY_WORDS[quality] for word, quality in zip(STATUS_WORDS, QUALITY_OF_STATUS, strict=True)
}


def quality_of(word: Cell) -> QualityWord:
    """The quality that a stage's quality or a tag's status stands for. What nothing vouches for is bad."""
    return cast(QualityWord, _QUALITY.get(str(word), "bad"))


def numbers(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def cells(values: Floats, words: Sequence[str] = ()) -> Sequence[float | str | None]:
    """Numbers, or the words that they stand for."""
    if not words:
        return numbers(values)
    return [words[int(value)] if 0 <= value < len(words) else None for value in values.tolist()]


def times(time: Ints) -> list[str]:
    return [iso(one) for one in time.tolist()]


def points_of(found: Points) -> list[Point]:
    values = cells(found.value, found.column.words)
    if found.column.quality and found.quality_words:
        qualities = [quality_of(word) for word in cells(found.quality, found.quality_words)]
    else:
        qualities = ["bad" if value is None else "good" for value in values]
    return [
        {"time": time, "value": value, "sd": sd, "quality": quality}
        for time, value, sd, quality in zip(
            times(found.time), values, numbers(found.sd), qualities, strict=True
        )
    ]


def pick(results: Results, positions: dict[str, int], name: str) -> Points:
    """One series of a block, with its sd and quality."""
    column = results.columns[positions[name]]
    nothing = np.full(len(results), np.nan)
    sd, quality = (
        results.data[:, positions[n]] if n in positions else nothing for n in (column.sd, column.quality)
    )
    words = results.columns[positions[column.quality]].words if column.quality in positions else ()
    return Points(column, results.time, results.data[:, positions[name]], sd, quality, words, None)


def rows_of(results: Results) -> list[dict[str, Cell]]:
    names = ["time", *(column.name for column in results.columns)]
    columns = [cells(results.data[:, i], column.words) for i, column in enumerate(results.columns)]
    return [dict(zip(names, row, strict=True)) for row in zip(times(results.time), *columns, strict=True)]


def csv_lines(rows: Iterable[Iterable[Cell]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(
        [inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()
