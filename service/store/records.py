"""What the store gives back."""

from dataclasses import dataclass

from filters.arrays import Floats, Ints
from service.core.errors import UserError
from service.core.results import Column, Results


class StoreUnavailable(UserError):
    """The database is down, or its disk is full. The same call may succeed later."""


class StoreRefused(UserError):
    """The database works, but turned a statement down. The same call will fail until someone acts."""


class Conflict(UserError):
    """The request contradicts what is already recorded."""


@dataclass(frozen=True)
class Points:
    """A stretch of one series in time order. NaN is no value."""

    column: Column  # where it has words, `value` holds positions in these, which outlast plant files
    time: Ints
    value: Floats
    sd: Floats
    quality: Floats  # positions in `quality_words`: the stage's quality or the tag's status
    quality_words: tuple[str, ...]
    next: int | None  # the start of the next page


@dataclass(frozen=True)
class Exported:
    """Whole rows, stored one after another. Row i has the cursor `first + i`."""

    first: int
    revision: int  # 0 as first computed; a higher one replaces an earlier row of the same time
    results: Results  # with the columns, units and words of the plant file of that day


@dataclass(frozen=True)
class Export:
    blocks: tuple[Exported, ...]
    next: int  # the cursor of the last row given, or the one asked with if there was none
    more: bool


@dataclass(frozen=True)
class Revision:
    """Rows from `start` to `end` that were computed again."""

    id: int
    recorded: int  # on the host's clock
    start: int
    end: int
    reason: str
