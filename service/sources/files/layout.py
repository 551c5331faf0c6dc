"""Which of a table's columns hold times, tags, values and qualities."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from service.core.errors import UserError
from service.plant.settings.files import FileSettings
from service.plant.settings.plant_file import TagSettings
from service.sources.files.header import VALUE_NAME, Head, find_head
from service.sources.files.keys import Key, find_keys
from service.sources.files.names import Names, bare, split_unit, squeezed
from service.sources.files.numbers import looks_like_number
from service.sources.files.quality import (
    BAD_IF_SET,
    GOOD_IF_SET,
    is_factorytalk,
    is_yes_or_no,
    speaks_of_quality,
    word_flag,
)
from service.sources.files.stamps import looks_like_date
from service.sources.files.table import Table
from service.sources.files.time_columns import Time, find_times, sampling_time, time_for
from service.sources.files.units import is_unit, looks_like_unit

_TAG_NAME = re.compile(
    r"(tag|var|variable|point|item|signal|sensor|parameter|channel|node|pen|series|analyte|determinand|field"
    r"|characteristic|metric)(name|id|index|path)?|name"
)
_SURE_QUALITY = "quality|qualitycode|qual|validity|qualität|kwaliteit|qualité|calidad|statuscode"
_MAYBE_QUALITY = "status|flag|flags|state|valid|q|qc|sts"
_YES_OR_NO = f"{GOOD_IF_SET}|{BAD_IF_SET}"
_UNIT_NAME = re.compile(r"(eng|engineering)?units?:?|uom|eu|einheit|eenheid|unité")
_UNIT_WORD = re.compile(r"units?(code|name|ofmeasure(ment)?)?$|uom|einheit|eenheid|unité|unidad")
_SIGN_NAME = re.compile(r".*(qualifier|prefix|sign|remarkcd|symbol|vorzeichen|teken)")


@dataclass(frozen=True)
class Field:
    """One column of values, and the columns that speak of it."""

    position: int
    time: Time
    quality: int | None
    unit_column: int | None
    sign: int | None  # where a "<" stands apart from its number
    tags: tuple[int, ...] = ()  # in a long table each row names its own
    unit: str = ""  # from a row of units
    name_unit: str = ""  # what stands in brackets in its name, which may be no unit at all


@dataclass(frozen=True)
class Layout:
    first: int  # the first row of data
    header: Sequence[str]
    fields: tuple[Field, ...]
    clocks: Collection[int] = ()  # every column of dates or times, used or not
    tag: int | None = None  # the column of a long table that names its rows
    keys: tuple[Key, ...] = ()
    where: Mapping[int, Mapping[int, str]] = field(default_factory=dict)  # by tag, then by column

    @property
    def times(self) -> list[Time]:
        return list(dict.fromkeys(field.time for field in self.fields))

    @property
    def qualities(self) -> list[int]:
        return list(dict.fromkeys(field.quality for field in self.fields if field.quality is not None))

    @property
    def columns(self) -> list[int]:
        """Those to read, and one past the header, in which no row should have anything."""
        used = {0, self.tag, len(self.header), *(key.position for key in self.keys)}
        used.update(at for where in self.where.values() for at in where)
        for each in self.fields:
            used.update((each.position, each.quality, each.unit_column, each.sign, *each.time.columns))
        return sorted(at for at in used if at is not None)


def find_layout(
    table: Table, names: Names, tags: Mapping[str, TagSettings], settings: FileSettings
) -> tuple[Layout, Names]:
    """With the names that are left of `names`: a tag is not sought in a table that lacks its `where`."""
    head, file = find_head(table, names, settings), table.name
    asked = [{head.find(column): str(value) for column, value in tag.where.items()} for tag in tags.values()]
    where = {
        tag: {at: text for at, text in own.items() if at is not None} for tag, own in enumerate(asked) if own
    }
    if any(None in own for own in asked):
        names = Names(["" if None in own else name for name, own in zip(names.wanted, asked, strict=True)])
    places = names.places(head.names)
    times = find_times(head, {at for found in places.values() for at in found}, settings, file)
    clocks = {at for time in times for at in time.columns}
    free = [at for at in range(len(head.names)) if at not in clocks]
    if (tag := _tag_column(head, free, names, bool(places), settings, file)) is not None:
        fields = [_long_field(head, times, [at for at in free if at != tag], settings, file)]
    else:
        fields = _wide_fields(
            head, places or _unnamed(table, head, free, names, list(tags)), times, free, file
        )
    used = {tag, *(at for each in fields for at in (each.position, each.quality, each.sign))}
    # A column "Unit" may as well name a part of the plant.
    used.update(at for each in fields if (at := each.unit_column) is not None and _holds_units(head, at))
    others = [at for at in free if at not in used and not head.mostly(at, looks_like_date)]
    keys = find_keys(head, others, clocks, tag is not None)
    return Layout(head.first, head.names, tuple(fields), clocks, tag, keys, where), names


def _wide_fields(
    head: Head, places: Mapping[int, Sequence[int]], times: Sequence[Time], free: Sequence[int], file: str
) -> list[Field]:
    tags_at: dict[int, list[int]] = {}
    for tag, found in places.items():
        if any(head.column(at) != head.column(found[0]) for at in found):
            full = list(dict.fromkeys(head.full_names[at] for at in found if head.full_names))
            cure = (
                f'write column = "{full[0]}" or "{full[-1]}"'
                if len(full) > 1
                else "rename the one that is not wanted"
            )
            raise UserError(
                f'{file}: columns {found[0] + 1} and {found[-1] + 1} are both "{head.names[found[0]]}" '
                f"and differ; {cure}"
            )
        tags_at.setdefault(found[0], []).append(tag)
    units = _units_row(head, list(tags_at))
    others = [at for at in free if at not in tags_at]
    return [
        Field(
            at,
            times[0] if len(times) == 1 else time_for(head, at, times, file),
            _quality_for(head, at, others),
            _unit_for(head, at, others, len(tags_at) == 1 and len(free) <= 3),
            next(
                (each for each in (at - 1, at + 1) if each in others and _is_sign(head, each, each < at)),
                None,
            ),
            tuple(tags),
            units[at],
            split_unit(head.names[at])[1],
        )
        for at, tags in tags_at.items()
    ]


def _tag_column(
    head: Head, free: Sequence[int], names: Names, wide: bool, settings: FileSettings, file: str
) -> int | None:
    titled = [at for at in free if _TAG_NAME.fullmatch(bare(head.names[at]))]
    has_value = any(VALUE_NAME.fullmatch(bare(name)) for name in head.names)
    if settings.tag_column and not wide:
        return head.named(settings.tag_column, "tag_column", file)
    if wide and not (titled and has_value):
        return None
    text = [at for at in free if head.mostly(at, lambda c: not looks_like_number(c) and word_flag(c) is None)]
    naming = [at for at in (*titled, *text) if any(map(names.tags, set(head.column(at))))]
    if naming or wide:
        return next(iter(naming), None)
    numbers = [at for at in free if head.mostly(at, looks_like_number)]
    titled.sort(
        key=lambda at: not re.match("tag|var|param|analyte|determ|field|charact", bare(head.names[at]))
    )
    return next(iter(titled or (text if len(numbers) == 1 else ())), None)


def _long_field(
    head: Head, times: Sequence[Time], free: list[int], settings: FileSettings, file: str
) -> Field:
    # Beside a column of values of any tag, a status can only be the value's.
    named = re.compile(rf"(opc|data|value|result|tag)?({_SURE_QUALITY}|{_MAYBE_QUALITY})(code)?")
    quality = next((at for at in free if _is_quality(head, at, "") and head.column(at)), None)
    if quality is None and any(head.names):
        quality = next(
            (at for at in free if named.fullmatch(bare(head.names[at])) and not _is_sign(head, at, True)),
            None,
        )
    elif quality is None:
        quality = next(
            (at for at in free[1:] if head.column(at) and speaks_of_quality(head.column(at))), None
        )
    free = [at for at in free if at != quality]
    values = [at for at in free if VALUE_NAME.fullmatch(bare(head.names[at]))]
    values = [at for at in values if head.column(at)][:1] or values[:1]
    values = values or [at for at in free if any(map(looks_like_number, head.column(at)))]
    values = values or [at for at in free if not _UNIT_NAME.fullmatch(bare(head.names[at]))]
    if settings.value_column:
        values = [head.named(settings.value_column, "value_column", file)]
    if len(values) != 1:
        setting = 'value_column = "NAME"' if any(head.names) else 'columns = ["tag", "time", "value", …]'
        raise UserError(f"{file}: cannot tell which column holds the values; write {setting} under [files]")
    value, others = values[0], [at for at in free if at != values[0]]
    sign = next((at for at in others if _is_sign(head, at, True)), None)
    time, unit = sampling_time(head, times, file), _unit_for(head, value, others, True)
    return Field(value, time, quality, unit, sign, name_unit=split_unit(head.names[value])[1])


def _holds_units(head: Head, position: int) -> bool:
    cells = set(head.column(position))
    return any(map(looks_like_unit, cells)) or any(map(is_unit, cells))


def _unit_for(head: Head, position: int, others: Sequence[int], alone: bool) -> int | None:
    """A column of units that is named after this one, or stands beside it; any, if it is `alone`."""
    own, ranked = bare(head.names[position]), []
    for at in others:
        name = bare(head.names[at])
        plain, beside = bool(_UNIT_NAME.fullmatch(name)), at == position + 1
        if own and own in name and _UNIT_NAME.fullmatch(name.replace(own, "", 1)):
            ranked.append((0, at))
        elif (alone or beside) and head.mostly(at, looks_like_unit):
            ranked.append((2 - plain, at))
        elif (alone or beside) and (plain or (alone and _UNIT_WORD.search(name))):
            ranked.append((4 - plain, at))
    return min(ranked, key=lambda pair: (pair[0], abs(pair[1] - position - 0.5)))[1] if ranked else None


def _is_sign(head: Head, position: int, may_be_bare: bool) -> bool:
    cells = set(head.column(position))
    return bool(_SIGN_NAME.fullmatch(bare(head.names[position]))) or (may_be_bare and "<" in cells)


def stem_of(table: Table) -> str:
    return Path(table.name.removesuffix(".gz")).stem


def is_long(head: Head, free: Sequence[int], settings: FileSettings, file: str) -> int | None:
    """The column of names, where no tag's name is known to tell it by."""
    tag = _tag_column(head, free, Names(()), False, settings, file)
    has_value = settings.value_column or any(VALUE_NAME.fullmatch(bare(name)) for name in head.names)
    if tag is None or settings.tag_column or has_value or not any(head.names):
        return tag
    numbers = sum(head.mostly(at, looks_like_number) for at in free)
    return tag if numbers == 1 and _TAG_NAME.fullmatch(bare(head.names[tag])) else None


