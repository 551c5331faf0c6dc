"""The history of one tag on the stand-in plant server."""

from array import array
from bisect import bisect_left, bisect_right

Entry = tuple[int, float, int]  # time, value, flags


class HistoryBuffer:
    """Holds at least the newest `length` readings, and at most twice as many."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._times, self._values, self._flags = array("q"), array("d"), array("H")

    def append(self, time: int, value: float, flags: int) -> None:
        """Times never go back. A second reading at one time replaces the first."""
        if self._times and self._times[-1] == time:
            self._values[-1], self._flags[-1] = value, flags
            return
        if len(self._times) == 2 * self._length:
            for column in (self._times, self._values, self._flags):
                del column[: self._length]
        self._times.append(time)
        self._values.append(value)
        self._flags.append(flags)

    def newest(self) -> Entry | None:
        return self._entry(-1) if self._times else None

    def at(self, time: int) -> Entry | None:
        """The one that stood at that time."""
        index = bisect_right(self._times, time)
        return self._entry(index - 1) if index else None

    def between(self, earliest: int, latest: int, most: int, newest_first: bool) -> list[Entry]:
        found = range(bisect_left(self._times, earliest), bisect_right(self._times, latest))
        return [self._entry(index) for index in (found[::-1] if newest_first else found)[:most]]

    def _entry(self, index: int) -> Entry:
        return self._times[index], self._values[index], self._flags[index]
