"""Value cells to numbers and flags, with the reason for each that is dropped."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from filters.arrays import Bits, Bools, Codes, Floats, Ints
from service.core.rows import Flag
from service.plant.plant import Plant
from service.plant.settings.files import DecimalMark
from service.sources.files.account import Account
from service.sources.files.names import folded
from service.sources.files.numbers import DRESSED, parse_numbers
from service.sources.files.quality import word_flag
from service.sources.files.units import SAME, Units, is_unit, looks_like_unit, same_unit
from service.sources.words import SWITCHES, batch_number, batch_tags

_HUGE = 1e30  # the largest float is many a logger's way to say "no value"
_SINGLE = 2e-7  # a controller's -999.9 comes out of its 32 bits as -999.900024
_DIGITS = 15
_NOTHING = re.compile(r"#.*|null|nan|n/a")


@dataclass(frozen=True)
class Stated:
    """The units that a file gives for a column of cells, the nearest to the cell first."""

    rows: pl.Series | None  # in the cell, or in a column of units
    column: str  # in a row of units
    names: pl.Series | str  # what stands in brackets in the name, which may be no unit at all

    def but_for(self, at: Ints, units: pl.Series, length: int) -> "Stated":
        if units.null_count() == len(units):
            return self
        own = units.clear(length).scatter(at, units)
        return replace(self, rows=own if self.rows is None else own.fill_null(self.rows))

    def groups(self, tag: Ints, known: Bools) -> Iterator[tuple[Ints | slice, int, str, bool]]:
        """The rows of each tag and unit, and whether that surely is a unit."""
        if self.rows is None and isinstance(self.names, str):  # one column of one tag, or nothing stated
            if known.any() and (self.column or self.names):
                yield slice(None), int(tag[0]), self.column or self.names, bool(self.column)
            return
        frame = pl.DataFrame({"tag": tag}).with_columns(row=pl.lit(self.rows), name=pl.lit(self.names))
        groups = frame.with_row_index().filter(known).group_by("tag", "row", "name", maintain_order=True)
        for (owner, unit, guess), rows in groups:
            sure = (unit or "").strip() or self.column
            yield rows["index"].to_numpy().astype(np.int64), owner, sure or guess, bool(sure)


class ValueReader:
    def __init__(self, plant: Plant, point: DecimalMark, units: Units, file: str, account: Account) -> None:
        settings, tags = plant.settings.files, plant.tags.values()
        self._point, self._units, self._file, self._account = point, units, file, account
        self._sentinels = np.array(settings.missing, float)
        self._words = [{folded(word): n for word, n in (settings.words | tag.words).items()} for tag in tags]
        self._own_units = [plant.unit_of(name) for name in plant.tags]
        self._batches = {plant.position[name] for name in batch_tags(plant)}
        self._samples = np.array([tag.lab or tag.sampled for tag in tags])
        self._sparse = np.array([tag.lab or settings.empty == "unchanged" for tag in tags])
        # "Off" is 0 for a switch, but for a measurement it only says that the instrument was off.
        self._measures = np.array([bool(plant.unit_of(name)) or name in plant.sensors for name in plant.tags])

    def read(self, cells: pl.Series, tag: Ints, quality: Codes, stated: Stated) -> tuple[Floats, Bits, Bools]:
        """Values, flags, and which cells are reports at all: an empty cell in a lab's column is none."""
        value = parse_numbers(cells, self._point).to_numpy(writable=True)
        if self._batches and cells.dtype == pl.String:  # two long ids would be one float
            is_long = (cells.str.strip_chars().str.len_chars() > _DIGITS).fill_null(False).to_numpy()
            value[is_long & np.isin(tag, list(self._batches))] = np.nan
        reported, below = np.ones(len(value), bool), np.zeros(len(value), bool)
        absent = np.flatnonzero(np.isnan(value))
        self._measures[tag[(value != 0) & (value != 1) & np.isfinite(value)]] = True
        if len(absent):
            value[absent], reported[absent], below[absent], units = self._texts(
                cells.gather(absent), tag[absent]
            )
            stated = stated.but_for(absent, units, len(value))
        sentinel = np.abs(value) >= _HUGE
        low, high = (extreme.reduce(value, initial=np.nan) for extreme in (np.fmin, np.fmax))
        for number in self._sentinels[
            np.abs(self._sentinels - self._sentinels.clip(low, high)) <= _SINGLE * np.abs(self._sentinels)
        ]:
            sentinel |= np.abs(value - number) <= _SINGLE * abs(number)
        for number in np.unique(value[sentinel]):
            self._drop(tag[sentinel & (value == number)], f'"{number:g}"', quoting=True)
        refused = ((quality & Flag.BAD) != 0) & ~sentinel & ~np.isnan(value)
        self._drop(tag[refused], "of bad quality")
        value[sentinel | refused] = np.nan
        self._convert(value, tag, stated)
        value[below] /= 2
        for owner in np.unique(tag[below]):
            self._account.note(f"{self._account.tags[owner]}: a result below a limit counts as half of that")
        flags = quality | below * np.uint16(Flag.BELOW_LIMIT)
        return value, np.where(np.isnan(value), np.uint16(Flag.BAD), flags), reported

    def _texts(self, cells: pl.Series, tag: Ints) -> tuple[Floats, Bools, Bools, pl.Series]:
        """Of cells that are no plain number: the value, whether it is a report, or a limit, and its unit."""
        text = (cells.fill_nan(None) if cells.dtype.is_float() else cells).cast(pl.String)
        frame = pl.DataFrame({"text": text.fill_null("").str.strip_chars(), "tag": tag})
        groups = frame.with_row_index().group_by("text", "tag", maintain_order=True).agg("index")
        parts = groups["text"].str.extract_groups(DRESSED).struct.unnest()
        groups = groups.hstack(parts.with_columns(parse_numbers(parts["number"], self._point)))
        value, reported, below = np.full(len(tag), np.nan), np.ones(len(tag), bool), np.zeros(len(tag), bool)
        units: list[str | None] = [None] * len(tag)
        for word, owner, rows, less, number, unit in groups.iter_rows():
            if (meaning := self._meaning(word, owner)) is not None:
                value[rows] = meaning
            elif number is not None and self._is_reading(owner, number, bool(less), unit):
                value[rows], below[rows] = number, bool(less)
                for row in rows if unit else ():
                    units[row] = unit
            elif word:
                shown = "".join(filter(str.isprintable, word[:24]))
                self._account.drop(owner, f'"{shown}"', len(rows), quoting=True)
            elif self._sparse[owner]:
                reported[rows] = False
            else:
                self._account.drop(owner, "empty", len(rows))
        return value, reported, below, pl.Series(units, dtype=pl.String)

    def _meaning(self, word: str, tag: int) -> float | None:
        plain = folded(word)
        if plain in self._words[tag]:
            return self._words[tag][plain]
        if plain in SWITCHES and not self._measures[tag]:
            return SWITCHES[plain]
        is_fault = len(plain) > 1 and (word_flag(plain) == Flag.BAD or _NOTHING.fullmatch(plain))
        return batch_number(word) if word and tag in self._batches and not is_fault else None

    def _is_reading(self, tag: int, number: float, below: bool, unit: str) -> bool:
        """An instrument that shows "<4" is off its scale. A single letter is a flag sooner than a unit."""
        if below and not (self._samples[tag] and number > 0):
            return False
        known = same_unit(unit, self._own_units[tag]) or folded(unit) == "ph" or looks_like_unit(unit)
        return not unit or known or (len(unit) > 1 and is_unit(unit)) or unit in ("m", "V", "A", "K")

    def _convert(self, value: Floats, tag: Ints, stated: Stated) -> None:
        for rows, owner, unit, sure in stated.groups(tag, np.isfinite(value)):
            gain, shift = self._units.conversion(owner, unit, sure, self._file)
            if (gain, shift) != SAME:
                value[rows] = value[rows] * gain + shift

    def _drop(self, tags: Ints, reason: str, quoting: bool = False) -> None:
        for tag, cells in zip(*np.unique(tags, return_counts=True), strict=True):
            self._account.drop(int(tag), reason, int(cells), quoting)
