"""A server's variables and their engineering units."""

import contextlib
from dataclasses import dataclass, field

from asyncua import ua

from service.core.errors import UserError
from service.sources.opcua.browse.references import MOST_NODES, children_of
from service.sources.opcua.nodes import Address, node_text
from service.sources.opcua.reasons import status_words
from service.sources.opcua.samples import NO_VALUE_YET, status_of
from service.sources.opcua.session.session import Session

_DEEPEST = 100  # levels; a server may make up nodes below nodes without end
_CLOSED = {ua.StatusCodes.BadUserAccessDenied, ua.StatusCodes.BadSecurityModeInsufficient}
Path = tuple[str, ...]


@dataclass(frozen=True)
class Variable:
    path: Path  # below the Objects folder, or from the node at which the listing starts
    node: str
    unit: str
    value: ua.Variant


@dataclass
class Listing:
    variables: list[Variable] = field(default_factory=list)
    closed: list[str] = field(default_factory=list)  # folders that this user may not look into
    incomplete: list[str] = field(default_factory=list)  # and those that the server failed to list, with why


async def list_variables(session: Session, match: str = "", start: Address | None = None) -> Listing:
    """Those outside the server's description of itself."""
    namespaces, listing = await session.namespaces(), Listing()
    paths, variables = await _root(session, namespaces, start)
    await _walk(session, paths, variables, listing)
    texts = {node: node_text(node, namespaces) for node in variables}
    nodes = [
        node
        for node in paths
        if node in variables and match.casefold() in f"{'/'.join(paths[node])} {texts[node]}".casefold()
    ]
    values = await session.read(nodes, cached=True)
    for node, data, unit in zip(nodes, values, await engineering_units(session, nodes), strict=True):
        absent = status_of(data) >> 31 or status_of(data) & 0xFFFF0000 in NO_VALUE_YET or not data.Value
        listing.variables.append(
            Variable(paths[node], texts[node], unit, ua.Variant() if absent else data.Value)
        )
    listing.variables.sort(key=lambda variable: (variable.path, variable.node))
    return listing


async def engineering_units(session: Session, nodes: list[ua.NodeId]) -> list[str]:
    """Each node's unit as the server spells it, or "" where it gives none."""
    units, properties = [""] * len(nodes), {}
    with contextlib.suppress(ua.uaerrors.BadServiceUnsupported, ua.uaerrors.BadUserAccessDenied):
        properties = {
            index: node
            for index, children in enumerate(await children_of(session, nodes, ua.ObjectIds.HasProperty))
            for node, reference in children.references.items()
            if reference.BrowseName.Name == "EngineeringUnits"
        }
    for index, data in zip(
        properties, await session.read(list(properties.values()), cached=True), strict=True
    ):
        unit = data.Value and data.Value.Value
        text = unit.DisplayName.Text if isinstance(unit, ua.EUInformation) else unit
        units[index] = text.strip() if isinstance(text, str) else ""
    return units


async def _root(
    session: Session, namespaces: list[str], start: Address | None
) -> tuple[dict[ua.NodeId, Path], set[ua.NodeId]]:
    if start is None:
        return {ua.NodeId(ua.ObjectIds.ObjectsFolder): ()}, set()
    try:
        node = start.resolve(namespaces)
    except LookupError as error:
        raise UserError(f"--start: {error}") from None
    (kind,) = await session.attributes([node], ua.AttributeIds.NodeClass)
    if status_of(kind) == ua.StatusCodes.BadNodeIdUnknown:
        raise UserError("--start: the server has no such node; leave it out to see those that it has")
    (name,) = await session.values([node], ua.AttributeIds.BrowseName)
    is_variable = kind.Value and kind.Value.Value == ua.NodeClass.Variable
    return {node: (getattr(name, "Name", None) or str(node.Identifier),)}, {node} if is_variable else set()


async def _walk(
    session: Session, paths: dict[ua.NodeId, Path], variables: set[ua.NodeId], listing: Listing
) -> None:
    level = list(paths)
    while level:
        if len(paths) > MOST_NODES or len(paths[level[0]]) > _DEEPEST:
            listing.incomplete.append(
                f"{'/'.join(paths[level[0]][:3])}: there are too many nodes; use --start"
            )
            return
        parents, level = level[:1000], level[1000:]
        found = await children_of(session, parents, ua.ObjectIds.HierarchicalReferences)
        for parent, children in zip(parents, found, strict=True):
            place = "/".join(paths[parent]) or "Objects"
            if children.status in _CLOSED:
                listing.closed.append(place)
            elif children.status not in (
                ua.StatusCodes.Good,
                ua.StatusCodes.BadNodeIdUnknown,
            ):  # a dead reference
                listing.incomplete.append(f"{place}: {status_words(children.status)}")
            for node, reference in children.references.items():
                is_property = reference.ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasProperty)
                if node in paths or _describes_the_server(node) or (is_property and parent in variables):
                    continue
                paths[node] = (*paths[parent], reference.BrowseName.Name or "")
                level.append(node)
                if reference.NodeClass == ua.NodeClass.Variable:
                    variables.add(node)


def _describes_the_server(node: ua.NodeId) -> bool:
    return node.NamespaceIndex == 0 and node.Identifier in ua.ObjectIdNames
