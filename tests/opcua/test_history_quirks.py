"""Histories that page, cap, loop or misread a request. The service was down, and fetches what it missed."""

from dataclasses import replace

import numpy as np
import pytest
from asyncua import ua

from service.core import times
from service.core.rows import Flag, Readings
from service.core.times import MINUTE, SECOND, from_datetime, to_datetime
from service.sources.opcua.history import backfill
from tests.opcua.rig import linked, plant_text

TAGS = ["flow", "level", "pH"]


def measured(tag, second):
    """The tags are stored at different rates, so that their pages end at different times."""
    step = 1 + TAGS.index(tag)
    return second // step * step


@pytest.fixture
async def outage(double, cable, tmp_path):
    """Gives, for each tag, the share of the outage's rows that are right; the others must be missing."""
    await double.add(*TAGS, history=True)
    start = times.now() // SECOND * SECOND - MINUTE
    cable.values["Server_ServerStatus_StartTime"] = to_datetime(start - MINUTE)
    for second in range(-6, 60):
        await double.write(
            start + second * SECOND, **{tag: second for tag in TAGS if measured(tag, second) == second}
        )

    async def recovered():
        async with linked(tmp_path, plant_text(cable.port, TAGS, "1 s"), start) as plant:
            plant.aligner.add(Readings.of([(start, tag, 0.0, 0) for tag in range(3)]))
            await plant.reaches(start + 56 * SECOND)
        truth = np.array([[measured(tag, second) for tag in TAGS] for second in range(1, 57)])
        rows = plant.rows[:56]
        assert ((rows.value == truth) | (rows.flags == Flag.LINK_LOST)).all()
        assert all(len(set(plant.values(tag))) == len(plant.values(tag)) for tag in TAGS)
        return (rows.value == truth).mean(axis=0).tolist()

    return recovered


def reads(cable):
    return [
        each.Parameters
        for each in cable.asked["HistoryRead"]
        if not each.Parameters.ReleaseContinuationPoints
    ]


async def test_every_request_states_both_times_and_a_count_within_the_servers(outage, cable):
    cable.values["HistoryServerCapabilities_MaxReturnDataValues"] = 7
    assert await outage() == [1, 1, 1]
    for details in (each.HistoryReadDetails for each in reads(cable)):
        assert 0 < from_datetime(details.StartTime) < from_datetime(details.EndTime)
        assert 0 < details.NumValuesPerNode <= 7


async def test_answers_that_are_cut_short_without_a_continuation_point_are_read_on(outage, cable):
    @cable.rule
    async def HistoryRead(request, forward):
        response = await forward()
        for result in response.Results:
            del result.HistoryData.DataValues[8:]
        return response

    assert await outage() == [1, 1, 1]


async def test_a_bounding_value_that_was_not_asked_for_does_no_harm(outage, cable):
    @cable.rule
    async def HistoryRead(request, forward):
        details = request.Parameters.HistoryReadDetails
        before = to_datetime(from_datetime(details.StartTime) - 3 * SECOND)
        response = await forward()
        for values in (result.HistoryData.DataValues for result in response.Results):
            if values and (values[0].SourceTimestamp - before).days == 0:
                values.insert(0, ua.DataValue(ua.Variant(-3.0), SourceTimestamp=before))
                del values[details.NumValuesPerNode :]
        return response

    assert await outage() == [1, 1, 1]


async def test_empty_pages_before_the_values_are_followed(outage, cable):
    @cable.rule
    async def HistoryRead(request, forward):
        wanted = request.Parameters.NodesToRead
        page = len(wanted[0].ContinuationPoint or b"")
        if page < 3:
            return ua.HistoryReadResponse(
                Results=[ua.HistoryReadResult(ContinuationPoint=b"." * (page + 1))] * len(wanted)
            )
        request.Parameters.NodesToRead = [replace(each, ContinuationPoint=None) for each in wanted]
        return await forward()

    assert await outage() == [1, 1, 1]


@pytest.mark.parametrize("repeats_values", [False, True])
async def test_a_continuation_point_that_never_ends_costs_only_its_tag(outage, cable, repeats_values):
    @cable.rule
    async def HistoryRead(request, forward):
        for wanted in request.Parameters.NodesToRead:
            wanted.ContinuationPoint = None
        response = await forward()
        for wanted, result in zip(request.Parameters.NodesToRead, response.Results, strict=True):
            if (
                wanted.NodeId.Identifier == "level"
                and request.Parameters.HistoryReadDetails.NumValuesPerNode > 3
            ):
                result.ContinuationPoint = b"again"
                del result.HistoryData.DataValues[3 * repeats_values :]
        return response

    assert await outage() == [1, 0, 1]
    assert len(reads(cable)) < 30 and len(cable.asked["HistoryRead"]) > len(reads(cable))


async def test_a_history_that_stops_within_a_long_outage_is_not_held_to_its_end(double, outage, monkeypatch):
    monkeypatch.setattr(backfill, "SLICE", 12)
    del double.history[double.node("flow")][6 + 15 :]
    assert await outage() == [14 / 56, 1, 1]


@pytest.mark.parametrize("code", ["BadNoContinuationPoints", "BadResponseTooLarge"])
async def test_nodes_that_are_too_many_for_one_call_are_read_apart(outage, cable, code):
    @cable.rule
    async def HistoryRead(request, forward):
        response = await forward()
        refused = ua.HistoryReadResult(ua.StatusCode(getattr(ua.StatusCodes, code)))
        response.Results[1:] = [refused] * len(response.Results[1:])
        return response

    assert await outage() == [1, 1, 1]
