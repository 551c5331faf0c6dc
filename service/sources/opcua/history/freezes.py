"""Stretches of a server's history in which it recorded nothing because it was not working.

A paused machine or a hung gateway stores no sign of that, and its history reads as that of a steady plant.
What gives it away is that all tags fall silent at once, among them some that had been changing all the time.
"""

from collections.abc import Iterable
from itertools import pairwise

from asyncua import ua

from service.core.times import MINUTE, SECOND
from service.sources.opcua.history.raw import RawHistory, TooMuch

_SHORTEST = 3 * SECOND
_UNUSUAL = 5  # times a tag's usual silence
_MOST_READ = 100_000


class FreezeDetector:
    def __init__(self, history: RawHistory, nodes: dict[int, ua.NodeId], period: int, shift: int) -> None:
        self._history, self._nodes, self._period, self._shift = history, nodes, period, shift
        self._usual: dict[int, int] | None = None  # for each lively tag

    async def among(self, times: Iterable[int]) -> list[tuple[int, list[int]]]:
        """Of the silences between these times, each suspect one's start, and the tags that it belies."""
        found = []
        for start, end in pairwise(sorted(set(times))):
            if end - start > max(3 * self._period, _SHORTEST):
                if self._usual is None:
                    self._usual = await self._before(start + self._shift)
                if tags := [tag for tag, usual in self._usual.items() if end - start > _UNUSUAL * usual]:
                    found.append((start, tags))
        return found

    async def _before(self, end: int) -> dict[int, int]:
        """The longest tenth of a tag's silences is left out, so an earlier freeze does not hide this one."""
        span = max(10 * self._period, MINUTE)
        while span > SECOND:
            try:
                stored = await self._history.read_span(self._nodes, end - span, end, _MOST_READ)
            except TooMuch:
                span //= 4
                continue
            usual = {}
            for tag, samples in stored.items():
                stamps = sorted(one.stamp for one in samples if one.stamp and end - span <= one.stamp <= end)
                if len(stamps) >= 3 and stamps[-1] - stamps[0] >= span / 4:  # not just one burst
                    gaps = sorted(b - a for a, b in pairwise(stamps))
                    usual[tag] = max(gaps[9 * len(gaps) // 10], end - stamps[-1])
            return usual
        return {}
