"""Raw history of a server's nodes. Times here are the server's own."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from asyncua import ua

from service.core.rows import Flag
from service.core.times import DAY, to_datetime
from service.sources.opcua.samples import Sample, sample_of, status_of, timestamp
from service.sources.opcua.servers import Point
from service.sources.opcua.session.session import TOO_LARGE, Session

_EARLIEST = 2 * DAY
_NOT_VALUES = {ua.StatusCodes.BadBoundNotFound, ua.StatusCodes.BadWaitingForInitialData}
_CROWDED = {
    ua.StatusCodes.BadNoContinuationPoints,
    ua.StatusCodes.BadContinuationPointInvalid,
    ua.StatusCodes.BadTooManyOperations,
}
_TRY_AGAIN = {
    ua.StatusCodes.BadSessionIdInvalid,
    ua.StatusCodes.BadSessionClosed,
    ua.StatusCodes.BadSecureChannelClosed,
    ua.StatusCodes.BadSecureChannelIdInvalid,
    ua.StatusCodes.BadTimeout,
    ua.StatusCodes.BadTcpServerTooBusy,
    ua.StatusCodes.BadShutdown,
    ua.StatusCodes.BadServerHalted,
    ua.StatusCodes.BadTooManyOperations,
}
_EXTRA_SECONDS = 30  # beyond the usual timeout, since an archive is slower than memory
_MOST_LAB_RESULTS = 20_000  # a tag with more is written over and over, under the time of writing
_MOST_IDLE_PAGES = 20  # in a row; an archive may rightly answer with nothing while it searches
_MOST_OF_A_NODE = 200_000  # values in one span, however short
_SMALLEST_CAP = 5  # no server cuts its answers shorter than this without saying so

Stored = dict[int, list[ua.DataValue]]  # by timestamp; a lab result may be stored again when it is corrected


class TooMuch(Exception):
    """The span holds more values than may be read at once."""


async def keeps_history(session: Session, nodes: list[ua.NodeId]) -> list[bool]:
    """What the nodes say of themselves. Servers differ in which of the two attributes they set."""
    historizing = await session.values(nodes, ua.AttributeIds.Historizing)
    access = await session.values(nodes, ua.AttributeIds.AccessLevel)
    readable = ua.AccessLevel.HistoryRead.mask
    return [bool(flag or (level or 0) & readable) for flag, level in zip(historizing, access, strict=True)]


class RawHistory:
    """Both times and a count are always stated, since servers disagree on what it means to leave one out."""

    def __init__(self, session: Session, points: Mapping[int, Point]) -> None:
        self._session, self._points = session, points

    async def first_times(
        self, nodes: dict[int, ua.NodeId], end: int, start: int = _EARLIEST
    ) -> dict[int, int]:
        """The time of each tag's first stored value from `start` to `end`, for those that have one."""
        return {tag: each.stamp or 0 for tag, each in (await self._nearest(nodes, start, end)).items()}

    async def last_values(self, nodes: dict[int, ua.NodeId], end: int) -> dict[int, Sample]:
        """Each tag's last stored value up to `end`, for those that have one."""
        return await self._nearest(nodes, end, _EARLIEST)

    async def read_span(
        self, nodes: dict[int, ua.NodeId], start: int, end: int, most: float
    ) -> dict[int, list[Sample]]:
        """Each tag's values from `start` to `end`, and perhaps a few more. A tag that fails is left out."""
        end += 1000  # it is exclusive by the standard, and some servers keep only milliseconds
        page, readers, taken = self._session.limits["history values"], Counter(nodes.values()), 0

        async def call(batch: list[ua.NodeId]) -> list[Any]:
            nonlocal taken
            found: dict[ua.NodeId, Stored] = {node: {} for node in batch}

            def size() -> int:
                return taken + sum(readers[node] * (len(stored) + 1) for node, stored in found.items())

            # Some servers cut an answer short with no continuation point. So whatever came in as long a
            # page as any is asked for again from its last value on, until it comes in a shorter one.
            wanted, since, cap = batch, start, min(_SMALLEST_CAP, page)
            while wanted:
                lengths = await self._pages(_details(since, end, page), wanted, found, end, most, size)
                cap = max([cap, *lengths.values()])
                newest = {node: max(found[node], default=end) for node in lengths if lengths[node] >= cap}
                wanted = [node for node, stamp in newest.items() if since < stamp < end]
                since = min((newest[node] for node in wanted), default=end)
            taken = size()
            return [found.get(node) for node in batch]

        return await self._by_tag(nodes, call)

    async def lab_results(
        self, nodes: dict[int, ua.NodeId], end: int, window: int, shift: int
    ) -> list[Sample]:
        """All within `window` before the plant time `end`: a history does not tell when each was added."""
        results = []
        for tag, node in nodes.items():
            try:  # from further back, to know a repeat at the start of the window for one
                found = await self.read_span(
                    {tag: node}, end - 2 * window + shift, end + shift, _MOST_LAB_RESULTS
                )
            except TooMuch:
                continue
            corrected = {
                one.stamp or 0: one for one in found.get(tag, ()) if not one.flags & ~Flag.BELOW_LIMIT
            }
            before = math.nan
            for stamp, sample in sorted(corrected.items()):
                sample.time = stamp - shift
                if sample.value != before and end - window < sample.time <= end:
                    results.append(sample)
                before = sample.value
        return results

    async def _nearest(self, nodes: dict[int, ua.NodeId], start: int, end: int) -> dict[int, Sample]:
        """The value that comes first from `start` towards `end`, which may lie before it."""
        low, high = sorted((start, end))
        count = min(3, self._session.limits["history values"])  # some put a bounding value first, unasked

        async def call(batch: list[ua.NodeId]) -> list[Any]:
            found: dict[ua.NodeId, Stored] = {node: {} for node in batch}
            await self._pages(_details(start, end, count), batch, found, 0)
            return [found.get(node) for node in batch]

        nearest = {}
        for tag, samples in (await self._by_tag(nodes, call)).items():
            if within := [each for each in samples if low - 1000 <= (each.stamp or 0) <= high + 1000]:
                nearest[tag] = min(within, key=lambda each: abs((each.stamp or 0) - start))
        return nearest

    async def _by_tag(self, nodes: dict[int, ua.NodeId], call: Any) -> dict[int, list[Sample]]:
        """A node is asked for once, however many tags read it."""
        distinct = list(dict.fromkeys(nodes.values()))
        found = dict(zip(distinct, await self._session.in_batches("history", distinct, call), strict=True))
        return {
            tag: [
                sample_of(tag, data, self._points[tag].decoder) for each in stored.values() for data in each
            ]
            for tag, node in nodes.items()
            if (stored := found[node]) is not None
        }

    async def _pages(
        self,
        details: ua.ReadRawModifiedDetails,
        nodes: list[ua.NodeId],
        found: dict[ua.NodeId, Stored],
        until: int,
        most: float = math.inf,
        size: Callable[[], int] = lambda: 0,
    ) -> dict[ua.NodeId, int]:
        """Follow the continuation points until a value after `until`, and add to `found`.

        A node that fails is taken out of it. Returns the length of each other node's last page.
        """
        wanted: dict[ua.NodeId, bytes | None] = dict.fromkeys(nodes)
        lengths, idle = {}, Counter[ua.NodeId]()
        while wanted:
            results, wanted = await self._ask(details, wanted), {}
            codes = {result.StatusCode.value & 0xFFFF0000 for result in results.values()}
            for node, result in results.items():
                values = getattr(result.HistoryData, "DataValues", None) or ()
                new = {stamp: each for stamp, each in _by_time(values).items() if stamp not in found[node]}
                found[node] |= new
                lengths[node], idle[node] = len(values), 0 if new else idle[node] + 1
                failed = result.StatusCode.is_bad() and result.StatusCode.value != ua.StatusCodes.BadNoData
                if failed or idle[node] > _MOST_IDLE_PAGES or len(found[node]) > _MOST_OF_A_NODE:
                    del found[node], lengths[node]
                elif (
                    result.ContinuationPoint
                    and not result.StatusCode.is_bad()
                    and max(new, default=0) <= until
                ):
                    wanted[node] = result.ContinuationPoint
            too_much = size() > most or (math.isfinite(most) and bool(codes & TOO_LARGE - _CROWDED))
            crowded = len(nodes) > 1 and bool(codes & (_CROWDED | TOO_LARGE))
            left = {
                node: result.ContinuationPoint
                for node, result in results.items()
                if result.ContinuationPoint and (too_much or crowded or node not in wanted)
            }
            if left:
                await self._ask(details, left, release=True)
            if too_much or crowded:
                raise TooMuch if too_much else ua.uaerrors.BadTooManyOperations
        return lengths

    async def _ask(
        self, details: ua.ReadRawModifiedDetails, wanted: dict[ua.NodeId, Any], release: bool = False
    ) -> dict[ua.NodeId, ua.HistoryReadResult]:
        """Only source timestamps are asked for, since a server that stores no others may refuse."""
        ids = [ua.HistoryReadValueId(NodeId=node, ContinuationPoint=point) for node, point in wanted.items()]
        parameters = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, release, ids)
        try:
            request = ua.HistoryReadRequest(Parameters=parameters)
            results = (await self._session.ask(request, _EXTRA_SECONDS)).Results
        except ua.UaStatusCodeError as error:
            if error.code in _TRY_AGAIN or (error.code in TOO_LARGE and len(ids) > 1):
                raise
            results = [ua.HistoryReadResult(ua.StatusCode(error.code))] * len(ids)
        return {} if release else dict(zip(wanted, results, strict=True))


def _details(start: int, end: int, count: int) -> ua.ReadRawModifiedDetails:
    return ua.ReadRawModifiedDetails(False, to_datetime(start), to_datetime(end), count, False)


def _by_time(values: Any) -> Stored:
    stored: Stored = {}
    for data in values:
        stamp = timestamp(data.SourceTimestamp) or timestamp(data.ServerTimestamp)
        if stamp is not None and status_of(data) & 0xFFFF0000 not in _NOT_VALUES:
            stored.setdefault(stamp, []).append(data)
    return stored
