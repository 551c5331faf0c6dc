"""One table's cells to records."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC

import numpy as np
import polars as pl

from filters.arrays import Bools, Codes, Floats, Ints
from service.core.errors import UserError
from service.core.rows import Flag
from service.plant.plant import Plant
from service.plant.settings.files import zone_named
from service.sources.files.account import Account, counted
from service.sources.files.clock import Clock
from service.sources.files.layout import Field, Layout
from service.sources.files.names import Names, split_unit
from service.sources.files.quality import quality_flags
from service.sources.files.spill import RECORD, Records
from service.sources.files.stamps import Stamps, joined, parse_stamps
from service.sources.files.survey import Form
from service.sources.files.table import Cells, Table
from service.sources.files.units import SAME, conversion
from service.sources.files.values import ValueReader

_LOGGING_STOPPED = "$RT_OFF$"  # WinCC's row for a runtime that was shut down
_NAMES_KEPT = 5000


@dataclass
class _Skipped:
    """Rows that could not be used for one reason."""

    why: str
    cure: str
    rows: int = 0
    example: str = ""

    def add(self, which: Bools, cells: Cells, shown: pl.Series) -> None:
        if which.any() and not self.rows:
            at = int(which.argmax())
            self.example = f"line {cells.line[at]}: {str(shown[at] or '')[:40]!r}"
        self.rows += int(which.sum())


class Reader:
    def __init__(
        self, plant: Plant, names: Names, table: Table, layout: Layout, form: Form, account: Account
    ) -> None:
        self._plant, self._names, self._account = plant, names, account
        self._table, self._layout, self._form = table, layout, form
        told = plant.settings.files.timezone
        self._zone = zone_named(told) if told else plant.zone
        self._clocks = {
            time: Clock(UTC if layout.in_utc(time) else self._zone, table.name, account)
            for time in layout.times
        }
        self._values = ValueReader(plant, form.point, account)
        self._conversions: dict[tuple[int, str, bool], tuple[float, float]] = {}
        self._untimed = _Skipped("no readable time", "write all times alike, such as 2025-04-03 14:30:00")
        self._overlong = _Skipped("more cells than the header", "quote cells that hold the separator")
        self._stops: list[Ints] = []
        self._rows = self._unwanted = 0
        self._long_names: dict[str, list[int]] = {}
        self.tags = {tag for field in layout.fields for tag in field.tags}

    @property
    def names(self) -> list[str]:
        """Those that the file offers, once it has been read."""
        header = (name for at, name in enumerate(self._layout.header) if at not in self._layout.clocks)
        return [name for name in self._long_names or header if name]

    def records(self) -> Iterator[tuple[float, Records]]:
        """Each chunk comes with the share of the table that has been read."""
        for cells in (
            self._table.chunks(self._layout.first, self._layout.columns) if self._layout.fields else ()
        ):
            owner = None
            if self._layout.tag is not None:
                cells, owner = self._wanted_rows(cells, self._layout.tag)
            counts = [0]
            for time in self._layout.times if len(cells) else ():
                count, records = self._records(cells, time, owner)
                counts.append(count)
                yield cells.done, records
            self._rows += max(counts)
        for clock in self._clocks.values():
            yield 1.0, clock.release()
        yield 1.0, self._stop_marks()
        self._close_account()

    def _wanted_rows(self, cells: Cells, position: int) -> tuple[Cells, Ints]:
        """A long table's rows once for each tag that reads them, and those tags."""
        names = cells[position].cast(pl.String).fill_null("")
        tags = {name: self._names.tags(name) for name in names.unique(maintain_order=True)}
        if len(self._long_names) < _NAMES_KEPT:
            self._long_names.update((name.strip(), found) for name, found in tags.items())
        self._check_distinct()
        if _LOGGING_STOPPED in tags:
            stamps = self._stamps(cells.only((names == _LOGGING_STOPPED).to_numpy()), self._layout.times[0])
            self._stops.append(stamps.time[stamps.valid])
        pairs = [(name, tag) for name, found in tags.items() for tag in found]
        self.tags.update(tag for _, tag in pairs)
        wanted = pl.DataFrame(pairs, {"name": pl.String, "tag": pl.Int64}, orient="row")
        rows = names.to_frame("name").with_row_index().join(wanted, on="name", maintain_order="left")
        self._unwanted += int((~names.is_in(["", *wanted["name"]])).sum())
        return cells.only(rows["index"].to_numpy()), rows["tag"].to_numpy()

    def _check_distinct(self) -> None:
        """Names that differ only in brackets, such as "Flow (A)" and "Flow (B)", are different signals."""
        seen: dict[int, str] = {}
        for name, tags in self._long_names.items():
            for tag in tags:
                other = seen.setdefault(tag, name)
                if split_unit(other)[1].casefold() != split_unit(name)[1].casefold():
                    raise UserError(
                        f'{self._table.name}: both "{other}" and "{name}" could be '
                        f'"{self._names.wanted[tag]}"; give each a tag, with the full name as its column'
                    )

    def _stamps(self, cells: Cells, time: tuple[int, ...]) -> Stamps:
        return parse_stamps(joined(*(cells[position] for position in time)), self._form.order, self._zone)

    def _records(self, cells: Cells, time: tuple[int, ...], owner: Ints | None) -> tuple[int, Records]:
        """How many rows could be used, and their records, row by row."""
        fields = [field for field in self._layout.fields if field.time == time]
        stamps = self._stamps(cells, time)
        usable = self._usable(cells, fields, stamps.valid)
        if not usable.all():
            cells, owner = cells.only(usable), None if owner is None else owner[usable]
            stamps = Stamps(stamps.time[usable], stamps.absolute[usable], stamps.valid[usable])
        if owner is None:
            wide = sorted(((tag, field) for field in fields for tag in field.tags), key=lambda pair: pair[0])
            columns = [(np.full(len(cells), tag), field) for tag, field in wide]
        else:
            columns = [(owner, fields[0])]
        records = np.zeros((len(cells), len(columns)), RECORD)
        reported = np.empty(records.shape, bool)
        for at, (tag, field) in enumerate(columns):
            value, flags, reported[:, at] = self._values.read(
                cells[field.position], tag, self._quality(cells, field)
            )
            records["value"][:, at] = self._converted(value, tag, cells, field)
            records["tag"][:, at], records["flags"][:, at] = tag, flags
        kept = np.flatnonzero(reported)
        placed = self._clocks[time].place(records.take(kept), kept // len(columns), stamps, cells.line)
        return len(cells), placed

    def _usable(self, cells: Cells, fields: list[Field], timed: Bools) -> Bools:
        """Rows without a time are skipped, and counted unless they are blank or repeat the header."""
        beyond = cells[len(self._layout.header)]
        overlong = timed & (beyond.fill_null("").str.strip_chars(" \t\0\x1a") != "").to_numpy()
        self._overlong.add(overlong, cells, beyond)
        if not timed.all():
            values = [cells[field.position].cast(pl.String).str.contains(r"^\W*\d") for field in fields]
            valued = pl.select(pl.any_horizontal(values).fill_null(False)).to_series().to_numpy()
            self._untimed.add(~timed & valued, cells, cells[fields[0].time[0]])
        usable: Bools = timed & ~overlong
        return usable

    def _quality(self, cells: Cells, field: Field) -> Codes:
        if field.quality is None:
            return np.zeros(len(cells), np.uint8)
        flags, unknown = quality_flags(cells[field.quality], self._form.schemes[field.quality])
        if unknown:
            self._account.warn(
                f'"{self._layout.header[field.quality]}" holds quality codes of unknown meaning, and their '
                "values were kept; to drop them, list the good codes as good_quality under [files]"
            )
        return flags

    def _converted(self, value: Floats, tag: Ints, cells: Cells, field: Field) -> Floats:
        if self._plant.settings.files.units == "ignore" or not len(tag):
            return value
        if self._layout.tag is None:
            gain, shift = self._conversion(int(tag[0]), field.unit, field.name_unit)
            return value if (gain, shift) == SAME else value * gain + shift
        stated = cells[self._layout.tag if self._layout.unit is None else self._layout.unit]
        pairs = pl.DataFrame({"tag": tag, "stated": stated.cast(pl.String).fill_null("")})
        for owner, text in pairs.unique(maintain_order=True).iter_rows():
            unit, guess = (
                ("", split_unit(text)[1] or field.name_unit) if self._layout.unit is None else (text, "")
            )
            gain, shift = self._conversion(owner, unit, guess)
            if (gain, shift) != SAME:
                which = (tag == owner) & (pairs["stated"] == text).to_numpy()
                value[which] = value[which] * gain + shift
        return value

    def _conversion(self, tag: int, unit: str, guess: str) -> tuple[float, float]:
        key = (tag, unit or guess, bool(unit))
        if key not in self._conversions:
            name = self._account.tags[tag]
            where = f"{self._table.name}: {name}"
            self._conversions[key] = conversion(
                key[1], self._plant.unit_of(name), key[2], where, self._account
            )
        return self._conversions[key]

    def _stop_marks(self) -> Records:
        times = np.concatenate([np.empty(0, np.int64), *self._stops])
        records = np.zeros((len(times), len(self.tags)), RECORD)
        records["tag"], records["value"], records["flags"] = sorted(self.tags), np.nan, Flag.LINK_LOST
        stamps = Stamps(times, np.zeros(len(times), bool), np.ones(len(times), bool))
        row = np.repeat(np.arange(len(times)), len(self.tags))
        return Clock(self._zone, self._table.name, self._account).place(
            records.ravel(), row, stamps, 0 * times
        )

    def _close_account(self) -> None:
        self._account.rows += self._rows
        if others := [name for name, tags in self._long_names.items() if name and not tags]:
            rows = counted(self._unwanted, "row")
            self._account.note(
                f"{self._table.name}: no tag reads {rows} of other names, such as {others[0]!r}"
            )
        for skipped in (self._untimed, self._overlong):
            verb = "has" if skipped.rows == 1 else "have"
            what = (
                f"{self._table.name}: {counted(skipped.rows, 'row')} {verb} {skipped.why} ({skipped.example})"
            )
            if skipped.rows > max(3, self._rows / 10) or (skipped.rows and not self._rows):
                raise UserError(f"{what}; {skipped.cure}")
            if skipped.rows:
                self._account.warn(f"{what}: left out")