def companions(head: Head, free: Sequence[int]) -> set[int]:
    """The columns of a wide table that give another's quality, unit or sign."""
    named = re.compile(f"{_SURE_QUALITY}|{_MAYBE_QUALITY}|{_YES_OR_NO}|{_UNIT_WORD.pattern}")
    maybe = [at for at in free if named.search(squeezed(head.names[at])) or head.mostly(at, looks_like_unit)]
    found = {at for at in free if _is_sign(head, at, True)}
    for at in free if maybe else ():
        others = [each for each in maybe if each != at]
        own = _quality_for(head, at, others), _unit_for(head, at, others, False)
        found.update(each for each in own if each is not None)
    return {at for at in found if head.column(at) or re.search("qual|unit", squeezed(head.names[at]))}


def _unnamed(
    table: Table, head: Head, free: Sequence[int], names: Names, tag_names: Sequence[str]
) -> dict[int, list[int]]:
    """A lone column of values belongs to the tag that the file is named after, or to the plant's only tag."""
    headless = not any(head.names)
    if headless:
        values = [at for at in free if head.column(at) and not head.mostly(at, lambda c: word_flag(c) == 0)]
    else:
        values = [at for at in free if VALUE_NAME.fullmatch(bare(head.names[at]))]
    stem = stem_of(table)
    titled = [tag for row in head.above for cell in row for tag in names.titled(cell)]
    tags = names.tags(stem) or Names(tag_names).tags(stem) or titled[:1] * (len(set(titled)) == 1)
    sought = [tag for tag, name in enumerate(names.wanted) if name]
    tags = [tag for tag in tags if tag in sought] or (sought if len(sought) == 1 else [])
    if len(values) == 1 and tags:
        return dict.fromkeys(tags, values)
    if headless:
        example = ", ".join(
            f'"{name}"' for name in ("time", *(names.wanted[tag] for tag in sought[: min(len(values), 3)]))
        )
        lone = ", or name the file after its tag" if len(values) == 1 else ""
        raise UserError(
            f"{table.name} has no header; name its {len(head.names)} columns in order under [files], "
            f"such as columns = [{example}]{lone}"
        )
    return {}


