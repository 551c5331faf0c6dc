"""Value cells to numbers and flags, with the reason for each that is dropped."""

import numpy as np
import polars as pl

from filters.arrays import Bools, Codes, Floats, Ints
from service.core.rows import Flag
from service.plant.plant import Plant
from service.plant.settings.files import DecimalMark
from service.sources.files.account import Account
from service.sources.files.names import folded
from service.sources.files.numbers import parse_numbers

_SWITCHES = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
_HUGE = 1e30  # the largest float is many a logger's way to say "no value"


class ValueReader:
    def __init__(self, plant: Plant, point: DecimalMark, account: Account) -> None:
        settings = plant.settings.files
        self._point, self._account = point, account
        self._sentinels = np.array(settings.missing, float)
        self._words = {folded(word): number for word, number in settings.words.items()}
        self._sparse = np.array([tag.lab or settings.empty == "unchanged" for tag in plant.tags.values()])
        # "Off" is 0 for a switch, but for a measurement it only says that the instrument was off.
        self._measures = np.array([bool(plant.unit_of(name)) or name in plant.sensors for name in plant.tags])

    def read(self, cells: pl.Series, tag: Ints, quality: Codes) -> tuple[Floats, Codes, Bools]:
        """Values, flags, and which cells are reports at all: an empty cell in a lab's column is none."""
        numbers = parse_numbers(cells, self._point)
        value = numbers.to_numpy(writable=True)
        reported = np.ones(len(value), bool)
        absent = np.flatnonzero(np.isnan(value))
        analogue = tag[(value != 0) & (value != 1) & np.isfinite(value)]
        self._measures[analogue] = True
        if len(absent):
            value[absent], reported[absent] = self._words_in(cells.gather(absent), tag[absent])
        sentinel = np.isin(value, self._sentinels) | (np.abs(value) >= _HUGE)
        for number in np.unique(value[sentinel]):
            self._drop(tag[sentinel & (value == number)], f'"{number:g}"', quoting=True)
        refused = ((quality & Flag.BAD) != 0) & ~sentinel & ~np.isnan(value)
        self._drop(tag[refused], "of bad quality")
        value[sentinel | refused] = np.nan
        return value, np.where(np.isnan(value), np.uint8(Flag.BAD), quality), reported

    def _words_in(self, cells: pl.Series, tag: Ints) -> tuple[Floats, Bools]:
        text = cells.fill_nan(None) if cells.dtype.is_float() else cells
        frame = pl.DataFrame({"text": text.cast(pl.String).fill_null("").str.strip_chars(), "tag": tag})
        groups = frame.with_row_index().group_by("text", "tag", maintain_order=True).agg("index")
        value, reported = np.full(len(tag), np.nan), np.ones(len(tag), bool)
        for word, owner, rows in groups.iter_rows():
            switch = None if self._measures[owner] else _SWITCHES.get(folded(word))
            if (number := self._words.get(folded(word), switch)) is not None:
                value[rows] = number
            elif word:
                shown = "".join(filter(str.isprintable, word[:24]))
                self._account.drop(owner, f'"{shown}"', len(rows), quoting=True)
            elif self._sparse[owner]:
                reported[rows] = False
            else:
                self._account.drop(owner, "empty", len(rows))
        return value, reported

    def _drop(self, tags: Ints, reason: str, quoting: bool = False) -> None:
        for tag, cells in zip(*np.unique(tags, return_counts=True), strict=True):
            self._account.drop(int(tag), reason, int(cells), quoting)
