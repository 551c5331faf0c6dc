"""Columns such as a sample's location, which split one name into several series."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from filters.arrays import Bools, Ints
from service.core.errors import UserError
from service.sources.files.header import Head
from service.sources.files.names import bare, folded
from service.sources.files.numbers import looks_like_number
from service.sources.files.table import Cells

ANY = "*"
MOST_SERIES = 200  # a column with more values for one name numbers the samples

_SITE = re.compile(
    r"(sampl(e|ing)|monitoring|measuring)?(loc|location|site|station|point|place)(name|id|code|no|number|identifier)?"
    r"|messstelle|probenahmestelle|standort|ort|locatie|meetpunt|monsterpunt|lieu|punto|ubicación"
)
_PART = re.compile(
    r"(plant|works|facility|asset|device|equipment|probe|train|line|tank|basin|reactor|stream|source|well|zone"
    r"|stage|outfall|depth|fraction|matrix|measurement|host|statistic|aggregate)(name|id|code|no|number)?"
)
# These are about a result, and not about what was measured.
_REMARK = re.compile(
    r"operator|analyst|technician|sampler|user|initials|by$|method|comment|remark|note|marker|shift|weather|^lab"
    r"|batch|job|order|status|qualif|flag|limit|instrument|approv|accredit|day|week|month|alarm|bemerk|opmerk"
)


@dataclass(frozen=True)
class Key:
    position: int
    sure: bool  # by its name; another is a key only if its values come back in turn


def find_keys(head: Head, free: Sequence[int], times: Collection[int], is_long: bool) -> tuple[Key, ...]:
    """A wide table's text is mostly a state of the plant, unless it tells rows of one time apart."""

    def distinct(columns: Collection[int]) -> int:
        return len({tuple(row[at] for at in columns) for row in head.body})

    keys, stamps = [], distinct(times)
    for at in free:
        name, cells = bare(head.names[at]), head.column(at)
        is_text, recurs = not head.mostly(at, looks_like_number), 2 * len(set(cells)) <= len(cells)
        site, part = bool(_SITE.fullmatch(name)), bool(_PART.fullmatch(name))
        if not cells or not name or _REMARK.search(name) or not (is_text or ((site or part) and recurs)):
            continue
        if is_long or site or (recurs and distinct([*times, at]) >= 1.5 * stamps):
            keys.append(Key(at, site or part))
    return tuple(keys)


def _plain(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).fill_null("").str.strip_chars().str.replace(r"^(\d+)\.0$", "$1")


def matching(cells: Cells, where: Mapping[int, str]) -> Bools:
    rows = np.ones(len(cells), bool)
    for position, wanted in where.items():
        if wanted != ANY:
            text = _plain(cells[position])
            rows &= text.is_in([each for each in text.unique() if folded(each) == folded(wanted)]).to_numpy()
    return rows


class Series:
    """The values that the key columns take in each tag's readings: how often, first and last."""

    def __init__(self, keys: Sequence[Key], where: Mapping[int, Mapping[int, str]]) -> None:
        self._keys, self._where = keys, where
        self._seen: dict[tuple[int, Key], dict[str, tuple[int, int, int]]] = {}

    def see(self, cells: Cells, rows: Ints, tag: Ints, time: Ints) -> None:
        for key in self._keys:
            frame = pl.DataFrame({"tag": tag, "text": _plain(cells[key.position]).gather(rows), "time": time})
            groups = frame.group_by("tag", "text", maintain_order=True).agg(
                pl.len(), first=pl.min("time"), last=pl.max("time")
            )
            for owner, text, count, first, last in groups.filter(
                pl.int_range(pl.len()).over("tag") <= MOST_SERIES
            ).iter_rows():
                seen = self._seen.setdefault((owner, key), {})
                if key.position not in self._where.get(owner, ()) and (
                    text in seen or len(seen) <= MOST_SERIES
                ):
                    before = seen.get(text, (0, first, last))
                    seen[text] = before[0] + count, min(before[1], first), max(before[2], last)

    def split(self) -> list[tuple[int, int, list[str]]]:
        """Each tag and key column that make several series, with the column's values."""
        found = []
        for (tag, key), seen in self._seen.items():
            spans = sorted(
                span for text, (count, *span) in seen.items() if text and count > 1 and span[1] > span[0]
            )
            in_turn = any(later[0] <= earlier[1] for earlier, later in pairwise(spans))
            recurring = 2 * len(spans) > len(seen) and len(seen) <= MOST_SERIES
            if len({folded(text) for text in seen if text}) > 1 and (key.sure or (in_turn and recurring)):
                found.append((tag, key.position, [text for text in seen if text]))
        return found


class SeveralSeries(UserError):
    """`found` has a tag, a key column's name and that column's values."""

    def __init__(self, file: str, name: str, tag: str, found: Sequence[tuple[int, str, list[str]]]) -> None:
        self.found = found
        _, column, values = found[0]
        shown = ", ".join(f'"{value}"' for value in values[:6]) + ", …" * (len(values) > 6)
        key = column if re.fullmatch(r"[A-Za-z0-9_-]+", column) else f'"{column}"'
        super().__init__(
            f'{file}: "{name}" occurs for several values of {column} ({shown}); choose one with '
            f'where = {{ {key} = "{values[0]}" }} under tags.{tag}, or take them all with "{ANY}"'
        )
