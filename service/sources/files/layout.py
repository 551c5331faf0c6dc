"""Which of a table's columns hold times, tags, values and qualities."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from service.core.errors import UserError
from service.plant.settings.files import FileSettings
from service.sources.files.header import Head, find_head, time_columns
from service.sources.files.names import Names, bare, split_unit, squeezed
from service.sources.files.numbers import looks_like_number
from service.sources.files.quality import speaks_of_quality, word_flag
from service.sources.files.table import Table
from service.sources.files.units import is_unit

_TAG_NAME = re.compile(
    r"(tag|var|variable|point|item|signal|sensor|parameter|channel|node|pen|series)(name|id|index|path)?|name"
)
_VALUE_NAME = re.compile(r"(var|tag|data|raw|float|v)?(value|val)|reading|result|wert|waarde|valeur|valor|pv")
_SURE_QUALITY = "quality|qualitycode|qual|validity|qualität|kwaliteit|qualité|calidad|statuscode"
_MAYBE_QUALITY = "status|flag|flags|state|valid|q|qc"
_UNIT_NAME = re.compile(r"(eng|engineering)?units?:?|uom|eu|einheit|eenheid|unité")
_UTC_NAME = re.compile(r"(utc|gmt)(?![ ]?[+-])", re.IGNORECASE)


@dataclass(frozen=True)
class Field:
    """One column of values."""

    position: int
    time: tuple[int, ...]
    quality: int | None
    tags: tuple[int, ...] = ()  # in a long table each row names its own
    unit: str = ""  # from a row of units
    name_unit: str = ""  # what stands in brackets in its name, which may be no unit at all


@dataclass(frozen=True)
class Layout:
    first: int  # the first row of data
    header: Sequence[str]
    fields: tuple[Field, ...]
    clocks: Collection[int] = ()  # every column of dates or times, used or not
    tag: int | None = None  # the columns of a long table
    unit: int | None = None

    @property
    def times(self) -> list[tuple[int, ...]]:
        return list(dict.fromkeys(field.time for field in self.fields))

    @property
    def qualities(self) -> list[int]:
        return list(dict.fromkeys(field.quality for field in self.fields if field.quality is not None))

    @property
    def columns(self) -> list[int]:
        """Those to read, and one past the header, in which no row should have anything."""
        used = {self.tag, self.unit, len(self.header), *self.qualities}
        used.update(at for field in self.fields for at in (field.position, *field.time))
        return sorted(at for at in used if at is not None)

    def in_utc(self, time: tuple[int, ...]) -> bool:
        return any(_UTC_NAME.search(self.header[at]) for at in time)


def find_layout(table: Table, names: Names, tag_names: Sequence[str], settings: FileSettings) -> Layout:
    head = find_head(table, names, settings)
    places = names.places(head.names)
    times = time_columns(head, {at for found in places.values() for at in found}, settings, table.name)
    free = [at for at in range(len(head.names)) if not any(at in time for time in times)]
    if (tag := _tag_column(head, free, names, bool(places), settings, table.name)) is not None:
        return _long(head, tag, times, [at for at in free if at != tag], settings, table.name)
    places = places or _unnamed(table, head, free, names, tag_names)
    tags_at: dict[int, list[int]] = {}
    for tag, found in places.items():
        if any(head.column(at) != head.column(found[0]) for at in found):
            raise UserError(
                f'{table.name}: columns {found[0] + 1} and {found[-1] + 1} are both "{head.names[found[0]]}" '
                "and differ; rename the one that is not wanted"
            )
        tags_at.setdefault(found[0], []).append(tag)
    units = _units_row(head, list(tags_at))
    others = [at for at in free if at not in tags_at]
    fields = [
        Field(
            at,
            _time_for(head, at, times),
            _quality_for(head, at, others),
            tuple(tags),
            units[at],
            split_unit(head.names[at])[1],
        )
        for at, tags in tags_at.items()
    ]
    return Layout(head.first, head.names, tuple(fields), {at for time in times for at in time})


def _tag_column(
    head: Head, free: Sequence[int], names: Names, wide: bool, settings: FileSettings, file: str
) -> int | None:
    titled = [at for at in free if _TAG_NAME.fullmatch(bare(head.names[at]))]
    has_value = any(_VALUE_NAME.fullmatch(bare(name)) for name in head.names)
    if settings.tag_column and not wide:
        return head.named(settings.tag_column, "tag_column", file)
    if wide and not (titled and has_value):
        return None
    text = [at for at in free if head.mostly(at, lambda c: not looks_like_number(c) and word_flag(c) is None)]
    naming = [at for at in (*titled, *text) if any(map(names.tags, set(head.column(at))))]
    if naming or wide:
        return next(iter(naming), None)
    numbers = [at for at in free if head.mostly(at, looks_like_number)]
    return next(iter(titled or (text if len(numbers) == 1 else ())), None)


def _long(
    head: Head, tag: int, times: list[tuple[int, ...]], free: list[int], settings: FileSettings, file: str
) -> Layout:
    quality = next((at for at in free if _is_quality(head, at, "")), None)
    if quality is None and not any(head.names):
        quality = next((at for at in free[1:] if speaks_of_quality(head.column(at))), None)
    unit = next((at for at in free if _UNIT_NAME.fullmatch(bare(head.names[at]))), None)
    free = [at for at in free if at not in (quality, unit)]
    values = [at for at in free if _VALUE_NAME.fullmatch(bare(head.names[at]))][:1]
    values = values or [at for at in free if any(map(looks_like_number, head.column(at)))] or free
    if settings.value_column:
        values = [head.named(settings.value_column, "value_column", file)]
    if len(values) != 1:
        setting = 'value_column = "NAME"' if any(head.names) else 'columns = ["tag", "time", "value", …]'
        raise UserError(f"{file}: cannot tell which column holds the values; write {setting} under [files]")
    name_unit = split_unit(head.names[values[0]])[1]
    field = Field(values[0], _main_time(head, times), quality, name_unit=name_unit)
    return Layout(head.first, head.names, (field,), tag=tag, unit=unit)


def _unnamed(
    table: Table, head: Head, free: Sequence[int], names: Names, tag_names: Sequence[str]
) -> dict[int, list[int]]:
    """A lone column of values belongs to the tag that the file is named after, or to the plant's only tag."""
    headless = not any(head.names)
    if headless:
        values = [at for at in free if head.column(at) and not head.mostly(at, lambda c: word_flag(c) == 0)]
    else:
        values = [at for at in free if _VALUE_NAME.fullmatch(bare(head.names[at]))]
    stem = Path(table.name.removesuffix(".gz")).stem
    titled = [tag for row in head.above for cell in row for tag in names.tags(cell)]
    tags = names.tags(stem) or Names(tag_names).tags(stem) or titled[:1] * (len(set(titled)) == 1)
    tags = tags or [0] * (len(tag_names) == 1)
    if len(values) == 1 and tags:
        return dict.fromkeys(tags, values)
    if headless:
        example = ", ".join(f'"{name}"' for name in ("time", *names.wanted[: min(len(values), 3)]))
        lone = ", or name the file after its tag" if len(values) == 1 else ""
        raise UserError(
            f"{table.name} has no header; name its {len(head.names)} columns in order under [files], "
            f"such as columns = [{example}]{lone}"
        )
    return {}


