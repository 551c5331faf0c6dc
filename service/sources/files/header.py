"""Find the header, the first row of data and the time columns among a table's first rows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np
import polars as pl

from service.core.errors import UserError, suggest
from service.plant.settings.files import FileSettings
from service.sources.files.names import Names, bare, squeezed
from service.sources.files.numbers import looks_like_number
from service.sources.files.quality import word_flag
from service.sources.files.stamps import holds_time, looks_like_date, looks_like_time
from service.sources.files.table import Cells, Table
from service.sources.files.units import looks_like_unit

TIME_NAME = re.compile(r"time|date|stamp|epoch|zeit|datum|tijd|fecha|hora|heure|^(t|ts|utc|day|data)$")
VALUE_NAME = re.compile(
    r"(var|tag|data|raw|float|v)?(value|val)|reading|result|(mess)?wert|waarde|valeur|valor|pv"
)
Row = Sequence[str]


class NoData(UserError):
    """A table that has no rows with times, such as a workbook's sheet of notes."""

    def __init__(self, file: str, rows: Sequence[Row], header: Row = ()) -> None:
        example = next((cell for row in reversed(rows) for cell in row if cell), None)
        timed = (at for at, name in enumerate(header) if TIME_NAME.search(bare(name)))
        stamp = next((row[at] for at in timed for row in rows if row[at]), None)
        self.empty = example is None
        cause = (
            f'the time "{stamp[:40]}" is unreadable' if stamp else f'a row begins "{(example or "")[:40]}"'
        )
        super().__init__(
            f"{file} has no rows of data; export it again with a period that holds some"
            if example is None
            else f"{file} has no column of dates and times ({cause}); "
            "export it with times such as 2025-04-03 14:30:00"
        )


@dataclass(frozen=True)
class Head:
    names: Row  # empty texts where the file has no header
    above: Sequence[Row]  # titles
    below: Sequence[Row]  # between the header and the data: units, descriptions
    first: int  # the first row of data
    body: Sequence[Row]  # the first rows of data
    full_names: Row = ()  # with what stands above and below each, where the header has several rows
    _columns: dict[int, list[str]] = field(default_factory=dict)

    def column(self, position: int) -> list[str]:
        if position not in self._columns:
            self._columns[position] = [row[position] for row in self.body if row[position]]
        return self._columns[position]

    def cells(self, positions: Sequence[int]) -> Cells:
        frame = pl.DataFrame({str(at): [row[at] for row in self.body] for at in positions})
        return Cells(frame, np.arange(len(frame)), 0.0)

    def block(self, position: int) -> range:
        """The columns around this one, up to an empty one on either side."""
        if -1 not in self._columns:
            self._columns[-1] = [name or "".join(self.column(at)[:1]) for at, name in enumerate(self.names)]
        filled = ["", *self._columns[-1], ""]
        after = filled.index("", position + 2) - 1
        return range(position - filled[position::-1].index(""), after)

    def mostly(self, position: int, test: Callable[[str], bool]) -> bool:
        cells = self.column(position)[:25]
        return 2 * sum(map(test, cells)) > len(cells)

    def find(self, name: str) -> int | None:
        return next((at for at, each in enumerate(self.names) if squeezed(each) == squeezed(name)), None)

    def named(self, name: str, setting: str, file: str) -> int:
        if (position := self.find(name)) is not None:
            return position
        known = filter(None, self.names)
        raise UserError(f'files.{setting}: {file} has no column "{name}"; {suggest(name, known)}')


def find_head(table: Table, names: Names, settings: FileSettings) -> Head:
    width = max((len(row) for row in table.head), default=0)
    rows = [[*row, *[""] * (width - len(row))] for row in table.head]
    header = _header_row(rows, names)
    start = 0 if header is None else header + 1
    first = next((at for at in range(start, len(rows)) if _is_data(rows[at])), None)
    if first is None:
        raise NoData(table.name, rows[start:], () if header is None else rows[header])
    body = [row for row in rows[first:] if any(row) and not row[0].startswith("#")]
    while not _is_data(body[-1]) and any(map(str.isalpha, next(filter(None, body[-1])))):  # totals
        body.pop()
    if header is None:
        given = settings.columns or ()
        used = max(at + 1 for row in body for at, cell in enumerate(row) if cell)
        if given and len(given) < used:
            raise UserError(f"files.columns: {table.name} has {used} columns; name them all, the time too")
        body = [[*row, *[""] * len(given)] for row in body]
        return Head(given or [""] * used, rows[:first], [], first, body)
    head = Head(rows[header], rows[:header], rows[start:first], first, body)
    own, full = _names(head, names)
    width = max(len(row) for row in table.head[header:first])
    return Head(own[:width], head.above, head.below, first, body, full[:width])


