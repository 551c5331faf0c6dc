"""Every service and filter of our server, request by request, against the rules of OPC 10000-4 and -8."""

import asyncio
import math
import struct
from contextlib import asynccontextmanager, suppress

import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.ua import uaerrors
from asyncua.ua.ua_binary import struct_from_binary

from service.core import throttling
from service.opcua import limits
from service.opcua.monitored_items import OVERFLOW
from service.opcua.read_only import OBJECTS, ReadOnlyServer, Variable, data_value
from tests.live.rig import at, until
from tests.support import opcua_client

pytestmark = pytest.mark.asyncio(loop_scope="module")

LEVEL, UNRANGED, TEXT, FOLDER = (ua.NodeId(name, 1) for name in ("level", "unranged", "text", "folder"))
GOOD, UNCERTAIN, BAD = ua.StatusCodes.Good, ua.StatusCodes.Uncertain, ua.StatusCodes.BadSensorFailure
TRIGGER, DEADBAND, MODE = ua.DataChangeTrigger, ua.DeadbandType, ua.MonitoringMode


class Served:
    def __init__(self):
        self.server = ReadOnlyServer("test", lambda channel_certificate, login: login.password != "wrong")
        self.server.server.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])
        self.row, self.value = 0, None

    async def play(self, *values, node=LEVEL):
        """Each is a number, or a number and a status."""
        for value in values:
            number, status = value if isinstance(value, tuple) else (value, GOOD)
            self.row += 1
            self.value = data_value(float(number), ua.VariantType.Double, status, at(self.row))
            await self.server.notify(node, self.value)


class Session:
    """asyncua's client only carries the requests, so that it neither publishes nor acknowledges."""

    def __init__(self, client):
        self.client, self.subscription = client, None

    async def ask(self, service, **parameters):
        request = getattr(ua, f"{service}Request")()
        for name, value in parameters.items():
            setattr(getattr(request, "Parameters", request), name, value)
        answer = await self.client.uaclient.protocol.send_request(request, 60)
        response = struct_from_binary(getattr(ua, f"{service}Response"), answer)
        return getattr(response, "Parameters", response)

    async def on_subscription(self, service, **parameters):
        return await self.ask(service, SubscriptionId=self.subscription, **parameters)

    async def subscribe(self, **parameters):
        usual = {"RequestedPublishingInterval": 10, "RequestedMaxKeepAliveCount": 1}
        made = await self.ask("CreateSubscription", **usual | parameters)
        self.subscription = made.SubscriptionId
        return made

    async def monitor(self, filter=None, node=LEVEL, queue=100, oldest=True, attribute=ua.AttributeIds.Value):
        if self.subscription is None:
            await self.subscribe()
        parameters = ua.MonitoringParameters(7, 0, filter or ua.ExtensionObject(), queue, oldest)
        item = ua.MonitoredItemCreateRequest(ua.ReadValueId(node, attribute), MODE.Reporting, parameters)
        return (await self.on_subscription("CreateMonitoredItems", ItemsToCreate=[item])).Results[0]

    async def received(self):
        """What the next message holds, in the form that `play` takes."""
        return values_of((await self.ask("Publish")).NotificationMessage)


def values_of(message):
    values = [item.Value for data in message.NotificationData for item in data.MonitoredItems]
    return [
        (one.Value.Value, one.StatusCode.value) if one.StatusCode.value else one.Value.Value for one in values
    ]


def names(results):
    return [getattr(result, "StatusCode", result).name for result in results]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def started():
    served = Served()
    await served.server.prepare("urn:test")
    served.server.server.disable_clock()
    served.server.add_folder(FOLDER, "folder")
    for node, more in (
        (LEVEL, {"unit": "m", "eu_range": (10.0, 60.0)}),
        (UNRANGED, {}),
        (TEXT, {"kind": ua.VariantType.String}),
        *((ua.NodeId(number, 1), {}) for number in range(20)),
    ):
        variable = Variable(node, str(node.Identifier), "", lambda: served.value, None, **more)
        served.server.add_variable(variable, FOLDER)
    async with served.server.listening("127.0.0.1", 0, "") as served.url:
        yield served


