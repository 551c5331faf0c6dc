"""Plant time as the host's clock: a server's timestamps are corrected for its offset, or else set aside."""

from service.core.times import SECOND, spoken
from service.sources.opcua.reasons import LinkError
from service.sources.opcua.samples import Delivery, Sample
from service.sources.opcua.servers import Server

_AGREEMENT = SECOND // 2  # clocks this close count as the same, and timestamps pass unchanged
_SLACK = 5 * SECOND
_DRIFT = 1e-4  # by which two clocks may run apart without being set


def measure_offset(delivery: Delivery, known: int) -> int:
    """The server answered between `asked` and `received`. An offset that still fits is kept."""
    if delivery.server_time is None:
        return known
    least, most = delivery.server_time - delivery.received, delivery.server_time - delivery.asked
    return next((each for each in (known, 0) if least - _AGREEMENT <= each <= most + _AGREEMENT), least)


class HostClock:
    def __init__(self, server: Server, misstamped: set[int]) -> None:
        """`misstamped` is kept up to date: the tags whose latest source timestamp was not believed."""
        self._server, self._misstamped = server, misstamped
        self._previous: Delivery | None = None
        self.start: int | None = None  # plant time at which this session's first values stood
        self.now: int | None = None
        self.settled: int | None = None  # everything stamped up to here has been placed
        self.last_tick: int | None = None  # only a simulator has ticks
        self.shift = 0  # timestamp minus plant time

    def place(self, delivery: Delivery) -> list[Sample]:
        previous = self._previous or delivery
        jump = delivery.asked - previous.asked - round((delivery.steady - previous.steady) * SECOND)
        if delivery.received < delivery.asked - _SLACK:  # while this delivery was awaited
            jump = delivery.received - delivery.asked
        if abs(jump) > _SLACK:
            raise LinkError(
                f"this computer's clock was set {'forward' if jump > 0 else 'back'} by {spoken(abs(jump))}"
            )
        self._previous = Delivery(delivery.asked, steady=delivery.steady)
        self.shift = measure_offset(delivery, self.shift)
        if self.start is None:
            self.start = delivery.asked
        earliest = previous.asked - self._server.grace - delivery.lateness - _SLACK
        latest = delivery.received + SECOND
        for sample in delivery.samples:
            sample.time = self._time(sample, earliest, latest, delivery)
        self.now = delivery.asked
        self.settled = delivery.asked - self._server.grace
        return delivery.samples

    def _time(self, sample: Sample, earliest: int, latest: int, delivery: Delivery) -> int:
        source = None if sample.source is None else sample.source - self.shift
        if source is not None and source <= latest and self._server.points[sample.tag].lab:
            return source
        if sample.initial and (source is None or source <= latest):
            return max(source or 0, delivery.asked)
        if source is not None:
            if earliest <= source <= latest:
                self._misstamped.discard(sample.tag)
                return source
            # An analyser may rightly stamp a result with the time at which it drew the sample.
            if source > latest or not self._server.points[sample.tag].sampled:
                self._misstamped.add(sample.tag)
        if (
            not sample.initial
            and sample.server is not None
            and earliest <= sample.server - self.shift <= latest
        ):
            return sample.server - self.shift
        return delivery.asked if sample.initial else delivery.received


class ClockSteps:
    """Whether a server's history can be placed in plant time, given how the two clocks have been set.

    A shift is a timestamp minus its plant time.
    """

    def __init__(self, period: int) -> None:
        self._tolerance = max(period, _SLACK)
        self._shift: int | None = None
        self._twice_until = 0  # the server may have used each timestamp up to here twice

    def note(self, now: int, shift: int) -> None:
        """The watermark has moved under this shift."""
        if self._shift is not None and self._shift - shift > self._tolerance:
            self._twice_until = max(self._twice_until, now + self._shift)
        self._shift = shift

    def spoil(self, start: int, end: int, shift: int) -> bool:
        """Whether history read for this gap could hold the readings of another time."""
        if self._shift is None or end <= start:
            return False
        moved = abs(shift - self._shift) > self._tolerance + (end - start) * _DRIFT
        return moved or start + shift < self._twice_until
