"""Find the header, the first row of data and the time columns among a table's first rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from service.core.errors import UserError, suggest
from service.plant.settings.files import FileSettings
from service.sources.files.names import Names, bare, folded, squeezed
from service.sources.files.numbers import looks_like_number
from service.sources.files.stamps import looks_like_clock, looks_like_count, looks_like_date, looks_like_time
from service.sources.files.table import Table

TIME_NAME = re.compile(r"time|date|stamp|epoch|zeit|datum|tijd|fecha|hora|heure|^(t|ts|utc|day|data)$")
Row = Sequence[str]


class NoData(UserError):
    """A table that has no rows with times, such as a workbook's sheet of notes."""

    def __init__(self, file: str, rows: Sequence[Row]) -> None:
        example = next((cell for row in reversed(rows) for cell in row if cell), None)
        self.empty = example is None
        super().__init__(
            f"{file} has no rows of data; export it again with a period that holds some"
            if example is None
            else f'{file} has no column of dates and times (a row begins "{example[:40]}"); '
            "export it with times such as 2025-04-03 14:30:00"
        )


@dataclass(frozen=True)
class Head:
    names: Row  # empty texts where the file has no header
    above: Sequence[Row]  # titles
    below: Sequence[Row]  # between the header and the data: units, descriptions
    first: int  # the first row of data
    body: Sequence[Row]  # the first rows of data

    def column(self, position: int) -> list[str]:
        return [row[position] for row in self.body if row[position]]

    def mostly(self, position: int, test: Callable[[str], bool]) -> bool:
        cells = self.column(position)[:25]
        return 2 * sum(map(test, cells)) > len(cells)

    def named(self, name: str, setting: str, file: str) -> int:
        for position, candidate in enumerate(self.names):
            if squeezed(candidate) == squeezed(name):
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
        raise NoData(table.name, rows[start:])
    body = [row for row in rows[first:] if any(row) and not row[0].startswith("#")]
    if header is None:
        given = settings.columns or ()
        used = max(at + 1 for row in body for at, cell in enumerate(row) if cell)
        if given and len(given) < used:
            raise UserError(f"files.columns: {table.name} has {used} columns; name them all, the time too")
        body = [[*row, *[""] * len(given)] for row in body]
        return Head(given or [""] * used, rows[:first], [], first, body)
    titles = [name.lstrip("# ") if at == 0 else name for at, name in enumerate(rows[header])]
    return Head(titles[: len(table.head[header])], rows[:header], rows[start:first], first, body)


def _is_data(row: Row) -> bool:
    return not row[0].startswith("#") and any(map(looks_like_time, row))


def _header_row(rows: Sequence[Row], names: Names) -> int | None:
    """The row of text with the most tags in it, then with a name for the time, then with the most cells."""
    best, best_score, timed = None, (0, False, 0), 0
    for at, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        others = [cell for cell in cells if not names.tags(cell)]
        # Columns may be named by numbers, such as register addresses, that would pass for times.
        titled = len(others) < len(cells) and row[0] in others and bool(TIME_NAME.search(bare(row[0])))
        if any(map(looks_like_date if titled else looks_like_time, others)):
            timed += 1
            if timed > 30:
                break
        elif titled or 2 * sum(map(looks_like_number, others)) < len(cells):
            has_time = any(TIME_NAME.search(bare(cell)) for cell in others)
            score = (len(cells) - len(others) if len(cells) > 1 or not row[0] else 0, has_time, len(cells))
            if score > best_score and _heads_data(rows, at, timed, score[0] > 0 or has_time):
                best, best_score = at, score
    return best


def _heads_data(rows: Sequence[Row], at: int, timed_above: int, telling: bool) -> bool:
    """Whether a row of text can be the header, and is not a title, or a remark among or below the data."""
    below = next((row for row in rows[at + 1 :] if _is_data(row)), None)
    if below is None:
        return not timed_above
    filled, needed = sum(map(bool, rows[at])), sum(map(bool, below))
    if timed_above:
        return telling and filled >= needed - 1 and filled > 1
    return (telling and filled > 1) or filled >= max(2, needed - 1) or not rows[at][0]


def time_columns(head: Head, taken: set[int], settings: FileSettings, file: str) -> list[tuple[int, ...]]:
    """Each group of columns that makes a time: a date, and perhaps the time of day and AM or PM after it."""
    free = [at for at in range(len(head.names)) if at not in taken]
    clocks = [at for at in free if head.mostly(at, looks_like_clock)]
    dates = [at for at in free if at not in clocks and head.mostly(at, looks_like_date)]
    if settings.time_column:
        dates = [head.named(settings.time_column, "time_column", file)]
    elif not dates:
        counts = [at for at in free if head.mostly(at, looks_like_count)]
        dates = [at for at in counts if TIME_NAME.search(bare(head.names[at]))] or [0] * (0 in counts)
    if not dates:
        raise NoData(file, head.body)
    return [(date, *_time_of_day(head, date, clocks)) for date in dates]


def _time_of_day(head: Head, date: int, clocks: Sequence[int]) -> tuple[int, ...]:
    has_own = any(re.search(r"[1-9]", cell.partition(":")[0][-2:] + cell.partition(":")[2])
                  for cell in head.column(date) if ":" in cell)  # fmt: skip
    clock = next((at for at in (date + 1, date - 1) if at in clocks), None)
    if has_own or clock is None:
        return ()
    if clock + 1 < len(head.names) and head.mostly(clock + 1, lambda cell: folded(cell) in ("am", "pm")):
        return clock, clock + 1
    return (clock,)
