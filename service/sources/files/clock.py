"""Put one time column's records into UTC, which near a clock change takes their order in the file."""

from datetime import tzinfo

import numpy as np

from filters.arrays import Ints
from service.core.errors import UserError
from service.core.times import DAY, HOUR, to_datetime
from service.sources.files.account import Account, counted
from service.sources.files.local_time import second_pass, to_utc
from service.sources.files.spill import RECORD, Records, join
from service.sources.files.stamps import Stamps


class Clock:
    def __init__(self, zone: tzinfo, file: str, account: Account) -> None:
        self.zone, self._file, self._account = zone, file, account
        self._rows = self._ups = self._downs = 0
        self._skipped: dict[int, int] = {}  # day -> the one time of its skipped hour that has been seen
        self._held: list[Records] = []
        self._facts: list[Ints] = []  # of each held record: its row, wall time and later time

    def place(self, records: Records, row: Ints, stamps: Stamps, line: Ints) -> Records:
        """Set the times of records from these `row`s. Those of a repeated hour are kept for `release`."""
        steps = np.diff(stamps.time)
        self._ups, self._downs = self._ups + int((steps > 0).sum()), self._downs + int((steps < 0).sum())
        before, self._rows = self._rows, self._rows + len(line)
        first, second = (np.where(stamps.absolute, stamps.time, t) for t in to_utc(stamps.time, self.zone))
        for at in np.flatnonzero(second < first):
            self._check_skipped(int(stamps.time[at]), int(line[at]), int(second[at]))
        records["time"] = first[row]
        if not (second > first).any():
            return records
        repeated = (second > first)[row]
        held = row[repeated]
        self._held.append(records[repeated])
        self._facts.append(np.stack([before + held, stamps.time[held], second[held]]))
        return records[~repeated]

    def _check_skipped(self, wall: int, line: int, earlier: int) -> None:
        """One such time is a daily stamp or an interval's end. More show a clock that does not change."""
        shown = f"{to_datetime(wall):%Y-%m-%d %H:%M}"
        if self._skipped.setdefault(wall // DAY, wall) == wall:
            self._account.warn(f"{shown} does not exist in {self.zone}: read as winter time")
            return
        winter = f"{to_datetime(earlier - HOUR).astimezone(self.zone):%z}"
        raise UserError(
            f"{self._file}, line {line}: {shown} does not exist in {self.zone}, so the file's clock is "
            f'another; under [files] write timezone = "UTC", or "{winter[:3]}:{winter[3:]}" for winter time'
        )

    def release(self) -> Records:
        if not self._held:
            return np.empty(0, RECORD)
        records, (row, wall, later) = join(self._held), np.concatenate(self._facts, axis=1)
        ordered = min(self._ups, self._downs) <= max(0.1 * (self._ups + self._downs), 1)
        keep = np.ones(len(records), bool)
        # A file that gives one tag after another passes through the hour once for each.
        for stretch in np.split(np.arange(len(row)), np.flatnonzero(np.diff(row) > 1) + 1):
            stretch = stretch[::-1] if self._downs > self._ups else stretch
            again = second_pass(wall[stretch], records["tag"][stretch]) if ordered else None
            day = f"{to_datetime(wall[stretch[0]]):%Y-%m-%d}"
            if again is None:
                keep[stretch] = False
            elif again.any():
                records["time"][stretch[again]] = later[stretch[again]]
            else:
                self._account.note(f"the repeated hour of {day} appears only once: read as summer time")
        for tag, cells in zip(*np.unique(records["tag"][~keep], return_counts=True), strict=True):
            self._account.drop(int(tag), "in a repeated hour", int(cells))
        if not keep.all():
            self._account.warn(
                f"{self._file} is out of order, so {counted(int((~keep).sum()), 'cell')} in the hour that "
                "the clocks repeat could not be placed; export it in time order or in UTC"
            )
        return records[keep]