def _names(head: Head, names: Names) -> tuple[Row, Row]:
    """Each column's name, and its full name: a heading counts for the columns up to the next one."""

    def is_heading(row: Row) -> bool:
        cells = [cell for cell in row if cell]
        plain = sum(not (looks_like_number(c) or looks_like_time(c) or looks_like_unit(c)) for c in cells)
        return any(row[1:]) and not row[0].startswith("#") and 3 * plain > 2 * len(cells)

    own = ["" if looks_like_date(name) else name for name in (head.names[0].lstrip("#; "), *head.names[1:])]
    above = list(takewhile(is_heading, head.above[:-3:-1]))[::-1]
    stack = [*above, own, *takewhile(is_heading, head.below[:2])]
    spread = [list(row) for row in stack]
    for level, row in enumerate(spread[:-1]):
        for at in range(1, len(row)):
            if not any(each[at] for each in stack[: level + 1]) and any(
                each[at] for each in stack[level + 1 :]
            ):
                row[at] = "" if at == 1 and TIME_NAME.search(bare(row[0])) else row[at - 1]
    parts = [[row[at] for row in spread if row[at]] for at in range(len(own))]
    parts = [[part for part in each if not VALUE_NAME.fullmatch(squeezed(part))] or each for each in parts]
    full = [" ".join(each) for each in parts]
    counts = Counter(own)
    for at, each in enumerate(parts if len(stack) > 1 else ()):
        spans = [" ".join(each[a:b]) for a in range(len(each)) for b in range(len(each), a + 1, -1)]
        unclear = (
            not own[at]
            or counts[own[at]] > 1
            or (own[at + 1 : at + 2] == [""] and stack[-1][at + 1] and stack[-1][at])
        )
        sought = next((name for name in (*spans, own[at], full[at]) if names.tags(name)), None)
        if head.mostly(at, looks_like_date):
            own[at] = next((part for part in each[::-1] if TIME_NAME.search(bare(part))), own[at])
        else:
            own[at] = sought or (full[at] if unclear else own[at])
    for at in range(len(own) - 1):  # a name over its column of times, with the values beside it
        beside = not own[at + 1] and head.mostly(at + 1, looks_like_number)
        if beside and not TIME_NAME.search(bare(own[at])) and head.mostly(at, looks_like_date):
            own[at : at + 2] = "", own[at]
    return own, full


def _is_data(row: Row) -> bool:
    return not row[0].startswith("#") and holds_time(row)


def _header_row(rows: Sequence[Row], names: Names) -> int | None:
    """The row of text with the most tags in it, then with a name for the time, then with the most cells."""
    best, best_score, timed = None, (0, False, False, 0), 0
    for at, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        others = [cell for cell in cells if not names.tags(cell)]
        # Columns may be named by numbers, such as register addresses, that would pass for times.
        titled = len(others) < len(cells) and row[0] in others and bool(TIME_NAME.search(bare(row[0])))
        if any(map(looks_like_date if titled else looks_like_time, others)):
            if not timed and _names_beside_a_date(row, rows[at + 1 : at + 6], names):
                return at
            # "Start", a date, "Stop", a date: a title, and no reading.
            timed += any(map(looks_like_number, others)) or best is not None or len(others) < len(cells)
            if timed > 30:
                break
        elif titled or 2 * sum(map(looks_like_number, others)) < len(cells):
            has_time = any(TIME_NAME.search(bare(cell)) for cell in others)
            tags = len(cells) - len(others) if len(cells) > 1 or not row[0] else 0
            score = (tags, has_time, not row[0].startswith("#"), len(cells))
            if cells and score > best_score and _heads_data(rows, at, timed, tags > 0 or has_time):
                best, best_score = at, score
    return best


def _names_beside_a_date(row: Row, below: Sequence[Row], names: Names) -> bool:
    """A header that has the export's first time where the time column's name would be."""
    words = [at for at, cell in enumerate(row) if cell and not looks_like_time(cell)]
    sought = [at for at in words if names.tags(row[at])]
    if not names.wanted and not any(word_flag(row[at]) is not None for at in words):
        sought = words
    return (
        bool(sought and below)
        and _is_data(below[0])
        and not any(looks_like_number(row[at]) for at in words)
        and all(any(looks_like_number(each[at]) for each in below) for at in sought)
    )


def _heads_data(rows: Sequence[Row], at: int, timed_above: int, telling: bool) -> bool:
    """Whether a row of text can be the header, and is not a title, or a remark among or below the data."""
    below = next((row for row in rows[at + 1 :] if _is_data(row)), None)
    if below is None:
        return not timed_above
    filled, needed = sum(map(bool, rows[at])), sum(map(bool, below))
    if timed_above:
        return telling and filled >= needed // 2 and filled > 1
    return (telling and filled > 1) or filled >= max(2, needed - 1) or not rows[at][0]
