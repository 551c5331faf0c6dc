"""HistoryRead of raw values (OPC 10000-11): direction, bounding values and continuation points.

asyncua's own answers only forwards, knows no bounds, and takes any bytes for a continuation point.
"""

import struct
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import astuple, dataclass, replace
from datetime import UTC, datetime
from typing import Any, TypeAlias

from asyncua import ua

from service.core.errors import UserError
from service.core.times import from_datetime, to_datetime

DataValue: TypeAlias = Any
# (earliest, latest, most, newest first) -> values. Both times are included, and no two values share one.
Archive = Callable[[int, int, int, bool], Awaitable[list[DataValue]]]

VALUES_PER_REQUEST = 10_000
_EARLIEST = from_datetime(ua.get_win_epoch())  # which OPC UA writes for "no time"
_LATEST = from_datetime(datetime(9999, 12, 31, tzinfo=UTC))
_FORMAT = struct.Struct("<qq??I")


@dataclass(frozen=True)
class _Remainder:
    """What is still to be read. Packed, it is the continuation point, so the server holds nothing."""

    first: int
    last: int
    backward: bool
    lacks_closing_bound: bool
    most: int  # in one answer; 0 is no limit


async def read_history(archives: Mapping[Any, Archive], request: Any) -> list[Any]:
    share = max(VALUES_PER_REQUEST // max(len(request.NodesToRead), 1), 1)
    results = []
    for wanted in request.NodesToRead:
        try:
            results.append(await _read_node(archives.get(wanted.NodeId), request, wanted, share))
        except UserError:
            results.append(_status(ua.StatusCodes.BadResourceUnavailable))
    return results


async def _read_node(archive: Archive | None, request: Any, wanted: Any, share: int) -> Any:
    details = request.HistoryReadDetails
    if request.ReleaseContinuationPoints:
        return _status(ua.StatusCodes.Good)
    if archive is None or not isinstance(details, ua.ReadRawModifiedDetails) or details.IsReadModified:
        return _status(ua.StatusCodes.BadHistoryOperationUnsupported)
    if not wanted.ContinuationPoint:
        return await _page(archive, *await _plan(archive, details), share)
    if len(wanted.ContinuationPoint) != _FORMAT.size:
        return _status(ua.StatusCodes.BadContinuationPointInvalid)
    return await _page(archive, [], _Remainder(*_FORMAT.unpack(wanted.ContinuationPoint)), share)


async def _plan(archive: Archive, details: Any) -> tuple[list[DataValue], _Remainder]:
    """A range includes the time that it starts from and leaves out the one that it runs to."""
    start, end = _given(details.StartTime), _given(details.EndTime)
    backward = end is not None and (start is None or end < start)
    if start is None:
        start, end = end, None
    before, beyond = (_LATEST, _EARLIEST) if backward else (_EARLIEST, _LATEST)
    opening, lacks_closing = [], False
    first, last = before if start is None else start, beyond if end is None else end
    if details.ReturnBounds and start is not None:
        if bound := await _fetch(archive, start, before, 1, not backward):
            first = _time(bound[0])
        else:
            opening = [_missing_bound(start)]
    if details.ReturnBounds and end is not None:
        bound = await _fetch(archive, end, beyond, 1, backward)
        last, lacks_closing = (_time(bound[0]), False) if bound else (end, True)
    elif end not in (None, start):
        last += 1 if backward else -1
    return opening, _Remainder(first, last, backward, lacks_closing, details.NumValuesPerNode)


async def _page(archive: Archive, opening: list[DataValue], rest: _Remainder, share: int) -> Any:
    most = min(rest.most or share, share)
    values = opening + await _fetch(archive, rest.first, rest.last, most + 1, rest.backward)
    if rest.lacks_closing_bound:
        values.append(_missing_bound(rest.last))
    result = _status(ua.StatusCodes.Good if values else ua.StatusCodes.GoodNoData)
    result.HistoryData = ua.HistoryData(values[:most])
    if len(values) > most:
        result.ContinuationPoint = _FORMAT.pack(*astuple(replace(rest, first=_time(values[most]))))
    return result


async def _fetch(archive: Archive, first: int, last: int, most: int, backward: bool) -> list[DataValue]:
    return await (archive(last, first, most, True) if backward else archive(first, last, most, False))


def _given(moment: datetime | None) -> int | None:
    return None if moment is None or from_datetime(moment) <= _EARLIEST else from_datetime(moment)


def _time(value: DataValue) -> int:
    return from_datetime(value.SourceTimestamp)


def _missing_bound(time: int) -> DataValue:
    moment = to_datetime(min(max(time, _EARLIEST), _LATEST))
    return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadBoundNotFound), SourceTimestamp=moment)


def _status(code: int) -> Any:
    return ua.HistoryReadResult(StatusCode=ua.StatusCode(code))