@pytest_asyncio.fixture(loop_scope="module")
async def served(started):
    await started.play(0)
    return started


@asynccontextmanager
async def session_of(served, user=None, password="right"):
    client = opcua_client(served.url)
    if user:
        client.set_user(user)
        client.set_password(password)
    async with client:
        yield Session(client)


@pytest_asyncio.fixture(loop_scope="module")
async def session(served):
    async with session_of(served) as session:
        yield session


@pytest.mark.parametrize(
    ("filter", "played", "reported"),
    [
        (None, [0, 1, 1, (1, UNCERTAIN)], [1, (1, UNCERTAIN)]),
        ((TRIGGER.Status,), [1, (2, UNCERTAIN), (3, UNCERTAIN), 4], [(2, UNCERTAIN), 4]),
        ((TRIGGER.StatusValueTimestamp,), [0, 0], [0, 0]),
        ((TRIGGER.StatusValue, DEADBAND.Absolute, 1.5), [1, 2, 3, 3.5, 4, 2], [2, 4, 2]),
        ((TRIGGER.StatusValueTimestamp, DEADBAND.Absolute, 1.5), [0, 1, 2], [2]),
        ((TRIGGER.StatusValue, DEADBAND.Percent, 10), [3, 5, 5.1, 10, 10.2], [5.1, 10.2]),
        (
            (TRIGGER.StatusValue, DEADBAND.Absolute, 5),
            [(0, UNCERTAIN), (1, BAD), (9, BAD), 1, 2],
            [(0, UNCERTAIN), (None, BAD), 1],
        ),
    ],
)
async def test_filters(served, session, filter, played, reported):
    assert (await session.monitor(filter and ua.DataChangeFilter(*filter))).StatusCode.is_good()
    await served.play(*played)
    assert await session.received() == [0, *reported]


async def test_an_item_that_cannot_be_served_is_refused_by_itself(session):
    def deadband(kind, size):
        return ua.DataChangeFilter(TRIGGER.StatusValue, kind, size)

    for asked, status in [
        ({"filter": deadband(DEADBAND.Absolute, -1)}, "BadDeadbandFilterInvalid"),
        ({"filter": deadband(DEADBAND.Absolute, math.nan)}, "BadDeadbandFilterInvalid"),
        ({"filter": deadband(DEADBAND.Percent, 101)}, "BadDeadbandFilterInvalid"),
        ({"filter": deadband(DEADBAND.Percent, 1), "node": UNRANGED}, "BadDeadbandFilterInvalid"),
        ({"filter": deadband(9, 1)}, "BadDeadbandFilterInvalid"),
        ({"filter": deadband(DEADBAND.Absolute, 1), "node": TEXT}, "BadFilterNotAllowed"),
        ({"filter": ua.DataChangeFilter(), "attribute": ua.AttributeIds.DisplayName}, "BadFilterNotAllowed"),
        ({"filter": ua.EventFilter()}, "BadFilterNotAllowed"),
        ({"filter": ua.AggregateFilter()}, "BadMonitoredItemFilterUnsupported"),
        ({"node": ua.NodeId("absent", 1)}, "BadNodeIdUnknown"),
        ({"node": FOLDER}, "BadAttributeIdInvalid"),
    ]:
        assert (await session.monitor(**asked)).StatusCode.name == status, asked
    events = await session.monitor(
        ua.EventFilter(), ua.NodeId(ua.ObjectIds.Server), attribute=ua.AttributeIds.EventNotifier
    )
    assert events.StatusCode.is_good() and await session.received() == []


@pytest.mark.parametrize(
    ("queue", "oldest", "reported"),
    [(3, True, [(3, OVERFLOW), 4, 5]), (3, False, [0, 1, (5, OVERFLOW)]), (1, True, [5]), (1, False, [5])],
)
async def test_a_full_queue_keeps_the_newest_value_and_marks_the_loss(
    served, session, queue, oldest, reported
):
    await session.monitor(queue=queue, oldest=oldest)
    await served.play(1, 2, 3, 4, 5)
    assert await session.received() == reported


