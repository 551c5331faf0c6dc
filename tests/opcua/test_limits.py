"""Servers that limit, revise, omit or take their time."""

import asyncio
from datetime import timedelta

import numpy as np
import pytest
from asyncua import ua

from service.core import times
from service.core.times import SECOND
from service.sources.opcua.session.quirks import Quirks
from service.sources.opcua.session.sequence import SequenceNumbers
from tests.opcua.meddler import Abort
from tests.opcua.rig import IMPATIENT, check, linked, plant_text, until

LONG_NAMES = [f"{'Filter_hall_analogue_inputs_' * 6}{number}" for number in range(60)]


async def all_arrive(double, cable, folder, names=LONG_NAMES, **options):
    await double.add(*names, value=3.0)
    async with linked(folder, plant_text(cable.port, names, **options)) as plant:
        await until(lambda: plant.blocks and (plant.blocks[-1].value[-1] == 3).all())
        return plant.status


@pytest.mark.parametrize(
    "stated",
    [{"MaxMessageSize": 8192}, {"ReceiveBufferSize": 8192, "MaxChunkCount": 1}, {}],
    ids=["bytes", "chunks", "session"],
)
async def test_no_request_is_larger_than_the_server_states(double, cable, tmp_path, stated):
    cable.acknowledge = stated

    @cable.rule
    async def CreateSession(request, forward):
        response = await forward()
        response.Parameters.MaxRequestMessageSize = 0 if stated else 8192
        return response

    status = await all_arrive(double, cable, tmp_path)
    assert 4000 < cable.largest_request <= 8192 and status.reconnects == 0


async def test_limits_on_requests_are_not_held_against_responses(double, cable, tmp_path):
    cable.acknowledge = {"ReceiveBufferSize": 8192, "SendBufferSize": 65535, "MaxMessageSize": 20_000}
    cable.values["Server_NamespaceArray"] = ["base", "x" * 100_000, "urn:plant"]
    await all_arrive(double, cable, tmp_path)
    assert cable.largest_chunk <= 8192 and cable.most_chunks == 2


@pytest.mark.slow
async def test_a_server_that_hangs_up_at_a_limit_it_never_stated_gets_smaller_requests(
    double, cable, tmp_path
):
    cable.hangs_up_above = 5000
    await all_arrive(double, cable, tmp_path)
    assert cable.largest_request > 5000 and len(cable.asked["CreateSession"]) > 1


async def test_a_response_that_is_aborted_as_too_large_is_asked_for_in_parts(double, cable, tmp_path):
    @cable.rule
    async def Read(request, forward):
        if len(request.Parameters.NodesToRead) > 20:
            raise Abort(ua.StatusCodes.BadResponseTooLarge)
        return await forward()

    await all_arrive(double, cable, tmp_path)
    assert len(cable.asked["CreateSession"]) == 1


@pytest.mark.slow
async def test_items_that_are_slow_to_create_are_asked_for_in_smaller_calls(double, cable, tmp_path):
    @cable.rule
    async def CreateMonitoredItems(request, forward):
        await asyncio.sleep(0.025 * len(request.Parameters.ItemsToCreate))
        return await forward()

    await all_arrive(double, cable, tmp_path, [f"tag{number}" for number in range(200)], opcua=IMPATIENT)
    sizes = [len(each.Parameters.ItemsToCreate) for each in cable.asked["CreateMonitoredItems"]]
    assert len(cable.asked["CreateSession"]) == 1 and sum(sizes) == 200 and max(sizes[1:]) <= 21


@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.slow
async def test_a_slow_device_costs_only_its_own_tags(double, cable, tmp_path, in_turn):
    """But from its cache, the gateway takes longer than the timeout. It may answer nothing meanwhile."""
    await double.add("flow", "slow", "off", value=1.0)
    await double.write(times.now(), ua.StatusCodes.BadDeviceFailure, off=0)
    idle, tried, cached = asyncio.Event(), [], []
    idle.set()

    @cable.rule
    async def Read(request, forward):
        wanted = [
            each for each in request.Parameters.NodesToRead if each.AttributeId == ua.AttributeIds.Value
        ]
        names = {each.NodeId.Identifier for each in wanted} & {"slow", "off"}
        if names and request.Parameters.MaxAge < 2**31 - 1:
            tried.extend(names)
            idle.clear()
            await asyncio.sleep(3)
            idle.set()
        cached.extend(names)
        return await forward()

    @cable.rule
    async def Publish(request, forward):
        response = await forward()
        await (idle.wait() if in_turn else asyncio.sleep(0))
        return response

    async with linked(tmp_path, plant_text(cable.port, ["flow", "slow", "off"], opcua=IMPATIENT)) as plant:
        await until(lambda: tried)
        await double.write(times.now(), flow=2)
        await plant.shows("flow", 2)
        await until(lambda: "off" in cached)
        assert tried == ["slow"] and len(cable.asked["CreateSession"]) == 1
        assert not np.isnan(plant.rows.value[:, :2]).any()


