"""Plant time as a server's clock, which may be years away, run fast, stand still or leap.

Three things can tell that time. A CurrentTime that departs from the server's own wall clock is a
simulator's, and leads. Failing that the source timestamps lead, and while they agree with the wall clock,
it carries time on between them. A leap is followed only when a second witness bears it out.
"""

import math
from collections import defaultdict, deque
from statistics import median_low

from service.core.times import MINUTE, SECOND
from service.sources.opcua.clock.start import IN_STEP, find_start
from service.sources.opcua.reasons import LinkError
from service.sources.opcua.samples import Delivery, Sample
from service.sources.opcua.servers import Server

_STRIDES = 3  # a timestamp further ahead than this many usual steps is a leap
_STANDSTILL_SECONDS = 10


class ServerClock:
    def __init__(self, server: Server, misstamped: set[int], resume_from: int | None) -> None:
        """The public attributes, and `misstamped`, mean what they do for a HostClock."""
        self._server, self._misstamped, self._resume_from = server, misstamped, resume_from
        self._waiting: list[Sample] = []  # until time begins, or until their leap is judged
        self._waiting_since: dict[int, float] = {}  # by id() of the sample
        self._ticks: list[int] = []  # simulated, and not yet believed
        self._simulated: int | None = None  # the latest tick of that kind
        self._ticking = self._in_step = False
        self._steps = deque([server.period], maxlen=9)
        self._latest: dict[int, int] = {}  # each tag's last believed timestamp
        self._claims: deque[tuple[float, int]] = deque()
        self._opened: Delivery | None = None
        self._moved = 0.0
        self._stale_deliveries = 0
        self.start: int | None = None
        self.now: int | None = None
        self.settled: int | None = None
        self.last_tick: int | None = None
        self.shift = 0

    def place(self, delivery: Delivery) -> list[Sample]:
        samples, self._waiting = self._waiting + delivery.samples, []
        self._note_ticks(delivery)
        if self.now is None:
            self._opened = self._opened or Delivery(
                0, steady=delivery.steady, server_time=delivery.server_time
            )
            timely = [sample for sample in samples if not self._server.points[sample.tag].lab]
            found = find_start(
                timely, self._ticks, self._opened, delivery, self._server.period, self._resume_from
            )
            if found is None:
                self._waiting = samples
                return []
            self.start, self._ticking, self._in_step = found
            self.now, self._moved = self.start, delivery.steady
        before = self.now
        stamps = _believable(samples)
        witnesses = [
            (stamp, sample) for stamp, sample in zip(stamps, samples, strict=True) if stamp is not None
        ]
        self.now = self._follow(before, sorted(witnesses, key=lambda pair: pair[0]), delivery)
        self._watch_for_rewind(before, [stamp for stamp, sample in witnesses if not sample.initial], delivery)
        placed = self._assign(samples, stamps, before, self.now, delivery.steady)
        self._settle(self.now, delivery)
        return placed

    @property
    def _reach(self) -> int:
        return _STRIDES * max(self._server.period, median_low(self._steps))

    def _note_ticks(self, delivery: Delivery) -> None:
        wall = delivery.received if delivery.server_time is None else delivery.server_time
        for tick in delivery.ticks:
            runs_on = self._simulated is not None and 0 <= tick - self._simulated <= 100 * self._server.period
            if runs_on or not -10 * MINUTE < tick - wall < IN_STEP:
                self._ticks.append(tick)
                self._simulated = tick

    def _follow(self, now: int, witnesses: list[tuple[int, Sample]], delivery: Delivery) -> int:
        now, wall = self._follow_ticks(now, [stamp for stamp, _ in witnesses]), delivery.server_time
        if self._in_step and wall is not None and abs(wall - now) < max(self._reach, MINUTE):
            now = max(now, wall)
        elif not self._ticking:
            self._in_step = False
            now = self._walk(now, witnesses, wall)
        ceiling = now + IN_STEP * self._in_step
        ahead = [(stamp, sample.tag) for stamp, sample in witnesses if stamp > ceiling and not sample.initial]
        if (landing := self._landing(now, ahead, delivery.steady)) is not None:
            self._ticking = self._in_step = False
            now = self._walk(landing, witnesses, wall)
        return now

    def _follow_ticks(self, now: int, stamps: list[int]) -> int:
        ticks, self._ticks = self._ticks, []
        for index, tick in enumerate(ticks, 1):
            if index < len(ticks):
                believed = ticks[index] >= tick
            else:
                believed = tick <= now + self._reach or any(
                    abs(tick - each) <= self._reach for each in stamps
                )
                self._ticks = [] if believed else [tick]
            if believed and tick >= now:
                now, self._ticking, self._in_step = tick, True, False
                self.last_tick = tick
        return now

    def _walk(self, now: int, witnesses: list[tuple[int, Sample]], wall: int | None) -> int:
        for stamp, sample in witnesses:
            if stamp > now and stamp - now > self._reach:
                break
            if stamp > now:
                self._steps.append(stamp - now)
                now = stamp
            if stamp == now and not sample.initial:
                self._in_step = wall is not None and abs(wall - now) <= IN_STEP
        return now

    def _landing(self, now: int, ahead: list[tuple[int, int]], steady: float) -> int | None:
        """Where a leap lands, once most of the reporting tags have made it and one has gone on."""
        stamps: dict[int, list[int]] = defaultdict(list)
        for stamp, tag in dict.fromkeys(ahead):
            stamps[tag].append(stamp)
        went_on = [each[-2:] for each in stamps.values() if len(each) > 1]
        if not went_on:
            return None
        since = now - self._reach
        stayed = sum(latest >= since and tag not in stamps for tag, latest in self._latest.items())
        if len(stamps) <= stayed and steady - self._moved < _STANDSTILL_SECONDS:
            return None
        self._steps.append(median_low(last - landing for landing, last in went_on))
        return median_low(landing for landing, _ in went_on)

    def _watch_for_rewind(self, before: int, stamps: list[int], delivery: Delivery) -> None:
        if self.now != before:
            self._moved, self._stale_deliveries = delivery.steady, 0
        elif stamps and max(stamps) < before - self._reach:
            self._stale_deliveries += 1
            if self._stale_deliveries > 2 and delivery.steady - self._moved > _STANDSTILL_SECONDS:
                raise LinkError("the server's clock was set back")

    def _assign(
        self, samples: list[Sample], stamps: list[int | None], before: int, now: int, steady: float
    ) -> list[Sample]:
        """A sample whose timestamp is not believed goes just after the last that was."""
        earliest = min(before - self._reach, self.settled or self.start or before)
        ceiling = now + IN_STEP * self._in_step
        last_in_time = {
            sample.tag: index
            for index, (sample, stamp) in enumerate(zip(samples, stamps, strict=True))
            if stamp is None or stamp <= ceiling
        }
        placed, since, self._waiting_since = [], self._waiting_since, {}
        for index, (sample, stamp) in enumerate(zip(samples, stamps, strict=True)):
            tag, waits_since = sample.tag, since.get(id(sample), steady)
            if self._server.points[tag].lab and sample.source is not None and sample.source <= ceiling:
                sample.time = sample.source
            elif sample.initial:
                sample.time = stamp if stamp is not None and self._keeps(stamp, before, ceiling) else before
            elif stamp is not None and max(earliest, self._latest.get(tag, 0)) <= stamp <= ceiling:
                sample.time = stamp
                self._misstamped.discard(tag)
            elif index > last_in_time.get(tag, -1) and not self._outwaited(waits_since, steady):
                self._waiting.append(sample)
                self._waiting_since[id(sample)] = waits_since
                continue
            else:
                sample.time = max(before, self._latest.get(tag, before)) + 1
                if sample.source is not None and not self._server.points[tag].sampled:
                    self._misstamped.add(tag)
            self._latest[tag] = sample.time
            placed.append(sample)
        return placed

    def _keeps(self, stamp: int, start: int, ceiling: int) -> bool:
        """A playback's first values lie anywhere in its first row. Other old ones are dated at the start."""
        return start - self._ticking * (self._server.period - 1) <= stamp <= ceiling

    def _outwaited(self, since: float, steady: float) -> bool:
        """Time has gone on without the leap."""
        return self._moved == steady and steady - since > max(1, self._server.grace / SECOND)

    def _settle(self, now: int, delivery: Delivery) -> None:
        """A time is settled by a delivery that was asked for a grace after that time was first seen."""
        if not self._claims or self._claims[-1][1] < now:
            self._claims.append((delivery.steady + max(0, delivery.received - delivery.asked) / SECOND, now))
        grace = self._server.grace / SECOND
        while self._claims and (not grace or self._claims[0][0] + grace <= delivery.steady):
            self.settled = self._claims.popleft()[1]


def _believable(samples: list[Sample]) -> list[int | None]:
    """Each sample's timestamp, but None for one that stands out above both of its tag's neighbours."""
    # A failure without a source timestamp is stamped by the server's wall clock, which proves nothing.
    stamps = [sample.source if math.isnan(sample.value) else sample.stamp for sample in samples]
    recent: dict[int, tuple[float, int, int]] = {}  # the tag's stamp before last, its last, and where that is
    for index, (sample, stamp) in enumerate(zip(samples, stamps, strict=True)):
        if stamp is None:
            continue
        older, last, where = recent.get(sample.tag, (math.inf, stamp, index))
        if older <= stamp < last:
            stamps[where] = None
            recent[sample.tag] = (older, stamp, index)
        elif stamp >= last:
            recent[sample.tag] = (0 if sample.initial else last if where != index else math.inf, stamp, index)
    return stamps
