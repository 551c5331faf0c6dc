"""Settle what no single cell shows: the order of dates, the decimal mark and the meaning of quality codes."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from service.core.errors import UserError
from service.plant.settings.files import DateOrder, DecimalMark, FileSettings
from service.sources.files.account import Account
from service.sources.files.dates import OrderEvidence, shape_of
from service.sources.files.names import folded
from service.sources.files.numbers import MarkEvidence
from service.sources.files.quality import MEANINGS, Scheme, code_of, is_factorytalk, scheme_of
from service.sources.files.sections import Section
from service.sources.files.stamps import split, written_dates
from service.sources.files.table import Cells


@dataclass(frozen=True)
class Form:
    order: DateOrder
    point: DecimalMark
    schemes: dict[int, Scheme]  # by quality column


class AmbiguousDates(UserError):
    def __init__(self, days: int, message: str) -> None:
        super().__init__(message)
        self.days = days


class Survey:
    """Reads a table until nothing is in doubt, which is mostly within its first chunk."""

    def __init__(self, section: Section, settings: FileSettings) -> None:
        self.section, self.table, self.layout, self._settings = (
            section,
            section.table,
            section.layout,
            settings,
        )
        self._dates, self._marks = OrderEvidence(), MarkEvidence()
        self._codes: dict[int, set[int]] = {position: set() for position in self.layout.qualities}
        self._typed = False
        for cells in section.chunks() if self.layout.fields else ():
            self._see(cells)
            if self._settled():
                break

    def _see(self, cells: Cells) -> None:
        for time in self.layout.times:
            column = time.text(cells)
            if not isinstance(column.dtype, pl.Datetime):
                dates, clocks = split(column.cast(pl.String))
                self._dates.see(written_dates(dates))
                self._dates.within_days |= (dates + " " + clocks).n_unique() >= 2 * dates.n_unique()
        for field in self.layout.fields:
            if not self._marks_settled():
                self._marks.see(cells[field.position])
        self._typed = all(cells[field.position].dtype != pl.String for field in self.layout.fields)
        for position, codes in self._codes.items():
            entries = cells[position].drop_nulls().unique().cast(pl.String).head(1000)
            codes.update(code for code in map(code_of, entries) if code is not None)

    def _marks_settled(self) -> bool:
        marks = self._marks
        return bool(
            self._settings.decimal or self._typed or (marks.mark and marks.points + marks.commas > 20)
        )

    def _settled(self) -> bool:
        schemes = [scheme_of("", codes) for codes in self._codes.values() if codes]
        return (
            self._marks_settled()
            and bool(self._settings.date_order or self._dates.proven or not self._dates.dates)
            and bool(self._settings.good_quality or all(s and s.kind == "classic" for s in schemes))
        )

    def form(self, others: Sequence["Survey"], account: Account) -> Form:
        """`others` are the files read along with this one. UserError if something stays in doubt."""
        alike = [
            other
            for other in others
            if other.layout.header == self.layout.header or other.table.name == self.table.name
        ]
        schemes = {position: self._scheme(position, alike, account) for position in self._codes}
        return Form(self._order(alike, account), self._point(alike, account), schemes)

    def _shape(self) -> str:
        return shape_of(next(iter(self._dates.dates), ""))

    def _order(self, alike: Sequence["Survey"], account: Account) -> DateOrder:
        dates, possible, told = self._dates, self._dates.possible, self._settings.date_order
        if told and dates.allows(told):
            return told
        if len(possible) == 1:
            if told:
                account.warn(f"{self.table.name}: its dates can only be {possible[0]}, not {told}")
            return possible[0]
        pooled = OrderEvidence()
        for other in alike:
            if other._shape() == self._shape():
                pooled.dates.update(other._dates.dates)
        unbroken = [order for order in pooled.possible if dates.within_days and pooled.unbroken(order)]
        dotted: list[DateOrder] = ["day-first"] if "." in dates.example() else []
        for orders, why in (
            (pooled.possible, "as in the other files"),
            (unbroken, "because only then do the days follow each other"),
            (list(filter(dates.brief, possible)), "because otherwise they would be spread over many years"),
            (dotted, "as dates with dots are; date_order under [files] says otherwise"),
        ):
            if len(orders) == 1 and orders[0] in possible:
                account.note(f"dates that could be read two ways were read {orders[0]}, {why}")
                return orders[0]
        choices = " or ".join(f'"{order}"' for order in possible)
        raise AmbiguousDates(
            len(dates.dates),
            f'{self.table.name}: the date "{dates.example()}" is ambiguous, and no other settles it; '
            f"write date_order = {choices} under [files] in the plant file",
        )

    def _point(self, alike: Sequence["Survey"], account: Account) -> DecimalMark:
        marks = self._marks
        pooled = MarkEvidence(sum(o._marks.points for o in alike), sum(o._marks.commas for o in alike))
        if mark := self._settings.decimal or marks.mark or pooled.mark:
            return mark
        if not marks.doubtful:
            return "."
        if not (marks.points or marks.commas) and (mark := self._mark_of_other_columns()):
            account.note(
                f'"{marks.doubtful}" was read with "{mark}" as decimal mark, as in the other columns'
            )
            return mark
        # Points group thousands only where commas are decimal, and such files are separated by semicolons.
        if "." in marks.doubtful and not marks.commas and self.table.separator != ";":
            if self.table.separator != ",":
                account.note(
                    f'the point in "{marks.doubtful}" was read as decimal; see decimal under [files]'
                )
            return "."
        raise UserError(
            f'{self.table.name}: the number "{marks.doubtful}" is ambiguous, and no other settles it; '
            'write decimal = "," or "." under [files] in the plant file to name the decimal mark'
        )

    def _mark_of_other_columns(self) -> DecimalMark | None:
        evidence, rows = MarkEvidence(), self.table.head[self.layout.first :] if self.table.separator else []
        evidence.see(pl.Series([cell for row in rows for cell in row], dtype=pl.String))
        return evidence.mark

    def _scheme(self, position: int, alike: Sequence["Survey"], account: Account) -> Scheme:
        if listed := self._settings.good_quality:
            return Scheme("listed", {str(code_of(str(entry)) or folded(str(entry))) for entry in listed})
        entries = {row[position] for row in self.table.head[self.layout.first :] if position < len(row)}
        if is_factorytalk(self.layout.header, entries - {""}) and not self._codes[position]:
            return Scheme("factorytalk")
        same = (other for other in alike if other.layout.header == self.layout.header)
        codes = set().union(*(other._codes.get(position, ()) for other in same))
        if scheme := scheme_of(self.layout.header[position], codes):
            if codes and scheme.kind in MEANINGS:
                account.note(
                    f"quality codes were read {MEANINGS[scheme.kind]}; see good_quality under [files]"
                )
            return scheme
        raise UserError(
            f'{self.table.name}: the column "{self.layout.header[position]}" holds 0 and 1, and either may '
            "mean good; write good_quality = [0] or [1] under [files] in the plant file"
        )
