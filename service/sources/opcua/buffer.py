"""What has been handed over from one server: each tag's readings in order, and how far they are whole."""

import math
from collections.abc import Iterable
from dataclasses import replace

from service.core.rows import Flag, Readings
from service.sources.opcua.samples import Sample
from service.sources.opcua.servers import Point

_HELD = int(Flag.HELD)


class ReadingBuffer:
    def __init__(self, points: dict[int, Point], resume_from: int | None) -> None:
        self._points = points
        self._parts: list[Readings] = []
        self._last: dict[int, Sample] = {}
        self._recalled: set[tuple[int, int | None, float]] = set()
        self.watermark = resume_from  # nothing more will come for this time or before
        self.seen = resume_from  # the link was known to be up until this time
        self.waiting = 0  # readings not yet drained

    def last_time(self, tag: int) -> int | None:
        last = self._last.get(tag)
        return None if last is None else last.time

    def repeats(self, sample: Sample) -> bool:
        """Whether this very report is the one that stands for its tag."""
        last = self._last.get(sample.tag)
        if (
            last is None
            or sample.stamp is None
            or (last.stamp, last.flags & ~_HELD) != (sample.stamp, sample.flags)
        ):
            return False
        return last.value == sample.value or math.isnan(last.value)

    def add(self, samples: Iterable[Sample]) -> None:
        """But for lab results, order of arrival outranks time: no report goes before an earlier one."""
        reports = []
        for sample in samples:
            last = self._last.get(sample.tag)
            if last is not None and sample.time < last.time and not self._points[sample.tag].lab:
                sample.time = last.time
            self._last[sample.tag] = sample
            reports.append((sample.time, sample.tag, sample.value, sample.flags))
        if reports:
            self._parts.append(Readings.of(reports))
            self.waiting += len(reports)

    def confirm(self, samples: Iterable[Sample], row: int) -> None:
        """These values already stood at a row that has closed, though whoever closed it may not know."""
        self.add(
            replace(
                sample, time=row, flags=sample.flags if math.isnan(sample.value) else sample.flags | _HELD
            )
            for sample in samples
            if not self._points[sample.tag].sampled and not self.repeats(sample)
        )

    def recall(self, results: list[Sample]) -> None:
        """Lab results from history, for closed rows. They are marked as held, since most are not news."""
        before, self._recalled = self._recalled, {(one.tag, one.stamp, one.value) for one in results}
        if new := [one for one in results if (one.tag, one.stamp, one.value) not in before]:
            self._parts.append(
                Readings.of([(one.time, one.tag, one.value, one.flags | _HELD) for one in new])
            )
            self.waiting += len(new)

    def lose(self, tags: Iterable[int], after: int, flag: Flag = Flag.LINK_LOST) -> None:
        """End the hold of these tags' values. A sampled tag holds nothing."""
        marks = []
        for tag in tags:
            last = self._last.get(tag)
            if self._points[tag].sampled or (last is not None and last.stamp is None and last.flags == flag):
                continue
            time = 1 + (after if last is None else max(after, last.time))
            marks.append(Sample(tag, math.nan, flag, None, None, time=time))
        self.add(marks)

    def advance(self, watermark: int | None, seen: int | None = None) -> None:
        self.watermark = latest(self.watermark, watermark)
        self.seen = latest(self.seen, seen, watermark)

    def drain(self) -> list[Readings]:
        parts, self._parts, self.waiting = self._parts, [], 0
        return parts


def latest(*times: int | None) -> int | None:
    return max((time for time in times if time is not None), default=None)
