"""What sources deliver (readings, at any time) and what the pipeline takes (rows, one each period)."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from filters.arrays import Bits, Floats, Ints


class Flag(IntFlag):
    """What is known about a reading beside its value. The numbers are stored, so they never change."""

    HELD = 1  # not reported in this period: the last value stands
    UNCERTAIN = 2  # the source doubts it
    BAD = 4  # the source gave a Bad status, an empty cell or a word
    STALE = 8  # older than the tag's max_age
    LINK_LOST = 16  # the connection was down, or the file has a gap
    OUT_OF_SERVICE = 32  # an operator took the sensor out
    CALIBRATED = 64  # the sensor was calibrated just before this row
    ACCEPTED = 128  # an operator said, just before this row, that the sensor's new level is real
    BELOW_LIMIT = 256  # reported as less than a limit; the value is half of that


@dataclass(frozen=True)
class Readings:
    """Reports of any tags. Of two reports of one tag at one time, the later in the arrays wins."""

    time: Ints
    tag: Ints  # position in the plant's tags
    value: Floats  # in the tag's unit; NaN says that the tag is missing from this time on
    flags: Bits  # UNCERTAIN, BAD or LINK_LOST

    def __len__(self) -> int:
        return len(self.time)

    @staticmethod
    def of(reports: Sequence[tuple[int, int, float, int]] = ()) -> "Readings":
        """From (time, tag, value, flags) tuples."""
        time, tag, value, flags = zip(*reports, strict=True) if reports else ((), (), (), ())
        return Readings(
            np.array(time, np.int64),
            np.array(tag, np.int64),
            np.array(value, float),
            np.array(flags, np.uint16),
        )

    @staticmethod
    def join(parts: Sequence["Readings"]) -> "Readings":
        return Readings(
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.tag for part in parts]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.flags for part in parts]),
        )

    def __getitem__(self, which: slice | Ints) -> "Readings":
        return Readings(self.time[which], self.tag[which], self.value[which], self.flags[which])


@dataclass(frozen=True)
class Rows:
    """A block of aligned rows in time order, with a column for each of the plant's tags."""

    time: Ints
    value: Floats  # [row, tag], in the tag's unit; NaN is missing
    flags: Bits  # [row, tag]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: slice) -> "Rows":
        return Rows(self.time[which], self.value[which], self.flags[which])

    @staticmethod
    def of(time: Ints, value: Floats) -> "Rows":
        """Rows in which every number is a fresh, good reading."""
        value = np.ascontiguousarray(value, float)
        return Rows(
            np.asarray(time, np.int64), value, np.where(np.isnan(value), Flag.BAD, 0).astype(np.uint16)
        )
