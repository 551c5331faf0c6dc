"""One table's cells to records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from filters.arrays import Bools, Codes, Ints
from service.core.errors import UserError
from service.core.rows import Flag
from service.plant.plant import Plant
from service.sources.files.account import Account, counted
from service.sources.files.clock import Clock
from service.sources.files.keys import Series, SeveralSeries, matching
from service.sources.files.layout import Field
from service.sources.files.names import split_unit
from service.sources.files.quality import quality_flags
from service.sources.files.sections import Section
from service.sources.files.spill import RECORD, Records
from service.sources.files.stamps import Stamps
from service.sources.files.survey import Form
from service.sources.files.table import Cells
from service.sources.files.time_columns import Time
from service.sources.files.time_reader import TimeReader
from service.sources.files.units import Units
from service.sources.files.values import Stated, ValueReader

_LOGGING_STOPPED = "$RT_OFF$"  # WinCC's row for a runtime that was shut down
_NAMES_KEPT = 5000
_SUMMARY = (
    r"(?i)^\W*(min|max|av[eg]|mean|median|(sub|grand )?tota|sum|count|st\w*\.? ?dev|mittel|gemid|moyen|som)"
    r"|percentile"
)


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
    def __init__(self, plant: Plant, section: Section, form: Form, units: Units, account: Account) -> None:
        self._section, self._names, self._account = section, section.names, account
        self._table, self._layout, self._form = section.table, section.layout, form
        layout, file = section.layout, section.table.name
        self._times = {
            time: TimeReader(time, form.order, plant.zone, plant.settings.files, file, account)
            for time in layout.times
        }
        self._clocks = {time: Clock(reader.zone, file, account) for time, reader in self._times.items()}
        self._values = ValueReader(plant, form.point, units, file, account)
        self._series = Series(layout.keys, layout.where)
        self._untimed = _Skipped("no readable time", "write all times alike, such as 2025-04-03 14:30:00")
        self._overlong = _Skipped("more cells than the header", "quote cells that hold the separator")
        self._unnamed = _Skipped("a value and no name", "write the name in every row")
        self._summaries = _Skipped("a word for a time, as totals have", self._untimed.cure)
        self._stops: list[tuple[Ints, Bools]] = []
        self._rows = self._unwanted = 0
        self._long_names: dict[str, list[int]] = {}
        self.tags = {tag for field in layout.fields for tag in field.tags if tag not in layout.where}
        self.choices: dict[str, dict[str, None]] = {}  # some values of each column that a `where` names

    @property
    def names(self) -> list[str]:
        """Those that the file offers, once it has been read."""
        header = (name for at, name in enumerate(self._layout.header) if at not in self._layout.clocks)
        return [name for name in self._long_names or header if name]

    def records(self) -> Iterator[tuple[float, Records]]:
        """Each chunk comes with the share of the table that has been read."""
        for cells in self._section.chunks() if self._layout.fields else ():
            counts = [0]
            for time, reader in self._times.items():
                count, records = self._records(cells, time, reader.read(cells))
                counts.append(count)
                yield cells.done, records
            self._rows += max(counts)
        if found := self._series.split():
            named = [(tag, self._layout.header[position], values) for tag, position, values in found]
            tag = found[0][0]
            raise SeveralSeries(self._table.name, self._names.wanted[tag], self._account.tags[tag], named)
        for clock in self._clocks.values():
            yield 1.0, clock.release()
        if self._stops:
            yield 1.0, self._stop_marks()
        self._close_account()

    def _wanted_rows(self, cells: Cells, stamps: Stamps, position: int) -> tuple[Ints, Ints]:
        """A long table's rows once for each tag that reads them, and those tags."""
        names = cells[position].cast(pl.String).fill_null("")
        tags = {name: self._names.tags(name) for name in names.unique(maintain_order=True)}
        if len(self._long_names) < _NAMES_KEPT:
            self._long_names.update((name.strip(), found) for name, found in tags.items())
        self._check_distinct()
        if _LOGGING_STOPPED in tags:
            stopped = (names == _LOGGING_STOPPED).to_numpy() & stamps.valid
            self._stops.append((stamps.time[stopped], stamps.absolute[stopped]))
        if "" in tags:
            unnamed = (names == "").to_numpy() & stamps.valid & _valued(cells, self._layout.fields)
            self._unnamed.add(unnamed, cells, cells[self._layout.fields[0].position])
        pairs = [(name, tag) for name, found in tags.items() for tag in found]
        wanted = pl.DataFrame(pairs, {"name": pl.String, "tag": pl.Int64}, orient="row")
        joined = names.to_frame("name").with_row_index().join(wanted, on="name", maintain_order="left")
        self._unwanted += int((~names.is_in(["", *wanted["name"]])).sum())
        rows, owner = joined["index"].to_numpy().astype(np.int64), joined["tag"].to_numpy()
        self.tags.update(tag for _, tag in pairs if tag not in self._layout.where)
        chosen = np.ones(len(rows), bool)
        for tag in self._layout.where:
            own = np.flatnonzero(owner == tag)
            chosen[own] = self._chosen(cells.only(rows[own]), tag)
        return rows[chosen], owner[chosen]

    def _chosen(self, cells: Cells, tag: int) -> Bools:
        """The rows that the tag's `where` admits."""
        for at in self._layout.where[tag]:
            seen = self.choices.setdefault(self._layout.header[at], {})
            seen.update(
                dict.fromkeys(
                    cells[at]
                    .cast(pl.String)
                    .drop_nulls()
                    .unique(maintain_order=True)
                    .head(50 - min(len(seen), 50))
                )
            )
        rows = matching(cells, self._layout.where[tag])
        self.tags.update([tag] if rows.any() else [])
        return rows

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

    def _records(self, cells: Cells, time: Time, stamps: Stamps) -> tuple[int, Records]:
        """How many rows could be used, and their records, row by row."""
        fields, owner = [field for field in self._layout.fields if field.time == time], None
        if self._layout.tag is not None:
            rows, owner = self._wanted_rows(cells, stamps, self._layout.tag)
            cells, stamps = cells.only(rows), stamps.only(rows)
        usable = self._usable(cells, fields, stamps.valid)
        if not usable.all():
            cells, stamps, owner = (
                cells.only(usable),
                stamps.only(usable),
                None if owner is None else owner[usable],
            )
        if not len(cells):
            return 0, np.empty(0, RECORD)
        if owner is None:
            wide = sorted(((tag, field) for field in fields for tag in field.tags), key=lambda pair: pair[0])
            columns = [(np.full(len(cells), tag), field) for tag, field in wide]
        else:
            columns = [(owner, fields[0])]
        records = np.zeros((len(cells), len(columns)), RECORD)
        reported = np.zeros(records.shape, bool)
        for at, (tag, field) in enumerate(columns):
            own = cells
            mine: slice | Bools = np.s_[:]
            if owner is None and tag[0] in self._layout.where:
                own = cells.only(mine := self._chosen(cells, int(tag[0])))
            value, flags, reported[mine, at] = self._values.read(
                _signed(own, field), tag[mine], self._quality(own, field), self._stated(own, field)
            )
            records["value"][mine, at], records["flags"][mine, at], records["tag"][:, at] = value, flags, tag
        kept = np.flatnonzero(reported)
        records, rows = records.take(kept), kept // len(columns)
        if self._layout.keys:
            known = np.isfinite(records["value"])
            self._series.see(
                cells, rows[known], records["tag"][known].astype(np.int64), stamps.time[rows[known]]
            )
        self._clocks[time].zone = self._times[time].zone
        return len(cells), self._clocks[time].place(records, rows, stamps, cells.line)

    def _usable(self, cells: Cells, fields: list[Field], timed: Bools) -> Bools:
        """Rows without a time are skipped, and counted unless they are blank or repeat the header."""
        beyond = cells[len(self._layout.header)]
        overlong = timed & (beyond.fill_null("").str.strip_chars(" \t\0\x1a") != "").to_numpy()
        self._overlong.add(overlong, cells, beyond)
        if not timed.all():
            lost, time = ~timed & _valued(cells, fields), fields[0].time
            labels = [cells[at].cast(pl.String).fill_null("") for at in (time.date, *time.clock, 0)]
            marks = [label.str.contains(_SUMMARY) for label in labels] + [labels[0].str.contains(r"^\pL\D*$")]
            summary = np.any([mark.to_numpy() for mark in marks], axis=0)
            self._summaries.add(lost & summary, cells, labels[0].zip_with(labels[0] != "", labels[-1]))
            self._untimed.add(lost & ~summary, cells, time.text(cells).cast(pl.String).fill_null(labels[0]))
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

    def _stated(self, cells: Cells, field: Field) -> Stated:
        rows = None if field.unit_column is None else cells[field.unit_column].cast(pl.String)
        if self._layout.tag is None:
            return Stated(rows, field.unit, field.name_unit)
        names = cells[self._layout.tag].cast(pl.String)
        units = {name: split_unit(name)[1] or field.name_unit for name in names.unique()}
        return Stated(
            rows, "", names.replace_strict(units, return_dtype=pl.String) if any(units.values()) else ""
        )

    def _stop_marks(self) -> Records:
        times, absolute = (np.concatenate(part) for part in zip(*self._stops, strict=True))
        records = np.zeros((len(times), len(self.tags)), RECORD)
        records["tag"], records["value"], records["flags"] = sorted(self.tags), np.nan, Flag.LINK_LOST
        row = np.repeat(np.arange(len(times)), len(self.tags))
        clock = Clock(self._times[self._layout.times[0]].zone, self._table.name, self._account)
        return clock.place(
            records.ravel(), row, Stamps(times, absolute, np.ones(len(times), bool)), 0 * times
        )

    def _close_account(self) -> None:
        self._account.rows += self._rows
        if others := [name for name, tags in self._long_names.items() if name and not tags]:
            rows = counted(self._unwanted, "row")
            self._account.note(
                f"{self._table.name}: no tag reads {rows} of other names, such as {others[0]!r}"
            )
        for skipped in (self._untimed, self._overlong, self._unnamed, self._summaries):
            verb = "has" if skipped.rows == 1 else "have"
            what = (
                f"{self._table.name}: {counted(skipped.rows, 'row')} {verb} {skipped.why} ({skipped.example})"
            )
            most = max(30, self._rows) if skipped is self._summaries else max(3, self._rows / 10)
            if skipped.rows > most or (skipped.rows and not self._rows):
                raise UserError(f"{what}; {skipped.cure}")
            if skipped.rows:
                self._account.warn(f"{what}: left out")


def _valued(cells: Cells, fields: Sequence[Field]) -> Bools:
    values = [cells[field.position].cast(pl.String).str.contains(r"^\W*\d") for field in fields]
    return pl.select(pl.any_horizontal(values).fill_null(False)).to_series().to_numpy()


def _signed(cells: Cells, field: Field) -> pl.Series:
    """The values, with the "<" or ">" of a column beside them. A laboratory's U and ND say "less than"."""
    if field.sign is None:
        return cells[field.position]
    sign = cells[field.sign].cast(pl.String).fill_null("").str.strip_chars().str.replace("^(UJ?|ND)$", "<")
    text = cells[field.position].cast(pl.String)
    apart = sign.str.contains("^[<>≤≥]=?$") & ~text.str.contains("[<>≤≥]").fill_null(True)
    return (sign + text).zip_with(apart, text)
