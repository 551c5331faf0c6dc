"""Whether a server's history can be placed in plant time, given how the two clocks have been set."""

from service.sources.opcua.host_clock import SLACK

_DRIFT = 1e-4  # by which two clocks may run apart without being set


class ClockSteps:
    """A shift is a timestamp minus its plant time."""

    def __init__(self, period: int) -> None:
        self._tolerance = max(period, SLACK)
        self._shift: int | None = None
        self._twice_until = 0  # the server may have used each timestamp up to here twice

    def note(self, now: int, shift: int) -> None:
        """Rows have become complete under this shift."""
        if self._shift is not None and self._shift - shift > self._tolerance:
            self._twice_until = max(self._twice_until, now + self._shift)
        self._shift = shift

    def spoil(self, start: int, end: int, shift: int) -> bool:
        """Whether history read for this gap could hold the readings of another time."""
        if self._shift is None or end <= start:
            return False
        moved = abs(shift - self._shift) > self._tolerance + (end - start) * _DRIFT
        return moved or start + shift < self._twice_until
