"""What the pipeline gives out: columns of numbers, fault episodes, and words about the latest row."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Literal

from filters.arrays import Floats, Ints


class Quality(IntEnum):
    """How far to trust a stage. The numbers are stored, so they never change."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2
    IDLE = 3


class Status(IntEnum):
    """The state of a sensor. The numbers are stored, so they never change."""

    OK = 0
    SUSPECT = 1  # doubted, but still in use
    FAULTY = 2  # not to be believed, and not rebuilt: its value is NaN
    REBUILT = 3
    MISSING = 4


QUALITY_WORDS = tuple(quality.name.lower() for quality in Quality)
STATUS_WORDS = tuple(status.name.lower() for status in Status)
QUALITY_OF_STATUS = (Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.UNCERTAIN, Quality.BAD)

Kind = Literal["state", "parameter", "derived", "sd", "reading", "indicator"]


@dataclass(frozen=True)
class Column:
    """One result column. All but those of kind "sd" are series; an sd travels with its value.

    A stage's estimates are of kind state, parameter or derived. A tag's `raw`, `value`, `fault`, `predicted`
    and `offset` are readings. Qualities, statuses, indices and flags are indicators.
    """

    name: str  # OWNER.FIELD, such as "acid.k12", "acid.k12.sd" or "flow.raw"; an owner's name has no dot
    kind: Kind
    unit: str = ""
    label: str = ""  # in plant words
    words: tuple[str, ...] = ()  # where given, the column's numbers are positions in this list
    sd: str | None = None  # the column that holds its sd
    quality: str | None = None  # the STAGE.quality or TAG.status column that vouches for it

    @property
    def owner(self) -> str:
        return self.name.partition(".")[0]

    @property
    def field(self) -> str:
        return self.name.partition(".")[2]


@dataclass(frozen=True)
class Episode:
    """One fault, from its start to its end. A later report with the same key replaces an earlier one."""

    key: str  # the same whatever the block size, and across a restart
    sensors: tuple[str, ...]  # empty where the process changed
    group: str | None
    kind: str  # bias, drift, stuck, noisy, range, spike, offset, ambiguous, process, …
    size: float | None  # in the first sensor's unit; positive where it reads high
    start: int
    end: int | None
    repaired: bool
    alarm: bool  # False for advice
    message: str  # the verdict in an operator's words

    def concerns(self, owners: Collection[str]) -> bool:
        """Whether it is about one of these tags or, if about no tag, one of these groups."""
        return any(tag in owners for tag in self.sensors) if self.sensors else self.group in owners

    @staticmethod
    def of(facts: Mapping[str, Any]) -> "Episode":
        """From `asdict`, after a passage through JSON."""
        return replace(Episode(**facts), sensors=tuple(facts["sensors"]))


@dataclass(frozen=True)
class Results:
    """The results of a block of rows."""

    columns: tuple[Column, ...]  # the same object for every block of one pipeline
    time: Ints
    data: Floats  # [row, column]; NaN where there is no value
    episodes: tuple[Episode, ...] = ()  # those that opened, changed or ended in this block, as they now stand

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, name: str) -> Floats:
        """One column by name. It searches: to read many, keep their positions."""
        return self.data[:, [column.name for column in self.columns].index(name)]
