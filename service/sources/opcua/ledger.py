"""What has been handed over from one server: each tag's readings in order, and up to when they are complete."""

import math
from collections.abc import Iterable

from service.sources.opcua.samples import Sample
from service.sources.opcua.servers import Point
from service.sources.rows import Flag, Readings


class Ledger:
    def __init__(self, points: dict[int, Point], resume_from: int | None) -> None:
        self._points = points
        self._parts: list[Readings] = []
        self._last: dict[int, Sample] = {}
        self.complete = resume_from  # nothing more will come for this time or before
        self.seen = resume_from  # the link was known to be up until this time
        self.waiting = 0  # readings not yet drained

    def last_time(self, tag: int) -> int | None:
        last = self._last.get(tag)
        return None if last is None else last.time

    def repeats(self, sample: Sample) -> bool:
        """Whether this very report is the one that stands for its tag."""
        last = self._last.get(sample.tag)
        if last is None or sample.stamp is None or (last.stamp, last.flags) != (sample.stamp, sample.flags):
            return False
        return last.value == sample.value or math.isnan(last.value)

    def add(self, samples: Iterable[Sample]) -> None:
        """The order of arrival outranks the timestamps: a later report never goes before an earlier one."""
        reports = []
        for sample in samples:
            last = self._last.get(sample.tag)
            if last is not None and sample.time < last.time:
                sample.time = last.time
            self._last[sample.tag] = sample
            reports.append((sample.time, sample.tag, sample.value, sample.flags))
        if reports:
            self._parts.append(Readings.of(reports))
            self.waiting += len(reports)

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

    def advance(self, complete: int | None, seen: int | None = None) -> None:
        self.complete = latest(self.complete, complete)
        self.seen = latest(self.seen, seen, complete)

    def drain(self) -> list[Readings]:
        parts, self._parts, self.waiting = self._parts, [], 0
        return parts


def latest(*times: int | None) -> int | None:
    return max((time for time in times if time is not None), default=None)