@pytest.mark.slow
async def test_a_node_that_hangs_its_request_fails_by_itself(double, cable, tmp_path):
    await double.add("flow", "hangs", "level", value=1.0)

    @cable.rule
    async def CreateMonitoredItems(request, forward):
        names = [each.ItemToMonitor.NodeId.Identifier for each in request.Parameters.ItemsToCreate]
        return None if "hangs" in names else await forward()

    async with linked(tmp_path, plant_text(cable.port, ["flow", "hangs", "level"], opcua=IMPATIENT)) as plant:
        await until(lambda: plant.blocks and plant.rows.value[-1, [0, 2]].tolist() == [1, 1])
        assert "did not answer in time" in plant.status.failed_tags["hangs"]
        calls = len(cable.asked["CreateMonitoredItems"])
        await until(lambda: len(cable.asked["CreateMonitoredItems"]) > calls)
        await double.write(times.now(), flow=2)
        await plant.shows("flow", 2)
        del cable.rules["CreateMonitoredItems"]
        await plant.shows("hangs", 1)
        assert plant.status.reconnects == 0


@pytest.mark.slow
async def test_a_slow_keep_alive_is_stated_as_latency_and_closes_the_rows_that_it_vouches_for(
    double, cable, tmp_path
):
    await double.add("flow", value=1.0)
    left = []

    @cable.rule
    async def CreateSubscription(request, forward):
        response = await forward()
        response.Parameters.RevisedMaxKeepAliveCount = 400
        return response

    @cable.rule
    async def Publish(request, forward):
        if left:
            await asyncio.sleep(1.5 if len(left) == 1 else 600)
        left.append(times.now())
        return await forward()

    async with linked(tmp_path, plant_text(cable.port, ["flow"])) as plant:
        await until(lambda: len(cable.asked["Publish"]) == 3)
        assert plant.link.watermark() > left[0] + SECOND // 2
        assert plant.status.latency == pytest.approx(20 * SECOND, rel=0.01)


@pytest.mark.slow
async def test_an_item_is_not_taken_for_dead_within_its_revised_sampling_or_its_deadband(
    double, cable, tmp_path
):
    await double.add("slow", "banded", value=1.0)
    reads = []

    @cable.rule
    async def CreateMonitoredItems(request, forward):
        response = await forward()
        response.Results[0].RevisedSamplingInterval = 600_000
        return response

    @cable.rule
    async def Read(request, forward):
        response = await forward()
        for at, wanted in enumerate(request.Parameters.NodesToRead):
            if wanted.NodeId.NamespaceIndex and wanted.AttributeId == ua.AttributeIds.Value:
                response.Results[at] = ua.DataValue(ua.Variant(1.2))
                reads.append(wanted.NodeId.Identifier)
        return response

    text = plant_text(cable.port, {"slow": "", "banded": ", deadband = 0.5"}, opcua=IMPATIENT)
    async with linked(tmp_path, text):
        await until(lambda: reads.count("banded") >= 4)
    assert "slow" in reads and not cable.asked["DeleteMonitoredItems"]


@pytest.mark.slow
async def test_a_token_dated_by_a_slow_clock_is_still_good_just_after_its_renewal(double, cable, tmp_path):
    cable.late_tokens = True

    @cable.rule
    async def OpenSecureChannel(request, forward):
        response = await forward()
        response.Parameters.SecurityToken.CreatedAt -= timedelta(days=3)
        response.Parameters.SecurityToken.RevisedLifetime = 1000
        return response

    await double.add("flow")
    async with linked(tmp_path, plant_text(cable.port, ["flow"])) as plant:
        await until(lambda: len(cable.asked["OpenSecureChannel"]) >= 4)
        await double.write(times.now(), flow=1)
        await plant.shows("flow", 1)
    assert len(cable.asked["CreateSession"]) == 1


@pytest.mark.parametrize("left_out", [None, []])
async def test_what_a_session_leaves_out_is_taken_from_the_endpoint(double, cable, tmp_path, left_out):
    @cable.rule
    async def CreateSession(request, forward):
        response = await forward()
        made = response.Parameters
        made.ServerEndpoints, made.ServerCertificate, made.RevisedSessionTimeout = left_out, b"", 0
        return response

    await double.add("flow", value=4.0)
    output, error = await check(tmp_path, plant_text(cable.port, ["flow"]))
    assert error == "" and "tags.flow: 4" in output and "does not list this endpoint" in output


@pytest.mark.parametrize("kept", [True, False])
async def test_the_one_message_after_a_keep_alive_is_missed_and_fetched(double, cable, tmp_path, kept):
    """From the server's queue of sent messages if it keeps one, and else from its history."""
    await double.add("valve", history=True)
    await double.write(times.now(), valve=20)
    lost, quiet = [], []

    @cable.rule
    async def Publish(request, forward):
        response = await forward()
        message = response.Parameters.NotificationMessage
        if not message.NotificationData:
            quiet.append(message)
        elif quiet and not lost:
            lost.append(message)
            response.Parameters.NotificationMessage = ua.NotificationMessage(message.SequenceNumber + 1)
            response.Parameters.AvailableSequenceNumbers = [message.SequenceNumber] * kept
        return response

    async with linked(tmp_path, plant_text(cable.port, ["valve"])) as plant:
        await until(lambda: quiet and plant.blocks)
        await double.write(opened := times.now(), valve=80)
        await plant.shows("valve", 80)
        assert lost and (plant.column("valve")[plant.rows.time >= opened] == 80).all()
        assert plant.status.reconnects == (not kept)