async def test_a_client_that_never_collects_holds_only_its_share_of_memory(served, session, monkeypatch):
    monkeypatch.setattr(limits, "QUEUED_VALUES", 4)
    await session.monitor(queue=10_000)
    await served.play(*range(1, 100))
    assert await session.received() == [(96, OVERFLOW), 97, 98, 99]


async def test_items_are_modified_switched_and_deleted(served, session):
    async def switch(mode):
        await session.on_subscription("SetMonitoringMode", MonitoringMode=mode, MonitoredItemIds=[item])

    item = (await session.monitor()).MonitoredItemId
    wide = ua.MonitoringParameters(
        7, 0, ua.DataChangeFilter(TRIGGER.StatusValue, DEADBAND.Absolute, 2), 10**6
    )
    changes = [ua.MonitoredItemModifyRequest(id_, wide) for id_ in (item, 999)]
    modified = (await session.on_subscription("ModifyMonitoredItems", ItemsToModify=changes)).Results
    assert names(modified) == ["Good", "BadMonitoredItemIdInvalid"]
    assert modified[0].RevisedQueueSize == limits.QUEUE_SIZE
    await switch(MODE.Sampling)
    await served.play(1, 3)
    assert await session.received() == []
    await switch(MODE.Reporting)
    assert await session.received() == [0, 3]
    await switch(MODE.Disabled)
    await served.play(9, 4)
    await switch(MODE.Reporting)
    assert await session.received() == [4]
    deleted = await session.on_subscription("DeleteMonitoredItems", MonitoredItemIds=[item, item])
    assert names(deleted.Results) == ["Good", "BadMonitoredItemIdInvalid"]
    assert not served.server.watched(LEVEL)


async def test_messages_are_split_in_order_kept_until_acknowledged_and_held_while_disabled(served, session):
    await session.subscribe(MaxNotificationsPerPublish=3, PublishingEnabled=False)
    for node in (LEVEL, UNRANGED):
        await session.monitor(node=node)
    for value, node in enumerate((LEVEL, UNRANGED, LEVEL), 1):
        await served.play(value, node=node)
    keep_alive = (await session.ask("Publish")).NotificationMessage
    assert (keep_alive.SequenceNumber, keep_alive.NotificationData) == (1, [])
    await session.ask("SetPublishingMode", PublishingEnabled=True, SubscriptionIds=[session.subscription])
    first = await session.ask("Publish")
    assert (values_of(first.NotificationMessage), first.MoreNotifications) == ([0, 0, 1], True)
    for _ in range(2):
        again = await session.on_subscription("Republish", RetransmitSequenceNumber=1)
        assert values_of(again.NotificationMessage) == [0, 0, 1]
    seen = [ua.SubscriptionAcknowledgement(session.subscription, number) for number in (1, 9)]
    second = await session.ask("Publish", SubscriptionAcknowledgements=seen)
    assert (values_of(second.NotificationMessage), second.MoreNotifications) == ([2, 3], False)
    assert (names(second.Results), second.AvailableSequenceNumbers) == (
        ["Good", "BadSequenceNumberUnknown"],
        [2],
    )
    with pytest.raises(uaerrors.BadMessageNotAvailable):
        await session.on_subscription("Republish", RetransmitSequenceNumber=1)


@pytest.mark.parametrize("interval", [0, -1, 1e-9, math.nan, math.inf])
async def test_any_publishing_interval_is_revised_to_one_that_can_be_kept(session, interval):
    kept = limits.LONGEST_INTERVAL_MS if interval > 1 else limits.SHORTEST_INTERVAL_MS
    made = await session.subscribe(RequestedPublishingInterval=interval, RequestedMaxKeepAliveCount=2**32 - 1)
    assert made.RevisedPublishingInterval == kept
    assert made.RevisedLifetimeCount >= 3 * made.RevisedMaxKeepAliveCount > 0
    changed = await session.on_subscription("ModifySubscription", RequestedPublishingInterval=20)
    assert changed.RevisedPublishingInterval == 20 and await session.received() == []


