"""From the link's readings to rows: the aligner, and what it needs when it runs live."""

import logging
from collections import deque
from typing import NamedTuple

import numpy as np

from service.core import times
from service.core.rows import Flag, Readings, Rows
from service.core.snapshot import Snapshot
from service.plant.plant import Plant
from service.sources.align import FOREVER, Aligner

log = logging.getLogger(__name__)

LONGEST_GAP = 10_000  # rows; a longer time without any reading is crossed in one step
_MOST_LATE = 10_000
_OF_THE_REPORT = ~np.uint16(Flag.BELOW_LIMIT)  # that one tells of the value, and is no doubt


class Late(NamedTuple):
    """A lab result whose row has closed."""

    tag: str
    time: int
    value: float
    recalled: bool = False  # found in the server's history, and so perhaps known already


class LiveAligner:
    def __init__(self, plant: Plant, saved: bytes | None, last_row: int | None) -> None:
        self._plant = plant
        self._aligner = Aligner(plant)
        if saved is not None:
            self._aligner.restore(Snapshot.from_bytes(saved))
            self._aligner.forget(plant.unreachable_tags())  # nothing would ever end the hold of their values
        if last_row is not None:
            self._aligner.skip_to(last_row)  # replay stores rows without an aligner's state
        self._is_lab = np.array([tag.lab for tag in plant.tags.values()], bool)
        self._waiting = np.empty(0, np.int64)  # the times of the values that no row has taken yet
        self.late: deque[Late] = deque(maxlen=_MOST_LATE)

    @property
    def last_row(self) -> int | None:
        return self._aligner.last_row

    def warm_up(self) -> None:
        spare = Aligner(self._plant)
        spare.add(Readings.of([(0, 0, 0.0, 0)]))
        spare.close(self._plant.period)

    def save(self) -> bytes:
        return self._aligner.save().to_bytes()

    def add(self, readings: Readings) -> None:
        """A lab result whose row has closed is set aside, to be applied at the time it was drawn."""
        is_lab, closed = self._is_lab[readings.tag], self.last_row
        recalled = readings.flags & _OF_THE_REPORT == int(Flag.HELD)
        if (
            closed is None and not self._is_lab.all()
        ):  # an old lab result must not set the time of the first row
            others = np.concatenate([self._waiting, readings.time[~is_lab]])
            closed = self._plant.row_at(int(others.min())) - self._plant.period if len(others) else FOREVER
        if closed is not None and (late := is_lab & ((readings.time <= closed) | recalled)).any():
            self._set_aside(readings[np.flatnonzero(late & np.isfinite(readings.value))])
            readings = readings[np.flatnonzero(~late)]
        self._aligner.add(readings)
        self._waiting = np.concatenate([self._waiting, readings.time[np.isfinite(readings.value)]])

    def close(self, until: int, most: int) -> Rows:
        period = self._plant.period
        if self.last_row is not None:
            self._waiting = self._waiting[self._waiting > self.last_row]
            next_news = int(self._waiting.min(initial=until))
            if next_news - self.last_row > LONGEST_GAP * period:
                log.warning(
                    "no readings for %s after %s: no rows are stored for that time",
                    times.spoken(next_news - self.last_row),
                    times.iso(self.last_row),
                )
                self._aligner.skip_to(self._plant.row_at(next_news) - 2 * period)
        return self._aligner.close(until, most)

    def _set_aside(self, readings: Readings) -> None:
        """The aligner still has to know of each, to tell a repeated result from a new one."""
        known, names = self._aligner.save(), list(self._plant.tags)
        last_time, counted = known.arrays["time"], known.arrays["counted"]
        for at in np.argsort(readings.time, kind="stable"):
            time, tag, value = int(readings.time[at]), int(readings.tag[at]), float(readings.value[at])
            flags = readings.flags[at] & _OF_THE_REPORT
            if flags == Flag.HELD:
                self.late.append(Late(names[tag], time, value, recalled=True))
                continue
            if value != counted[tag] or abs(time - int(last_time[tag])) > times.HOUR + self._plant.period:
                if flags:
                    log.warning("a late result of %s is not used: the server doubts it", names[tag])
                else:
                    self.late.append(Late(names[tag], time, value))
            if time >= last_time[tag]:
                last_time[tag], counted[tag] = time, value
        self._aligner.restore(known)
