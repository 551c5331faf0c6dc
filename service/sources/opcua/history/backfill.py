"""Filling a gap from the server's history, a slice of time at once. What it cannot show is marked lost."""

import math
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass

from asyncua import ua

from service.core.times import SECOND
from service.sources.opcua.buffer import ReadingBuffer
from service.sources.opcua.history.freezes import FreezeDetector
from service.sources.opcua.history.raw import TooMuch, first_times, read_span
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
        self._freezes = FreezeDetector(session, gap.nodes, server.period, gap.shift)
        self._heard = gap.start  # the time of the last value of any tag

    async def run(self, seen: int, taken: Callable[[], Awaitable[None]]) -> set[int]:
        """Returns the tags that lost something.

        Their values are known to have stood until `seen`. `taken` waits until what has been handed over
        has become rows, so that memory holds one slice however long the gap is.
        """
        gap = self._gap
        await self._find_history(seen)
        self._buffer.confirm(
            [gap.resumed[tag] for tag in self._nodes.keys() - self._lost if gap.end(tag) <= gap.start],
            gap.start,
        )
        if not self._nodes:
            return self._lost
        start, end = gap.start, max(gap.resumed[tag].time for tag in self._nodes)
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
                self._buffer.advance(min(known, stop, gap.closable))
                await taken()
        self._lose([tag for tag in self._nodes if self._falls_short(tag)], gap.start)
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
        oldest = await first_times(self._session, gap.nodes)
        changed = {tag: gap.nodes[tag] for tag in oldest if gap.end(tag) > gap.start}
        stopped = changed.keys() - await first_times(self._session, changed, gap.start + gap.shift)
        self._nodes = {tag: gap.nodes[tag] for tag in oldest if tag not in stopped}
        covered = {tag for tag in self._nodes if oldest[tag] - gap.shift <= self._known_until(tag)}
        self._lose(gap.resumed.keys() - covered, seen)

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
                found = await read_span(self._session, self._nodes, start + shift, stop + shift, most)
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
        return self._gap.end(tag) > self._known_until(tag) + self._server.period

    def _known_until(self, tag: int) -> int:
        return max(self._gap.start, self._buffer.last_time(tag) or 0)

    def _lose(self, tags: Iterable[int], after: int) -> None:
        """A loss shorter than a period is counted but not marked: every row still has a recent value."""
        for tag in tags:
            self._lost.add(tag)
            if self._gap.resumed[tag].time - max(after, self._known_until(tag)) > self._server.period:
                self._buffer.lose([tag], after)