async def test_a_subscription_that_nobody_collects_ends_and_says_so(served, session):
    await session.monitor()
    shorter = {"RequestedLifetimeCount": 3, "RequestedMaxKeepAliveCount": 1}
    await session.on_subscription("ModifySubscription", **shorter)
    await until(lambda: not served.server.watched(LEVEL))
    (notice,) = (await session.ask("Publish")).NotificationMessage.NotificationData
    assert notice.Status.name == "BadTimeout"
    with pytest.raises(uaerrors.BadNoSubscription):
        await session.ask("Publish")


async def test_a_subscription_is_its_users_alone_and_can_be_taken_to_a_new_session(served):
    async with session_of(served, "archive") as old, session_of(served, "archive") as new:
        await old.monitor()
        assert await old.received() == [0]
        ids, new.subscription = [old.subscription], old.subscription
        async with session_of(served, "visitor") as other:
            deleted = await other.ask("DeleteSubscriptions", SubscriptionIds=ids)
            taken = await other.ask("TransferSubscriptions", SubscriptionIds=ids)
        assert names(deleted.Results + taken.Results) == ["BadSubscriptionIdInvalid", "BadUserAccessDenied"]
        (moved,) = (
            await new.ask("TransferSubscriptions", SubscriptionIds=ids, SendInitialValues=True)
        ).Results
        assert moved.AvailableSequenceNumbers == [1]
        await served.play(1)
        assert await new.received() == [0, 1]
        (notice,) = (await old.ask("Publish")).NotificationMessage.NotificationData
        assert notice.Status.name == "GoodSubscriptionTransferred"
    assert not served.server.watched(LEVEL)


async def test_a_session_is_resumed_on_a_new_connection_with_what_it_missed(served):
    first, second = (opcua_client(served.url) for _ in range(2))
    await first.connect_sessionless()
    await first.uaclient.create_session(ua.CreateSessionParameters(RequestedSessionTimeout=600_000))
    await Session(first).ask("ActivateSession")
    await Session(first).monitor()
    token = first.uaclient.protocol.authentication_token
    first.disconnect_socket()
    await served.play(1, 2)
    await second.connect_sessionless()
    second.uaclient.protocol.authentication_token = token
    resumed, wrong = Session(second), ua.UserNameIdentityToken("username", "archive", b"wrong")
    for service, parameters in (("ActivateSession", {"UserIdentityToken": wrong}), ("Publish", {})):
        with pytest.raises(uaerrors.BadUserAccessDenied):
            await resumed.ask(service, **parameters)
    await resumed.ask("ActivateSession")
    assert await resumed.received() == [0, 1, 2]
    await resumed.ask("CloseSession", DeleteSubscriptions=True)
    second.disconnect_socket()


async def test_the_methods_that_it_calls_executable_work(session):
    item = (await session.monitor()).MonitoredItemId
    assert await session.received() == [0]
    server, subscription = (
        session.client.nodes.server,
        ua.Variant(session.subscription, ua.VariantType.UInt32),
    )
    executable = [
        (await method.read_browse_name()).Name
        for method in await server.get_methods()
        if (await method.read_attribute(ua.AttributeIds.Executable)).Value.Value
    ]
    assert sorted(executable) == ["GetMonitoredItems", "ResendData"]
    assert await server.call_method("GetMonitoredItems", subscription) == [[item], [7]]
    await server.call_method("ResendData", subscription)
    assert await session.received() == [0]
    with pytest.raises(uaerrors.BadNotExecutable):
        await server.call_method("RequestServerStateChange")


async def test_browsing_comes_in_pages_of_the_size_asked_for(session):
    children = ua.BrowseDescription(FOLDER, ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences))
    absent, no_type = (
        ua.BrowseDescription(ua.NodeId("absent", 1)),
        ua.BrowseDescription(FOLDER, ReferenceTypeId=LEVEL),
    )
    asked = [children, absent, no_type]
    page, *refused = (
        await session.ask("Browse", RequestedMaxReferencesPerNode=10, NodesToBrowse=asked)
    ).Results
    assert names(refused) == ["BadNodeIdUnknown", "BadReferenceTypeIdInvalid"]
    pages = [page.References]
    while page.ContinuationPoint:
        points = [page.ContinuationPoint, b"of another server"]
        answer = await session.ask("BrowseNext", ReleaseContinuationPoints=False, ContinuationPoints=points)
        page, foreign = answer.Results
        assert foreign.StatusCode.name == "BadContinuationPointInvalid"
        pages.append(page.References)
    assert [len(page) for page in pages] == [10, 10, 3]
    assert len({reference.NodeId for page in pages for reference in page}) == 23
    span = await session.client.get_node(OBJECTS).get_child(["1:folder", "1:level", "0:EURange"])
    assert await span.read_value() == ua.Range(10, 60)


