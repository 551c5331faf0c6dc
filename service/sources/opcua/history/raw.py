"""Raw history of a server's nodes. Times here are the server's own."""

import math
from typing import Any

from asyncua import ua

from service.core.times import DAY, to_datetime
from service.sources.opcua.samples import Sample, sample_of, status_of
from service.sources.opcua.session.session import Session

_NOT_VALUES = {ua.StatusCodes.BadBoundNotFound, ua.StatusCodes.BadWaitingForInitialData}
_TOO_LARGE = {ua.StatusCodes.BadResponseTooLarge, ua.StatusCodes.BadEncodingLimitsExceeded}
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


class TooMuch(Exception):
    """The span holds more values than may be read at once."""


async def keeps_history(session: Session, nodes: list[ua.NodeId]) -> list[bool]:
    """What the nodes say of themselves. Servers differ in which of the two attributes they set."""
    historizing = await session.values(nodes, ua.AttributeIds.Historizing)
    access = await session.values(nodes, ua.AttributeIds.AccessLevel)
    readable = ua.AccessLevel.HistoryRead.mask
    return [bool(flag or (level or 0) & readable) for flag, level in zip(historizing, access, strict=True)]


async def first_times(session: Session, nodes: dict[int, ua.NodeId], start: int = 2 * DAY) -> dict[int, int]:
    """The time of each tag's first stored value at or after `start`, for those that have one."""
    details = ua.ReadRawModifiedDetails(False, to_datetime(start), ua.get_win_epoch(), 1, False)

    async def call(tags: list[int]) -> list[Any]:
        results = await _ask(session, details, {tag: (nodes[tag], None) for tag in tags})
        await _release(session, details, _unfinished(nodes, results))
        return [_samples(tag, results[tag]) for tag in tags]

    found = await session.in_batches("history", list(nodes), call)
    return {each[0].tag: each[0].stamp for each in found if each}


async def read_span(
    session: Session, nodes: dict[int, ua.NodeId], start: int, end: int, most: float
) -> dict[int, list[Sample]]:
    """Each tag's values from `start` to `end`, perhaps with a few outside. A tag that fails is left out."""
    # The end is exclusive by the standard, and some servers keep only milliseconds.
    details = ua.ReadRawModifiedDetails(False, to_datetime(start), to_datetime(end + 1000), 0, False)
    count = 0

    async def call(tags: list[int]) -> list[Any]:
        nonlocal count
        found: dict[int, list[Sample]] = {tag: [] for tag in tags}
        wanted: dict[int, tuple[ua.NodeId, bytes | None]] = {tag: (nodes[tag], None) for tag in tags}
        while wanted:
            results = await _ask(session, details, wanted)
            wanted = _unfinished(nodes, results)
            for tag, result in results.items():
                samples = _samples(tag, result)
                found[tag] += samples
                count += len(samples) + 1
                if result.StatusCode.value in _TOO_LARGE and math.isfinite(most):
                    count += int(most)
                elif result.StatusCode.is_bad() and result.StatusCode.value != ua.StatusCodes.BadNoData:
                    del found[tag]
            if count > most:
                await _release(session, details, wanted)
                raise TooMuch
        return [found.get(tag) for tag in tags]

    answers = zip(nodes, await session.in_batches("history", list(nodes), call), strict=True)
    return {tag: samples for tag, samples in answers if samples is not None}


async def lab_results(
    session: Session, nodes: dict[int, ua.NodeId], end: int, window: int, shift: int
) -> list[Sample]:
    """All within `window` before the plant time `end`, since a history does not tell when each was added."""
    results = []
    for tag, node in nodes.items():
        try:  # from further back, to know a repeat at the start of the window for one
            found = await read_span(
                session, {tag: node}, end - 2 * window + shift, end + shift, _MOST_LAB_RESULTS
            )
        except TooMuch:
            continue
        corrected = {one.stamp or 0: one for one in found.get(tag, ()) if not one.flags}
        before = math.nan
        for stamp, sample in sorted(corrected.items()):
            sample.time = stamp - shift
            if sample.value != before and end - window < sample.time <= end:
                results.append(sample)
            before = sample.value
    return results


async def _ask(
    session: Session,
    details: ua.ReadRawModifiedDetails,
    wanted: dict[int, tuple[ua.NodeId, bytes | None]],
    release: bool = False,
) -> dict[int, ua.HistoryReadResult]:
    """Only source timestamps are asked for, because some servers store no others and refuse the request."""
    ids = [ua.HistoryReadValueId(NodeId=node, ContinuationPoint=point) for node, point in wanted.values()]
    parameters = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, release, ids)
    try:
        results = (await session.ask(ua.HistoryReadRequest(Parameters=parameters), _EXTRA_SECONDS)).Results
    except ua.UaStatusCodeError as error:
        if error.code in _TRY_AGAIN:
            raise
        results = [ua.HistoryReadResult(ua.StatusCode(error.code))] * len(ids)
    return {} if release else dict(zip(wanted, results, strict=True))


async def _release(
    session: Session, details: ua.ReadRawModifiedDetails, wanted: dict[int, tuple[ua.NodeId, bytes | None]]
) -> None:
    if wanted:
        await _ask(session, details, wanted, release=True)


def _unfinished(
    nodes: dict[int, ua.NodeId], results: dict[int, ua.HistoryReadResult]
) -> dict[int, tuple[ua.NodeId, bytes | None]]:
    return {
        tag: (nodes[tag], result.ContinuationPoint)
        for tag, result in results.items()
        if result.ContinuationPoint and not result.StatusCode.is_bad()
    }


def _samples(tag: int, result: ua.HistoryReadResult) -> list[Sample]:
    values = getattr(result.HistoryData, "DataValues", None) or ()
    samples = [sample_of(tag, data) for data in values if status_of(data) & 0xFFFF0000 not in _NOT_VALUES]
    return [sample for sample in samples if sample.stamp is not None]
