"""The references of a server's nodes, through however many pages they come in."""

from dataclasses import dataclass, field
from typing import Any

from asyncua import ua

from service.sources.opcua.session.session import TOO_LARGE, Session

MOST_NODES = 500_000
_MOST_IDLE_PAGES = 20  # in a row, with nothing new
_PAGE_SIZES = (0, 500, 20)  # the server's choice, and then smaller ones if that is too large to send
_CROWDED = {ua.StatusCodes.BadNoContinuationPoints, ua.StatusCodes.BadContinuationPointInvalid, *TOO_LARGE}


@dataclass
class Children:
    references: dict[ua.NodeId, ua.ReferenceDescription] = field(default_factory=dict)
    status: int = ua.StatusCodes.Good  # or why there may be more


async def children_of(session: Session, nodes: list[ua.NodeId], kind: int) -> list[Children]:
    """A server has few continuation points, so a node that gets none is browsed again by itself."""
    namespaces = await session.namespaces()

    async def call(batch: list[ua.NodeId]) -> list[Any]:
        found = await _browse(session, namespaces, batch, kind, 0)
        for at, node in enumerate(batch):
            for size in _PAGE_SIZES:
                if found[at].status in _CROWDED:
                    (found[at],) = await _browse(session, namespaces, [node], kind, size)
        return found

    return await session.in_batches("browse", nodes, call)


async def _browse(
    session: Session, namespaces: list[str], nodes: list[ua.NodeId], kind: int, size: int
) -> list[Children]:
    wanted = [
        ua.BrowseDescription(
            NodeId=node,
            ReferenceTypeId=ua.NodeId(kind),
            NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
            ResultMask=ua.BrowseResultMask.All,
        )
        for node in nodes
    ]
    parameters = ua.BrowseParameters(ua.ViewDescription(Timestamp=ua.get_win_epoch()), size, wanted)
    try:
        results = (await session.ask(ua.BrowseRequest(Parameters=parameters))).Results or []
    except ua.UaStatusCodeError as error:
        if error.code not in _CROWDED or (error.code in TOO_LARGE and len(nodes) > 1):
            raise
        return [Children(status=error.code) for _ in nodes]
    if len(results) != len(nodes):
        raise ua.uaerrors.BadUnknownResponse
    return [await _all_pages(session, namespaces, result) for result in results]


async def _all_pages(session: Session, namespaces: list[str], result: ua.BrowseResult) -> Children:
    found, idle = Children(), 0
    while not result.StatusCode.is_bad():
        known = len(found.references)
        for reference in result.References or ():
            if (node := _local(reference.NodeId, namespaces)) is not None:
                found.references.setdefault(node, reference)
        if not result.ContinuationPoint:
            return found
        idle = idle + 1 if len(found.references) == known else 0
        if idle > _MOST_IDLE_PAGES or len(found.references) > MOST_NODES:
            await _next_page(session, result.ContinuationPoint, release=True)
            return Children(found.references, ua.StatusCodes.BadUnknownResponse)
        result = await _next_page(session, result.ContinuationPoint)
    return Children(found.references, result.StatusCode.value & 0xFFFF0000)


async def _next_page(session: Session, point: bytes, release: bool = False) -> ua.BrowseResult:
    try:
        response = await session.ask(
            ua.BrowseNextRequest(Parameters=ua.BrowseNextParameters(release, [point]))
        )
    except ua.UaStatusCodeError as error:
        return ua.BrowseResult(ua.StatusCode(error.code))
    return (
        response.Parameters.Results or [ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadUnknownResponse))]
    )[0]


def _local(node: ua.NodeId, namespaces: list[str]) -> ua.NodeId | None:
    """A reference may point into another server, or name its namespace by URI."""
    uri = getattr(node, "NamespaceUri", None)
    if getattr(node, "ServerIndex", 0) or (uri and uri not in namespaces):
        return None
    return ua.NodeId(node.Identifier, namespaces.index(uri) if uri else node.NamespaceIndex)