@pytest.mark.slow
async def test_changes_during_a_long_subscribing_keep_their_own_rows(double, cable, tmp_path):
    await double.add("flow", history=True)
    await double.write(began := times.now() // 100_000 * 100_000, flow=0)
    stamps = [began]

    @cable.rule
    async def CreateMonitoredItems(request, forward):
        response = await forward()
        for value in range(1, 9):
            await asyncio.sleep(1)
            stamps.append(times.now())
            await double.write(stamps[-1], flow=value)
        return response

    async with linked(tmp_path, plant_text(cable.port, ["flow"]), began) as plant:
        await plant.shows("flow", 8)
    np.testing.assert_array_equal(plant.column("flow"), np.searchsorted(stamps, plant.rows.time, "right") - 1)


def missing(stream, quirks=None):
    """`stream` is numbers, of which those of keep-alives are texts."""
    numbers = SequenceNumbers(quirks or Quirks())
    return [lost for each in stream for lost in numbers.skipped(int(each), isinstance(each, str))]


@pytest.mark.parametrize(
    ("stream", "lost"),
    [
        ([1, "2", "2", 2, 3, "4"], []),
        ([1, "2", 3], [2]),
        ([1, "2", "3"], [2]),
        ([1, "3"], [2]),
        ([1, 4], [2, 3]),
        ([1, "1", "1", 2, "0", 3], []),
        ([1, "1", 3], [2]),
        ([2**32 - 1, "1", 1, 2], []),
        ([2**32 - 2, 1], [2**32 - 1]),
    ],
)
def test_a_gap_in_the_numbers_is_a_loss(stream, lost):
    assert missing(stream) == lost


def test_a_server_whose_keep_alives_use_up_numbers_is_known_for_one_unless_it_has_shown_otherwise():
    quirks = Quirks()
    assert [missing([1, "2", "3"], quirks) for _ in range(3)] == [[2], [2], []]
    assert missing([1, "2", 3, 5], quirks) == [4]
    assert missing([1, "2", "2", 3], quirks) == [2]


async def test_a_server_that_always_says_it_has_more_or_hands_requests_back_still_gives_rows(
    double, cable, tmp_path
):
    @cable.rule
    async def Publish(request, forward):
        if len(cable.asked["Publish"]) % 3 == 0:
            raise ua.uaerrors.BadTimeout
        response = await forward()
        response.Parameters.MoreNotifications = True
        return response

    assert (await all_arrive(double, cable, tmp_path, ["flow"])).reconnects == 0


async def test_a_full_server_that_gives_the_same_subscription_again_is_not_asked_for_ever(
    double, cable, tmp_path
):
    await double.add("flow", "level", value=1.0)
    made = []

    @cable.rule
    async def CreateSubscription(request, forward):
        made.append(made[0] if made else await forward())
        return made[0]

    @cable.rule
    async def CreateMonitoredItems(request, forward):
        response = await forward()
        response.Results[-1].StatusCode = ua.StatusCode(ua.StatusCodes.BadTooManyMonitoredItems)
        return response

    async with linked(tmp_path, plant_text(cable.port, ["flow", "level"])) as plant:
        await plant.shows("flow", 1)
        assert "cannot watch any more" in plant.status.failed_tags["level"]


async def test_an_initial_value_that_nothing_measured_is_no_reading(double, tmp_path):
    await double.add("flow")
    async with linked(tmp_path, plant_text(double.port, ["flow"])) as plant:
        await plant.shows("flow", 0)
        await double.write(times.now(), ua.StatusCodes.UncertainInitialValue, flow=5)
        await plant.shows("flow", np.nan)
    assert plant.values("flow") == [0]


@pytest.mark.slow
async def test_a_namespace_that_is_listed_twice_keeps_its_place(double, cable, tmp_path):
    await double.add("flow", value=1.0)
    cable.values["Server_NamespaceArray"] = ["base", "urn:plant", "urn:plant"]
    async with linked(tmp_path, plant_text(cable.port, [], more='flow = { node = "ns=2;s=flow" }')) as plant:
        await plant.shows("flow", 1)
        for table, value in (
            (["base", "urn:plant", "urn:plant", "more"], 2),
            (["base", "a", "urn:plant"], 3),
        ):
            cable.cut()
            await until(lambda: not plant.status.connected)
            cable.values["Server_NamespaceArray"] = table
            await double.write(times.now(), flow=value)
            cable.mend()
            await (
                plant.shows("flow", 2) if value == 2 else until(lambda: "otherwise" in plant.status.reason)
            )
    created = [item for each in cable.asked["CreateMonitoredItems"] for item in each.Parameters.ItemsToCreate]
    assert [item.ItemToMonitor.NodeId.NamespaceIndex for item in created] == [2, 2]
