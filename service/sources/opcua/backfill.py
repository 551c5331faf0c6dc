"""Filling a gap from the server's history, a slice of time at once. What history cannot show is marked lost."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from asyncua import ua

from service.sources.opcua.history import TooMuch, first_times, read_span
from service.sources.opcua.ledger import Ledger
from service.sources.opcua.samples import Sample, timestamp
from service.sources.opcua.servers import Server
from service.sources.opcua.session import Session
from service.times import SECOND

SLICE = 20_000  # readings aimed at; five times as many are refused


@dataclass(frozen=True)
class Gap:
    start: int  # complete up to here
    resumed: dict[int, Sample]  # by tag, the first live sample after it
    nodes: dict[int, ua.NodeId]  # of those tags whose history may be used
    shift: int  # timestamp minus plant time
    hand_over: bool  # no other tag has samples waiting, so rows may close slice by slice

    def stamped(self, tag: int) -> int:
        """When the tag took the value that it resumes with."""
        sample = self.resumed[tag]
        return sample.time if sample.stamp is None else min(sample.time, sample.stamp - self.shift)


async def backfill(
    session: Session, server: Server, ledger: Ledger, gap: Gap, taken: Callable[[], Awaitable[None]]
) -> set[int]:
    """Returns the tags that lost something. `taken` waits until the ledger's readings have become rows."""
    nodes, lost = await _with_history(session, gap)
    seen = max(gap.start, ledger.seen or gap.start) if gap.hand_over else gap.start
    _mark(ledger, gap, lost, seen)
    unchanged = [tag for tag in nodes.keys() - lost if gap.stamped(tag) <= gap.start]
    ledger.add(
        replace(gap.resumed[tag], time=gap.start)
        for tag in unchanged
        if not server.points[tag].sampled and not ledger.repeats(gap.resumed[tag])
    )
    if not nodes:
        return lost
    end = max(gap.resumed[tag].time for tag in nodes)
    restart = await _restart_time(session, gap, end)
    start, span = gap.start, min(server.period, SECOND) * max(1, SLICE // len(nodes))
    while start < end and nodes:
        stop = min(end, start + span, restart if restart is not None and start < restart else end)
        most = 5 * SLICE + len(nodes) if span > SECOND // 100 else math.inf
        try:
            found = await read_span(session, nodes, start + gap.shift, stop + gap.shift, most)
        except TooMuch:
            span = (stop - start) // 4
            continue
        failed = {tag for tag, samples in found.items() if samples is None}
        _mark(ledger, gap, failed, start)
        lost |= failed
        nodes = {tag: node for tag, node in nodes.items() if tag not in failed}
        samples = [each for tag in nodes for each in _new(found[tag] or [], ledger, gap, start, stop)]
        ledger.add(samples)
        if restart is not None and stop <= restart:
            # The server was down from some time after its last stored value, and may have stored no sign of it.
            seen = max([seen, *(sample.time for sample in samples)])
            if stop == restart:
                lost |= set(nodes) if restart - seen > server.period else set()
                _mark(ledger, gap, lost & set(nodes), seen)
        if gap.hand_over and stop < end:
            ledger.advance(
                min(seen, stop) if restart is not None and stop < restart else _closable(gap, stop, end)
            )
            await taken()
        start, span = stop, span * 2 if len(samples) < SLICE // 2 else span
    behind = {
        tag for tag in nodes if gap.stamped(tag) > max(gap.start, ledger.last_time(tag) or 0) + server.period
    }
    _mark(ledger, gap, behind, gap.start)
    return lost | behind


async def _with_history(session: Session, gap: Gap) -> tuple[dict[int, ua.NodeId], set[int]]:
    """The nodes that have history in the gap, and the tags whose history is absent or begins too late."""
    oldest = await first_times(session, gap.nodes)
    changed = {tag: gap.nodes[tag] for tag in oldest if gap.stamped(tag) > gap.start}
    stopped = changed.keys() - (await first_times(session, changed, gap.start + gap.shift)).keys()
    nodes = {tag: gap.nodes[tag] for tag in oldest if tag not in stopped}
    return nodes, {tag for tag in gap.resumed if tag not in nodes or oldest[tag] - gap.shift > gap.start}


async def _restart_time(session: Session, gap: Gap, end: int) -> int | None:
    started = timestamp(await session.standard(ua.ObjectIds.Server_ServerStatus_StartTime))
    return started - gap.shift if started is not None and gap.start < started - gap.shift <= end else None


def _closable(gap: Gap, stop: int, end: int) -> int:
    """Rows may not close over a live sample, which is handed over only after the backfill."""
    return min(stop, min((sample.time for sample in gap.resumed.values()), default=end) - 1)


def _new(samples: list[Sample], ledger: Ledger, gap: Gap, start: int, stop: int) -> list[Sample]:
    """Those of one tag's stored values that lie in this slice, after what has been handed over."""
    if not samples:
        return []
    tag = samples[0].tag
    after, until = max(start, ledger.last_time(tag) or start), min(stop, gap.resumed[tag].time)
    for sample in samples:
        sample.time = (sample.stamp or 0) - gap.shift
    fresh = [sample for sample in samples if after < sample.time <= until and not ledger.repeats(sample)]
    return sorted(fresh, key=lambda sample: sample.time)


def _mark(ledger: Ledger, gap: Gap, tags: set[int], after: int) -> None:
    ledger.lose([tag for tag in tags if gap.resumed[tag].time > after], after)
