"""What files offer, for someone who has no plant file yet."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from service.core.errors import UserError
from service.plant.settings.files import FileSettings
from service.plant.settings.plant_file import TagSettings
from service.sources.files.formats import explained, tables_of
from service.sources.files.header import VALUE_NAME, Head, NoData, find_head
from service.sources.files.keys import find_keys
from service.sources.files.layout import Layout, companions, find_layout, is_long, stem_of
from service.sources.files.names import Names, bare, folded
from service.sources.files.numbers import DRESSED, looks_like_number
from service.sources.files.quality import word_flag
from service.sources.files.sections import Section
from service.sources.files.table import Cells, Table
from service.sources.files.time_columns import find_times
from service.sources.files.units import is_unit, looks_like_unit

MOST_NAMES = 2000
_TEXTS_KEPT = 20
_LAB_HEADER = re.compile(r"analy[tsz]|determinand|sampled|sample ?(id|point|date|n)|lims|probenahme|monster")


@dataclass
class Offer:
    """One name, and what stands with it in place of a number."""

    name: str
    on_change: bool  # it comes from a long table
    from_lab: bool  # whose header speaks of analytes or samples
    units: Counter[str] = field(default_factory=Counter)
    words: Counter[str] = field(default_factory=Counter)


def _may_be_unit(text: str) -> bool:
    """The row under a header may as well hold descriptions or formats."""
    return looks_like_unit(text) or ("/" in text and len(text) <= 16) or is_unit(text)


class Catalogue:
    def __init__(self, paths: Sequence[Path], settings: FileSettings) -> None:
        self.settings = settings  # with `columns`, if a file has no header
        self.offers: dict[str, Offer] = {}
        self.passed_over: dict[str, str] = {}  # columns, and why
        for path in paths:
            with explained(path):
                failures = []
                for table in (tables := tables_of(path, settings, ())):
                    try:
                        self._see(table)
                    except NoData as error:
                        failures.append(error)
                if len(failures) == len(tables) and (len(paths) == 1 or not failures[0].empty):
                    raise failures[0]

    def _see(self, table: Table) -> None:
        while names := self._names(table):
            section = Section(
                table, *find_layout(table, Names(names), dict.fromkeys(names, TagSettings()), self.settings)
            )
            for cells in section.chunks():
                for name, values, units in self._series(section, cells):
                    self._note(name, values, units, section.layout)
            if section.end is None:
                return
            table = table.after(section.end)

    def _names(self, table: Table) -> list[str]:
        """Those of a wide table's columns of values; of a long table, enough to find its layout."""
        head = find_head(table, Names(()), self.settings)
        clocks = {at for time in find_times(head, (), self.settings, table.name) for at in time.columns}
        free = [at for at in range(len(head.names)) if at not in clocks]
        if (tag := is_long(head, free, self.settings, table.name)) is not None:
            return list(dict.fromkeys(head.column(tag)))
        others = companions(head, free) | {key.position for key in find_keys(head, free, clocks, False)}
        for at in sorted(others):
            self.passed_over[head.names[at] or f"column {at + 1}"] = (
                "it describes the values of other columns"
            )
        values = [at for at in free if at not in others and (head.names[at] or head.column(at))]
        if not any(head.names):
            values = [at for at in values if not head.mostly(at, lambda cell: word_flag(cell) == 0)]
        if len(values) == 1 and (
            not head.names[values[0]] or VALUE_NAME.fullmatch(bare(head.names[values[0]]))
        ):
            titles = (cell.partition(":") for row in head.above for cell in row)
            return [
                next(
                    (name.strip() for key, _, name in titles if folded(key) == "tag" and name), stem_of(table)
                )
            ]
        if not any(head.names):
            names = [
                f"time {at + 1}" if at in clocks else f"column {at + 1}" for at in range(len(head.names))
            ]
            self.settings = self.settings.model_copy(update={"columns": tuple(names)})
            return [names[at] for at in values]
        return self._distinct(head, values)

    def _distinct(self, head: Head, positions: Sequence[int]) -> list[str]:
        places: dict[str, list[int]] = {}
        for at in positions:
            places.setdefault(head.names[at], []).append(at)
        for name, own in list(places.items()):
            if not name or any(head.column(at) != head.column(own[0]) for at in own):
                del places[name]
                why = "several columns have this name" if name else "it has no name"
                self.passed_over[name or f"column {own[0] + 1}"] = why
        return list(places)

    def _series(self, section: Section, cells: Cells) -> Iterator[tuple[str, pl.Series, list[str]]]:
        """Each name's cells, and the units stated for them."""
        layout = section.layout
        for each in layout.fields:
            if layout.tag is None:
                parts = [(section.names.wanted[tag], cells.frame) for tag in each.tags]
            else:
                groups = cells.frame.group_by(pl.col(str(layout.tag)).cast(pl.String), maintain_order=True)
                parts = [
                    (name.strip(), rows) for (name,), rows in groups if name and not name.startswith("$RT_")
                ]
            for name, rows in parts:
                units = (
                    []
                    if each.unit_column is None
                    else rows[str(each.unit_column)].drop_nulls().head(50).to_list()
                )
                if layout.tag is None or name not in ("", layout.header[layout.tag]):
                    yield (
                        name,
                        rows[str(each.position)],
                        [*map(str, units), each.unit, each.name_unit * (layout.tag is not None)],
                    )

    def _note(self, name: str, cells: pl.Series, units: list[str], layout: Layout) -> None:
        on_change = layout.tag is not None
        from_lab = on_change and bool(_LAB_HEADER.search(folded(" ".join(layout.header))))
        offer = self.offers.setdefault(name, Offer(name, on_change, from_lab))
        if len(self.offers) > MOST_NAMES:
            raise UserError(
                f"the files have more than {MOST_NAMES:,} names; export those of one part of the plant"
            )
        offer.units.update(text for text in map(str.strip, units) if text and _may_be_unit(text))
        if cells.dtype == pl.String:
            texts = (
                cells.filter(cells.cast(pl.Float64, strict=False).is_null()).drop_nulls().str.strip_chars()
            )
            offer.units.update(filter(looks_like_unit, texts.head(50).str.extract(DRESSED, 3).drop_nulls()))
            for text, count in texts.value_counts(sort=True, name="rows").head(_TEXTS_KEPT).iter_rows():
                if (
                    text
                    and not looks_like_number(text)
                    and (text in offer.words or len(offer.words) < _TEXTS_KEPT)
                ):
                    offer.words[text] += count
