"""One session's samples into the buffer, with whatever lies between them and its last ones filled first."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from service.core.rows import Flag
from service.sources.opcua.buffer import ReadingBuffer
from service.sources.opcua.history.backfill import Backfill, Gap
from service.sources.opcua.history.raw import RawHistory
from service.sources.opcua.samples import Sample
from service.sources.opcua.servers import Server
from service.sources.opcua.session.items import Items
from service.sources.opcua.session.session import Session

POLL_SECONDS = 0.02


class GapRepair:
    def __init__(
        self,
        session: Session,
        server: Server,
        items: Items,
        buffer: ReadingBuffer,
        closed: Callable[[], int | None],
    ) -> None:
        self._session, self._server, self._items = session, server, items
        self._buffer, self._closed = buffer, closed
        self._has_rows = buffer.watermark is not None
        self._since = 0  # what was stamped up to here is old news
        self._standing: dict[int, Sample] | None = None  # while the clock is behind: each tag's latest

    async def join(
        self, samples: list[Sample], start: int, shift: int, with_history: set[int], unfit_from: int | None
    ) -> int:
        """The first samples of a session that began at the plant time `start`. Returns the losses."""
        buffer, watermark = self._buffer, self._buffer.watermark
        self._since = start - self._server.period if watermark is None else watermark
        if watermark is None or start <= watermark:
            self._standing = None if watermark is None else {}
            return await self.take(samples, start, shift, with_history)
        seen = buffer.seen or watermark
        _date_before_changes(samples, watermark)
        buffer.lose(self._server.points.keys() - {sample.tag for sample in samples}, seen)
        first, *others = _split_at_losses(samples)
        # Under the host's clock, readings from up to a grace ago are still to come.
        closable = min(
            [start - self._server.grace, *(each.time - 1 for each in samples if not self._is_lab(each))]
        )
        gap = replace(self._gap(first, watermark, closable, shift, with_history), unfit_from=unfit_from)
        lost = len(await Backfill(self._session, self._server, buffer, gap).run(seen, self._taken))
        self._add(first, shift)
        if labs := {tag: node for tag, node in gap.nodes.items() if self._server.points[tag].lab}:
            end = self._closed() or watermark
            history = RawHistory(self._session, self._server.points)
            buffer.recall(
                await history.lab_results(labs, min(end, watermark), self._server.lab_window, shift)
            )
        return lost + await self.take([each for part in others for each in part], start, shift, with_history)

    async def take(self, samples: list[Sample], now: int, shift: int, with_history: set[int]) -> int:
        """Later samples. Returns the losses."""
        if self._standing is not None:
            samples = self._catch_up(self._standing, samples, now)
        self._buffer.lose(self._items.failed.keys() - self._items.watched.keys(), now - 1, Flag.BAD)
        lost = 0
        for part in _split_at_losses(samples):
            if after_loss := [sample for sample in part if sample.after_loss]:
                start = self._buffer.watermark or self._since
                gap = self._gap(after_loss, start, start, shift, with_history)
                lost += len(
                    await Backfill(self._session, self._server, self._buffer, gap).run(start, self._taken)
                )
            self._add(part, shift)
        return lost

    def _gap(
        self, samples: list[Sample], start: int, closable: int, shift: int, with_history: set[int]
    ) -> Gap:
        resumed = {sample.tag: sample for sample in reversed(samples)}
        watched = self._items.watched
        nodes = {tag: watched[tag].node for tag in resumed if tag in with_history and tag in watched}
        return Gap(start, resumed, nodes, shift, closable)

    def _catch_up(self, standing: dict[int, Sample], samples: list[Sample], now: int) -> list[Sample]:
        """Rows that have closed are not made again, as when a playback starts over."""
        standing.update((sample.tag, sample) for sample in samples if sample.time <= self._since)
        later = [sample for sample in samples if sample.time > self._since or self._is_lab(sample)]
        if now >= self._since or any(sample.time > self._since for sample in later):
            self._buffer.confirm(standing.values(), self._since)
            standing.clear()
        if now > self._since:
            self._standing = None
        return later

    def _add(self, samples: list[Sample], shift: int) -> None:
        self._buffer.add(
            [each for each in samples if not (each.initial or each.after_loss) or self._is_news(each, shift)]
        )

    def _is_news(self, sample: Sample, shift: int) -> bool:
        point, repeats = self._server.points[sample.tag], self._buffer.repeats(sample)
        if point.sampled:
            # An old result is not measured again by being read again, but a lab's is applied at its own time.
            oldest = 0 if point.lab and self._has_rows else self._since
            return not repeats and sample.stamp is not None and oldest < sample.stamp - shift <= sample.time
        return not repeats or sample.time - (self._buffer.last_time(sample.tag) or 0) > point.max_age

    def _is_lab(self, sample: Sample) -> bool:
        return self._server.points[sample.tag].lab

    async def _taken(self) -> None:
        while self._buffer.waiting or (self._closed() or 0) < (self._buffer.watermark or 0):
            await asyncio.sleep(POLL_SECONDS)


def _date_before_changes(samples: list[Sample], watermark: int) -> None:
    """Subscribing takes a while, in which a tag may have gone on from the value that was found."""
    following: dict[int, int] = {}
    for sample in reversed(samples):
        if sample.initial and watermark < following.get(sample.tag, sample.time) - 1 < sample.time - 1:
            sample.time = following[sample.tag] - 1
        following[sample.tag] = sample.time


def _split_at_losses(samples: list[Sample]) -> list[list[Sample]]:
    """Parts, in order, in each of which only a tag's first sample can follow a loss."""
    if not any(sample.after_loss for sample in samples):
        return [samples]
    parts: list[list[Sample]] = [[]]
    part_of: dict[int, int] = {}
    for sample in samples:
        part = part_of[sample.tag] = part_of[sample.tag] + sample.after_loss if sample.tag in part_of else 0
        if part == len(parts):
            parts.append([])
        parts[part].append(sample)
    return parts
