"""Whether the newest row may be shown as current."""

from collections import deque
from collections.abc import Sequence

from service.core import times
from service.core.times import SECOND
from service.sources.source import ServerStatus

_SLACK = 5 * SECOND


class Freshness:
    """Plant time may run faster than the host's, so a row is judged by the plant time of a moment ago.

    `clock` is in microseconds and never jumps.
    """

    def __init__(self, period: int, grace: int) -> None:
        self._period = period
        self._slack = _SLACK + grace
        self._recent: deque[tuple[int, int]] = deque()  # (clock, plant time)
        self._row: int | None = None
        self._row_seen = 0

    def judge(
        self, clock: int, now: int | None, row: int | None, computed: bool, servers: Sequence[ServerStatus]
    ) -> str | None:
        """Why the row at the time `row` is not current, or None if it is."""
        slack = self._slack + max((server.latency for server in servers), default=0)
        if now is not None:
            self._recent.append((clock, now))
        while len(self._recent) > 1 and clock - self._recent[1][0] >= slack:
            self._recent.popleft()
        if row != self._row:
            self._row, self._row_seen = row, clock

        if not any(server.connected for server in servers):
            reasons = "; ".join(dict.fromkeys(server.reason for server in servers if server.reason))
            return "no link to the plant" + (f": {reasons}" if reasons else "")
        if row is None or now is None or (now == row and not computed):  # a server's clock is not read yet
            return "waiting for the first data from the plant"
        if now < row - slack - self._period:
            return f"the plant's clock is behind the last stored row, of {times.iso(row)}"
        if (self._recent[0][1] if computed else now) >= row + self._period:
            return "behind the plant: newer rows are still being fetched or computed"
        if clock - self._row_seen > self._period + slack:
            return "the plant's data have stopped"
        return None
