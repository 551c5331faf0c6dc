"""`browse` and `check --connect` against servers that page, loop or fall short."""

import tomllib
from dataclasses import replace

import pytest
from asyncua import ua

from service.core import times
from service.sources.opcua.nodes import node_text
from tests.opcua.rig import check, plant_text, run

FOLDERS = {f"hall{hall}": [f"hall{hall}_pump{pump}" for pump in range(5)] for hall in range(4)}


class PagedTree:
    """Folders that come two references at a time, from a server that has one continuation point."""

    def __init__(self, cable):
        self.point, self.url = None, f"opc.tcp://127.0.0.1:{cable.port}"
        cable.rules |= {"Browse": self.browse, "BrowseNext": self.browse_next}

    def page(self, names):
        kinds = [ua.NodeClass.Object if name in FOLDERS else ua.NodeClass.Variable for name in names]
        references = [
            ua.ReferenceDescription(
                NodeId=ua.ExpandedNodeId(name, NamespaceUri="urn:plant"),
                BrowseName=ua.QualifiedName(name),
                NodeClass=kind,
            )
            for name, kind in zip(names[:2], kinds, strict=False)
        ]
        if names[2:] and self.point:
            return ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadNoContinuationPoints))
        self.point = self.point or " ".join(names[2:]).encode()
        return ua.BrowseResult(ContinuationPoint=self.point if names[2:] else None, References=references)

    async def browse(self, request, forward):
        children = FOLDERS | {ua.ObjectIds.ObjectsFolder: list(FOLDERS)}
        nodes = request.Parameters.NodesToBrowse
        return ua.BrowseResponse(
            Results=[self.page(children.get(each.NodeId.Identifier, [])) for each in nodes]
        )

    async def browse_next(self, request, forward):
        names, self.point = request.Parameters.ContinuationPoints[0].decode().split(), None
        page = self.page([] if request.Parameters.ReleaseContinuationPoints else names)
        return ua.BrowseNextResponse(Parameters=ua.BrowseNextResult([page]))


async def test_every_variable_is_listed_by_a_server_with_one_continuation_point(cable):
    lines, error = await run("browse", PagedTree(cable).url)
    assert error == "" and list(tomllib.loads(lines)) == [
        name for names in FOLDERS.values() for name in names
    ]


@pytest.mark.parametrize("ending", ["endless", "BadContinuationPointInvalid", "BadInternalError"])
async def test_a_list_that_cannot_be_finished_is_printed_and_called_incomplete(cable, ending):
    tree = PagedTree(cable)

    @cable.rule
    async def BrowseNext(request, forward):
        response = await tree.browse_next(request, forward)
        (point,) = request.Parameters.ContinuationPoints
        if point.startswith(b"hall3_"):
            tree.point = None
            if ending != "endless":
                raise ua.UaStatusCodeError(getattr(ua.StatusCodes, ending))
            response.Parameters.Results[0].ContinuationPoint = point
        return response

    lines, error = await run("browse", tree.url)
    assert "hall2_pump4" in lines and "hall3_pump4" not in lines
    assert error.startswith("the list is incomplete below hall3")


async def test_a_tree_without_a_bottom_is_left(cable):
    @cable.rule
    async def Browse(request, forward):
        below = ua.ExpandedNodeId(len(cable.asked["Browse"]), 2)
        reference = ua.ReferenceDescription(NodeId=below, BrowseName=ua.QualifiedName("more"))
        return ua.BrowseResponse(Results=[ua.BrowseResult(References=[reference])])

    assert "too many nodes; use --start" in (await run("browse", f"opc.tcp://127.0.0.1:{cable.port}"))[1]


def test_a_node_in_a_namespace_that_is_listed_twice_is_written_by_number():
    assert node_text(ua.NodeId("flow", 2), ["base", "urn:plant", "urn:plant"]) == "ns=2;s=flow"


@pytest.mark.slow
async def test_a_sound_server_draws_no_warning(node, tmp_path):
    await node.start(tags={"flow": 1, "air": 1}, history=True)
    await node.set(values={"flow": 2, "air": 2})
    output, error = await check(
        tmp_path, plant_text(node.port, {"flow": "", "air": ", average = true"}, "1 s")
    )
    assert error == "" and "history for 2 of 2" in output and "warning" not in output


@pytest.mark.slow
async def test_check_warns_of_a_server_that_has_no_room_for_every_tag(node, tmp_path):
    await node.start(tags={"flow": 1, "level": 1}, limits={"maxMonitoredItems": 1})
    output, error = await check(tmp_path, plant_text(node.port, ["flow", "level"]))
    assert error == "" and "cannot subscribe to level: the server cannot watch any more" in output


async def test_check_warns_of_each_quirk_that_it_can_see(double, cable, tmp_path):
    await double.add("flow", "air", "new", history=True)
    await double.write(None, flow=1)
    await double.write(times.now() + times.DAY, air=1)
    await double.write(times.now(), ua.StatusCodes.UncertainInitialValue, new=0)
    double.history[double.node("flow")].clear()
    cable.acknowledge = {"MaxMessageSize": 8192}
    cable.values = {
        "Server_ServiceLevel": 90,
        "Server_ServerRedundancy_RedundancySupport": ua.RedundancySupport.Hot.value,
        "Server_NamespaceArray": ["base", "urn:own", "urn:plant", "urn:plant"],
        "Server_ServerStatus_CurrentTime": times.to_datetime(times.now() + times.HOUR),
    }

    @cable.rule
    async def CreateSubscription(request, forward):
        response = await forward()
        response.Parameters.RevisedPublishingInterval = 5000
        return response

    @cable.rule
    async def CreateMonitoredItems(request, forward):
        if hasattr(request.Parameters.ItemsToCreate[0].RequestedParameters.Filter, "Trigger"):
            raise ua.uaerrors.BadMonitoredItemFilterUnsupported
        response = await forward()
        response.Results = [
            replace(each, RevisedSamplingInterval=2000, RevisedQueueSize=1) for each in response.Results
        ]
        return response

    text = plant_text(cable.port, {"flow": "", "air": ", average = true", "new": ""}, "1 s")
    output, error = await check(tmp_path, text)
    warnings = "\n".join(line for line in output.splitlines() if line.startswith("warning"))
    expected = [
        "degraded (ServiceLevel 90)",
        "one of a redundant set",
        "ahead of this computer's",
        '"urn:plant" is listed twice',
        "at most 8192 bytes",
        "no source timestamp for flow;",
        "timestamps of air lead",
        "announces history for flow",
        "silent for 5 s",
        "only every 2 s",
        "queues too few values",
        "the mean of air",
        "only on a change",
        "tags.new: no value at present (UncertainInitialValue)",
    ]
    assert error == "" and [words for words in expected if words not in warnings] == [], output
