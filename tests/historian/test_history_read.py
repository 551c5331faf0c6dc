"""Raw HistoryRead against the rules of OPC 10000-11, on values at minutes 0, 2, 3, 5 and 6."""

import pytest
from asyncua import ua

from service.core.times import MINUTE, from_datetime, to_datetime
from service.opcua.history_read import VALUES_PER_REQUEST, read_history
from service.opcua.read_only import data_value
from service.store.records import StoreUnavailable

NODE = ua.NodeId("level", 2)
NOON = 1_750_000_000 // 60 * MINUTE
NO_BOUND = "no bound"


def archive_of(minutes):
    async def archive(earliest, latest, most, newest_first):
        times = [time for minute in minutes if earliest <= (time := NOON + minute * MINUTE) <= latest]
        chosen = sorted(times, reverse=newest_first)[:most]
        return [data_value(1.0, ua.VariantType.Double, ua.StatusCodes.Good, time) for time in chosen]

    return {NODE: archive}


ARCHIVES = archive_of([0, 2, 3, 5, 6])


def request(start, end, most=0, bounds=False, point=None, node=NODE):
    start, end = (
        ua.get_win_epoch() if at is None else to_datetime(NOON + at * MINUTE) for at in (start, end)
    )
    return ua.HistoryReadParameters(
        HistoryReadDetails=ua.ReadRawModifiedDetails(False, start, end, most, bounds),
        ReleaseContinuationPoints=False,
        NodesToRead=[ua.HistoryReadValueId(NodeId=node, ContinuationPoint=point)],
    )


async def pages(archives, *arguments):
    found, point = [], None
    while point or not found:
        (result,) = await read_history(archives, request(*arguments, point=point))
        found.append(
            [
                (from_datetime(value.SourceTimestamp) - NOON) // MINUTE
                if value.StatusCode.is_good()
                else NO_BOUND
                for value in result.HistoryData.DataValues
            ]
        )
        point = result.ContinuationPoint
    return found


@pytest.mark.parametrize("most", [0, 1, 2])
@pytest.mark.parametrize(
    ("start", "end", "bounds", "expected"),
    [
        (0, 5, False, [0, 2, 3]),
        (0, 5, True, [0, 2, 3, 5]),
        (1, 4, False, [2, 3]),
        (1, 4, True, [0, 2, 3, 5]),
        (5, 0, False, [5, 3, 2]),
        (4, 1, True, [5, 3, 2, 0]),
        (-1, 7, True, [NO_BOUND, 0, 2, 3, 5, 6, NO_BOUND]),
        (7, -1, True, [NO_BOUND, 6, 5, 3, 2, 0, NO_BOUND]),
        (2, 2, False, [2]),
        (1, 1, False, []),
        (1, 1, True, [0, 2]),
        (3, None, False, [3, 5, 6]),
        (None, 4, False, [3, 2, 0]),
        (None, None, False, [0, 2, 3, 5, 6]),
    ],
)
async def test_ranges_directions_and_bounds_whatever_the_page_size(start, end, bounds, expected, most):
    found = await pages(ARCHIVES, start, end, most, bounds)
    assert [value for page in found for value in page] == expected
    assert len(found[0]) == min(most or len(expected), len(expected))


async def test_no_answer_is_larger_than_the_limit():
    found = await pages(archive_of(range(VALUES_PER_REQUEST + 5)), 0, None, 10**9)
    assert [len(page) for page in found] == [VALUES_PER_REQUEST, 5]


async def test_what_cannot_be_answered_gets_its_own_status():
    async def down(*_):
        raise StoreUnavailable("the database is down")

    processed = request(0, 5)
    processed.HistoryReadDetails = ua.ReadProcessedDetails()
    for archives, asked, status in [
        (ARCHIVES, request(8, 9), "GoodNoData"),
        (ARCHIVES, request(0, 5, point=b"of another server"), "BadContinuationPointInvalid"),
        (ARCHIVES, request(0, 5, node=ua.NodeId(2258)), "BadHistoryOperationUnsupported"),
        (ARCHIVES, processed, "BadHistoryOperationUnsupported"),
        ({NODE: down}, request(0, 5), "BadResourceUnavailable"),
    ]:
        assert (await read_history(archives, asked))[0].StatusCode.name == status
