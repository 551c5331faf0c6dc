"""Filling a gap from the server's history, a slice of time at once. What it cannot show is marked lost."""

import math
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass

from asyncua import ua

from service.core.times import DAY, SECOND
from service.sources.opcua.buffer import ReadingBuffer
from service.sources.opcua.history.freezes import FreezeDetector
from service.sources.opcua.history.raw import RawHistory, TooMuch
from service.sources.opcua.samples import Sample, timestamp
from service.sources.opcua.servers import Server
from service.sources.opcua.session.session import Session

SLICE = 20_000  # the most readings aimed at; five times as many are refused


@dataclass(frozen=True)
class Gap:
    start: int  # every row up to here is complete
    resumed: dict[int, Sample]  # by tag, the first live sample after the gap
    nodes: dict[int, ua.NodeId]  # of those tags whose history may be used
    shift: int  # timestamp minus plant time
    closable: int  # rows up to here lack nothing but this gap, and may close slice by slice
    unfit_from: int | None = None  # the server said so itself, and what it stored since is not used

    def end(self, tag: int) -> int:
        """When the tag took the value with which it resumes."""
        sample = self.resumed[tag]
        return sample.time if sample.stamp is None else min(sample.time, sample.stamp - self.shift)


class Backfill:
    def __init__(self, session: Session, server: Server, buffer: ReadingBuffer, gap: Gap) -> None:
        self._session, self._server, self._buffer, self._gap = session, server, buffer, gap
        self._nodes = gap.nodes
        # The process keeps the memory of its largest slice, so a small plant takes small ones.
        self._aim = min(SLICE, 1000 + 50 * len(gap.nodes))
        self._span = min(server.period, SECOND) * max(1, self._aim // max(1, len(gap.nodes)))
        self._lost: set[int] = set()
        self._history = RawHistory(session, server.points)
        # A tag with a deadband may rightly fall silent, however lively it was.
        telling = {tag: node for tag, node in gap.nodes.items() if not server.points[tag].deadband}
        self._freezes = FreezeDetector(self._history, telling, server.period, gap.shift)
        self._heard = gap.start  # the time of the last value of any tag
        self._last_stored: dict[int, Sample] | None = None  # read once the gap needs more than one slice

    async def run(self, seen: int, taken: Callable[[], Awaitable[None]]) -> set[int]:
        """Returns the tags that lost something.

        Their values are known to have stood until `seen`. `taken` waits until what has been handed over
        has become rows, so that memory holds one slice however long the gap is.
        """
        gap = self._gap
        await self._find_history(seen)
        if gap.unfit_from is None:
            steady = [tag for tag in self._nodes.keys() - self._lost if gap.end(tag) <= gap.start]
            self._buffer.confirm([gap.resumed[tag] for tag in steady], gap.start)
        if not self._nodes:
            return self._lost
        start, end = gap.start, max(gap.resumed[tag].time for tag in self._nodes)
        end = min(end, gap.unfit_from or end)
        restart = await self._restart_time(end)
        while start < end and self._nodes:
            stop, samples = await self._slice(start, restart or end)
            await self._hand_over(samples, stop)
            known = start = stop
            if restart is not None:
                # The server was down from some time after its last stored value, and may have stored no
                # sign of that. Until it is known when, no row after that value may close.
                known = seen = max([seen, *(sample.time for sample in samples)])
                if stop == restart:
                    self._lose(self._nodes if restart - seen > self._server.period else (), seen)
                    restart = None
            if stop < end and gap.closable > gap.start:
                await self._lose_what_stopped(stop, end)
                self._buffer.advance(min(known, stop, gap.closable))
                await taken()
        if gap.unfit_from is not None:
            self._lose(self._nodes, gap.unfit_from)
        else:
            short = {tag for tag in self._nodes if self._falls_short(tag)}
            self._lose(short - await self._within_deadband(short), gap.start)
        return self._lost

    async def _hand_over(self, samples: list[Sample], stop: int) -> None:
        times = [self._heard, *(sample.time for sample in samples)]
        self._heard = max(times)
        # A server's own clock stands still with the server, and leaves no silence.
        for start, tags in () if self._server.own_clock else await self._freezes.among([*times, stop]):
            self._buffer.add(sample for sample in samples if sample.time <= start)
            samples = [sample for sample in samples if sample.time > start]
            self._lose(tags, start)
        self._buffer.add(samples)

    async def _find_history(self, seen: int) -> None:
        """A tag's history may be absent, may have stopped, or may not reach back to the gap's start."""
        gap = self._gap
        end = max((each.time for each in gap.resumed.values()), default=gap.start) + gap.shift + DAY
        oldest = await self._history.first_times(gap.nodes, end)
        changed = {tag: gap.nodes[tag] for tag in oldest if gap.end(tag) > gap.start}
        stopped = changed.keys() - await self._history.first_times(changed, end, gap.start + gap.shift)
        stopped -= await self._within_deadband(stopped)
        self._nodes = {tag: gap.nodes[tag] for tag in oldest if tag not in stopped}
        covered = {tag for tag in self._nodes if oldest[tag] - gap.shift <= self._known_until(tag)}
        self._lose(gap.resumed.keys() - covered, seen)

    async def _within_deadband(self, tags: set[int]) -> set[int]:
        """Those whose live value is too near to the last stored one to have been stored."""
        gap, points = self._gap, self._server.points
        nodes = {tag: gap.nodes[tag] for tag in tags if points[tag].deadband}
        end = max((gap.end(tag) for tag in nodes), default=gap.start)
        stored = await self._history.last_values(nodes, end + gap.shift)
        return {tag for tag, sample in stored.items() if self._is_near(tag, sample)}

    async def _lose_what_stopped(self, stop: int, end: int) -> None:
        """Rows up to `stop` are about to close, so a history that ends before then has to be known now."""
        gap = self._gap
        if self._last_stored is None:
            self._last_stored = await self._history.last_values(self._nodes, end + gap.shift)
        for tag, last in list(self._last_stored.items()):
            if (time := (last.stamp or 0) - gap.shift) <= stop:
                del self._last_stored[tag]
                is_last = gap.start < time == self._known_until(tag)  # not every server can read backwards
                if is_last and self._falls_short(tag) and not self._is_near(tag, last):
                    self._lose([tag], time)

    def _is_near(self, tag: int, stored: Sample) -> bool:
        return abs(self._gap.resumed[tag].value - stored.value) <= self._server.points[tag].deadband

    async def _restart_time(self, end: int) -> int | None:
        started = timestamp(await self._session.standard(ua.ObjectIds.Server_ServerStatus_StartTime))
        if started is not None and self._gap.start < started - self._gap.shift <= end:
            return started - self._gap.shift
        return None

    async def _slice(self, start: int, end: int) -> tuple[int, list[Sample]]:
        """Where the next slice stops, and its samples. Its length follows the density of the history."""
        shift = self._gap.shift
        while True:
            stop = min(end, start + self._span)
            most = 5 * SLICE + len(self._nodes) if stop - start > SECOND // 100 else math.inf
            try:
                found = await self._history.read_span(self._nodes, start + shift, stop + shift, most)
                break
            except TooMuch:
                self._span = (stop - start) // 4
        self._lose(self._nodes.keys() - found.keys(), start)
        self._nodes = {tag: self._nodes[tag] for tag in found}
        samples = [sample for tag in found for sample in self._new(tag, found[tag], start, stop)]
        if len(samples) < self._aim // 2:
            self._span *= 2
        return stop, samples

    def _new(self, tag: int, stored: list[Sample], start: int, stop: int) -> list[Sample]:
        """Those in this slice that come after what was handed over and before what is about to be."""
        after, until = max(start, self._buffer.last_time(tag) or start), min(stop, self._gap.end(tag))
        for sample in stored:
            sample.time = (sample.stamp or 0) - self._gap.shift
        fresh = [each for each in stored if after < each.time <= until and not self._buffer.repeats(each)]
        return sorted(fresh, key=lambda sample: sample.time)

    def _falls_short(self, tag: int) -> bool:
        """The history lacks the change that the live value shows, so it may lack others before it."""
        return self._gap.end(tag) > self._known_until(tag) + self._server.negligible(tag)

    def _known_until(self, tag: int) -> int:
        return max(self._gap.start, self._buffer.last_time(tag) or 0)

    def _lose(self, tags: Iterable[int], after: int) -> None:
        """A negligible loss is counted but not marked."""
        for tag in tags:
            self._lost.add(tag)
            if self._gap.resumed[tag].time - max(after, self._known_until(tag)) > self._server.negligible(
                tag
            ):
                self._buffer.lose([tag], after)