def _main_time(head: Head, times: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """The column that tells the most rows apart; among equals one in UTC, and else the first."""

    def merit(time: tuple[int, ...]) -> tuple[int, bool]:
        distinct = {tuple(row[at] for at in time) for row in head.body}
        return len(distinct), bool(_UTC_NAME.search(head.names[time[0]]))

    return max(times, key=merit)


def _time_for(head: Head, position: int, times: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """Trend exports put a time column before each value column; other tables have one for all."""
    starts = [time[0] for time in times]
    stride = starts[1] if len(starts) > 1 else 0
    columns = [head.column(time[-1]) for time in times]
    in_pairs = stride > len(times[0]) and starts == list(range(0, len(head.names) - 1, stride))
    if in_pairs and all(2 * len(set(column)) > len(column) for column in columns):
        return times[min(position // stride, len(times) - 1)]
    return _main_time(head, times)


def _is_quality(head: Head, position: int, of: str) -> bool:
    """Whether a column is the quality of the column named `of`; of any, if that is empty."""
    name, of = squeezed(head.names[position]), re.escape(of) if of else "(?:opc|data)?"

    def named(words: str) -> bool:
        return bool(re.fullmatch(rf"{of}[:/(\[]?({words})[)\]]?\d?|({words})[:(\[]?{of}[)\]]?", name))

    return named(_SURE_QUALITY) or (named(_MAYBE_QUALITY) and speaks_of_quality(head.column(position)))


def _quality_for(head: Head, position: int, others: Sequence[int]) -> int | None:
    """A column named after this one; else a plain "Quality" next to it, or the only one in the row."""
    if not any(head.names):
        after = position + 1
        return after if after in others and speaks_of_quality(head.column(after)) else None
    stem = re.sub(r"(?<=.)(value|pv)$", "", bare(head.names[position]))
    for of in (bare(head.names[position]), stem):
        for at in others:
            if of in squeezed(head.names[at]) and _is_quality(head, at, of):
                return at
    plain = [at for at in others if _is_quality(head, at, "")]
    return position + 1 if position + 1 in plain else plain[0] if len(plain) == 1 else None


def _units_row(head: Head, positions: Sequence[int]) -> Sequence[str]:
    labelled = [row for row in (*head.below, *head.above) if _UNIT_NAME.fullmatch(bare(row[0]))]
    counted = [(sum(is_unit(row[at]) for at in positions), row) for row in head.below if any(row)]
    count, likeliest = max(counted, key=lambda pair: pair[0], default=(0, ()))
    return labelled[0] if labelled else likeliest if count or len(counted) == 1 else [""] * len(head.names)
