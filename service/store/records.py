"""What the store gives back."""

from dataclasses import dataclass
from typing import Literal

from filters.arrays import Floats, Ints
from service.errors import UserError
from service.pipeline.results import Column, Results


class StoreUnavailable(UserError):
    """The database is down, or its disk is full. The same call may succeed later."""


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


@dataclass(frozen=True)
class LabSample:
    id: int
    tag: str
    time: int  # when it was drawn
    row: int  # the time of the row that it belongs to
    value: float
    source: Literal["api", "plant"]  # plant: from OPC UA or a history file
    recorded: int  # on the host's clock, as is `withdrawn`
    withdrawn: int | None
    pending: bool  # the results do not reflect it, or its withdrawal, yet
    estimate: float | None  # what the stage expected without it, in the tag's unit
    sd: float | None  # of value minus estimate


ActionKind = Literal["out_of_service", "in_service", "calibration"]


@dataclass(frozen=True)
class Action:
    """What an operator did to a sensor."""

    id: int
    tag: str
    kind: ActionKind
    time: int  # in plant time
    row: int  # the first row that it acts on
    recorded: int  # on the host's clock
    note: str
    pending: bool  # the results do not reflect it yet