def _is_quality(head: Head, position: int, of: str) -> bool:
    """Whether a column is the quality of the column named `of`; of any, if that is empty."""
    name, of = squeezed(head.names[position]), re.escape(of) if of else "(?:opc|data)?"

    def named(words: str) -> bool:
        return bool(re.fullmatch(rf"{of}[:/(\[]?({words})[)\]]?\d*|({words})[:(\[]?{of}[)\]]?", name))

    cells = head.column(position)
    if named(_YES_OR_NO) and cells and is_yes_or_no(cells):
        return True
    return named(_SURE_QUALITY) or (
        named(_MAYBE_QUALITY) and (speaks_of_quality(cells) or is_factorytalk(head.names, cells))
    )


def _quality_for(head: Head, position: int, others: Sequence[int]) -> int | None:
    """A column named after this one; else a plain "Quality" next to it, or the only one in the row."""
    if not any(head.names):
        after = position + 1
        return (
            after
            if after in others and head.column(after) and speaks_of_quality(head.column(after))
            else None
        )
    stem = re.sub(r"(?<=.)(value|pv)$", "", bare(head.names[position]))
    for of in (bare(head.names[position]), stem):
        for at in others:
            if of in squeezed(head.names[at]) and _is_quality(head, at, of):
                return at
    plain = [at for at in others if _is_quality(head, at, "")]
    return position + 1 if position + 1 in plain else plain[0] if len(plain) == 1 else None


def _units_row(head: Head, positions: Sequence[int]) -> Sequence[str]:
    labelled = [row for row in (*head.below, *head.above) if _UNIT_NAME.fullmatch(bare(row[0]))]
    # A second row of names is no row of units.
    rows = [
        row
        for row in head.below
        if any(row) and not all(row[at] and head.names[at].endswith(" " + row[at]) for at in positions)
    ]
    counted = [(sum(is_unit(row[at]) for at in positions), row) for row in rows]
    count, likeliest = max(counted, key=lambda pair: pair[0], default=(0, ()))
    return labelled[0] if labelled else likeliest if count or len(counted) == 1 else [""] * len(head.names)