async def test_it_states_its_history_and_its_limits_and_keeps_to_them(session):
    async def stated(name):
        return await session.client.get_node(getattr(ua.ObjectIds, name)).read_value()

    assert await stated("HistoryServerCapabilities_AccessHistoryDataCapability") is True
    assert await stated("HistoryServerCapabilities_InsertDataCapability") is False
    most = await stated("Server_ServerCapabilities_OperationLimits_MaxNodesPerRead")
    with pytest.raises(uaerrors.BadTooManyOperations):
        await session.ask("Read", NodesToRead=[ua.ReadValueId(LEVEL, ua.AttributeIds.Value)] * (most + 1))
    namespaces = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
    parts = [ua.ReadValueId(node, 13, part) for node, part in ((namespaces, "1"), (LEVEL, "1"), (LEVEL, "x"))]
    found = (await session.ask("Read", NodesToRead=parts)).Results
    assert names(found) == ["Good", "BadIndexRangeNoData", "BadIndexRangeInvalid"]
    assert found[0].Value.Value == ["urn:test"]


async def test_other_services_are_refused_in_the_standards_words(session):
    for refusal, services in (
        (uaerrors.BadServiceUnsupported, "SetTriggering HistoryUpdate QueryFirst Cancel"),
        (uaerrors.BadUserAccessDenied, "AddNodes DeleteNodes AddReferences DeleteReferences"),
        (uaerrors.BadNothingToDo, "Read Write Browse BrowseNext HistoryRead Call TransferSubscriptions"),
    ):
        for service in services.split():
            with pytest.raises(refusal):
                await session.ask(service)
    assert (await session.ask("RegisterNodes", NodesToRegister=[LEVEL])).RegisteredNodeIds == [LEVEL]
    await session.ask("UnregisterNodes", NodesToUnregister=[LEVEL])
    assert len((await session.ask("FindServers")).Servers) == 1


async def test_subscriptions_and_items_are_limited(session, monkeypatch):
    monkeypatch.setattr(limits, "SUBSCRIPTIONS", 1)
    monkeypatch.setattr(limits, "MONITORED_ITEMS", 1)
    assert names([await session.monitor() for _ in range(2)]) == ["Good", "BadTooManyMonitoredItems"]
    with pytest.raises(uaerrors.BadTooManySubscriptions):
        await session.subscribe()


@pytest.mark.parametrize(
    "sent",
    [b"GET / HTTP/1.1\r\n\r\n" * 20_000, b"MSGF" + struct.pack("<I", 40) + bytes(32)],
    ids=["another protocol", "no channel"],
)
async def test_a_connection_that_makes_no_sense_is_closed(served, session, sent):
    reader, writer = await asyncio.open_connection("127.0.0.1", int(served.url.rpartition(":")[2]))
    writer.write(sent)
    with suppress(ConnectionError):
        await asyncio.wait_for(reader.read(), 25)  # sooner than one that is merely idle
    writer.close()
    assert await session.client.get_node(LEVEL).read_value() == 0


async def test_failed_logins_are_slowed_and_then_not_looked_at(served, monkeypatch):
    async def log_in(password):
        async with session_of(served, "archive", password):
            pass

    backoff = throttling.Backoff(clock=lambda: 0.0)
    monkeypatch.setattr(served.server.server.iserver, "backoff", backoff)
    monkeypatch.setattr(throttling, "_LONGEST_QUEUE_S", 0.1)
    for _ in range(2):
        await log_in("right")
        with pytest.raises(uaerrors.BadUserAccessDenied):
            await log_in("wrong")
    with pytest.raises(uaerrors.BadServerTooBusy):
        await log_in("right")
